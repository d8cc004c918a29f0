"""Globally optimal pose-graph SLAM, with a proof. docs/api.md describes every name in `__all__`."""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Names load on first use, so that `--help` starts no numerical library and a solve loads only what it needs.
_HOMES = {
    "errors": ["FileError", "InputError", "MissingExtraError", "SesyncError", "UnknownIdError"],
    "estimation.results": ["Judgement", "Solution"],
    "estimation.solve": ["solve"],
    "formats.reader": ["read"],
    "formats.writer": ["write"],
    "graph.certificate": ["Certificate"],
    "graph.pose_graph": ["PoseGraph"],
    "graph.poses": ["Landmarks", "Poses"],
    "interop.gtsam": ["from_gtsam", "to_gtsam"],
    "relaxation.limits": ["Progress"],
    "synthetic.simulation": ["generate"],
    "verification.matrix": ["MatrixVerdict", "verify_matrix"],
    "verification.protocol": ["Verdict", "VerificationProblem", "Verifier"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(import_module(f"{__name__}.{module}"), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

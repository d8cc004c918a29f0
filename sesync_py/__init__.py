"""Globally optimal pose-graph SLAM, with a proof. docs/api.md describes every name in `__all__`."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "1.2.0"
__all__ = [
    "Audit",
    "Certificate",
    "Diagnosis",
    "FileError",
    "Finding",
    "IncrementalSolver",
    "InputError",
    "Judgement",
    "Landmarks",
    "LobpcgVerifier",
    "MatrixVerdict",
    "Measurement",
    "MissingExtraError",
    "PoseGraph",
    "Poses",
    "Progress",
    "Refinement",
    "SesyncError",
    "Solution",
    "UnknownIdError",
    "Verdict",
    "VerificationProblem",
    "Verifier",
    "audit",
    "certify",
    "chi2",
    "diagnose",
    "from_gtsam",
    "generate",
    "marginal_covariances",
    "plot",
    "read",
    "read_certificate",
    "read_poses",
    "relative_covariance",
    "solve",
    "to_gtsam",
    "verify_matrix",
    "write",
    "write_certificate",
]

# Names load on first use, so that `--help` starts no numerical library and a solve loads only what it needs.
_HOMES = {
    "auditing.audit": ["Audit", "audit"],
    "diagnosis.diagnose": ["Diagnosis", "diagnose"],
    "errors": ["FileError", "InputError", "MissingExtraError", "SesyncError", "UnknownIdError"],
    "incremental.solver": ["IncrementalSolver"],
    "estimation.results": ["Judgement", "Refinement", "Solution"],
    "estimation.solve": ["solve"],
    "formats.certificate_file": ["read_certificate", "write_certificate"],
    "formats.pose_files": ["read_poses"],
    "formats.reader": ["read"],
    "formats.writer": ["write"],
    "graph.certificate": ["Certificate"],
    "graph.findings": ["Finding"],
    "graph.pose_graph": ["PoseGraph"],
    "graph.poses": ["Landmarks", "Poses"],
    "graph.readback": ["Measurement"],
    "interop.gtsam": ["from_gtsam", "to_gtsam"],
    "estimation.certify": ["certify"],
    "estimation.goodness_of_fit": ["chi2"],
    "estimation.covariance": ["marginal_covariances", "relative_covariance"],
    "plotting.drawing": ["plot"],
    "limits": ["Progress"],
    "synthetic.simulation": ["generate"],
    "verification.fast": ["LobpcgVerifier"],
    "verification.matrix": ["MatrixVerdict", "verify_matrix"],
    "verification.protocol": ["Verdict", "VerificationProblem", "Verifier"],
}

if TYPE_CHECKING:
    from sesync_py.auditing.audit import Audit, audit
    from sesync_py.diagnosis.diagnose import Diagnosis, diagnose
    from sesync_py.errors import FileError, InputError, MissingExtraError, SesyncError, UnknownIdError
    from sesync_py.estimation.certify import certify
    from sesync_py.estimation.covariance import marginal_covariances, relative_covariance
    from sesync_py.estimation.goodness_of_fit import chi2
    from sesync_py.estimation.results import Judgement, Refinement, Solution
    from sesync_py.estimation.solve import solve
    from sesync_py.formats.certificate_file import read_certificate, write_certificate
    from sesync_py.formats.pose_files import read_poses
    from sesync_py.formats.reader import read
    from sesync_py.formats.writer import write
    from sesync_py.graph.certificate import Certificate
    from sesync_py.graph.findings import Finding
    from sesync_py.graph.pose_graph import PoseGraph
    from sesync_py.graph.poses import Landmarks, Poses
    from sesync_py.graph.readback import Measurement
    from sesync_py.incremental.solver import IncrementalSolver
    from sesync_py.interop.gtsam import from_gtsam, to_gtsam
    from sesync_py.limits import Progress
    from sesync_py.plotting.drawing import plot
    from sesync_py.synthetic.simulation import generate
    from sesync_py.verification.fast import LobpcgVerifier
    from sesync_py.verification.matrix import MatrixVerdict, verify_matrix
    from sesync_py.verification.protocol import Verdict, VerificationProblem, Verifier
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = value = getattr(import_module(f"{__name__}.{module}"), name)
                return value
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

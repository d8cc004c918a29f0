"""Arguments that several commands share.

Names such as a verifier's are plain strings here. The library checks them, and it has the defaults too.
"""

from collections.abc import Mapping
from typing import Annotated, Any

from sesync_py.cli.commands import Argument, Option
from sesync_py.errors import InputError

GROUPS = {
    "Output": ["output", "format", "times", "as_json", "plot", "certificate", "certified_output", "covariances"],
    "What to minimise": ["cost", "refine", "convention", "matrices", "rotation_only", "skip_unsupported"],
    "False loop closures": ["robust", "inlier_probability", "noise_scale", "trust", "trust_lines"],
    "When to stop": ["tolerance", "max_seconds", "max_rank"],
    "Method (the defaults suit nearly every graph)": [
        "init",
        "seed",
        "rank",
        "verifier",
        "preconditioner",
        "optimizer",
        "cholesky",
    ],
}
"""How --help lists the options of solve and certify."""


def given(**options: object) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value is not None}


def require(flag: str, present: bool, **dependants: object) -> None:
    """Refuse options that would silently do nothing without `flag`."""
    if not present and (names := list(given(**dependants))):
        raise InputError(f"{spelt(names[0])} needs {flag}")


def spelt(name: str) -> str:
    """The flag for a keyword argument."""
    return f"--{name.replace('_', '-')}"


def search_options(parameters: Mapping[str, object]) -> dict[str, Any]:
    """Those of a command's parameters that the library's `SearchOptions` has under the same name."""
    from sesync_py.estimation.keywords import SearchOptions

    return given(**{name: parameters.get(name) for name in SearchOptions.__annotations__})


GRAPH_HELP = "A g2o, TORO, iSAM, PyFG, Open3D or RTAB-Map file, or - for stdin. Several make one graph."
Graphs = Annotated[list[str], Argument(metavar="GRAPH...", help=GRAPH_HELP)]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the summary.")]
Format = Annotated[str | None, Option(metavar="g2o|tum|kitti|open3d", help="Default: by extension, or else g2o.")]
Matrices = Annotated[
    str | None,
    Option(metavar="information|square-root|covariance", help="What the matrices of GRAPH hold. Default: information."),
]
Times = Annotated[
    str | None, Option(metavar="FILE", help="Stamps for TUM output: the first field of each row, one for each pose.")
]
SkipUnsupported = Annotated[
    bool, Option("--skip-unsupported", help="Leave out measurements of kinds that cannot be modelled.")
]
Tolerance = Annotated[
    float | None, Option(metavar="T", help="The largest relative gap that counts as certified. Default: 1e-6.")
]
Cost = Annotated[
    str | None,
    Option(
        metavar="isotropic|chi2", help="chi2 uses whole information matrices, as g2o and GTSAM do. Default: isotropic."
    ),
]
Convention = Annotated[
    str | None,
    Option(
        metavar="sesync|gtsam|g2o",
        help="Whose error vector the information matrices weigh. Default: as GRAPH notes, or sesync.",
    ),
]
RotationOnly = Annotated[bool, Option("--rotation-only", help="Leave translations out of the cost.")]
MaxRank = Annotated[int | None, Option(metavar="R", help="Stop if the relaxation needs a higher rank. Default: 60.")]
MaxSeconds = Annotated[float | None, Option(metavar="S", help="Stop after this long, with the result so far.")]
Verifier = Annotated[
    str | None, Option(metavar="lobpcg|lanczos", help="How to test a matrix and find a way down. Default: lobpcg.")
]
Preconditioner = Annotated[str | None, Option(metavar="shifted|data|ildl|none", help="For the lobpcg verifier.")]
Optimizer = Annotated[
    str | None, Option(metavar="auto|newton|trust-region|pymanopt", help="The local optimiser. Default: auto.")
]
Cholesky = Annotated[
    str | None,
    Option(metavar="auto|compiled|scikit-sparse", help="The Cholesky engine. Default: auto, the built-in one."),
]

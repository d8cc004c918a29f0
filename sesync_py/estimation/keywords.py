"""Check the keyword arguments of `solve` and `certify`, and turn names into objects."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Literal, NamedTuple, TypedDict, get_args

from numpy.typing import ArrayLike

from sesync_py.errors import InputError
from sesync_py.graph.checks import as_fraction
from sesync_py.graph.coercion import PosesLike
from sesync_py.graph.contents import Contents
from sesync_py.graph.weights import Convention, CostName, check_convention
from sesync_py.limits import Limits, Progress
from sesync_py.linalg.cholesky import EngineName, engine_named
from sesync_py.local.automatic import OptimizerName, optimizer_named
from sesync_py.sdp.options import Options, WorkLog
from sesync_py.verification.named import verifier_named
from sesync_py.verification.protocol import Verifier

Init = Literal["chordal", "random", "file"]

_DEFAULT_MAX_RANK = 60


class SearchOptions(TypedDict, total=False):
    """Keyword arguments that `solve` and `certify` share."""

    tolerance: float
    """The largest relative gap that counts as certified. Default 1e-6."""
    cost: CostName
    """`isotropic` (default), or `chi2` for χ² with the full information matrices."""
    convention: Convention | None
    """How information matrices become κ. Default: the graph's own."""
    rotation_only: bool
    """Leave translations out of the cost."""
    max_rank: int | None
    max_seconds: float | None
    verifier: str | Verifier
    """`lobpcg` (default), `lanczos`, or an object of one's own."""
    preconditioner: str | None
    """For `lobpcg`."""
    optimizer: OptimizerName
    cholesky: EngineName
    progress: Callable[[Progress], object] | None
    """Called at each step. Returning True cancels the search, which then ends as `stopped`."""


class SolveKeywords(NamedTuple):
    """The arguments of `solve`, less the graph."""

    initial: PosesLike | None
    init: Init
    seed: int
    rank: int | None
    refine: bool
    robust: bool
    inlier_probability: float | None
    trusted: ArrayLike | None
    noise_scale: float | Literal["auto"] | None
    search: SearchOptions

    def check(self) -> None:
        if self.init not in get_args(Init):
            raise InputError(f"init must be one of {', '.join(get_args(Init))}, not {self.init!r}")
        if self.initial is not None and self.init != "chordal":
            raise InputError(f"give initial or init={self.init!r}, not both")
        if not self.robust and any(
            each is not None for each in (self.inlier_probability, self.trusted, self.noise_scale)
        ):
            raise InputError("inlier_probability, trusted and noise_scale have no effect without robust=True")
        check_count("seed", self.seed, 0)
        if (convention := self.search.get("convention")) is not None:
            check_convention(convention)


def configured(contents: Contents, options: SearchOptions, *, robust: bool = False) -> Contents:
    """The graph's contents, under the convention that the options ask for, and with the warnings that apply."""
    convention = options.get("convention")
    if not (len(contents.pose_ids) or contents.measurements.is_range.any()):
        raise InputError("the graph is empty. Add a measurement first")
    if convention is not None:
        check_convention(convention)
        contents = contents.under(convention)
    warnings = contents.warnings_under(str(options.get("cost")), "robust" if robust else "")
    return contents if warnings == contents.warnings else replace(contents, warnings=warnings)


def options_from(options: SearchOptions, dimension: int, rank: int) -> Options:
    """Load what the options name, and start the clock."""
    if unknown := options.keys() - SearchOptions.__annotations__.keys():
        raise InputError(f"there is no option named {min(unknown)}")
    tolerance, max_seconds = as_fraction(options.get("tolerance", 1e-6), "tolerance"), options.get("max_seconds")
    if max_seconds is not None and not (isinstance(max_seconds, Real) and 0 <= max_seconds <= math.inf):
        raise InputError(f"max_seconds must be zero or more, not {max_seconds!r}")
    if (cost := options.get("cost", "isotropic")) not in get_args(CostName):
        raise InputError(f"cost must be {' or '.join(get_args(CostName))}, not {cost!r}")
    check_count("rank", rank, dimension, 1000)
    max_rank = options.get("max_rank")
    if max_rank is not None:
        check_count("max_rank", max_rank, rank)
    progress = options.get("progress")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {type(progress).__name__}")
    engine = engine_named(options.get("cholesky", "auto"), lambda: limits.expired())
    optimizer = optimizer_named(options.get("optimizer", "auto"))
    verifier = verifier_named(options.get("verifier", "lobpcg"), options.get("preconditioner"))
    limits = Limits(max_seconds, progress)
    highest = max(_DEFAULT_MAX_RANK, rank) if max_rank is None else int(max_rank)
    return Options(tolerance, highest, optimizer, verifier, engine, limits, WorkLog(limits))


def check_count(name: str, value: object, least: int, most: float = math.inf) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        limits = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number, {limits}, not {value!r}")

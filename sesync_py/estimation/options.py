"""Check the solver's options, and turn names into objects."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Literal, NamedTuple, TypedDict, get_args

from sesync_py.errors import InputError
from sesync_py.graph.checks import as_fraction
from sesync_py.graph.contents import Contents
from sesync_py.graph.weights import Convention, CostName
from sesync_py.limits import Limits, Progress
from sesync_py.linalg.cholesky import Engine, EngineName, engine_named
from sesync_py.linalg.threads import single_threaded
from sesync_py.optimizers.automatic import OptimizerName, optimizer_named
from sesync_py.relaxation.rules import Rules, checking_with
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


class Search(NamedTuple):
    rules: Rules
    engine: Engine
    cost: CostName
    verifier: Verifier

    def to_tolerance(self, tolerance: float) -> "Search":
        verify = checking_with(self.verifier, tolerance, self.rules.limits)
        return self._replace(rules=replace(self.rules, tolerance=tolerance, verify=verify))

    def to_rank(self, rank: int) -> "Search":
        return self._replace(rules=replace(self.rules, max_rank=rank))


def search_from(options: SearchOptions, contents: Contents, rank: int) -> Search:
    """Load what the options name, and start the clock."""
    if unknown := options.keys() - SearchOptions.__annotations__.keys():
        raise InputError(f"there is no option named {min(unknown)}")
    tolerance, max_seconds = as_fraction(options.get("tolerance", 1e-6), "tolerance"), options.get("max_seconds")
    if max_seconds is not None and not (isinstance(max_seconds, Real) and 0 <= max_seconds <= math.inf):
        raise InputError(f"max_seconds must be zero or more, not {max_seconds!r}")
    if (cost := options.get("cost", "isotropic")) not in get_args(CostName):
        raise InputError(f"cost must be {' or '.join(get_args(CostName))}, not {cost!r}")
    check_count("rank", rank, contents.dimension, 1000)
    max_rank = options.get("max_rank")
    if max_rank is not None:
        check_count("max_rank", max_rank, rank)
    progress = options.get("progress")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {type(progress).__name__}")
    engine = engine_named(options.get("cholesky", "auto"), lambda: limits.expired())
    optimizer = optimizer_named(options.get("optimizer", "auto"))
    verifier = verifier_named(options.get("verifier", "lobpcg"), options.get("preconditioner"))
    single_threaded.pools()
    limits = Limits(max_seconds, progress)
    highest = max(_DEFAULT_MAX_RANK, rank) if max_rank is None else int(max_rank)
    return Search(
        Rules(optimizer, checking_with(verifier, tolerance, limits), tolerance, highest, limits), engine, cost, verifier
    )


def check_count(name: str, value: object, least: int, most: float = math.inf) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        limits = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number, {limits}, not {value!r}")

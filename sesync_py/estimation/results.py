"""What `solve` and `certify` return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from sesync_py.arrays import Floats
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.findings import Finding
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.limits import Reason
from sesync_py.sdp.options import Level
from sesync_py.verification.protocol import Evidence

Status = Literal["certified", "bounded", "stopped", "suboptimal"]
VerdictName = Literal["optimal", "unconverged", "local_minimum", "undecided"]


@dataclass(frozen=True)
class Refinement:
    """A local minimum of χ² with the full information matrices. No certificate covers these poses."""

    poses: Poses
    landmarks: Landmarks
    chi2_before: float
    chi2_after: float
    """Never above `chi2_before`."""
    iterations: int
    """The steps taken."""
    converged: bool
    """False if a limit ended the search first."""
    warnings: tuple[str, ...]


class Seconds(NamedTuple):
    solve: float
    """Everything from the graph to the certified poses, with `verify` and any rejection, without refinement."""
    verify: float
    refine: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """Poses, and what is proven about them."""

    status: Status
    """`certified`: `objective` is within the tolerance of `lower_bound`, or see `exact_fit`. `bounded`: the bound
    holds but leaves a gap, so better poses may exist. `stopped`: see `reason`.
    `suboptimal`, from `certify` only: better poses were found."""
    reason: Reason | None
    """Why a `stopped` search ended."""
    evidence: Evidence
    """Always `cholesky`: whatever the verifier, a bound comes from a factorisation."""
    objective: float
    lower_bound: float
    """No poses cost less than this."""
    poses: Poses
    landmarks: Landmarks
    residuals: Floats = field(repr=False)
    """The weighted squared error of each measurement, in the graph's order. Those not `rejected` sum to `objective`."""
    components: int
    rank: int
    """The highest rank that the staircase reached."""
    levels: tuple[Level, ...] = field(repr=False)
    certificate: Certificate = field(repr=False)
    """The proof of `lower_bound`, for `audit`."""
    warnings: tuple[str, ...]
    seconds: Seconds
    exact_fit: bool = False
    """Certified without a relative gap: each measurement is met to five digits, and the gap is at most 0.001."""
    rejected: tuple[int, ...] = ()
    """Indices of the measurements that `robust` left out. Everything else describes the graph without them."""
    refined: Refinement | None = None
    """With `refine`: a local minimum of χ² near `poses`. It is not certified."""
    noise_scale: float | None = None
    """With `robust`: the factor on every stated variance under which measurements were tested."""
    gap_reasons: tuple[Finding, ...] = field(default=(), repr=False)
    """Where a proof was sought and left a gap: which measurements the bound gave up, and why. Likeliest first."""
    rejection_cost: float | None = field(default=None, repr=False)
    """With `robust`: the cost that the choice of measurements lowers. None if an update did not judge them all."""

    @property
    def certified(self) -> bool:
        return self.status == "certified"

    @property
    def gap(self) -> float:
        """(objective − lower_bound) / objective, or 0 if the objective is 0."""
        return (self.objective - self.lower_bound) / self.objective if self.objective else 0.0

    def _with(self, deferred: dict[str, Callable[[], Any]], **changes: Any) -> "Solution":
        """`dataclasses.replace`, in a tenth of its time. The `deferred` fields are worked out when they are read."""
        other = object.__new__(type(self))
        fields = vars(other)
        fields.update(vars(self), **changes, _deferred=vars(self).get("_deferred", {}) | deferred)
        for name in deferred:
            fields.pop(name, None)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in vars(self).get("_deferred", ()):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return vars(self).setdefault(name, self._deferred[name]())


class Distance(NamedTuple):
    """Between two sets of poses, once each component is rigidly aligned as far as priors and fixed poses allow."""

    translation_rms: float
    translation_max: float
    rotation_max_degrees: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Judgement(Solution):
    """The verdict on another solver's poses.

    `status`, `objective`, `gap` and `residuals` describe the given poses; `poses` and `landmarks` are the best known.
    """

    best_objective: float
    best_certified: bool
    """Whether `poses` are certified, whatever the given ones are."""
    distance: Distance
    aligned: Poses
    """The given poses, moved into the frame of `poses`."""
    given_chi2: float | None = None
    """With `refine`: χ² of the given poses, to set beside `refined.chi2_after`."""
    verdict: VerdictName = "undecided"
    """`optimal`: certified. `unconverged`: a local descent from the given poses reaches the best cost known.
    `local_minimum`: it ends above that. `undecided`: nothing better is known and nothing is proven, or time ran out."""

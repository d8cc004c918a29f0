"""The numbers that prove a lower bound. docs/certificates.md says how to check them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.graph.weights import Convention, CostName


class MirrorTerms(NamedTuple):
    """Each adds μ ‖R_j − R_i H‖² to the cost, less the most that this can be on SO(d)."""

    sources: Ids
    """i. As for a prior, a term that has one pose at both ends is between the world and that pose."""
    targets: Ids
    weights: Floats
    """μ ≥ 0"""
    rotations: Floats
    """(k, d, d): H"""


class SoftenedTerms(NamedTuple):
    """Measurements that enter the proof with lower weights, and with their measured values shifted."""

    rows: Ints
    """Counted among the measurements that are not rejected, so that they hold for the written graph too."""
    kappa: Floats
    tau: Floats
    rotation_shifts: Floats
    """(k, d, d)"""
    translation_shifts: Floats
    """(k, d)"""


class ContactTerms(NamedTuple):
    """For each measurement that is not rejected, the numbers that define a term below its χ². See docs/chi2.md."""

    errors: Floats
    """(m, k): the error vector e* at which the two touch."""
    translation_floor: Floats
    rotation_floor: Floats
    compliance: Floats
    """A, R and P. Where P is 0, the term is zero."""
    kappa: Floats
    tau: Floats


class QuaternionForms(NamedTuple):
    """Measurements whose rotation block enters the proof as a quadratic form in the quaternion. See docs/chi2.md."""

    rows: Ints
    vectors: Floats
    """(k, 4): p, whose (p · q)² is taken off the form."""
    gradients: Floats
    """(k, 3): h, the gradient of √(vᵀ W v) at the contact. Only a logarithm's form uses it."""


class AxisTerms(NamedTuple):
    """Measured positions that enter the proof with a weight for each axis of the world. Each axis has its own test."""

    rows: Ints
    weights: Floats
    """(k, d)"""
    frame: Floats
    """(d, d): the rotation U whose columns are those axes."""
    multipliers: Floats
    """(poses, d): μ, for each of the certificate's `ids`."""


class RangeTerms(NamedTuple):
    """Each of these ranges enters the proof as ω ‖t_j − t_i‖² and a constant. Any other is left out."""

    rows: Ints
    weights: Floats
    """ω, which may be negative."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Certificate:
    """Multipliers Λ and a shift η for which S + ηD is positive definite, and the settings that define the cost.

    A component that has no multipliers claims only that its cost is not negative.
    """

    eta: float
    ids: Ids
    """(k,) poses in ascending order."""
    multipliers: Floats
    """(k, d, d), symmetric."""
    world_multiplier: Floats | None
    """(d, d), for the pose that priors and fixed values hang on."""
    convention: Convention
    rotation_only: bool
    tolerance: float
    measurements: int
    """How many the graph had, with the rejected ones."""
    rejected: tuple[int, ...] = ()
    """Indices of measurements that are not part of the cost."""
    cost: CostName = "isotropic"
    contacts: ContactTerms | None = None
    """For the cost `chi2`."""
    mirrors: MirrorTerms | None = None
    softened: SoftenedTerms | None = None
    quaternion_forms: QuaternionForms | None = None
    axes: AxisTerms | None = None
    ranges: RangeTerms | None = None
    """With any of these six, S belongs to a cost that lies below the graph's own. They are for `audit` and the
    certificate file, and their form in Python is not public."""

    @property
    def dimension(self) -> int:
        return self.multipliers.shape[1]

    def _renumbered(self, rows: Ints) -> "Certificate":
        """With rows[k] in place of each row k that it lists."""
        tables = ((name, getattr(self, name)) for name in ("softened", "quaternion_forms", "axes", "ranges"))
        return replace(self, **{name: table._replace(rows=rows[table.rows]) for name, table in tables if table})

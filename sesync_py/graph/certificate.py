"""The numbers that prove a lower bound. docs/certificates.md says how to check them."""

from dataclasses import dataclass

from sesync_py.arrays import Floats, Ids
from sesync_py.graph.weights import Convention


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

    @property
    def dimension(self) -> int:
        return self.multipliers.shape[1]

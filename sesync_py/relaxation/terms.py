"""The one shape that every measurement takes. Between nodes i (`first`) and j (`second`), it costs

    κ ‖R_j − R_i R‖²  +  τ ‖(t_j + R_j b) − (t_i + R_i a)‖²

A node is a rotation and a translation. A landmark is a node whose rotation nothing uses.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.relaxation.stiefel import times


class Terms(NamedTuple):
    first: Ints
    second: Ints
    rotations: Floats
    """(d, d, m): R"""
    first_arms: Floats
    """(d, m): a"""
    second_arms: Floats
    """(d, m): b"""
    kappa: Floats
    tau: Floats

    def take(self, rows: Ints) -> "Terms":
        return Terms._make(column.take(rows, axis=-1) for column in self)

    def renumbered(self, numbers: Ints) -> "Terms":
        return self._replace(first=numbers[self.first], second=numbers[self.second])

    def reversed_where(self, swap: Mask) -> "Terms":
        """The same costs, with the two ends of some terms exchanged."""
        return Terms(
            np.where(swap, self.second, self.first),
            np.where(swap, self.first, self.second),
            np.where(swap, self.rotations.transpose(1, 0, 2), self.rotations),
            np.where(swap, self.second_arms, self.first_arms),
            np.where(swap, self.first_arms, self.second_arms),
            self.kappa,
            self.tau,
        )

    def degrees(self, size: int) -> Floats:
        """Σ κ at each node."""
        return np.bincount(self.first, self.kappa, size).astype(float) + np.bincount(self.second, self.kappa, size)

    def costs(self, rotations: Floats, translations: Floats) -> Floats:
        """The cost of each term, at rotations (d, d, n) and translations (d, n)."""
        first, second = rotations.take(self.first, axis=2), rotations.take(self.second, axis=2)
        turn = second - times(first, self.rotations)
        shift = translations.take(self.second, axis=1) - translations.take(self.first, axis=1)
        shift += np.einsum("ram,am->rm", second, self.second_arms) - np.einsum("ram,am->rm", first, self.first_arms)
        return self.kappa * np.einsum("ram,ram->m", turn, turn) + self.tau * np.einsum("rm,rm->m", shift, shift)

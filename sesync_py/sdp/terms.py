"""The one shape that every measurement takes in an isotropic cost. Between nodes i and j, it costs

    κ ‖R_j − R_i N‖²  +  τ ‖s (t_j − t_i) + R_j b − R_i a‖²

A node is a rotation and a translation. A landmark is a node whose rotation nothing uses. For a measurement, N is the
measured rotation. In a minorant it may be any matrix. s is 1, or 0 where a and b are directions.
"""

from typing import NamedTuple

import numpy as np

from sesync_py._core.quadratic import TermTable
from sesync_py.arrays import Floats, Ints, Mask


class Terms(NamedTuple):
    sources: Ints
    """i"""
    targets: Ints
    """j"""
    rotations: Floats
    """N, (d, d, m)"""
    source_arms: Floats
    """a, (d, m)"""
    target_arms: Floats
    """b, (d, m)"""
    uses_positions: Mask
    """s"""
    kappa: Floats
    tau: Floats

    def take(self, rows: Ints) -> "Terms":
        return Terms._make(column[..., rows] for column in self)

    def joined(self, others: "Terms") -> "Terms":
        return Terms._make(np.concatenate(columns, axis=-1) for columns in zip(self, others, strict=True))

    def degrees(self, size: int) -> Floats:
        """Σ κ at each node."""
        return np.bincount(self.sources, self.kappa, size).astype(float) + np.bincount(self.targets, self.kappa, size)

    def squared_errors(self, rotations: Floats, translations: Floats) -> tuple[Floats, Floats]:
        """What κ and τ weigh, at rotations (d, d, n) and translations (d, n)."""
        table = TermTable(*self, translations.shape[1])
        of_rotations, of_translations = table.squares(rotations, translations, np.zeros_like(translations))[0]
        return of_rotations, of_translations

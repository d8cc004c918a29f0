"""The one shape that every measurement takes. Between nodes i (`sources`) and j (`targets`), it costs

    κ ‖R_j − R_i N‖²  +  τ ‖s (t_j − t_i) + R_j b − R_i a‖²

A node is a rotation and a translation. A landmark is a node whose rotation nothing uses. For a measurement, N is the
measured rotation. In a minorant it may be any matrix. s is 1, or 0 where a and b are directions.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask, Numbers
from sesync_py.geometry.stacks import product
from sesync_py.linalg.blocks import Topology


class Terms(NamedTuple):
    sources: Ints
    targets: Ints
    rotations: Floats
    """(d, d, m): N"""
    source_arms: Floats
    """(d, m): a"""
    target_arms: Floats
    """(d, m): b"""
    slides: Mask
    """s"""
    kappa: Floats
    tau: Floats

    def take(self, rows: Ints) -> "Terms":
        return Terms._make(column.take(rows, axis=-1) for column in self)

    def renumbered(self, numbers: Ints) -> "Terms":
        return self._replace(sources=numbers[self.sources], targets=numbers[self.targets])

    def joined(self, others: "Terms") -> "Terms":
        return Terms._make(np.concatenate(columns, axis=-1) for columns in zip(self, others, strict=True))

    def topology(self, size: int) -> Topology:
        return Topology(self.sources, self.targets, size)

    def below_diagonal(self, blocks: Numbers) -> Numbers:
        """Blocks (b, b, m) with the rows of `targets` and the columns of `sources`, turned to suit `topology`."""
        return np.where(self.targets > self.sources, blocks, blocks.transpose(1, 0, 2))

    def degrees(self, size: int) -> Floats:
        """Σ κ at each node."""
        return np.bincount(self.sources, self.kappa, size).astype(float) + np.bincount(self.targets, self.kappa, size)

    def costs(self, rotations: Floats, translations: Floats) -> Floats:
        """The cost of each term, at rotations (d, d, n) and translations (d, n)."""
        turns, shifts = self.squared_errors(rotations, translations)
        return self.kappa * turns + self.tau * shifts

    def squared_errors(self, rotations: Floats, translations: Floats) -> tuple[Floats, Floats]:
        """What κ and τ weigh."""
        sources, targets = rotations.take(self.sources, axis=2), rotations.take(self.targets, axis=2)
        turn = targets - product(sources, self.rotations)
        shift = (translations.take(self.targets, axis=1) - translations.take(self.sources, axis=1)) * self.slides
        arms = np.einsum("ram,am->rm", sources, self.source_arms)
        shift -= arms - np.einsum("ram,am->rm", targets, self.target_arms) if self.target_arms.any() else arms
        return np.einsum("ram,ram->m", turn, turn), np.einsum("rm,rm->m", shift, shift)

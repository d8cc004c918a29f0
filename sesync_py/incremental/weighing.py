"""Either cost of some measurements, as the χ² that a `GrowingTable` evaluates.

‖Q − I‖² is 8 sin²(θ/2). So the isotropic cost is a χ² too, whose rotation error is the vector part of a quaternion.
"""

from typing import NamedTuple

import numpy as np

from sesync_py._core.chi2 import GrowingTable, flags_of
from sesync_py.arrays import Floats
from sesync_py.factors import FACTORS
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.weights import isotropic_information, pose_freedom
from sesync_py.problem.repair import repaired_information, without_rotation

_MOUNTED = int(Mark.MOUNTED)


class Weighted(NamedTuple):
    """By measurement."""

    flags: list[int]
    information: Floats
    """(k, k, m), of the cost that is minimised."""
    stated: Floats
    """Of χ², on which covariances and outlier tests rest."""
    ranks: list[int]
    """Of `information`."""
    is_repaired: bool
    """Some matrix was indefinite."""
    is_reduced: bool
    """The isotropic cost leaves out a singular block of some matrix."""


class Weighing:
    """For the cost that a certificate is about."""

    def __init__(self, certificate: Certificate) -> None:
        self.convention, self.rotation_only = certificate.convention, certificate.rotation_only
        self.is_chi2, self.dimension = certificate.cost == "chi2", certificate.dimension
        self.width = pose_freedom(self.dimension)
        self.logarithmic = self.convention == "gtsam"
        """Of χ²'s errors."""

    def new_table(self) -> GrowingTable:
        return GrowingTable(self.dimension, logarithmic=self.is_chi2 and self.logarithmic, chordal=not self.is_chi2)

    def __call__(self, rows: Measurements) -> Weighted:
        d = self.dimension
        stated, ranks, _, warnings = repaired_information(rows, self.convention, d * self.rotation_only)
        factors, stated_ranks = [FACTORS[kind] for kind in rows.kinds.tolist()], ranks.tolist()
        turns = [factor.measures_rotation for factor in factors]
        if any(turning and rank <= d for turning, rank in zip(turns, stated_ranks, strict=True)):
            turns = (np.array(turns) & ~without_rotation(rows, stated)).tolist()
        flags = [
            flags_of(
                turning, factor.uses_positions, factor.has_offset or marks & _MOUNTED > 0, factor.measures_distance
            )
            for factor, turning, marks in zip(factors, turns, rows.marks.tolist(), strict=True)
        ]
        if self.is_chi2:
            return Weighted(flags, stated, stated, stated_ranks, bool(warnings), False)
        tau, kappa = rows.translation_weights * (not self.rotation_only), rows.kappa(self.convention)
        information = isotropic_information(tau, 8 * kappa, d).transpose(1, 2, 0)
        own = [d * (a > 0) + (self.width - d) * (b > 0) for a, b in zip(tau.tolist(), kappa.tolist(), strict=True)]
        for row in (row for row, factor in enumerate(factors) if factor.measures_distance):
            information[:, :, row], own[row] = stated[:, :, row], stated_ranks[row]
        return Weighted(flags, information, stated, own, False, own != stated_ranks)

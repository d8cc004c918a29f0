"""`robust`, for measurements as they come: test each against the estimate, and say when to judge them all again.

The test is that of `robust/outlier_test.py`: what the measurement would add to χ², which is its innovation squared.
It cannot take back an earlier decision. A *review* can, since it is the search of `solve`, but it costs as much.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.estimation.rejection import Choice
from sesync_py.graph.measurements import Measurements
from sesync_py.incremental.smoother import Smoother
from sesync_py.incremental.system import covariance_of
from sesync_py.robust.trust import as_trusted, chi2_quantiles

_SMALL_GRAPH, _GROWTH = 64, 1 / 8  # in measurements: reviews come ever more seldom, so that their cost is amortised
_PATIENCE = 3  # failed tests in a row, which may mean that the estimate is what is wrong
_WIDE_GATE = 50  # a prediction this many times as uncertain as the measurement would let a false one through


class Screening(NamedTuple):
    thresholds: tuple[float, ...]
    """By the rank of the information, from 0."""
    rejected: tuple[int, ...] = ()
    noise_scale: float = 1.0
    diagnostics: tuple[str, ...] = ()
    reviewed: int = 0
    """How many measurements the last review saw."""
    tested: int = 0
    failed: int = 0
    """In a row."""
    patience: int = _PATIENCE
    has_doubt: bool = False

    @classmethod
    def of(cls, probability: float) -> "Screening":
        return cls(tuple(chi2_quantiles(probability).tolist()))

    @property
    def is_review_due(self) -> bool:
        has_grown = self.tested > max(0, _GROWTH * (self.reviewed - _SMALL_GRAPH))
        return has_grown or self.has_doubt or self.failed >= self.patience

    def after_review(self, choice: Choice, rejected: tuple[int, ...], count: int) -> "Screening":
        """Failures that a review upholds call for one less and less often."""
        patience = self.patience
        if not set(rejected).issuperset(self.rejected):
            patience = _PATIENCE
        elif self.failed >= patience:
            patience *= 2
        return Screening(self.thresholds, rejected, choice.noise_scale, choice.diagnostics, count, patience=patience)

    def after_tests(self, smoother: Smoother, indices: list[int], trusted: set[int]) -> "Screening | None":
        """Admit those of these measurements that are trusted or pass, in turn. None if the descent fails."""
        result = self._replace(tested=self.tested + len(indices))
        for index in sorted(indices, key=lambda index: index not in trusted):
            if result.is_review_due:
                break
            if not smoother.descend():
                return None
            change, spread, rank = _innovation(smoother, index)
            passes = change <= self.noise_scale * self.thresholds[rank]
            if passes or index in trusted:
                smoother.admit(index)
            if index in trusted:
                if not passes:  # a closure that was admitted may be false
                    result = result._replace(failed=result.failed + _PATIENCE)
            elif passes:
                result = result._replace(failed=0, has_doubt=spread > _WIDE_GATE * rank)
            else:
                result = result._replace(failed=result.failed + 1, rejected=(*result.rejected, index))
        return result

    def without(self, removed: list[int]) -> "Screening":
        return self._replace(rejected=tuple(sorted(set(self.rejected).difference(removed))))


def trusted_among(tables: list[Measurements], first: int) -> set[int]:
    """Their indices, where the first row has the index `first`."""
    marks = [each for rows in tables for each in as_trusted(None, rows).tolist()]
    return {index for index, is_trusted in enumerate(marks, first) if is_trusted}


def _innovation(smoother: Smoother, index: int) -> tuple[float, float, int]:
    """eᵀ (Ω⁻¹ + P)⁻¹ e, where P is the covariance of the predicted error; tr ΩP; and the rank of Ω."""
    system, information = smoother.stated_system(), smoother.stated_information(index)
    nodes, error, jacobians = smoother.table.linearization(index, smoother.weighing.logarithmic)
    moving = [side for side, node in enumerate(nodes) if node not in smoother.held]
    ratio = information @ covariance_of([system.tree.inverse_root(nodes[side]) for side in moving], jacobians[moving])
    change = error @ np.linalg.solve(np.eye(len(error)) + ratio, information @ error)
    return float(change), float(ratio.trace()), int(np.linalg.matrix_rank(information, hermitian=True))

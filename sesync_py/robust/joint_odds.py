"""Loop closures that are each too uncertain to admit, but that confirm each other.

After much drift, a fit predicts a closure so loosely that a true one has hardly better odds than a false one. But true
ones ask for the same correction. Their joint odds are those of the first, times those of the second given the first,
and so on. This is joint compatibility (Neira and Tardós, T-RA 2001), in odds. Only one member of a run counts, since
the false ones of a run agree too.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sesync_py.arrays import Floats, Ints
from sesync_py.robust.constants import SHORTLIST, UNLIKELY
from sesync_py.robust.influence import joint_covariance, whitened
from sesync_py.robust.odds import Odds, bar_for
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Proposal, Selection


def with_joint_admissions(test: OutlierTest, selection: Selection) -> Iterator[Proposal]:
    """Two or three that the fit predicts loosely, if their joint odds are beyond what false ones reach by chance."""
    statistics, fit = selection.statistics, selection.statistics.fit
    waiting = test.closures & ~selection.kept & ~fit.kept
    rows = np.flatnonzero(
        waiting & ~statistics.tight & (statistics.excess <= 1) & (statistics.odds > UNLIKELY) & (selection.faults == 0)
    )
    rows = rows[np.argsort(-statistics.odds[rows])]
    rows = rows[np.sort(np.unique(test.runs.labels[rows], return_index=True)[1])][:SHORTLIST]
    if len(rows) < 2:
        return
    covariance, errors = joint_covariance(test.fitter, fit, rows), fit.whitened[:, rows].T.ravel()
    covariance += np.eye(len(errors))
    odds, bar = Odds.of(test.fitter, fit, statistics.effect).take(rows), bar_for(statistics.odds[waiting], 1 / 2)
    for count in range(2, min(len(rows), 3) + 1):
        groups = np.array(list(combinations(range(len(rows)), count))).T
        joint = _joint_odds(odds, covariance, errors, groups, statistics.scale)
        if joint.max() > count * bar - math.log(math.factorial(count)):  # n false ones make nᵏ / k! groups of k
            kept = selection.kept.copy()
            kept[rows[groups[:, joint.argmax()]]] = True
            yield Proposal(kept, selection.faults, near=fit)
            return


def _joint_odds(odds: Odds, covariance: Floats, errors: Floats, groups: Ints, scale: float) -> Floats:
    """Their logarithm, for each column of `groups`. A Cholesky factor whitens each error given those before it."""
    size = len(odds.variance_ratio)
    total: Floats = np.zeros(groups.shape[1])
    earlier_log_det: Floats = np.zeros(groups.shape[1])
    for count, members in enumerate(groups, 1):
        entries = (groups[:count, None] * size + np.arange(size)[:, None]).reshape(count * size, -1)
        standardized, log_det = whitened(covariance[entries[:, None], entries], errors[entries])
        change = (standardized[-size:] ** 2).sum(axis=0)
        conditional = odds.take(members)._replace(change=change, log_det_covariance=log_det - earlier_log_det)
        total += conditional.at(np.array([[scale]]))[0]
        earlier_log_det = log_det
    return total

"""From a graph to the measurements that it is better off without: the loop, from each start that may lower the cost."""

from collections.abc import Iterator

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.problem.gauge import unknowns_of
from sesync_py.robust.consensus import FEW, Consensus, settle
from sesync_py.robust.cycles import CLOSED
from sesync_py.robust.odds import FAR_FROM_ONE
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.starts import by_cycles, by_everything, by_odometry, contested_bridges, with_conflicting_edges

NEARLY_ALL = 0.9


def select(test: OutlierTest) -> Consensus:
    """If a limit ends the search, the measurements that it had not yet admitted are not kept."""
    best = settle(test, start := by_odometry(test))
    # Noise that is far larger than stated turns nearly every closure away before it can show itself.
    if not test.given_scale and (test.closures & ~best.kept).sum() > NEARLY_ALL * test.closures.sum():
        best = _better(test, best, by_everything(test))
    if not (start & test.doubted).any():
        return best
    # The start held untrusted measurements. If one of those is false, it has turned the true ones away.
    confirmed = test.fitter.cycle_errors < CLOSED
    if (confirmed & ~best.kept).sum() > FEW * confirmed.sum():
        best = _better(test, best, by_cycles(test))
    while (rival := _better(test, best, with_conflicting_edges(test, best))) is not best:
        best = rival
    return best._replace(kept=best.kept & ~contested_bridges(test, best))


def _better(test: OutlierTest, best: Consensus, start: Mask) -> Consensus:
    if np.array_equal(start, best.statistics.fit.kept) or test.fitter.interrupted():
        return best
    rival = settle(test, start)
    # Rejecting one measurement in place of another gains nothing.
    return rival if test.cost(*rival) < test.cost(*best) - test.thresholds.min() / 2 else best


def diagnostics(test: OutlierTest, choice: Consensus) -> Iterator[str]:
    """Signs that a choice of measurements is wrong, in words."""
    fitter, fit, scale = test.fitter, choice.statistics.fit, choice.statistics.scale
    if not test.given_scale and scale >= FAR_FROM_ONE:
        yield (
            f"the closures err far more than their information states, so they were tested at a noise scale of "
            f"{scale:.3g}. If the information is right, many may be false: set the noise scale to 1"
        )
    rejected, closures = (test.closures & ~choice.kept).sum(), test.closures.sum()
    if rejected > max(closures / 2, 1):
        yield (
            f"{'nearly all' if rejected > NEARLY_ALL * closures else 'most'} closures were rejected: {rejected} of "
            f"{closures}. If they are true, the information is overconfident or a trusted measurement is false"
        )
    unknowns, used = unknowns_of(fitter.structure, fit.system.places < fit.system.size), fit.kept & choice.kept
    chi2, freedom = fit.terms[used].sum(), max(fitter.freedom[used].sum() - unknowns, 0)
    if chi2 > scale * (FAR_FROM_ONE * freedom + np.max(test.thresholds, initial=0)):
        yield (
            f"the kept measurements disagree: chi-squared is {chi2:.4g} on {freedom} degrees of freedom, at a noise "
            f"scale of {scale:.3g}. A trusted measurement may be false, or the information overconfident"
        )

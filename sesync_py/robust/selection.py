"""From a graph to the measurements that it is better off without."""

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.robust.consensus import Consensus, Judge
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.spanning import spanning

_MAX_APPEALS = 5
_CLEAR_GAIN = 0.5  # of a threshold. Rejecting one measurement in place of another gains nothing


def select(fitter: Fitter, trusted: Mask, probability: float) -> Mask:
    """The rejected measurements. If a limit ends the search, they include those that it had not yet admitted."""
    judge = Judge(fitter, trusted, probability)
    if not judge.doubted.any():
        return judge.doubted
    seed = spanning(fitter, ~judge.doubted | judge.presumed, np.abs(fitter.heads - fitter.tails).astype(float))
    state = judge.settle(fitter.fit(seed))
    return _after_appeals(judge, state) if (seed & judge.doubted).any() else ~state.fit.kept


def _after_appeals(judge: Judge, state: Consensus) -> Mask:
    """A seed with untrusted measurements may hold false ones. So let back in those that speak against it."""
    from sesync_py.robust.dissent import corroborated, deadlocked, disputing

    fitter = judge.fitter
    for _ in range(_MAX_APPEALS):
        first = state
        for appellants_of in (corroborated, disputing):
            if (appellants := appellants_of(judge, state)).any() and not fitter.interrupted():
                rival = judge.settle(fitter.fit(state.fit.kept | appellants), state.noise)
                gain = judge.cost(state.fit, state.noise) - judge.cost(rival.fit, state.noise)
                if gain > _CLEAR_GAIN * state.noise * judge.thresholds[appellants].min():
                    state = judge.settle(rival.fit)
        if state is first:
            break
    return ~state.fit.kept | deadlocked(judge, state)

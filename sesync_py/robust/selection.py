"""From a graph to the measurements that it is better off without."""

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.robust.calibration import log_odds, noise_level
from sesync_py.robust.consensus import Consensus, Judge
from sesync_py.robust.dissent import corroborated, deadlocked, disputing
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.influence import influence
from sesync_py.robust.spanning import spanning

_SUSPICIOUS_SHARE = 0.1
_CONVINCING_ODDS = 100.0
_MAX_STRAIN = 3.0
_MAX_APPEALS = 5
_CLEAR_GAIN = 0.5  # of a threshold. Rejecting one measurement in place of another gains nothing


def select(fitter: Fitter, trusted: Mask, probability: float) -> Mask:
    """The rejected measurements. If a limit ends the search, they include those that it had not yet admitted."""
    judge = Judge(fitter, trusted, probability)
    if not judge.doubted.any():
        return judge.doubted
    seed = spanning(fitter, ~judge.doubted | judge.presumed, np.abs(fitter.heads - fitter.tails).astype(float))
    state = _grown(judge, seed)
    return _after_appeals(judge, state) if (seed & judge.doubted).any() else ~state.fit.kept


def _grown(judge: Judge, seed: Mask) -> Consensus:
    candidates, suspected = ~seed, False
    for state in judge.rounds(judge.fitter.fit(seed)):
        if not suspected and (judge.excess(state)[candidates] <= 1).sum() < _SUSPICIOUS_SHARE * candidates.sum():
            suspected = True
            if whole := _from_all(judge):
                return whole
    return state


def _from_all(judge: Judge) -> Consensus | None:
    """Overconfident information can turn nearly everything away. It is to blame if the whole graph agrees."""
    fitter = judge.fitter
    if fitter.interrupted():
        return None
    fit = fitter.fit(np.ones_like(judge.doubted))
    effect = influence(fitter, fit, np.flatnonzero(judge.doubted), judge.thresholds)
    noise = noise_level(fitter, fit, effect, judge.doubted)
    odds = log_odds(fitter, fit, effect, noise)[judge.doubted]
    # Closures that agree only with each other leave the odometry more strained than that noise explains.
    explained = fit.point.chi2 < _MAX_STRAIN * noise * fitter.freedom[judge.doubted].sum()
    return judge.settle(fit) if noise > 1 and explained and np.median(odds) > np.log(_CONVINCING_ODDS) else None


def _after_appeals(judge: Judge, state: Consensus) -> Mask:
    """A seed with untrusted measurements may hold false ones. So let back in those that speak against it."""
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

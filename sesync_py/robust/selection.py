"""From a graph to the measurements that it is better off without."""

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.robust.calibration import log_odds, noise_level
from sesync_py.robust.consensus import Consensus, Judge
from sesync_py.robust.dissent import corroborated, deadlocked, disputing
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.influence import influence
from sesync_py.robust.starts import by_cycles, by_odometry

_SUSPICIOUS_SHARE = 0.1
_CONVINCING_ODDS = 100.0
_MAX_STRAIN = 3.0
_ROUGHLY_CLOSED = 0.7
_MAX_STRAYS = 500  # edges on no short cycle that closes. If they are false, each fills in the factor
_MAX_HURRIED_STRAYS = 50
_MAX_APPEALS = 5
_CLEAR_GAIN = 0.5  # of a threshold. Rejecting one measurement in place of another gains nothing


def select(fitter: Fitter, trusted: Mask, probability: float) -> Mask:
    """The rejected measurements. If a limit ends the search, they include those that it had not yet admitted."""
    judge = Judge(fitter, trusted, probability)
    if not judge.doubted.any():
        return judge.doubted
    seed = by_odometry(judge)
    if not (seed & judge.doubted).any():
        return ~_grown(judge, seed).fit.kept
    other = by_cycles(judge)
    state = _after_appeals(judge, _grown(judge, seed))
    contested = not state.fit.kept.all() or state.noise > 1
    refuted = seed & state.fit.kept & ~other & ~judge.confirmed & np.isfinite(judge.misses)
    affordable = judge.careful_rounds > 0 or (refuted.any() and not judge.exhausted)
    if contested and affordable and not np.array_equal(seed, other) and not fitter.interrupted():
        rival = _after_appeals(judge, _grown(judge, other))
        if _beats(judge, rival, state, judge.doubted):
            state = rival
    return ~state.fit.kept | deadlocked(judge, state)


def _beats(judge: Judge, rival: Consensus, state: Consensus, at_stake: Mask) -> bool:
    """They are compared at the noise level nearest to 1, since a wrong choice can move it either way."""
    noise = sorted([state.noise, rival.noise, 1.0])[1]
    gain = judge.cost(state.fit, noise) - judge.cost(rival.fit, noise)
    return bool(gain > _CLEAR_GAIN * noise * judge.thresholds[at_stake].min())


def _grown(judge: Judge, seed: Mask) -> Consensus:
    candidates, suspected = ~seed, False
    for state in judge.rounds(judge.fitter.fit(seed)):
        if not suspected and (judge.excess(state)[candidates] <= 1).sum() < _SUSPICIOUS_SHARE * candidates.sum():
            suspected = True
            if whole := _overconfident(judge, seed):
                return whole
    return state


def _overconfident(judge: Judge, seed: Mask) -> Consensus | None:
    """Overconfident information can turn nearly everything away. It is to blame if the graph agrees with itself."""
    strays = ~seed & (judge.misses > _ROUGHLY_CLOSED)
    if strays.sum() <= _MAX_STRAYS and (whole := _from_many(judge, np.ones_like(seed))):
        return whole
    enough = (~seed & ~strays).sum() >= _SUSPICIOUS_SHARE * (~seed).sum()
    return _from_many(judge, ~strays) if enough and strays.any() else None


def _from_many(judge: Judge, kept: Mask) -> Consensus | None:
    fitter, tested = judge.fitter, judge.doubted & kept
    if fitter.interrupted():
        return None
    fit = fitter.fit(kept)
    effect = influence(fitter, fit, np.flatnonzero(judge.doubted), judge.thresholds)
    noise = noise_level(fitter, fit, effect, judge.doubted)
    odds = log_odds(fitter, fit, effect, noise)[tested]
    # Closures that agree only with each other leave the odometry more strained than that noise explains.
    explained = fit.point.chi2 < _MAX_STRAIN * noise * fitter.freedom[tested].sum()
    return judge.settle(fit) if noise > 1 and explained and np.median(odds) > np.log(_CONVINCING_ODDS) else None


def _affordable(judge: Judge, appellants: Mask) -> Mask:
    """One unchecked link across a map is disputed by half of all false closures, and a fit with those is dense."""
    most = _MAX_STRAYS if judge.careful_rounds > 0 else _MAX_HURRIED_STRAYS
    if appellants.sum() <= most or (appellants & ~judge.confirmed).sum() <= most:
        return appellants
    return appellants & judge.confirmed


def _after_appeals(judge: Judge, state: Consensus) -> Consensus:
    """A seed with untrusted measurements may hold false ones. So let back in those that speak against it."""
    fitter = judge.fitter
    for _ in range(_MAX_APPEALS):
        first = state
        for appellants_of in (corroborated, disputing):
            appellants = _affordable(judge, appellants_of(judge, state))
            if appellants.any() and not (judge.exhausted or fitter.interrupted()):
                rival = judge.settle(fitter.fit(state.fit.kept | appellants), state.noise)
                if _beats(judge, rival, state, appellants):
                    state = judge.settle(rival.fit)
        if state is first:
            break
    return state

"""From a graph to the measurements that it is better off without."""

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.robust.consensus import Judge
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.spanning import spanning


def select(fitter: Fitter, trusted: Mask, probability: float) -> Mask:
    """The rejected measurements. If a limit ends the search, they include those that it had not yet admitted."""
    judge, rows = Judge(fitter, trusted, probability), fitter.contents.measurements
    if not judge.doubted.any():
        return judge.doubted
    backbone = ~judge.doubted | rows.is_odometry | rows.is_prior
    best = judge.settle(fitter.fit(spanning(fitter, backbone, np.abs(fitter.heads - fitter.tails) * 1.0)))
    return ~best.fit.kept

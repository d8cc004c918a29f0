"""Changes to a fit, made one after the other. Each is judged given those before it.

The tests of a fit judge each change as if it were the only one. But two measurements that contradict each other both
fail, though it is enough to drop one, and both pass once both are gone. To first order, the joint covariance of their
errors says exactly what any set of changes does to χ². This is stepwise regression, by the sweep operator.
"""

from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.robust.constants import LEAST_VARIANCE, MAX_STEPWISE, WORST_SHARE
from sesync_py.robust.fitting import Fit, Fitter
from sesync_py.robust.influence import Refits, joint_covariance, whitened
from sesync_py.robust.outlier_test import OutlierTest, Statistics


class Revision(NamedTuple):
    """Of a fit."""

    dropped: Mask
    """Those that go alone."""
    segments: list[Ints]
    """Those that go whole."""
    admitted: Mask


def stepwise(test: OutlierTest, statistics: Statistics, wanted: Revision, margins: Floats) -> Revision:
    """What is left of `wanted` if the worst are dropped first, and then the likeliest are admitted.

    A measurement belongs in the fit if it adds less to χ² / s than its price, and than would use up its margin of log
    odds. A member of a segment is judged alone only if that segment stays.
    """
    bars = np.minimum(test.thresholds, statistics.effect.change / statistics.scale + 2 * margins)
    alone = wanted.dropped.copy()
    for rows in wanted.segments:
        alone[rows] = False
    revision = _one_by_one(test, statistics, wanted._replace(dropped=alone), bars)
    unjudged = wanted.dropped & ~alone
    for rows in revision.segments:
        unjudged[rows] = False
    if unjudged.any():
        return stepwise(test, statistics, wanted._replace(segments=revision.segments), margins)
    return revision


def _one_by_one(test: OutlierTest, statistics: Statistics, wanted: Revision, bars: Floats) -> Revision:
    drops, admissions = _interacting(test, statistics, wanted)
    units = [*wanted.segments, *drops[:, None], *admissions[:, None]]
    if not units:
        return wanted
    joint, scale = JointInfluence(test.fitter, statistics.fit, statistics.effect.refits, units), statistics.scale
    dropped, admitted = wanted.dropped.copy(), wanted.admitted.copy()
    dropped[drops], admitted[admissions], segments = False, False, []

    # Members that agree better than their stated noise, as copies do, make a segment no more credible.
    prices = [
        test.price_of(rows) - max(remainder / scale, test.own_noise[rows[1:]].sum())
        for rows, remainder in zip(wanted.segments, joint.remainders, strict=False)
    ]
    # One false step shifts all that follows it too, and is far the cheaper. So anything else has to be clearly better.
    of_steps = 1 + test.odometry * (1 + test.fitter.implausibility)
    limits, preferences = np.append(prices, bars[drops]), np.append(np.ones(len(prices)), of_steps[drops])
    least = 0.0
    while (gains := (joint.changes()[: len(limits)] / scale - limits) * preferences).max(initial=0) > least:
        k = int(gains.argmax())
        if statistics.is_bent:
            least = max(least, WORST_SHARE * gains[k])
        joint.sweep(k)
        preferences[k] = 0
        if k < len(wanted.segments):
            segments.append(units[k])
        else:
            dropped[units[k]] = True
    for k, row in enumerate(admissions, len(limits)):
        if joint.changes()[k] / scale <= bars[row]:
            joint.sweep(k)
            admitted[row] = True
    return Revision(dropped, segments, admitted)


def _interacting(test: OutlierTest, statistics: Statistics, wanted: Revision) -> tuple[Ints, Ints]:
    """The drops and admissions that are judged jointly, most urgent first. The others go by their own tests.

    Those with little leverage hardly affect each other, though a false segment may strain them.
    """
    interacts = test.moves_map(statistics) | bool(wanted.segments)
    drops, admissions = np.flatnonzero(wanted.dropped & interacts), np.flatnonzero(wanted.admitted & interacts)
    if len(drops) + len(admissions) > MAX_STEPWISE:
        admissions = admissions[:0]
    worst = drops[np.argsort(-statistics.excess[drops])][:MAX_STEPWISE]
    return worst, admissions[np.argsort(-statistics.odds[admissions])]


class JointInfluence:
    """Of `units` that share no measurement. Each is one measurement, kept or not, or a segment of kept ones.

    A segment stands in as one measurement: the rigid offset that its members share.
    """

    def __init__(self, fitter: Fitter, fit: Fit, refits: Refits, units: list[Ints]) -> None:
        size, lengths = len(fit.whitened), [len(unit) for unit in units]
        rows, owners = np.concatenate(units), np.repeat(np.arange(len(units)), lengths)
        blocks = np.zeros((len(rows), size, len(units), size))
        blocks[np.arange(len(rows)), :, owners] = np.concatenate([_offset_basis(fitter, fit, unit) for unit in units])
        bases, misfits = blocks.reshape(len(rows), size, -1), refits.misfits(rows)[:, :, 0]
        self._errors = np.tensordot(misfits, bases).reshape(len(units), size)
        self.remainders: Floats = np.bincount(owners, (misfits**2).sum(axis=1)) - (self._errors**2).sum(axis=1)
        """By unit: the χ² of its members that no offset explains. That goes with them too."""
        self._signs = np.where([fit.kept[unit[0]] for unit in units], -1, 1)
        matrix = joint_covariance(fitter, fit, rows, bases)
        matrix += np.diag(np.repeat(self._signs, size) * (1 + LEAST_VARIANCE))
        self._matrix = matrix.reshape(len(units), size, len(units), size)
        """On the diagonal: I + P for a unit that is left out, and −(I − P) for one that is kept."""

    def changes(self) -> Floats:
        """By unit: how much χ² would change if it were admitted or freed now."""
        return (whitened(np.einsum("mamb,m->abm", self._matrix, self._signs), self._errors.T)[0] ** 2).sum(axis=0)

    def sweep(self, k: int) -> None:
        """Admit or free this unit. The others are then judged without its influence."""
        sign, size = self._signs[k], self._errors.shape[1]
        columns = np.column_stack([self._errors[k], self._matrix[k].reshape(size, -1)])
        columns = whitened(sign * self._matrix[k, :, k, :, None], columns[:, :, None])[0][:, :, 0]
        error, couplings = columns[:, 0], columns[:, 1:]
        self._errors -= (sign * error @ couplings).reshape(self._errors.shape)
        self._matrix -= (sign * couplings.T @ couplings).reshape(self._matrix.shape)
        self._errors[k], self._matrix[k], self._matrix[:, :, k] = 0, 0, 0


def _offset_basis(fitter: Fitter, fit: Fit, rows: Ints) -> Floats:
    """(rows, k, k): orthonormal columns for the whitened errors that an offset causes, or zero where it causes none."""
    size = len(fit.whitened)
    if len(rows) == 1:
        return np.eye(size)[None]
    vectors, values, _ = np.linalg.svd(fitter.offset_jacobians(fit, rows).reshape(-1, size), full_matrices=False)
    return (vectors * (values > LEAST_VARIANCE * values[0])).reshape(-1, size, size)

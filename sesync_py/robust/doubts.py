"""Signs that a choice of measurements is wrong, in words."""

from collections.abc import Iterator

import numpy as np

from sesync_py.arrays import Ints, Mask
from sesync_py.problem.gauge import unknowns_of
from sesync_py.robust.constants import CLOSED, FAR_FROM_ONE, GROSS, NEARLY_ALL
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Selection
from sesync_py.robust.restarts import rejects_nearly_all
from sesync_py.robust.selection import Descent
from sesync_py.robust.trajectory import pieces


def doubts(descent: Descent, choice: Selection) -> Iterator[str]:
    test, best, table = descent.test, descent.best, descent.test.fitter.contents.measurements
    # Windows single out one step, where closures may leave several in doubt.
    if warning := _suspect_of_windows(test, choice) or _suspect_of_search(descent):
        yield warning
    for cost, kept in sorted(descent.tried, key=lambda choice: choice[0]):
        theirs, ours = np.flatnonzero(kept & ~best.kept), np.flatnonzero(best.kept & ~kept)
        is_near = cost < best.cost + test.thresholds[ours].min(initial=test.thresholds.max())
        if is_near and len(theirs) > 1 and (best.statistics.excess[theirs] > GROSS).any():
            yield (
                f"a quite different choice costs about the same, {cost - best.cost:+.3g} beside {choice.cost:.5g}: "
                f"it keeps {len(theirs)} rejected measurements (first: {table.place_of(theirs[0])}), and rejects "
                f"{len(ours)} others. The graph cannot tell which map is right, so check them, and trust those that "
                "are true"
            )
            break
    yield from _uncertain_cuts(test, choice)
    yield from _poor_fit(test, choice)


def _suspect_of_search(descent: Descent) -> str | None:
    suspect, table = descent.suspect, descent.test.fitter.contents.measurements
    near = descent.best.cost + descent.test.thresholds.max(initial=0)
    if not (suspect and suspect.readmitted > 2 * len(suspect.rejected) and suspect.cost < near):
        return None
    row = suspect.rejected[0]
    return _against_trusted(
        f"without {table.place_of(row)} ({table.ends_of(row)}), {suspect.readmitted} of the rejected ones would fit",
        "odometry-only" if table.is_prior[suspect.rejected].all() else "none",
    )


def _suspect_of_windows(test: OutlierTest, choice: Selection) -> str | None:
    """The search fits no windows, so it does not see a trusted step that nearly all windows across it contradict."""
    failing = test.windows & (~choice.kept | (choice.statistics.excess > GROSS))
    if not failing.any():
        return None
    fitter, table = test.fitter, test.fitter.contents.measurements
    against, across = _count_across(fitter, failing), _count_across(fitter, test.windows)
    agreeing = _count_across(fitter, failing & (fitter.cycle_errors < CLOSED))
    steps = np.flatnonzero(test.odometry & ~test.doubted & (against >= NEARLY_ALL * across) & (agreeing > 1))
    if not len(steps):
        return None
    # They also fail across a true step between two false ones. But that step lies on short cycles that close.
    row = steps[np.nan_to_num(fitter.cycle_errors[steps], posinf=0).argmax()]
    return _against_trusted(
        f"{table.place_of(row)} ({table.ends_of(row)}) disagrees with {against[row]} of the {across[row]} edges of "
        "odometry that span it",
        "none",
    )


def _count_across(fitter: Fitter, edges: Mask) -> Ints:
    """By measurement: how many of these edges span the step that follows its earlier end."""
    earlier, later = fitter.ends_along_trajectory
    begun, ended = (np.searchsorted(np.sort(ends[edges]), earlier, "right") for ends in (earlier, later))
    return begun - ended


def _against_trusted(evidence: str, flag: str) -> str:
    return (
        f"a trusted measurement may be false: {evidence}. To test it too, pass --trust {flag}, "
        "or leave it out of `trusted`"
    )


def _uncertain_cuts(test: OutlierTest, choice: Selection) -> Iterator[str]:
    """Steps that only a cut separates from a loop are in series with it, so any one of them may be the false one."""
    fitter, table, steps = test.fitter, test.fitter.contents.measurements, test.odometry & test.doubted
    cuts = np.flatnonzero(steps & ~choice.kept)
    unchecked = steps & choice.statistics.unchecked
    if not (len(cuts) and unchecked.any()):
        return
    chains = pieces(fitter, unchecked).labels
    for cut in cuts.tolist():
        others = np.flatnonzero(
            unchecked & np.isin(chains[fitter.sources], chains[[fitter.sources[cut], fitter.targets[cut]]])
        )
        if len(others) and fitter.claimed_motion[cut] < 2 * fitter.claimed_motion[others].max():
            first, *_, last = sorted([*others.tolist(), cut], key=lambda row: fitter.sources[row])
            yield (
                f"the false odometry may not be {table.place_of(cut)} ({table.ends_of(cut)}), which was rejected. Any "
                f"of the {len(others) + 1} steps from {table.ends_of(first)} to {table.ends_of(last)} would explain "
                "the graph as well, since no loop closure lies between them. Trust those that are true. If all are, "
                "the closures that contradict them are false"
            )
            return


def _poor_fit(test: OutlierTest, choice: Selection) -> Iterator[str]:
    fitter, fit, scale = test.fitter, choice.statistics.fit, choice.statistics.scale
    if not test.given_scale and scale >= FAR_FROM_ONE:
        yield (
            f"the closures err far more than their information states, so they were tested at a noise scale of "
            f"{scale:.3g}. If the information is right, many may be false: set the noise scale to 1"
        )
    rejected, closures = (test.closures & ~choice.kept).sum(), test.closures.sum()
    if rejected > max(closures / 2, 1):
        yield (
            f"{'nearly all' if rejects_nearly_all(test, choice) else 'most'} closures were rejected: {rejected} of "
            f"{closures}. If they are true, the information is overconfident or a trusted measurement is false"
        )
    unknowns, used = unknowns_of(fitter.structure, fit.system.places < fit.system.size), fit.kept & choice.kept
    chi2, freedom = fit.terms[used].sum(), max(fitter.freedom[used].sum() - unknowns, 0)
    if chi2 > scale * (FAR_FROM_ONE * freedom + np.max(test.thresholds, initial=0)):
        yield (
            f"the kept measurements disagree: chi-squared is {chi2:.4g} on {freedom} degrees of freedom, at a noise "
            f"scale of {scale:.3g}. The information may be overconfident, or a trusted measurement false: "
            "--trust odometry-only tests the priors too, and --trust none everything"
        )

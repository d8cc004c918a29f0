"""Measurements that contradict the rest so grossly that no noise explains them."""

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.diagnosis.misreadings import finding_of, inverted
from sesync_py.diagnosis.trials import fitter_for, selection_of, with_rows
from sesync_py.graph.contents import Contents
from sesync_py.graph.findings import Finding
from sesync_py.robust.constants import CLOSED, FAR_FROM_ONE, GROSS, WIDE


def false_measurements(contents: Contents) -> tuple[Mask, list[Finding]]:
    """Real errors have heavy tails, so `robust` rejects a few true measurements too. Those are no finding."""
    (test, selection), rows = selection_of(contents), contents.measurements
    statistics, d, fit = selection.statistics, contents.dimension, selection.statistics.fit
    changes = statistics.effect.change
    errors = np.linalg.norm(fit.point.errors[:d], axis=0), np.linalg.norm(fit.point.errors[d:], axis=0)
    is_wide = (errors[0] > CLOSED * test.fitter.typical_length) | (errors[1] > CLOSED)
    is_false = (
        ~selection.kept & is_wide & (fit.terms > FAR_FROM_ONE * statistics.usual * statistics.scale * test.thresholds)
    )
    # They have to far outweigh all the rest together, or each be beyond any tail.
    if changes[is_false].sum() < FAR_FROM_ONE * fit.point.chi2:
        is_wild = (errors[0] > WIDE * test.fitter.typical_length) | (errors[1] > WIDE)
        is_false &= (statistics.excess > GROSS) | (is_wild & (fit.terms > GROSS * statistics.scale * test.thresholds))
    # The noise scale is that of the closures. Another sensor may only overstate its own accuracy.
    for kind in np.unique(rows.kinds[is_false & ~rows.is_relative_pose]):
        own = rows.kinds == kind
        is_false[own] &= changes[own] > GROSS * np.median(changes[own])
    is_false = ~selection.kept & is_wide & np.isin(test.runs.labels, test.runs.labels[is_false])  # with their runs
    if test.fitter.interrupted():  # what it had not come to admit is not false for that
        is_false &= statistics.excess > 1
    if not is_false.any():
        return is_false, []

    reading = inverted(contents, is_false, "inverted_closures", "some loop closures")
    terms = fitter_for(with_rows(contents, reading.rows)).terms_at(fit)
    is_inverted = reading.changed & (
        terms < np.minimum(statistics.scale * test.thresholds, fit.terms / test.thresholds)
    )
    findings = []
    if 2 * is_inverted.sum() > is_false.sum():
        reading = inverted(contents, is_inverted, "inverted_closures", "some loop closures")
        findings.append(
            finding_of(reading, rows, ["they contradict the rest as they are, and fit it the other way round"])
        )

    if len(false := np.flatnonzero(is_false & ~(is_inverted & bool(findings)))):
        false = false[np.argsort(-fit.terms[false], kind="stable")]
        trust = "none" if test.odometry[false].any() else "odometry-only" if rows.is_prior[false].any() else ""
        verb, flags = (
            "contradicts" if len(false) == 1 else "contradict",
            f"--robust --trust {trust}" if trust else "--robust",
        )
        message = (
            f"{len(false)} of {len(rows)} measurements {verb} the rest, as false matches "
            f"do. The worst is {rows.place_of(false[0])} ({rows.ends_of(false[0])}), which is off by "
            f"{errors[0][false[0]]:.3g} and {np.degrees(errors[1][false[0]]):.3g} degrees, for a chi-squared of "
            f"{fit.terms[false[0]]:.3g}. Check matches more strictly in the front end, or solve with "
            f"{flags}."
        )
        findings.append(Finding._about("outliers", message, rows, false))
    return is_false, findings

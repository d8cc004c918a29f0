"""Why a bound stays below the best cost: which measurements it gave up, or holds only loosely."""

from collections.abc import Iterator

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.findings import Finding
from sesync_py.graph.measurements import Measurements
from sesync_py.problem.chi2 import Chi2Cost, Evaluation
from sesync_py.problem.oddities import has_closures
from sesync_py.problem.structure import State, Structure

_FAR_OFF = 50.0  # χ². Noise as it is stated gives one measurement that much less than once in 10⁸ times
_WIDE_TURN = 0.3  # radians. No sensor that deserves a place in a graph errs by as much
_UNEVEN = 10.0  # the ratio of two eigenvalues of a block


def gap_reasons(structure: Structure, state: State, certificate: Certificate) -> tuple[Finding, ...]:
    """Likeliest first."""
    cost, rows = Chi2Cost(structure), structure.contents.measurements
    point = cost.evaluate(cost.relative(state))
    reasons = [*_outliers(cost, point), *(_information(cost, point, certificate) if certificate.cost == "chi2" else ())]
    if len(ranges := structure.ranges[cost.subgraph.active[structure.ranges]]) and not structure.rotation_only:
        message = (
            f"The relaxation of ranges is seldom tight, and the graph has {_listed(rows, ranges, 'first')}. "
            "A gap of some per cent is usual, or more between robots, and says nothing against the map."
        )
        reasons.append(Finding._about("ranges", message, rows, ranges))
    if not reasons and point.chi2 > _FAR_OFF + 2 * cost.ranks.sum():
        message = (
            "The measurements contradict each other far beyond their stated noise. A false one can bend the whole map, "
            "and so hide itself. Information that is too confident looks the same, and diagnose tells which it is."
        )
        reasons.append(Finding._about("misfit", message, rows, np.zeros(0, np.intp)))
    if not reasons:
        message = (
            "No single measurement is to blame. The relaxation is not tight where the noise is large, or where few "
            "measurements hold the rotations, as on long stretches with no loop closure."
        )
        reasons.append(Finding._about("noise", message, rows, np.zeros(0, np.intp)))
    return tuple(reasons)


def _outliers(cost: Chi2Cost, point: Evaluation) -> Iterator[Finding]:
    """Errors that are all too large show only that the information is overconfident, unless they are gross."""
    structure, terms, counted = cost.structure, point.terms, cost.ranks > 0
    rows, d = structure.contents.measurements, structure.dimension
    if not counted.any() or not (has_closures(structure.contents) or len(structure.priors) > 1):
        return
    typical = max(1.0, float(np.median(terms[counted] / cost.ranks[counted])))
    has_rotation = np.einsum("kkm->km", cost.whole_information)[d:].all(axis=0)
    is_gross = has_rotation & (np.linalg.norm(cost.whole(point.errors)[d:], axis=0) > _WIDE_TURN)
    if len(suspects := _worst_first(terms > _FAR_OFF * np.where(is_gross, 1, typical), terms)):
        message = (
            f"Some errors are far beyond their stated noise, as false measurements make them: "
            f"{_listed(rows, suspects, 'worst')}, with a chi-squared of {terms[suspects[0]]:.3g}."
        )
        yield Finding._about("outliers", message, rows, suspects)


def _information(cost: Chi2Cost, point: Evaluation, certificate: Certificate) -> Iterator[Finding]:
    structure, d = cost.structure, cost.structure.dimension
    rows = structure.contents.measurements
    spectra = np.linalg.eigvalsh(cost.whole_information[:d, :d].T)
    is_uneven = (spectra[:, -1] > _UNEVEN * spectra[:, 0]) & ~rows.is_range & cost.subgraph.active
    is_position = (structure.ends[0] == structure.world) & ~rows.is_range
    if len(by_axis := _worst_first(is_position & (spectra[:, -1] > 1.5 * spectra[:, 0]), point.terms)):
        is_left_out = certificate.axes is None and (spectra[by_axis, 0] <= 1e-12 * spectra[by_axis, -1]).any()
        advice = " Without gravity, a map may bow or tilt almost freely: add a direction to each pose."
        message = (
            f"The bound {'leaves out' if is_left_out else 'holds only in part'} measured positions that weigh the "
            f"world's axes differently: {_listed(rows, by_axis, 'largest')}, with {_share(point, by_axis)} of "
            f"chi-squared.{advice if d == 3 and structure.uses_positions.all() else ''}"
        )
        yield Finding._about("world_axes", message, rows, by_axis)
    is_singular = is_uneven & ~is_position & (spectra[:, 0] <= 1e-12 * spectra[:, -1])
    if len(singular := _worst_first(is_singular, point.terms)):
        message = (
            "The bound leaves out translations that are not measured along some axis of the body: "
            f"{_listed(rows, singular, 'largest')}, with {_share(point, singular)} of chi-squared."
        )
        yield Finding._about("singular_information", message, rows, singular)
    ratios = spectra[:, -1] / np.maximum(spectra[:, 0], 1e-300 + 1e-12 * spectra[:, -1])
    if len(uneven := _worst_first(is_uneven & ~is_position & ~is_singular, ratios * point.terms)):
        message = (
            "The bound can use only the least weight of a translation that is known far better along one axis of the "
            f"body than along another: {_listed(rows, uneven, 'worst')}, "
            f"whose weights differ {ratios[uneven[0]]:.3g} times."
        )
        yield Finding._about("uneven_information", message, rows, uneven)
    spectra = np.linalg.eigvalsh(cost.whole_information[d:, d:].T)
    if len(uneven := _worst_first(spectra[:, -1] > _UNEVEN**2 * spectra[:, 0], point.terms)):
        message = (
            "The bound holds only in part rotations that are known far better about one axis than about another: "
            f"{_listed(rows, uneven, 'largest')}, with {_share(point, uneven)} of chi-squared."
        )
        yield Finding._about("uneven_information", message, rows, uneven)


def _worst_first(chosen: Mask, scores: Floats) -> Ints:
    rows = np.flatnonzero(chosen)
    return rows[np.argsort(-scores[rows], kind="stable")]


def _listed(table: Measurements, rows: Ints, first: str) -> str:
    return table.place_of(rows[0]) if len(rows) == 1 else f"{len(rows)} of them ({first}: {table.place_of(rows[0])})"


def _share(point: Evaluation, rows: Ints) -> str:
    return f"{point.terms[rows].sum() / (point.chi2 or 1):.0%}"

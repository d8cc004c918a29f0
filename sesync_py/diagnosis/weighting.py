"""Information matrices that do not describe the errors: covariances, swapped blocks, another convention, a wrong scale.

The evidence is the *variance factor* of each axis of the error vector: its squared errors at the optimum, over what the
stated noise would leave there. Right information has all of them near 1. Information that is merely badly scaled is
common, so a mistake is named only where undoing it brings them there.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.diagnosis.trials import fitter_for, with_rows
from sesync_py.graph.contents import Contents
from sesync_py.graph.findings import Finding
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.weights import Convention, block_weights
from sesync_py.robust.constants import FAR_FROM_ONE
from sesync_py.robust.fitting import zero_weighted
from sesync_py.robust.influence import Refits

_NEAR_ONE = 1.4  # a factor that a careful model of the noise may still be off by
_DECISIVE = 7.0  # the log of a likelihood ratio
_RESCALING = 3.0  # what it takes, in that unit, to suppose that all matrices are merely scaled wrongly
_ABSURD = 1e9  # a ratio of two weights. Beyond it, doubles lose the light one beside the heavy one
_EXACT = 1e-10  # a variance factor, below which the errors are only those of printing


class Weights(NamedTuple):
    meant: Contents
    mistakes: list[Finding]
    others: list[Finding]


class _Factors(NamedTuple):
    """By axis, of those that other measurements check."""

    factors: Floats
    redundancy: Floats
    """The degrees of freedom of each."""
    terms: Floats
    """χ², by measurement."""

    @classmethod
    def of(cls, contents: Contents) -> "_Factors":
        fitter = fitter_for(contents)
        fit = fitter.fit(fitter.freedom > 0)
        squares = (Refits(fitter, fit).misfits(np.flatnonzero(fit.kept)) ** 2).sum(axis=0)
        seen, expected = np.maximum(squares[:, 0], 1e-300), squares[:, 1:].mean(axis=1)
        return cls(seen[expected > 1] / expected[expected > 1], expected[expected > 1], fit.terms)

    @property
    def overall(self) -> float:
        return float(np.average(self.factors, weights=self.redundancy))

    def deviance(self, scale: float = 1.0) -> float:
        """The log of how much likelier the errors are under their own factors than under `scale` for all."""
        return float(self.redundancy @ (self.factors / scale - 1 - np.log(self.factors / scale))) / 2

    @property
    def is_right(self) -> bool:
        allowed = np.log(_NEAR_ONE) + 3 * np.sqrt(2 / self.redundancy)
        return bool(len(allowed) and (np.abs(np.log(self.factors)) < allowed).all())

    @property
    def spread(self) -> float:
        return float(np.ptp(np.log(self.factors)))

    def __str__(self) -> str:
        low, high = (f"{each:.2g}" for each in (self.factors.min(), self.factors.max()))
        return low if low == high else f"{low} to {high}"


def weight_findings(contents: Contents, is_false: Mask, report: Callable[[str], object]) -> Weights:
    report("comparing the errors with the stated noise")
    written, rows = _Factors.of(zero_weighted(contents, is_false)), contents.measurements
    others = list(_absurd_weights(rows))
    if not len(written.factors) or written.deviance() < _DECISIVE:
        return Weights(contents, [], others)
    for kind, cause, remedy, changed, meant in _readings(contents, written):
        report(f"trying whether {cause}")
        if len((factors := _Factors.of(zero_weighted(meant, is_false))).factors) and _explains(kind, written, factors):
            concerned = np.flatnonzero(changed)
            message = (
                f"It looks as if {cause}: the squared errors are {written} times what the matrices state as written, "
                f"and {factors} times if that is undone. That concerns {len(concerned)} of {len(rows)} measurements "
                f"(first: {rows.place_of(concerned[0])}). {remedy}"
            )
            return Weights(meant, [Finding._about(kind, message, rows, concerned)], others)
    return Weights(contents, [], [*others, *_wrong_scale(rows, written)])


def _explains(kind: str, written: _Factors, meant: _Factors) -> bool:
    if meant.is_right and kind == "covariances":  # a wrong scale would hardly be the inverse of the right one
        return written.deviance() - meant.deviance() > _DECISIVE
    if meant.is_right:
        otherwise = min(written.deviance(), written.deviance(written.overall) + _RESCALING)
        return meant.deviance() < min(otherwise - _DECISIVE, otherwise / 3)
    # Inverting changes the size of a matrix and also its shape. If both come much nearer, they need not be exact.
    is_nearer = 2 * abs(np.log(meant.overall)) < abs(np.log(written.overall))
    return kind == "covariances" and is_nearer and meant.spread + 2 * np.log(FAR_FROM_ONE) < written.spread


def _readings(contents: Contents, written: _Factors) -> Iterator[tuple[str, str, str, Mask, Contents]]:
    """Only those that could account for the factors, each under both conventions."""
    rows, d = contents.measurements, contents.dimension
    edges, matrices = (
        rows.is_relative_pose & ~rows.explicit & rows.given_information.any(axis=(1, 2)),
        rows.given_information,
    )
    if not edges.any():
        return
    other: Convention = "g2o" if contents.convention == "gtsam" else "gtsam"
    conventions = [contents, *([contents.under(other)] if d == 3 else [])]
    if d == 3 and np.abs(np.log(written.factors)).max() < 2 * np.log(4):
        cause = f"the matrices were written for {'GTSAM' if other == 'gtsam' else 'g2o'}"
        remedy = f"Pass --convention {other}. g2o weighs half of each angle, and GTSAM all of it."
        yield "convention", cause, remedy, edges, conventions[1]
    is_slight = ~rows.explicit & (rows.translation_weights > 0) & (rows.translation_weights < 1)
    if written.overall < FAR_FROM_ONE**-2 or is_slight[edges].all():
        chosen = edges | is_slight
        meant = _with_matrices(rows, chosen, np.linalg.pinv(matrices[chosen], hermitian=True))
        remedy = "Write the inverse of each covariance. If all matrices are such, --matrices covariance reads them."
        for each in conventions:
            yield "covariances", "the matrices are covariances", remedy, chosen, with_rows(each, meant)
    if written.spread > np.log(_NEAR_ONE**2):
        order = np.roll(np.arange(matrices.shape[1]), d)
        meant = _with_matrices(rows, edges, matrices[edges][:, order[:, None], order])
        remedy = "The format has translation first. GTSAM's Pose3 and Open3D have rotation first, so swap the blocks."
        for each in conventions:
            yield "block_order", "the matrices have their rotation block first", remedy, edges, with_rows(each, meant)


def _with_matrices(rows: Measurements, chosen: Mask, matrices: Floats) -> Measurements:
    d = rows.dimension
    information, translation_weights, rotation_weights = map(
        np.array, (rows.given_information, rows.translation_weights, rows.rotation_weights)
    )
    information[chosen] = matrices
    translation_weights[chosen], rotation_weights[chosen] = (
        block_weights(matrices[:, :d, :d]).values,
        block_weights(matrices[:, d:, d:]).values,
    )
    return replace(
        rows, given_information=information, translation_weights=translation_weights, rotation_weights=rotation_weights
    )


def _wrong_scale(rows: Measurements, written: _Factors) -> Iterator[Finding]:
    size, worst = np.sqrt(written.overall), np.argsort(-written.terms, kind="stable")[:10]
    if written.overall > FAR_FROM_ONE:
        message = (
            f"The information is far too confident: errors are {size:.3g} times their stated standard deviations "
            f"(largest: {rows.place_of(worst[0])}). If that holds for all sensors alike, it harms covariances and "
            f"gates, and not the map. Divide the matrices by about {written.overall:.2g}, or find which sensor "
            "overstates."
        )
        yield Finding._about("overconfident", message, rows, worst)
    elif written.overall < FAR_FROM_ONE**-2 and (written.overall > _EXACT or np.median(rows.translation_weights) < 1):
        message = (
            f"The information is far too cautious: errors are only {size:.2g} of their stated standard deviations. If "
            "that holds for all sensors alike, it does not harm the map, but covariances are too large, and false "
            f"closures pass for true. Multiply the matrices by up to {1 / written.overall:.2g}, or state the real "
            "noise."
        )
        if rows.translation_weights.max() < 1:
            message += " If they are covariances, write their inverses."
        yield Finding._about("too_cautious", message, rows, worst[:0])


def _absurd_weights(rows: Measurements) -> Iterator[Finding]:
    """Among edges. A prior may well be as good as a fixed value."""
    for name, weights in (("translation", rows.translation_weights), ("rotation", rows.rotation_weights)):
        edges: Ints = np.flatnonzero(rows.is_relative_pose & (weights > 0))
        if len(edges) and weights[edges].max() > _ABSURD * weights[edges].min():
            distances = np.abs(np.log(weights[edges] / np.median(weights[edges])))
            odd = edges[np.argsort(-distances, kind="stable")[: (distances > np.log(_ABSURD) / 2).sum()]]
            message = (
                f"The weights differ absurdly: the {name} on {rows.place_of(odd[0])} has {weights[odd[0]]:.3g}, where "
                f"the median edge has {np.median(weights[edges]):.3g}. Such an edge overrules all others, or counts "
                "for nothing. Look for a covariance of zero, a placeholder, or other units, and put a floor under "
                "each variance."
            )
            yield Finding._about("absurd_weights", message, rows, odd)
            return

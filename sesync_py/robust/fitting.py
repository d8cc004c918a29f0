"""Local minima of χ² over subsets of a graph's measurements."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Mask
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.linalg.cholesky import Engine
from sesync_py.refinement.charts import radians_per_unit
from sesync_py.refinement.descent import descend
from sesync_py.refinement.model import Linearization, Model
from sesync_py.refinement.motions import Frames, apply, outer, product, stacked_last, transposed
from sesync_py.refinement.normal_equations import NormalEquations
from sesync_py.relaxation.limits import Limits
from sesync_py.robust.muting import muted

Estimator = Callable[[Contents], tuple[Poses, Landmarks]]
"""Rough values for a whole graph, from no initial guess."""

_MAX_TRIALS = 12
_LOST_PIVOT = 1e-12  # of a diagonal entry: what is left of it in a singular matrix


class Fit(NamedTuple):
    """The estimate from the `kept` measurements, and every measurement's error there."""

    kept: Mask
    point: Linearization
    """Whitened: `weighted` and `errors` are both Lᵀe, and `jacobians` is LᵀJ, where Ω = L Lᵀ."""
    errors: Floats
    """e itself, (k, m), translation first, in lengths and radians."""
    system: NormalEquations
    """Of the kept measurements alone, so that the others cause no fill."""
    hessian_point: Linearization
    """The same estimate, in the form that `system.hessian` takes."""


class Fitter:
    """Errors are logarithms on SE(d) under every convention, since drift is nearly Gaussian only in those."""

    def __init__(
        self, contents: Contents, estimate: Estimator, engine: Engine, limits: Limits, *, rotation_only: bool
    ) -> None:
        self.contents, self.limits, self._estimate, self._engine = contents, limits, estimate, engine
        d, ids = contents.dimension, contents.pose_ids
        origins = Poses._unchecked(ids, np.broadcast_to(np.eye(d), (len(ids), d, d)), np.zeros((len(ids), d)))
        places = Landmarks._unchecked(contents.landmark_ids, np.zeros((len(contents.landmark_ids), d)))
        self.model = model = Model(contents, origins, places, rotation_only)
        self.translation_rows = 0 if rotation_only else d
        units = np.ones(len(model.information))
        units[self.translation_rows :] = radians_per_unit(contents.convention, d)
        model.information, model.convention = model.information / np.outer(units, units)[:, :, None], "gtsam"
        self._whiten = transposed(_semidefinite_root(model.information))
        self.freedom = (np.einsum("kkm->km", self._whiten) > 0).sum(axis=0)
        """The rank of each information matrix."""
        held = np.append(locate(contents.fixed, model.ids)[1], True)
        self.tails, self.heads = (np.where(held[end], model.world, end) for end in (model.tails, model.heads))
        """The ends of each measurement, with fixed nodes merged into the world."""

    def fit(self, kept: Mask, start: Frames | None = None) -> Fit:
        """Descend from `start`, or from a fresh estimate. A few steps do: the tests allow for those that remain."""
        model = copy(self.model)
        model.information = self.model.information * kept
        model.start = self._fresh(kept) if start is None else start
        system, trials = NormalEquations(model, self._engine), count()
        point = descend(
            model, system, model.linearize(model.start), lambda: next(trials) >= _MAX_TRIALS or self.limits.expired()
        ).point
        whitened = apply(self._whiten, point.errors)
        unit = replace(point, errors=whitened, weighted=whitened, jacobians=product(self._whiten, point.jacobians))
        return Fit(kept, unit, point.errors, system, point)

    def _fresh(self, kept: Mask) -> Frames:
        poses, landmarks = self._estimate(muted(self.contents, ~kept))
        rotations, translations = (array.copy() for array in self.model.start)
        rotations[:, :, : len(poses)] = stacked_last(poses.rotations)
        translations[:, :-1] = np.concatenate([poses.translations, landmarks.positions]).T
        return Frames(rotations, translations)


def _semidefinite_root(matrices: Floats) -> Floats:
    """Lower triangular L with L Lᵀ = Ω, (k, k, m), and a zero column for each direction that Ω does not measure."""
    rest, root = matrices.copy(), np.zeros_like(matrices)
    for k in range(len(matrices)):
        usable = rest[k, k] > _LOST_PIVOT * matrices[k, k]
        root[k:, k] = rest[k:, k] / np.sqrt(np.where(usable, rest[k, k], np.inf))
        rest -= outer(root[:, k], root[:, k])
    return root

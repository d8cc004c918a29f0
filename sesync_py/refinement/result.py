"""From poses to refined poses."""

from collections.abc import Callable
from dataclasses import dataclass

from sesync_py.arrays import Ids
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.linalg.cholesky import Engine
from sesync_py.linalg.threads import single_threaded
from sesync_py.refinement.descent import descend
from sesync_py.refinement.model import Model
from sesync_py.refinement.motions import stacked_first
from sesync_py.refinement.normal_equations import NormalEquations


@dataclass(frozen=True)
class Refinement:
    """A local minimum of χ² with the full information matrices. No certificate covers these poses."""

    poses: Poses
    landmarks: Landmarks
    chi2_before: float
    chi2_after: float
    """Never above `chi2_before`."""
    iterations: int
    """The steps taken."""
    converged: bool
    """False if a limit ended the search first."""
    warnings: tuple[str, ...]


def refine(
    contents: Contents,
    poses: Poses,
    landmarks: Landmarks | None = None,
    *,
    engine: Engine,
    rotation_only: bool = False,
    order: Ids | None = None,
    expired: Callable[[], bool] = lambda: False,
) -> Refinement:
    """Minimise χ² from these values. Fixed ones stay, and so does the lowest id of a component that nothing anchors.

    `order` lists ids in a good order of elimination, and may leave some out. `expired` is asked before each step.
    """
    landmarks = Landmarks._empty(contents.dimension) if landmarks is None else landmarks
    model = Model(contents, poses, landmarks, rotation_only)
    start = model.linearize(model.start)
    with single_threaded(engine):
        point, steps, converged = descend(model, NormalEquations(model, engine, order), start, expired)
    rotations, translations = map(stacked_first, point.frames)
    count = len(poses)
    return Refinement(
        Poses._unchecked(poses.ids, rotations[:count], translations[:count]),
        Landmarks._unchecked(landmarks.ids, translations[count : model.world]),
        start.chi2,
        point.chi2,
        steps,
        converged,
        model.warnings + (() if converged else (f"refinement stopped after {steps} steps, short of a minimum",)),
    )

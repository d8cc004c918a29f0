"""From poses to refined poses."""

from collections.abc import Callable

from sesync_py.arrays import Ints
from sesync_py.chi_squared.descent import descend
from sesync_py.chi_squared.normal_equations import NormalEquations
from sesync_py.chi_squared.objective import Chi2Cost
from sesync_py.estimation.results import Refinement
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.linalg.cholesky import Engine
from sesync_py.linalg.threads import single_threaded


def refine(
    contents: Contents,
    poses: Poses,
    landmarks: Landmarks | None = None,
    *,
    engine: Engine,
    rotation_only: bool = False,
    order: Ints | None = None,
    expired: Callable[[], bool] = lambda: False,
) -> Refinement:
    """Minimise χ² from these values. Fixed ones stay, and so does the lowest id of a component that nothing anchors.

    `order` lists nodes in a good order of elimination, and may leave some out. `expired` is asked before each step.
    """
    model = Chi2Cost(contents, rotation_only=rotation_only)
    start = model.linearize(model.frames_of(poses, landmarks))
    with single_threaded():
        point, steps, converged = descend(model, NormalEquations(model, engine, order), start, expired)
    return Refinement(
        *model.values_of(point.frames),
        start.chi2,
        point.chi2,
        steps,
        converged,
        model.warnings + (() if converged else (f"refinement stopped after {steps} steps, short of a minimum",)),
    )

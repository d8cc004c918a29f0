"""How well poses fit a graph: their χ², and how much of it noise alone would explain."""

from itertools import count
from typing import NamedTuple

from sesync_py.graph.coercion import PosesLike
from sesync_py.graph.contents import Contents
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.sightings import with_all_landmarks
from sesync_py.interop.values import given_values
from sesync_py.linalg.cholesky import BlockCholesky
from sesync_py.local.levenberg_marquardt import levenberg_marquardt
from sesync_py.local.normal_equations import NormalEquations
from sesync_py.problem.chi2 import Chi2Cost, Evaluation, chi2_of
from sesync_py.problem.gauge import gauge_of, unknowns_of
from sesync_py.problem.structure import Structure

_STEPS = 3
_LARGE = 2000  # measurements


class Chi2Fit(NamedTuple):
    chi2: float
    degrees_of_freedom: int
    """The ranks of all information matrices, less the unknowns."""
    repaired: bool
    """Some of those matrices were indefinite."""
    cost: Chi2Cost
    point: Evaluation


def chi2(graph: PoseGraph, poses: PosesLike, landmarks: Landmarks | None = None) -> float:
    """Σ eᵀ Ω e, with no factor ½, under the graph's convention. Landmarks that are not given go where it is least."""
    contents = contents_of(graph)
    poses, landmarks = given_values(poses, landmarks, contents)
    return chi2_of(contents, poses, with_all_landmarks(poses, landmarks, contents, by_chi2=True))


def fit_of(contents: Contents, poses: Poses, landmarks: Landmarks | None, *, rotation_only: bool = False) -> Chi2Fit:
    structure = Structure(contents, rotation_only=rotation_only)
    cost = Chi2Cost(structure)
    point = cost.evaluate(cost.frames_of(poses, landmarks))
    unknowns = unknowns_of(structure, ~gauge_of(structure, cost.subgraph).held)
    return Chi2Fit(point.chi2, max(int(cost.ranks.sum()) - unknowns, 0), bool(cost.warnings), cost, point)


def chi2_after_short_descent(fit: Chi2Fit) -> float:
    """A quick look at how far χ² could fall.

    A few steps of descent would cost as much as the whole solve on a large graph. If that has only edges, then one step
    in which each pose looks only to its neighbours gains half as much or more, on every standard graph.
    """
    cost, point, trials = fit.cost, fit.point, count()
    if len(point.terms) <= _LARGE or not cost.measures_rotation.all() or len(cost.structure.priors):
        system = NormalEquations(cost, BlockCholesky)
        return levenberg_marquardt(cost, system, point, lambda: next(trials) >= _STEPS).point.chi2
    system = NormalEquations(cost, BlockCholesky, block_diagonal=True)
    system.factor(point.frames, 1e-9)
    step = system.solve(system.gradient(point)[None])[0] / -2  # half of Jacobi's, since each measurement has two ends
    return min(point.chi2, cost.evaluate(system.moved(point.frames, step)).chi2)

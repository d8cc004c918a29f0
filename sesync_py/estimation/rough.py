"""Quick estimates under the isotropic cost, from which the search for false measurements and the diagnosis set out."""

from collections.abc import Iterator
from itertools import islice

from sesync_py.arrays import Mask
from sesync_py.estimation.component_search import StopAfter
from sesync_py.estimation.driver import Start
from sesync_py.estimation.isotropic_search import IsotropicProblem
from sesync_py.limits import Limits
from sesync_py.local.quasi_newton import laplacian_steps
from sesync_py.local.trust_region import trust_region
from sesync_py.problem.isotropic import IsotropicCost, with_partial_positions
from sesync_py.problem.structure import State, Structure
from sesync_py.robust.constants import MAX_ROUNDS
from sesync_py.robust.fitting import zero_weighted
from sesync_py.sdp.options import Goal, Options, Step
from sesync_py.sdp.relaxation import Point


def rough_estimate(structure: Structure, options: Options, stop_after: StopAfter, guess: State | None = None) -> State:
    problem = IsotropicProblem(with_partial_positions(IsotropicCost.of(structure)))
    rough = options._replace(limits=Limits(), tolerance=0.01)  # such a start is no stage of the solve
    start = Start.chordal(structure) if guess is None else Start(guess, structure.dimension)
    return problem.state(problem.searched(start, rough, stop_after))


class RoughEstimates:
    """The `Initializer` of a `Fitter`."""

    def __init__(self, structure: Structure, options: Options) -> None:
        self._structure, self._options = structure, options._replace(optimizer=_with_few_factors)

    def linear(self, kept: Mask) -> State:
        return rough_estimate(without(self._structure, ~kept), self._options, "start")

    def averaged_rotations(self, kept: Mask) -> State:
        part = Structure(zero_weighted(self._structure.contents, ~kept), rotation_only=True)
        return rough_estimate(part, self._options, "local minimum")

    def refined(self, kept: Mask, guess: State) -> State:
        return rough_estimate(without(self._structure, ~kept), self._options, "local minimum", guess)


def without(structure: Structure, rejected: Mask) -> Structure:
    return structure.reweighted(zero_weighted(structure.contents, rejected))


def _with_few_factors(point: Point, goal: Goal) -> Iterator[Step]:
    """False edges may fill a factor, and Newton's method would need one at each step."""
    if point.relaxation.dimension == 3:
        for step in islice(laplacian_steps(point, goal, lambda _: True), MAX_ROUNDS):
            point = step.point
            yield step
    yield from trust_region(point, goal)

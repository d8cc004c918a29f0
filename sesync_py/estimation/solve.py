"""The library's main call, and what surrounds the driver in it: rejection before, and refinement after."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Unpack
from sesync_py.estimation.driver import Problem, Start, optimize
from sesync_py.estimation.isotropic_search import IsotropicProblem
from sesync_py.estimation.keywords import Init, SearchOptions, SolveKeywords, configured, options_from
from sesync_py.estimation.results import Refinement, Solution
from sesync_py.graph.coercion import PosesLike
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.interop.values import values_in
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import Structure
from sesync_py.sdp.options import Options

if TYPE_CHECKING:
    from sesync_py.estimation.rejection import Choice, Rejection

_Solution = TypeVar("_Solution", bound=Solution)


def solve(
    graph: PoseGraph,
    *,
    initial: PosesLike | None = None,
    init: Init = "chordal",
    seed: int = 0,
    rank: int | None = None,
    refine: bool = False,
    robust: bool = False,
    inlier_probability: float | None = None,
    trusted: ArrayLike | None = None,
    noise_scale: float | Literal["auto"] | None = None,
    **options: Unpack[SearchOptions],
) -> Solution:
    """Find the poses that minimise Σ κ ‖R_j − R_i R_ij‖² + τ ‖t_j − t_i − R_i t_ij‖², and prove it.

    With `cost="chi2"`, minimise χ² with the full information matrices instead, as g2o and GTSAM do, and prove that.

    `initial` is a warm start, such as an earlier solution's poses. Poses that it lacks are filled in, and those that
    the graph lacks are ignored. Otherwise `init` chooses the start, at `rank` (default: the dimension). No start
    changes the certified answer. `refine` goes on to minimise χ² locally, and puts that in `Solution.refined`.

    `robust` first rejects false measurements, and lists them in `Solution.rejected`. The proof covers those that are
    kept, not the choice of them. A true one is kept with `inlier_probability` (default 0.9999). `trusted` holds indices
    or a mask of measurements that are never rejected (default: edges between consecutive ids, and priors).
    `noise_scale` multiplies every stated variance in those tests. By default, "auto", it is 1 unless the closures give
    strong evidence for more.
    """
    contents = contents_of(graph)
    keywords = SolveKeywords(
        initial, init, seed, rank, refine, robust, inlier_probability, trusted, noise_scale, options
    )
    keywords.check()
    task = Task.of(contents, keywords)
    solution, _ = optimize(task.problem, task.start, task.options)
    return task.finished(solution)


class Task(NamedTuple):
    """A solve that is ready for the driver."""

    problem: Problem[Any]
    """It gives no weight to the measurements that were rejected."""
    start: Start
    options: Options
    keywords: SolveKeywords
    rejection: "Rejection | None"

    @classmethod
    def of(cls, contents: Contents, keywords: SolveKeywords, choice: "Choice | None" = None) -> "Task":
        """With `robust`, a `choice` takes the place of the search for one."""
        contents, initial = configured(contents, keywords.search, robust=keywords.robust), keywords.initial
        rank = contents.dimension if keywords.rank is None else keywords.rank
        options = options_from(keywords.search, contents.dimension, rank)
        if keywords.init == "file":
            initial = contents.poses
            if not initial:
                contents = replace(contents, warnings=(*contents.warnings, "there are no vertices to start from"))
        structure = Structure(contents, rotation_only=bool(keywords.search.get("rotation_only")))

        start = Start.chordal(structure, rank)
        if initial is not None:
            start = start._replace(
                guess=structure.state_of(values_in(initial, contents, "initial")[0]), may_restart=True
            )
        elif keywords.init == "random":
            start = start._replace(random=np.random.default_rng(keywords.seed), may_restart=True)

        problem, rejection = problem_of(structure, keywords.search), None
        if keywords.robust:
            from sesync_py.estimation.rejection import Rejection, choose

            rejection = Rejection(problem, choice or choose(structure, options, keywords))
            if rejection.choice.rejected.any():
                problem = problem_of(rejection.kept, keywords.search)
        return cls(problem, start, options, keywords, rejection)

    def finished(self, solution: Solution) -> Solution:
        if self.rejection:
            solution = self.rejection.described(solution)
        structure = self.problem.isotropic.structure
        if self.keywords.refine:
            solution = with_refinement(solution, structure, self.options)
        return by_graph_index(solution, structure.contents.measurements)


def by_graph_index(solution: _Solution, rows: Measurements) -> _Solution:
    """A cost does not see measurements that were removed, but a caller's indices still count them."""
    if rows.removed is None:
        return solution
    residuals = rows.by_index(solution.residuals)
    residuals.flags.writeable = False
    return replace(solution, residuals=residuals, rejected=tuple(rows.indices[list(solution.rejected)].tolist()))


def problem_of(structure: Structure, keywords: SearchOptions) -> Problem[Any]:
    if keywords.get("cost", "isotropic") == "isotropic":
        return IsotropicProblem(IsotropicCost.of(structure))
    from sesync_py.estimation.chi2_search import Chi2Problem

    return Chi2Problem(IsotropicCost.of(structure))


def with_refinement(solution: Solution, structure: Structure, options: Options) -> Solution:
    limits = options.limits
    if solution.certificate.cost == "chi2":  # nothing is left to refine
        value, finished = solution.objective, limits.reason is None
        return replace(solution, refined=Refinement(solution.poses, solution.landmarks, value, value, 0, finished, ()))
    began = limits.seconds
    limits.report("refine", solution.rank, solution.objective)
    refined = refinement(structure, solution.poses, solution.landmarks, options)
    seconds = solution.seconds._replace(refine=limits.seconds - began)
    return replace(solution, refined=refined, warnings=solution.warnings + refined.warnings, seconds=seconds)


def refinement(structure: Structure, poses: Poses, landmarks: Landmarks | None, options: Options) -> Refinement:
    """Minimise χ² from these values. Fixed ones stay, and so does the lowest id of a component that nothing anchors."""
    from sesync_py.local.levenberg_marquardt import levenberg_marquardt
    from sesync_py.local.normal_equations import NormalEquations
    from sesync_py.problem.chi2 import Chi2Cost

    cost = Chi2Cost(structure)
    start, system = cost.evaluate(cost.frames_of(poses, landmarks)), NormalEquations(cost, options.engine)
    point, steps, converged = levenberg_marquardt(cost, system, start, options.limits.expired)
    warnings = cost.warnings + (() if converged else (f"refinement stopped after {steps} steps, short of a minimum",))
    return Refinement(*structure.values_of(point.frames), start.chi2, point.chi2, steps, converged, warnings)

"""`IncrementalSolver`: extend the last solution where that is enough, and otherwise run the driver from it."""

import gc
import sys
import time
from importlib import import_module
from importlib.util import find_spec
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Ids, Unpack
from sesync_py.estimation.driver import Start, optimize
from sesync_py.estimation.keywords import Init, SearchOptions, SolveKeywords, options_from
from sesync_py.estimation.results import Solution
from sesync_py.estimation.solve import Task
from sesync_py.graph.coercion import PosesLike
from sesync_py.graph.pose_graph import PoseGraph, Version, contents_of
from sesync_py.graph.poses import Poses
from sesync_py.incremental.carrying import with_earlier_bound
from sesync_py.incremental.leaves import Extensible, grown
from sesync_py.interop.values import values_in
from sesync_py.linalg.threads import single_threaded
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import State, Structure
from sesync_py.robust.trust import as_noise_scale, as_probability, as_trusted

# What a solve would import only once it needs it.
_LATE = (
    "numpy.ma",
    "numpy.random",
    "scipy.sparse.csgraph",
    "sesync_py.estimation.chi2_search",
    "sesync_py.linalg.semidefinite",
    "sesync_py.estimation.rejection",
    "sesync_py.interop.gtsam",
    "pymetis",
)
_FRESH = 16  # measurements that may be added before the order of elimination is chosen again


class _Solved(NamedTuple):
    latest: Extensible
    version: Version


class IncrementalSolver:
    """Watches a graph. Each `update()` returns what `solve` would return for it, and reuses the work before.

    It takes the options of `solve`. `max_seconds` applies to each update. `initial`, `init`, `seed` and `rank` set the
    first start. `trusted` is for the measurements that the graph has now, and later ones follow the default rule.
    All loading happens here, in the constructor. Use a solver from one thread at a time.
    """

    def __init__(
        self,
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
    ) -> None:
        contents = contents_of(graph)
        self._graph = graph
        if initial is not None and len(contents.pose_ids):  # a stack is in the order of the ids that are there now
            initial = values_in(initial, contents, "initial")[0]
        self._keywords = SolveKeywords(
            initial, init, seed, rank, refine, robust, inlier_probability, trusted, noise_scale, options
        )
        self._keywords.check()
        as_probability(inlier_probability)
        as_noise_scale(noise_scale)
        self._trusted = None if trusted is None else as_trusted(trusted, contents.measurements).copy()
        self._latest: Extensible | None = None
        self._version = Version(0, 0)
        self._order: Ids | None = None
        self._ordered_at = 0
        self._stretch = 1.0  # of the time limit, for an update to which nothing was added

        modules = len(sys.modules)
        for name in filter(find_spec, _LATE):
            import_module(name)
        options_from(options, graph.dimension, graph.dimension if rank is None else rank)
        if options.get("preconditioner") == "ildl":
            import_module("sesync_py.linalg.ildl")
        single_threaded.pools()
        if len(sys.modules) > modules:  # or the collection that loading has made due would stall an update
            gc.collect()

    def update(self) -> Solution:
        """The solution of the graph as it is now. If this raises, the solver is left as it was."""
        began, latest = time.perf_counter(), self._latest
        if latest is None:
            return self._kept(self._solved(None))
        version, rows, valued = self._graph._since(self._version)
        old, certificate, idle = latest.solution, latest.solution.certificate, version == self._version
        if idle and old.reason not in ("time_limit", "interrupted"):
            return old
        rows = rows.under(self._graph.convention, certificate.convention)
        growth = grown(old.poses, rows, rotation_only=certificate.rotation_only)
        # A leaf's own value is only a guess, but any other may set a frame.
        same_frame = valued is not None and valued <= set(() if certificate.rotation_only else growth.leaves)
        if same_frame and len(rows) and (extended := latest.extended(rows, growth, began)):
            return self._kept(_Solved(extended, version))

        solved = self._solved(growth.added_to(old.poses, latest.buffers), self._stretch if idle else 1)
        solution = solved.latest.solution
        if same_frame and solved.version == version:
            solution = with_earlier_bound(solution, old, rows, latest.fixed_or_free)
        # A limit too short for the next step would waste every further call.
        stuck = solution.objective >= (1 - certificate.tolerance) * old.objective and solution.reason == "time_limit"
        self._stretch = self._stretch * (1 + stuck) if idle else 1.0
        return self._kept(solved._replace(latest=solved.latest._replace(solution=solution)))

    def _solved(self, poses: Poses | None, stretch: float = 1.0) -> _Solved:
        """From these poses, if there are any: the last solution's, with as many of the new ones as could be placed."""
        (version, contents), keywords = self._graph._snapshot(), self._keywords
        if self._trusted is not None:
            later = as_trusted(None, contents.measurements)[len(self._trusted) :]
            keywords = keywords._replace(trusted=np.concatenate([self._trusted, later]))
        if stretch > 1 and (seconds := keywords.search.get("max_seconds")):
            keywords = keywords._replace(search={**keywords.search, "max_seconds": stretch * seconds})
        order = self._order if version.measurements - self._ordered_at <= _FRESH else None
        if poses is None or self._latest is None:
            task = Task.of(contents, keywords)
            solution, state = optimize(task.problem, task.start, task.options)
        else:
            task = Task.of(contents, keywords._replace(initial=None, init="chordal", rank=None))
            if order is not None:
                _continue_order(task.problem.isotropic.structure, order)
            solution, state = _resumed(task, self._latest.solution, poses)
        cost, solution = task.problem.isotropic, task.finished(solution)
        used = cost.structure.order
        self._order = None if used is None else cost.structure.ids[used[used < cost.structure.world]]
        self._ordered_at = version.measurements if order is None else self._ordered_at
        return _Solved(Extensible.of(solution, cost, state), version)

    def _kept(self, solved: _Solved) -> Solution:
        self._latest, self._version = solved
        return solved.latest.solution


def _resumed(task: Task, earlier: Solution, poses: Poses) -> tuple[Solution, State]:
    cost, chordal = task.problem.isotropic, task.start
    if len(cost.component_sizes) < earlier.components:  # the parts that have met lay in unrelated frames
        return optimize(task.problem, chordal, task.options)
    state = cost.structure.state_of(poses, earlier.landmarks)
    is_near = bool(state.known[:-1].all()) and _is_in_frame(cost, state)
    start = Start.at(state) if is_near else chordal._replace(guess=state)
    warm = optimize(task.problem, start._replace(is_near=is_near, may_restart=True), task.options)
    # Before a proof is given up, try another path. Under very heavy weights, rounding decides.
    if earlier.certified and not warm[0].certified and not task.options.limits.expired():
        cold = optimize(task.problem, chordal, task.options)
        return cold if cold[0].certified else warm
    return warm


def _is_in_frame(cost: IsotropicCost, state: State) -> bool:
    """Whether only each component's lowest id sets the frame, and has the value that the graph gives it."""
    structure = cost.structure
    if structure.fixed.any() or structure.has_offset.any() or structure.rotation_only:
        return False
    lowest = cost.subgraph.components.lowest()
    pairs = zip(state.frames, structure.given.frames, strict=True)
    return all(np.array_equal(ours[..., lowest], given[..., lowest]) for ours, given in pairs)


def _continue_order(structure: Structure, ids: Ids) -> None:
    """Eliminate in an earlier order, and then the nodes that it lacks."""
    nodes, new = structure.nodes_of(ids), np.ones(structure.size, bool)
    new[nodes] = False
    structure.order = np.concatenate([nodes, np.flatnonzero(new)])

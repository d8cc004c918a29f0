"""A solver for a graph that grows."""

import gc
import sys
import time
from importlib import import_module
from importlib.util import find_spec
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Ids, Unpack
from sesync_py.estimation.carrying import with_earlier_bound
from sesync_py.estimation.leaves import Extensible, grown
from sesync_py.estimation.options import Init, SearchOptions, search_from
from sesync_py.estimation.request import Request
from sesync_py.estimation.results import Solution
from sesync_py.estimation.resuming import Earlier
from sesync_py.graph.coercion import PosesLike
from sesync_py.graph.pose_graph import PoseGraph, Version, contents_of
from sesync_py.graph.poses import Poses
from sesync_py.interop.values import values_in
from sesync_py.robust.trust import as_noise_scale, as_probability, as_trusted

# What a solve would import only once it needs it.
_LATE = (
    "numpy.ma",
    "numpy.random",
    "scipy.sparse.csgraph",
    "sesync_py.estimation.chi2_optimum",
    "sesync_py.estimation.refine",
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
        self._request = Request(
            initial, init, seed, rank, refine, robust, inlier_probability, trusted, noise_scale, options
        )
        self._request.check()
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
        search_from(options, contents, graph.dimension if rank is None else rank)
        if options.get("preconditioner") == "ildl":
            import_module("sesync_py.linalg.ildl")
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

        solved = self._solved(growth.added_to(old.poses, latest.shelf), self._stretch if idle else 1)
        solution = solved.latest.solution
        if same_frame and solved.version == version:
            solution = with_earlier_bound(solution, old, rows, latest.odd)
        # A limit too short for the next step would waste every further call.
        stuck = solution.objective >= (1 - certificate.tolerance) * old.objective and solution.reason == "time_limit"
        self._stretch = self._stretch * (1 + stuck) if idle else 1.0
        return self._kept(solved._replace(latest=solved.latest._replace(solution=solution)))

    def _solved(self, poses: Poses | None, stretch: float = 1.0) -> _Solved:
        (version, contents), request, earlier = self._graph._snapshot(), self._request, None
        if self._trusted is not None:
            later = as_trusted(None, contents.measurements)[len(self._trusted) :]
            request = request._replace(trusted=np.concatenate([self._trusted, later]))
        if stretch > 1 and (seconds := request.options.get("max_seconds")):
            request = request._replace(options={**request.options, "max_seconds": stretch * seconds})
        order = self._order if version.measurements - self._ordered_at <= _FRESH else None
        if poses is not None and self._latest is not None:
            request = request._replace(initial=None, init="chordal", rank=None)
            earlier = Earlier(self._latest.solution, poses, order)
        model, optimum = request.solved(contents, earlier)
        self._order = model.ids[optimum.order[optimum.order < model.world]]
        self._ordered_at = version.measurements if order is None else self._ordered_at
        return _Solved(Extensible.of(optimum.solution, model, optimum.state), version)

    def _kept(self, solved: _Solved) -> Solution:
        self._latest, self._version = solved
        return solved.latest.solution

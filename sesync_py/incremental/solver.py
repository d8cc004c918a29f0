"""`IncrementalSolver`: a local estimate at every update, and a new proof only when the old one no longer suffices.

1. The smoother takes in what has changed, and descends. The last proof's bound still holds.
2. If that closes the gap, or no proof is wanted, the update is done.
3. Otherwise, and after a change that is not local, the driver solves the whole graph from the estimate.
"""

import gc
import sys
import time
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal

from numpy.typing import ArrayLike

from sesync_py.arrays import Floats, Unpack
from sesync_py.errors import InputError
from sesync_py.estimation.covariance import marginal_covariances, relative_covariance
from sesync_py.estimation.keywords import Init, SearchOptions, SolveKeywords, options_from
from sesync_py.estimation.results import Solution
from sesync_py.graph.checks import as_id
from sesync_py.graph.coercion import PosesLike, as_rows
from sesync_py.graph.pose_graph import PoseGraph, storage_of
from sesync_py.incremental.latest import Latest, Setup
from sesync_py.incremental.local_update import local_covariance, local_update
from sesync_py.incremental.smoother import Smoother
from sesync_py.incremental.whole_update import whole_update
from sesync_py.interop.values import values_in
from sesync_py.linalg.threads import single_threaded
from sesync_py.robust.trust import as_noise_scale, as_probability

# What a solve would import only once it needs it.
_LATE = (
    "numpy.ma",
    "numpy.random",
    "scipy.sparse.csgraph",
    "sesync_py.estimation.chi2_search",
    "sesync_py.linalg.semidefinite",
    "sesync_py.interop.gtsam",
    "pymetis",
)


class IncrementalSolver:
    """Watches a graph, and keeps a map of it with a lower bound.

    It takes the options of `solve`. `max_seconds` applies to each solve of the whole graph. `initial`, `init`, `seed`
    and `rank` set the first start. `trusted` is for the measurements that the graph has now, and later ones say so as
    they are added.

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
        storage = storage_of(graph)
        contents = storage.kept()[1]
        if initial is not None and len(contents.pose_ids):  # a stack is in the order of the ids that are there now
            initial = values_in(initial, contents, "initial")[0]
        keywords = SolveKeywords(
            initial, init, seed, rank, refine, robust, inlier_probability, trusted, noise_scale, options
        )
        keywords.check()
        as_probability(inlier_probability)
        as_noise_scale(noise_scale)
        if trusted is not None:
            keywords = keywords._replace(trusted=as_rows(trusted, len(graph), "trusted"))
        self._latest: Latest | None = None
        self._smoother: Smoother | None = None  # at the latest update, from which it can be made again

        modules = len(sys.modules)
        for name in filter(find_spec, _LATE):
            import_module(name)
        tolerance = options_from(options, graph.dimension, graph.dimension if rank is None else rank).tolerance
        self._setup = Setup(storage, keywords, tolerance)
        if options.get("preconditioner") == "ildl":
            import_module("sesync_py.linalg.ildl")
        single_threaded.pools()
        if len(sys.modules) > modules:  # or the collection that loading has made due would stall an update
            gc.collect()

    def update(self, *, certify: bool = True) -> Solution:
        """The solution of the graph as it is now. If this raises, the solver is left as it was.

        With `certify=False`, no new proof is sought. The result has the last bound, and is `certified` if that is
        within the tolerance, or else `bounded`.
        """
        began, setup, latest = time.perf_counter(), self._setup, self._latest
        if latest is not None and setup.storage.version == latest.version and latest.suffices(certify):
            return latest.solution
        smoother, local = self._taken_smoother(), None
        if latest is not None and smoother is not None:
            local = local_update(setup, latest, smoother, certify, began)
        if local is None or smoother is None:
            result, smoother = whole_update(setup, latest, None, certify), None
        elif smoother.is_settled and local.suffices(certify):
            result = local
        else:
            result = whole_update(setup, latest, local, certify)
            smoother = smoother.restarted(result.solution) if result.version == local.version else None
        self._latest, self._smoother = result, smoother
        return result.solution

    def covariance(self, i: int, j: int | None = None) -> Floats:
        """At the latest update: that of pose i, as from `marginal_covariances`, or with j, `relative_covariance`."""
        if (latest := self._latest) is None:
            raise InputError("there is no estimate yet. Call update() first")
        ids: list[int] = as_id(i, "i").tolist() + ([] if j is None else as_id(j, "j").tolist())
        smoother = self._taken_smoother()
        found = None if smoother is None else local_covariance(smoother, ids)
        self._smoother = smoother
        if found is not None:
            return found
        graph = PoseGraph._of(self._setup.contents_at(latest))
        if j is None:
            return marginal_covariances(graph, latest.solution, ids)[0]
        return relative_covariance(graph, latest.solution, *ids)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_smoother": None}

    def _taken_smoother(self) -> Smoother | None:
        """The caller puts it back once it has succeeded, so that an error cannot leave one that is half changed."""
        smoother, self._smoother = self._smoother, None
        if smoother is not None or self._latest is None:
            return smoother
        contents = self._setup.contents_at(self._latest)
        return Smoother(contents, self._latest.solution) if len(contents.measurements) else None

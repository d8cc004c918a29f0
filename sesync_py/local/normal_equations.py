"""The Gauss-Newton system H x = −g of χ², with H = Jᵀ Ω J and g = Jᵀ Ω e."""

import numpy as np

from sesync_py._core.chi2 import advance
from sesync_py.arrays import Floats, Ints
from sesync_py.geometry.motions import Frames
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import HOLDING, BlockCholesky, Engine, factor_with_damping
from sesync_py.problem.chi2 import Chi2Cost, Evaluation
from sesync_py.problem.gauge import gauge_of

# Shares of a node's own diagonal: above rounding, and below any prior that matters. Its heading gives way last.
_GAUGE_ROTATION = 1e-8
_GAUGE_TRANSLATION = 1e-12


class NormalEquations:
    """Vectors are twists (k, size), by node in elimination order. A node that is held has rows of the identity."""

    def __init__(self, cost: Chi2Cost, engine: Engine, *, block_diagonal: bool = False) -> None:
        """`block_diagonal` leaves out the blocks between nodes, as Jacobi's method does."""
        structure, width = cost.structure, len(cost.information)
        self._cost, gauge = cost, gauge_of(structure, cost.subgraph)
        nodes: Ints
        none: Ints = np.zeros(0, np.intp)
        if block_diagonal:
            nodes, rows, topology = np.arange(structure.size), none, Topology(none, none, structure.size)
        else:
            nodes, rows, topology, world = structure.ordered(cost.subgraph)
            if world is not None:  # it is held, so its pairs would only add fill
                inner = (topology.sources != world) & (topology.targets != world)
                rows, topology = rows[inner], Topology(topology.sources[inner], topology.targets[inner], len(nodes))
        self.size, self.topology, self._nodes, self._pattern = len(nodes), topology, nodes, topology.pattern
        self.places = np.full(structure.size, self.size)
        """By node: its place in the order, or `size` if it is held."""
        self.places[nodes] = np.arange(self.size)
        self._held = np.flatnonzero(gauge.held[nodes])
        self.places[gauge.held] = self.size
        self._pairs = np.full(len(structure.sources), len(rows))
        self._pairs[rows] = np.arange(len(rows))
        self._damped = self.places[gauge.damped]
        self._translations = structure.dimension - cost.first
        self._landmarks, self._observers = _observers(cost)
        self._cholesky = engine(topology, width)
        self._diagonal_entries = self._pattern.slots()[0] * np.intp(width**2) + (width + 1) * np.arange(width)[:, None]
        self.diagonal: Floats = np.zeros((width, 0))
        """Of the H that was factored last."""
        self.undamped_at: Frames | None = None
        """Where the latest factor was taken, unless damping was asked for."""

    def gradient(self, point: Evaluation) -> Floats:
        gradient = point.gradient.take(self._nodes, axis=1)
        gradient[:, self._held] = 0
        return gradient

    def factor(
        self, frames: Frames, damping: float = 0.0, *, keep_gauge: bool = True, held_axis: int | None = None
    ) -> None:
        """Factor H + damping D, with more damping if that is singular.

        D is H's diagonal, averaged over each node's translation and over its rotation to be free of the world's axes.
        `keep_gauge` damps one node of each component a little, so that steps keep what priors leave free.
        """
        matrix, split = self._cholesky.matrix, self._translations
        self.undamped_at = None

        def attempt(damping: float) -> bool:
            self._cost.table.write_hessian(self._pattern, matrix, *frames, self.places, self._pairs)
            self.diagonal = diagonal = matrix.take(self._diagonal_entries)
            damped = diagonal.copy()
            for part, share in ((slice(split), _GAUGE_TRANSLATION), (slice(split, None), _GAUGE_ROTATION)):
                if len(diagonal[part]):
                    scale = diagonal[part].sum(axis=0) / len(diagonal[part])
                    added = damping * scale
                    added[scale == 0] = 1  # what nothing measures has no gradient either, and so stays
                    if keep_gauge:
                        added[self._damped] += share * scale[self._damped]
                    damped[part] += added
            if held_axis is not None:
                damped[held_axis] *= HOLDING
            matrix.put(self._diagonal_entries, damped)
            return self._cholesky.factor()

        factor_with_damping(attempt, damping)
        if not damping:
            self.undamped_at = frames

    def solve(self, right: Floats) -> Floats:
        """Solve with the latest factor for several vectors, (count, k, size)."""
        return self._cholesky.solve(right)

    def covariance_of(self, nodes: Ints, blocks: Floats) -> Floats:
        """Bᵀ H⁻¹ B, where B is the sum of `blocks` (n, k, count), each at one of the structure's `nodes`."""
        is_free = self.places[nodes] < self.size
        places, blocks = self.places[nodes[is_free]], blocks[is_free]
        if not len(places):
            return np.zeros((blocks.shape[2],) * 2)
        if isinstance(self._cholesky, BlockCholesky):  # a forward solve needs only a small part of the factor
            root = self._cholesky.solve_forward(places, blocks)
            return root.T @ root
        right = np.zeros((self.size, *blocks.shape[1:]))
        np.add.at(right, places, blocks)
        return np.tensordot(blocks, self.solve(right.T).T[places], axes=([0, 1], [0, 1]))

    def inverse_diagonal(self) -> Floats | None:
        """The diagonal blocks of H⁻¹, (k, k, size), if the engine can find them all at once."""
        return self._cholesky.inverse_diagonal() if isinstance(self._cholesky, BlockCholesky) else None

    def by_node(self, twists: Floats) -> Floats:
        """For all of the structure's nodes, with zero for those that are held."""
        return np.concatenate([twists, np.zeros((*twists.shape[:-1], 1))], axis=-1).take(self.places, axis=-1)

    def moved(self, frames: Frames, twists: Floats) -> Frames:
        """Each node follows its twist along an arc, so a part of the map that swings as one body keeps its shape.

        A landmark has no spin of its own, and would leave that arc in a straight line. So it takes an observer's.
        """
        twists, count = self.by_node(twists), len(self._cost.structure.pose_ids)
        if len(self._landmarks):
            twists[self._translations :, self._landmarks] = twists[self._translations :, self._observers]
        rotations, translations = advance(*frames, twists)
        rotations[:, :, count:] = frames.rotations[:, :, count:]
        return Frames(rotations, translations)


def _observers(cost: Chi2Cost) -> tuple[Ints, Ints]:
    """The landmarks that a pose observes or has a range to, and for each the first such pose."""
    structure, count = cost.structure, len(cost.structure.pose_ids)
    if not len(structure.landmark_ids):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    first, second = np.sort([structure.sources, structure.targets], axis=0)
    rows = np.flatnonzero(cost.subgraph.active & (first < count) & (count <= second) & (second < structure.world))[::-1]
    observers = np.full(structure.size, -1)
    observers[second[rows]] = first[rows]
    landmarks = np.flatnonzero(observers >= 0)
    return landmarks, observers[landmarks]

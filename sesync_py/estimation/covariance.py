"""Marginal and relative covariances: blocks of (Jᵀ Ω J)⁻¹, from one sparse factor."""

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.errors import InputError, UnknownIdError
from sesync_py.estimation.results import Solution
from sesync_py.geometry.motions import Frames
from sesync_py.geometry.stacks import gram, product
from sesync_py.graph.checks import as_id, as_ids
from sesync_py.graph.contents import Contents
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.linalg.cholesky import Engine, EngineName, engine_named
from sesync_py.linalg.threads import single_threaded
from sesync_py.local.normal_equations import NormalEquations
from sesync_py.problem.chi2 import Chi2Cost
from sesync_py.problem.structure import Structure

_AGREEMENT = 0.03  # between two estimates of a variance; the result errs by about its square
_MANY = 20  # poses, from which one selected inversion is quicker than a solve for each


def marginal_covariances(
    graph: PoseGraph,
    poses: Solution | Poses,
    ids: ArrayLike | None = None,
    *,
    landmarks: Landmarks | None = None,
    rotation_only: bool = False,
    cholesky: EngineName = "auto",
) -> Floats:
    """The covariance of each pose in `ids`, (len(ids), k, k), from χ² linearised at `poses` and `landmarks`.

    A `Solution` in place of the poses brings its landmarks, its convention, `rotation_only` and the measurements that
    it rejected. If it was refined, the refined values count. Without `ids`, the result is for all the graph's poses,
    in ascending order of id.

    Each is in the pose's own frame, translation first, with rotation in radians: the true pose is X exp(ξ), with
    ξ = (x, y, θ) or (x, y, z, rx, ry, rz). With `rotation_only`, ξ has only the rotation.

    A fixed pose has zero covariance. So has the lowest id of a component without priors or fixed values, and the rest
    of that component is relative to it. A pose that the measurements leave free in some direction raises InputError.
    """
    contents = contents_of(graph)
    keys = contents.pose_ids if ids is None else as_ids(ids, "ids").ravel()
    cost, frames = _linearized(contents, poses, keys, landmarks, rotation_only)
    with single_threaded():
        return _Covariances(cost, frames, engine_named(cholesky), keep_gauge=False).of(cost.structure.nodes_of(keys))


def relative_covariance(graph: PoseGraph, solution: Solution, i: int, j: int) -> Floats:
    """The covariance of X_i⁻¹ X_j, (k, k), in the frame of j, and in the order and units of `marginal_covariances`.

    It does not depend on the gauge, so it exists where priors leave the map free to slide or turn.
    """
    keys = np.concatenate([as_id(i, "i"), as_id(j, "j")])
    cost, frames = _linearized(contents_of(graph), solution, keys, None, False)
    structure, labels = cost.structure, cost.subgraph.components.labels
    nodes = structure.nodes_of(keys)
    if len(set(labels[np.where(structure.fixed[nodes], structure.world, nodes)].tolist())) > 1:
        raise InputError(f"poses {i} and {j} have no relative covariance, since no measurements connect them")
    if i == j:
        return np.zeros((len(cost.information),) * 2)
    first, second = (np.column_stack([frames.rotations[:, :, node], frames.translations[:, node]]) for node in nodes)
    jacobians = relative_jacobians(first, second)[:, cost.first :, cost.first :]
    with single_threaded():
        try:
            return _Covariances(cost, frames, engine_named("auto"), keep_gauge=True).by_solves(nodes, jacobians)
        except InputError:  # beside a very stiff measurement, what holds the gauge can outweigh weak priors
            return _Covariances(cost, frames, engine_named("auto"), keep_gauge=False).by_solves(nodes, jacobians)


def own_axes(pose: Floats) -> Floats:
    """The matrix that takes a twist along the world's axes to the frame of this pose, [R t]."""
    d = pose.shape[1] - 1
    axes = np.eye(d * (d + 1) // 2)
    axes[:d, :d] = pose[:d, :d].T
    if d == 3:
        axes[d:, d:] = axes[:d, :d]
    return axes


def relative_jacobians(first: Floats, second: Floats) -> Floats:
    """Of the relative pose, in the frame of the second, by the twist of each, (2, k, k)."""
    d, axes = first.shape[1] - 1, own_axes(second)
    lever, carried = (second[:d, d] - first[:d, d]).tolist(), np.eye(len(axes))
    if d == 2:
        carried[:2, 2] = -lever[1], lever[0]
    else:
        carried[:3, 3:] = [[0, lever[2], -lever[1]], [-lever[2], 0, lever[0]], [lever[1], -lever[0], 0]]
    return np.array([-axes.dot(carried), axes])


def _linearized(
    contents: Contents, poses: Solution | Poses, keys: Ids, landmarks: Landmarks | None, rotation_only: bool
) -> tuple[Chi2Cost, Frames]:
    if not (known := locate(contents.pose_ids, keys)[1]).all():
        raise UnknownIdError(f"{keys[~known][0]} is not among the graph's poses")
    if isinstance(poses, Solution):
        kept, values = _as_solved(contents, poses), poses.refined or poses
        if len(lost := np.intersect1d(keys, unmeasured_poses(contents, kept))):
            raise InputError(
                f"pose {lost[0]} has no covariance, since all its measurements were rejected. Leave it out"
            )
        contents, rotation_only = kept, rotation_only or poses.certificate.rotation_only
        poses, landmarks = values.poses, values.landmarks if landmarks is None else landmarks
    cost = Chi2Cost(Structure(contents, rotation_only=rotation_only))
    return cost, cost.frames_of(poses, landmarks)


def unmeasured_poses(whole: Contents, kept: Contents) -> Ids:
    """Those that have measurements in the `whole` graph and none that is `kept`, and are not fixed."""
    before, after = (np.append(each.measurements.sources, each.measurements.targets) for each in (whole, kept))
    lost = np.setdiff1d(np.intersect1d(before, whole.pose_ids), after)
    return np.setdiff1d(lost, whole.fixed)


def _as_solved(contents: Contents, solution: Solution) -> Contents:
    """The graph may be the one that was solved, or its written copy, which has lost the rejected measurements."""
    count, solved = len(contents.measurements), solution.certificate.measurements
    if (removed := contents.measurements.removed) is not None and (
        count + len(removed) != len(solution.residuals)
        or not (count == solved or np.isin(solution.rejected, removed).all())
    ):
        raise InputError("the graph's measurements have changed since it was solved. Solve it again")
    if count not in (solved, solved - len(solution.rejected)):
        raise InputError(f"the solution is for {solved} measurements, but the graph has {count}. Solve it again")
    certificate = solution.certificate
    return contents.under(certificate.convention).without(certificate.rejected if count == solved else ())


class _Covariances:
    def __init__(self, cost: Chi2Cost, frames: Frames, engine: Engine, *, keep_gauge: bool) -> None:
        self._cost, self._frames, self._system = cost, frames, NormalEquations(cost, engine)
        self._jacobians = cost.jacobians(frames, np.arange(len(cost.structure.sources)))
        if self._system.size:
            self._system.factor(frames, keep_gauge=keep_gauge)

    def of(self, nodes: Ints) -> Floats:
        """(len(nodes), k, k), each in its pose's own frame."""
        width, moving = len(self._cost.information), self._system.places[nodes] < self._system.size
        covariances = np.zeros((len(nodes), width, width))
        found = self._by_inversion(nodes[moving]) if moving.sum() > _MANY else None
        if moving.any():
            covariances[moving] = [self._marginal(node) for node in nodes[moving]] if found is None else found
        return covariances

    def _axes(self, nodes: Ints) -> Floats:
        """Each node's own axes in the world's, (k, k, nodes)."""
        d, width = self._cost.structure.dimension, len(self._cost.information)
        axes = np.repeat(np.eye(width)[:, :, None], len(nodes), 2)
        for first in range(0, width - d + 1, d):
            axes[first : first + d, first : first + d] = self._frames.rotations[:, :, nodes]
        return axes

    def _by_inversion(self, nodes: Ints) -> Floats | None:
        """None if rounding spoils it. That is tested where a variance is largest for its diagonal entry of H."""
        if (inverse := self._system.inverse_diagonal()) is None:
            return None
        places, axes = self._system.places[nodes], self._axes(nodes)
        blocks = gram(axes, product(inverse[:, :, places], axes)).transpose(2, 0, 1)
        conditioning = np.diagonal(inverse)[places] * self._system.diagonal.T[places]
        for worst in set(np.argmax(conditioning, axis=0).tolist()):
            variances = np.diag(self._marginal(nodes[worst]))
            if not (np.abs(np.diag(blocks[worst]) - variances) < _AGREEMENT**2 * variances).all():
                return None
        return (blocks + blocks.transpose(0, 2, 1)) / 2

    def _marginal(self, node: int) -> Floats:
        nodes = np.array([node])
        return self.by_solves(nodes, self._axes(nodes).T)

    def by_solves(self, nodes: Ints, jacobians: Floats) -> Floats:
        """The covariance of Σ J ξ, over the twists ξ of these nodes."""
        system, structure = self._system, self._cost.structure
        if not (system.places[nodes] < system.size).any():
            return np.zeros(jacobians.shape[1:])
        units = np.zeros((*jacobians.shape[1:], system.size + 1))
        units[:, :, system.places[nodes]] = jacobians.transpose(1, 2, 0)
        twists = system.by_node(system.solve(units[:, :, :-1])).T
        direct = (jacobians @ twists[nodes]).sum(axis=0)

        # With H X = E, both Eᵀ X and Xᵀ H X are the covariance. Along a free direction, rounding or damping makes the
        # first huge and finite, but the second, summed from the measurements, does not follow it.
        changes = self._jacobians[:, 0] @ twists[structure.sources] + self._jacobians[:, 1] @ twists[structure.targets]
        summed = np.tensordot(changes, self._cost.information.transpose(2, 0, 1) @ changes, axes=((0, 1), (0, 1)))
        if not (np.abs(np.diag(summed - direct)) < _AGREEMENT * np.diag(direct)).all():
            raise InputError(
                f"pose {structure.ids[nodes[-1]]} has no finite covariance: the measurements leave it free to move or "
                "turn, to within rounding. Add a pose prior or a measurement, or fix a pose"
            )
        # Their first-order errors cancel in this combination.
        return direct + direct.T - (summed + summed.T) / 2

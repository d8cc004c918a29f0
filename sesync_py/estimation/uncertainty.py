"""The covariances of a solution, or of any poses."""

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats, Ids
from sesync_py.chi_squared.covariance import marginals
from sesync_py.errors import InputError, UnknownIdError
from sesync_py.estimation.results import Solution
from sesync_py.graph.checks import as_ids
from sesync_py.graph.contents import Contents
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses, locate
from sesync_py.linalg.cholesky import EngineName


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
    return marginals(contents, poses, landmarks, keys, rotation_only, cholesky)


def unmeasured_poses(whole: Contents, kept: Contents) -> Ids:
    """Those that have measurements in the `whole` graph and none that is `kept`, and are not fixed."""
    before, after = (np.append(each.measurements.sources, each.measurements.targets) for each in (whole, kept))
    lost = np.setdiff1d(np.intersect1d(before, whole.pose_ids), after)
    return np.setdiff1d(lost, whole.fixed)


def _as_solved(contents: Contents, solution: Solution) -> Contents:
    """The graph may be the one that was solved, or its written copy, which has lost the rejected measurements."""
    count, solved = len(contents.measurements), solution.certificate.measurements
    if count not in (solved, solved - len(solution.rejected)):
        raise InputError(f"the solution is for {solved} measurements, but the graph has {count}. Solve it again")
    return contents.under(solution.certificate.convention).without(solution.rejected if count == solved else ())

"""The public calls that take poses from elsewhere, in whatever form they come."""

from typing import TYPE_CHECKING

from sesync_py.errors import InputError
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.checks import as_fraction
from sesync_py.graph.coercion import PosesLike, as_poses, require_all
from sesync_py.graph.contents import Contents
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses

# Each call imports its own machinery, so that an audit loads no optimiser.
if TYPE_CHECKING:
    from typing_extensions import Unpack

    from sesync_py.auditing.check import Audit
    from sesync_py.estimation.options import SearchOptions
    from sesync_py.estimation.results import Judgement


def certify(
    graph: PoseGraph,
    poses: PosesLike | None = None,
    *,
    landmarks: Landmarks | None = None,
    refine: bool = False,
    **options: "Unpack[SearchOptions]",
) -> "Judgement":
    """Say whether poses are the global optimum, and how far from it they lie.

    `poses` is `Poses`, homogeneous matrices by id or stacked in id order, or GTSAM `Values`; by default, the graph's
    own vertices. Landmarks that are not given are put where the poses see them. The options are those of `solve`.
    """
    from sesync_py.estimation import certify, solve

    contents = solve.configured(graph, options)
    if poses is None:
        if not contents.poses:
            raise InputError("the graph has no vertices to judge. Give the poses too")
        poses, landmarks = contents.poses, contents.landmarks if landmarks is None else landmarks
    return certify.certify(contents, *_values(poses, landmarks, contents), refine, options)


def audit(
    graph: PoseGraph,
    poses: PosesLike,
    certificate: Certificate,
    *,
    landmarks: Landmarks | None = None,
    tolerance: float = 1e-6,
) -> "Audit":
    """Re-check a certificate with no optimiser. It sets the cost, but nothing else in it is taken on trust."""
    from sesync_py.auditing import check

    contents = contents_of(graph)
    if not isinstance(certificate, Certificate):
        raise InputError("certificate must come from a solution or from read_certificate()")
    tolerance = as_fraction(tolerance, "tolerance")
    return check.audit(contents, *_values(poses, landmarks, contents), certificate, tolerance)


def _values(poses: PosesLike, landmarks: Landmarks | None, contents: Contents) -> tuple[Poses, Landmarks | None]:
    if type(poses).__module__.partition(".")[0] == "gtsam":
        from sesync_py.interop.gtsam import poses_from_values

        poses, points = poses_from_values(poses)
        landmarks = points if landmarks is None else landmarks
    poses = as_poses(poses, contents, "poses")
    require_all(poses, contents)
    return poses, landmarks

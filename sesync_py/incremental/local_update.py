"""An update by the smoother alone: a new estimate, with the bound of the last proof."""

import time

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.estimation.covariance import own_axes, relative_jacobians
from sesync_py.estimation.keywords import options_from
from sesync_py.estimation.results import Refinement, Seconds, Solution
from sesync_py.estimation.solve import refinement
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.incremental.latest import Latest, Setup
from sesync_py.incremental.parts import ANCHORED
from sesync_py.incremental.proof import Counted
from sesync_py.incremental.screening import trusted_among
from sesync_py.incremental.smoother import Smoother
from sesync_py.incremental.system import covariance_of
from sesync_py.problem.structure import Structure
from sesync_py.robust.fitting import zero_weighted

# A closure adds about one measurement's share of the cost. With a tolerance of less than this much of that, a descent
# would only be done again by the solve that has to follow.
_WORTH_A_DESCENT = 0.1


def local_update(setup: Setup, latest: Latest, smoother: Smoother, certify: bool, began: float) -> Latest | None:
    """None if the graph's changes are not local. Where a proof is certain to be due, the descent is left out."""
    version, tables, removed, valued = setup.storage.since(latest.version)
    if (convention := setup.storage.merged.convention) != latest.contents.convention:
        tables = [rows.under(convention, latest.contents.convention) for rows in tables]
    proof, screening, known = latest.proof, latest.screening, len(smoother.nodes)
    if (closing := smoother.add(tables, are_counted=screening is None)) is None:
        return None
    # A new node's own value is only a guess, but any other may set a frame.
    if valued and (smoother.weighing.rotation_only or not smoother.nodes.are_from(known, valued)):
        return None
    if removed:
        if not smoother.remove(removed):
            return None
        closing, screening = sorted(set(closing).difference(removed)), screening and screening.without(removed)
        proof = proof.ended() if proof.relies_on(removed) else proof
    if screening and closing:
        screening = screening.after_tests(smoother, closing, trusted_among(tables, latest.version.measurements))
        if screening is None:
            return None
        if screening.is_review_due:  # the estimate and its version stay the old ones
            return latest._replace(screening=screening)
        closing = [index for index in closing if smoother.counts(index)]

    is_due = latest.is_cut_short or (certify and setup.tolerance * version.measurements < _WORTH_A_DESCENT)
    if not (is_due or smoother.descend()):
        return None
    has_moved = bool(closing or removed)
    local = latest._replace(
        version=version,
        proof=proof,
        is_unprovable=latest.is_unprovable and not has_moved,
        exact_fit=None if has_moved or latest.exact_fit is None else latest.exact_fit.grown(tables),
        screening=screening,
    )
    return local._replace(solution=_solution(setup, local, smoother, began))


def _solution(setup: Setup, local: Latest, smoother: Smoother, began: float) -> Solution:
    """Whatever has an entry for each pose or measurement is put together only if it is read."""
    old, proof, version = local.solution, local.proof, local.version
    objective, stiffness = smoother.table.objective, smoother.table.stiffness
    is_proven = proof.closes(objective, stiffness)
    is_exact = (
        not is_proven and local.exact_fit is not None and local.exact_fit.holds(objective, proof.bound, stiffness)
    )
    status, reason = (old.status, old.reason) if local.is_unprovable else ("bounded", None)
    if is_proven or is_exact:
        status, reason = "certified", None

    poses, landmarks, snapshot = smoother.snapshot()
    removals, self_loops = setup.storage.removal_log, smoother.self_loops
    rejected = () if local.screening is None else local.screening.rejected
    return old._with(
        {
            "residuals": lambda: snapshot.arrays()[1],
            "certificate": lambda: proof.carried(
                Counted(version.measurements, removals[: version.removals], rejected), self_loops
            ),
        },
        status=status,
        reason=reason,
        objective=objective,
        lower_bound=min(proof.bound, objective),
        exact_fit=is_exact,
        gap_reasons=old.gap_reasons if local.is_unprovable and status == "bounded" else (),
        poses=poses,
        landmarks=landmarks,
        rejected=rejected,
        rejection_cost=None,
        refined=_refined(setup, local, smoother, poses, landmarks) if setup.keywords.refine else None,
        levels=(),
        seconds=Seconds(time.perf_counter() - began, 0.0),
    )


def _refined(setup: Setup, local: Latest, smoother: Smoother, poses: Poses, landmarks: Landmarks) -> Refinement:
    if smoother.weighing.is_chi2 or not smoother.is_settled:  # nothing is left to refine, or a solve follows
        return Refinement(poses, landmarks, smoother.table.objective, smoother.table.objective, 0, True, ())
    contents = setup.contents_at(local)
    rejected = np.isin(contents.measurements.indices, () if local.screening is None else local.screening.rejected)
    structure = Structure(zero_weighted(contents, rejected), rotation_only=smoother.weighing.rotation_only)
    options = options_from(setup.keywords.search, contents.dimension, contents.dimension)
    return refinement(structure, poses, landmarks, options)


def local_covariance(smoother: Smoother, ids: list[int]) -> Floats | None:
    """Of one pose, or of the second relative to the first. None where it may not exist, which takes a closer look."""
    nodes, parts = [smoother.nodes.numbers.get(key, smoother.nodes.world) for key in ids], smoother.parts
    if smoother.weighing.rotation_only or smoother.is_reduced or not all(smoother.nodes.is_pose[n] for n in nodes):
        return None
    label, system = parts.labels[nodes[0]], smoother.stated_system()
    if label != parts.labels[nodes[-1]] or system.tree.lost_pivots:
        return None
    poses = [smoother.table.matrix(node, True) for node in nodes]
    if len(nodes) == 2:
        jacobians = list(relative_jacobians(*poses))
    elif label == ANCHORED or parts.free[label].motions is None:
        jacobians = [own_axes(poses[0])]
    else:
        return None
    moving = [item for item, node in enumerate(nodes) if node not in smoother.held]
    if not moving or len(set(nodes)) < len(nodes):
        return np.zeros(jacobians[0].shape)
    roots = [system.tree.inverse_root(nodes[item]) for item in moving]
    if not all(root.any(axis=(0, 1)).all() for _, root in roots):  # nothing measures some axis
        return None
    return covariance_of(roots, [jacobians[item] for item in moving])

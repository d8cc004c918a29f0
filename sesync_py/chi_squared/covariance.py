"""Diagonal blocks of (Jᵀ Ω J)⁻¹, from one sparse factor."""

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints
from sesync_py.chi_squared.normal_equations import NormalEquations
from sesync_py.chi_squared.objective import Chi2Cost, Linearization
from sesync_py.errors import InputError
from sesync_py.geometry.stacks import apply, gram, product
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.linalg.blocks import Blocks
from sesync_py.linalg.cholesky import EngineName, engine_named
from sesync_py.linalg.threads import single_threaded

_AGREEMENT = 0.03  # between two estimates of a variance; the result errs by about its square
_MANY = 20  # poses, from which one selected inversion is quicker than a solve for each


def marginals(
    contents: Contents, poses: Poses, landmarks: Landmarks | None, keys: Ids, rotation_only: bool, cholesky: EngineName
) -> Floats:
    """(len(keys), k, k), each in its pose's own frame."""
    model = Chi2Cost(contents, rotation_only=rotation_only)
    frames = model.frames_of(poses, landmarks)
    nodes, width = model.nodes_of(keys), len(model.information)
    covariances = np.zeros((len(keys), width, width))
    engine = engine_named(cholesky)
    with single_threaded():
        system = NormalEquations(model, engine)
        if not system.size:
            return covariances
        point, moving = model.linearize(frames), system.places[nodes] < system.size
        system.factor(hessian := system.hessian(point), tether=False)
        found = _by_inversion(model, system, point, nodes[moving], hessian) if moving.sum() > _MANY else None
        if moving.any():
            covariances[moving] = (
                [_marginal(model, system, point, node) for node in nodes[moving]] if found is None else found
            )
    return covariances


def _axes(model: Chi2Cost, point: Linearization, nodes: Ints) -> Floats:
    """Each node's own axes in the world's, (k, k, nodes)."""
    d, width, rotations = model.dimension, len(model.information), point.frames.rotations[:, :, nodes]
    axes = np.repeat(np.eye(width)[:, :, None], len(nodes), 2)
    for first in range(0, width - d + 1, d):
        axes[first : first + d, first : first + d] = rotations
    return axes


def _by_inversion(
    model: Chi2Cost, system: NormalEquations, point: Linearization, nodes: Ints, hessian: Blocks
) -> Floats | None:
    """None if rounding spoils it. That is tested where a variance is largest for its stiffness."""
    if (inverse := system.inverse_diagonal()) is None:
        return None
    places, axes = system.places[nodes], _axes(model, point, nodes)
    blocks = gram(axes, product(inverse[:, :, places], axes)).transpose(2, 0, 1)
    looseness = np.diagonal(inverse)[places] * np.diagonal(hessian.nodes)[places]
    for worst in set(np.argmax(looseness, axis=0).tolist()):
        variances = np.diag(_marginal(model, system, point, nodes[worst]))
        if not (np.abs(np.diag(blocks[worst]) - variances) < _AGREEMENT**2 * variances).all():
            return None
    return (blocks + blocks.transpose(0, 2, 1)) / 2


def _marginal(model: Chi2Cost, system: NormalEquations, point: Linearization, node: int) -> Floats:
    axes = _axes(model, point, np.array([node]))[:, :, 0]
    loads = np.zeros((*axes.shape, system.size))
    loads[:, :, system.places[node]] = axes.T
    twists = system.solve(loads)
    direct = twists[:, :, system.places[node]] @ axes

    # With H X = E, both Eᵀ X and Xᵀ H X are the covariance. Along a free direction, rounding or damping makes the first
    # huge and finite, but the second, summed from the measurements, does not follow it.
    responses = np.array([system.response(point, twist) for twist in twists])
    weighted = np.array([apply(model.information, response) for response in responses])
    strain = np.tensordot(responses, weighted, axes=((1, 2), (1, 2)))
    if not (np.abs(np.diag(strain - direct)) < _AGREEMENT * np.diag(direct)).all():
        raise InputError(
            f"pose {model.ids[node]} has no finite covariance: the measurements leave it free to move or turn, "
            "to within rounding. Add a pose prior or a measurement, or fix a pose"
        )
    # Their first-order errors cancel in this combination.
    return direct + direct.T - (strain + strain.T) / 2

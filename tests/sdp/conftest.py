import numpy as np
import pytest

from sesync_py.geometry import stiefel
from sesync_py.geometry.rotations import nearest_rotations
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import engine_named
from sesync_py.sdp.relaxation import Relaxation
from sesync_py.sdp.terms import Terms


@pytest.fixture(params=[2, 3])
def problem(request):
    """Five nodes, with arms at both ends, a repeated pair, and edges in both directions."""
    d, random = request.param, np.random.default_rng(request.param)
    first, second = np.array([0, 2, 2, 3, 4, 1, 0]), np.array([1, 1, 3, 4, 0, 3, 1])
    rotations = nearest_rotations(random.normal(size=(d, d, 7)))
    terms = Terms(
        first, second, rotations, *random.normal(size=(2, d, 7)), np.ones(7, bool), *random.uniform(0.5, 2, (2, 7))
    )
    return Relaxation(terms, Topology(first, second, 5), engine_named("auto"))


@pytest.fixture(params=[0, 1, 3])
def point(request, problem):
    d = problem.dimension
    return problem.at(stiefel.random_point(d + request.param, d, problem.size, np.random.default_rng(0)))

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sesync_py import solve
from sesync_py.errors import InputError
from sesync_py.graph.pose_graph import contents_of
from sesync_py.synthetic import generate

SHAPES = ["torus", "sphere", "grid", "street"]


@pytest.mark.parametrize("shape", SHAPES)
def test_every_size_gives_one_connected_graph_of_exactly_that_many_poses(shape):
    for count in [*range(2, 40), 125, 1001]:
        made = generate(shape, count)
        assert made.graph.pose_ids.tolist() == list(made.truth) == list(made.graph.poses) == list(range(count))
        i, j = made.graph.edges.astype(int).T
        assert (i < j).all()
        assert len(set(zip(i, j, strict=True))) == len(i)
        assert connected_components(sparse.coo_array((np.ones(len(i)), (i, j)), shape=(count, count)))[0] == 1


@pytest.mark.parametrize("shape", SHAPES)
def test_the_seed_decides_the_graph(shape):
    assert generate(shape, 50, seed=1).graph.poses == generate(shape, 50, seed=1).graph.poses
    assert generate(shape, 50, seed=1).graph.poses != generate(shape, 50, seed=2).graph.poses


@pytest.mark.parametrize("shape", SHAPES)
def test_without_noise_dead_reckoning_is_the_truth(shape):
    made = generate(shape, 301, sigma_rotation=0, sigma_translation=0)
    np.testing.assert_allclose(made.graph.poses.translations, made.truth.translations, atol=1e-10)
    np.testing.assert_allclose(made.graph.poses.rotations, made.truth.rotations, atol=1e-12)
    np.testing.assert_allclose(np.linalg.det(made.truth.rotations), 1)
    assert np.isfinite(contents_of(made.graph).measurements.given_information).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_with_the_default_noise_dead_reckoning_is_metres_off(shape):
    made = generate(shape)
    assert np.linalg.norm(made.graph.poses.translations - made.truth.translations, axis=1).max() > 2


@pytest.mark.parametrize("shape", SHAPES)
def test_edges_join_poses_that_are_near_each_other(shape):
    made = generate(shape, 2000)
    i, j = made.graph.edges.astype(int).T
    assert np.linalg.norm(made.truth.translations[i] - made.truth.translations[j], axis=1).max() < 3


@pytest.mark.parametrize("count", [200, 2000, 50_000])
@pytest.mark.parametrize("seed", range(3))
def test_a_street_graph_is_as_sparse_as_real_ones_and_its_area_grows(count, seed):
    made = generate("street", count, seed=seed)
    assert 1.3 <= len(made.graph) / count <= 1.6
    assert len(np.unique(made.truth.translations.round(), axis=0)) > count / 10


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"shape": "cube"}, "shape"),
        ({"poses": 1}, "poses"),
        ({"poses": 10.5}, "poses"),
        ({"seed": -1}, "seed"),
        ({"sigma_rotation": -0.1}, "sigma_rotation"),
        ({"sigma_translation": float("nan")}, "sigma_translation"),
        ({"false_closures": 1.0}, "false closures"),
    ],
)
def test_a_bad_argument_is_named(arguments, name):
    with pytest.raises(InputError, match=name):
        generate(**{"shape": "torus", "poses": 10, **arguments})


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [2, 10, 100, 2000])
def test_with_the_default_noise_the_relaxation_is_tight(shape, count):
    assert solve(generate(shape, count).graph).certified

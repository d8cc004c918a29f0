import copy
import pickle

import numpy as np
import pytest

from sesync_py.errors import InputError
from sesync_py.factors import Kind
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph, contents_of

EYE, UNIT = np.eye(2), {"kappa": 1, "tau": 1}


def rows_of(graph):
    return contents_of(graph).measurements


@pytest.fixture
def graph():
    return PoseGraph.from_arrays([[0, 1]], [EYE], [[1, 0]], **UNIT)


def test_arrays_and_single_edges_build_the_same_graph():
    rng = np.random.default_rng(0)
    edges = [[2**64 - 1, 0], [0, 2**63 + 1], [5, 0]]
    rotations, translations = by_row(exponential, rng.normal(size=(3, 3))), rng.normal(size=(3, 3))
    whole, single = PoseGraph.from_arrays(edges, rotations, translations, kappa=[1, 2, 3], tau=4), PoseGraph(3)
    for k, (i, j) in enumerate(edges):
        single.add_edge(i, j, rotations[k], translations[k], kappa=k + 1, tau=4)
    assert whole.edges.tolist() == single.edges.tolist() == edges
    for column in ("rotations", "translations", "translation_weights", "rotation_weights"):
        np.testing.assert_array_equal(getattr(rows_of(whole), column), getattr(rows_of(single), column))


@pytest.mark.parametrize(
    ("convention", "d", "kappa"),
    [("sesync", 2, 8), ("gtsam", 2, 4), ("g2o", 2, 4), ("sesync", 3, 4), ("gtsam", 3, 4), ("g2o", 3, 1)],
)
def test_the_convention_applies_to_information_matrices_only(convention, d, kappa):
    graph = PoseGraph(d, convention=convention)
    information = np.diag([5] * d + [8] * (2 * d - 3))
    for noise in (
        {"information": information},
        {"kappa": 3, "tau": 7},
        {"sigma_rotation": 0.5, "sigma_translation": 2},
    ):
        graph.add_edge(0, 1, np.eye(d), np.zeros(d), **noise)
    assert rows_of(graph).kappa(convention).tolist() == [kappa, 3, 2]
    assert rows_of(graph).translation_weights.tolist() == [5, 7, 0.25]


@pytest.mark.parametrize(("d", "information"), [(2, [[4]]), (3, 8 * np.eye(3))])
def test_without_translations_information_is_the_rotation_block(d, information):
    rows = rows_of(PoseGraph.from_arrays([[0, 1]], [np.eye(d)], information=information))
    assert (rows.kappa("sesync").tolist(), rows.translation_weights.tolist()) == ([4], [0])


def test_priors_and_observations_keep_their_kind_and_offset(graph):
    graph.add_pose_prior(2, EYE, [0, 0], offset=[[0, -1, 3], [1, 0, 4], [0, 0, 1]], **UNIT)
    graph.add_position_prior(1, [0, 0], offset=[5, 6], information=2 * EYE)
    graph.add_observation(1, 9, [0, 0], sigma_translation=0.5)
    rows = rows_of(graph)
    assert rows.kinds.tolist() == list(Kind)[:4]
    assert rows.offset_translations.tolist() == [[0, 0], [3, 4], [5, 6], [0, 0]]
    assert rows.offset_rotations[1].tolist() == [[0, -1], [1, 0]]
    assert rows.translation_weights.tolist() == [1, 1, 2, 4]
    assert (rows.is_prior.tolist(), rows.is_odometry.tolist()) == ([0, 1, 1, 0], [1, 0, 0, 0])
    assert (graph.pose_ids.tolist(), graph.landmark_ids.tolist(), len(graph)) == ([0, 1, 2], [9], 4)


def test_the_last_value_counts_and_fixing_lasts(graph):
    graph.set_pose(4, EYE, [1, 1], fixed=True)
    graph.set_landmark(2, [0, 0], fixed=True)
    graph.set_pose(4, EYE, [2, 2])
    assert graph.poses[4][:2, 2].tolist() == [2, 2]
    assert contents_of(graph).fixed.tolist() == [2, 4]


def test_snapshots_and_copies_are_left_alone_by_later_additions(graph):
    snapshot, copies = contents_of(graph), [copy.copy(graph), copy.deepcopy(graph), pickle.loads(pickle.dumps(graph))]
    graph.add_edge(1, 2, EYE, [1, 0], **UNIT)
    assert [len(each) for each in (graph.edges, snapshot.measurements, *(c.edges for c in copies))] == [2, 1, 1, 1, 1]


def test_the_caller_s_arrays_are_copied():
    edges, translations = np.array([[0, 1]], np.uint64), np.ones((1, 2))
    graph = PoseGraph.from_arrays(edges, [EYE], translations, **UNIT)
    edges[:] = translations[:] = 7
    assert (graph.edges.tolist(), rows_of(graph).translations.tolist()) == ([[0, 1]], [[1, 1]])


def test_an_empty_batch_adds_nothing(graph):
    graph.add_edges(np.zeros((0, 2), int), np.zeros((0, 2, 2)), np.zeros((0, 2)), information=np.eye(3))
    graph.add_edges([], [], [], **UNIT)
    assert len(graph) == len(graph.edges) == 1


def test_dropping_a_measurement_drops_the_ids_that_only_it_mentions(graph):
    graph.add_edge(1, 2, EYE, [1, 0], **UNIT)
    assert contents_of(graph).without(np.array([0])).pose_ids.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"i": -1}, "i must hold integer ids"),
        ({"j": 1.5}, "j must hold integer ids"),
        ({"j": [1, 2]}, "j must be one integer id"),
        ({"rotation": np.eye(3)}, r"rotation of edge 1 \(1 -> 2\) has shape \(3, 3\)"),
        ({"rotation": 2 * EYE}, "not orthonormal"),
        ({"rotation": None}, "rotation of edge 1"),
        ({"translation": [0, np.nan]}, "translation of edge 1 .* NaN"),
        ({"translation": [0, 1j]}, "real numbers"),
        ({"translation": [[0], [1, 2]]}, "real numbers"),
        ({"translation": [0, 1e60]}, "larger than"),
        ({"tau": -1}, "tau of edge 1 .* negative"),
        ({"tau": None}, "exactly one of tau"),
        ({"sigma_rotation": 1}, "exactly one of kappa"),
        ({"tau": None, "sigma_translation": 0}, "is zero"),
        ({"sigma": 1}, "sigma does not apply"),
        ({"information": np.eye(3)}, "not both"),
        ({"kappa": None, "tau": None, "information": np.tri(3)}, "not symmetric"),
        ({"kappa": None, "tau": None, "information": np.diag([1, 1, -1])}, "in its rotation block"),
    ],
)
def test_a_bad_argument_is_named_and_leaves_the_graph_alone(graph, change, message):
    with pytest.raises(InputError, match=message):
        graph.add_edge(**({"i": 1, "j": 2, "rotation": EYE, "translation": [1, 0]} | UNIT | change))
    assert len(graph) == len(graph.edges) == 1


@pytest.mark.parametrize("merged", [False, True])
def test_an_id_cannot_be_both_pose_and_landmark_and_the_graph_stays_usable(graph, merged):
    graph.add_observation(0, 9, [1, 1], tau=1)
    if merged:
        contents_of(graph)
    for clash in (
        lambda: graph.add_observation(0, 1, [0, 0], tau=1),
        lambda: graph.add_observation(5, 5, [0, 0], tau=1),
        lambda: graph.add_edge(1, 9, EYE, [0, 0], **UNIT),
        lambda: graph.set_pose(9, EYE),
        lambda: graph.set_landmark(0, [0, 0]),
    ):
        with pytest.raises(InputError, match="both a pose and a landmark"):
            clash()
    assert (graph.pose_ids.tolist(), graph.landmark_ids.tolist(), len(graph)) == ([0, 1], [9], 2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PoseGraph(4), "dimension must be 2 or 3"),
        (lambda: PoseGraph(2, convention="toro"), "convention must be"),
        (lambda: PoseGraph(2).set_landmark(0, [1, 2, 3]), "is 3D, but the graph is 2D"),
        (lambda: PoseGraph.from_arrays([0, 1], [EYE], kappa=1), r"expected \(m, 2\)"),
        (lambda: contents_of("map.g2o"), "call read"),
    ],
)
def test_a_bad_graph_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()

import numpy as np
import pytest

from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.synthetic import add_false_closures, generate


@pytest.mark.parametrize("shape", ["street", "sphere"])
@pytest.mark.parametrize("fraction", [0.0, 0.2, 0.7])
def test_false_closures_make_up_the_fraction_of_all_closures(shape, fraction):
    made = generate(shape, 600, false_closures=fraction)
    closure = ~contents_of(made.graph).measurements.is_odometry
    assert closure[made.false_closures].all()
    assert len(made.false_closures) / closure.sum() == pytest.approx(fraction, abs=0.005)


def test_false_closures_leave_the_true_measurements_as_they_are():
    clean, spoiled = generate("torus", 100), generate("torus", 100, false_closures=0.3)
    kept = contents_of(spoiled.graph).without(spoiled.false_closures).measurements
    np.testing.assert_array_equal(kept.translations, contents_of(clean.graph).measurements.translations)


def test_false_closures_have_the_weights_of_true_ones_and_the_ids_of_the_graph():
    base, graph = 2**63, PoseGraph(2)
    for k in range(9):
        graph.add_edge(base + k, base + k + 1, np.eye(2), [1, 0], kappa=1, tau=2)
    graph.add_edge(base, base + 9, np.eye(2), [9, 0], kappa=3, tau=4)
    spoiled, rows = add_false_closures(graph, 0.99, seed=3)
    false = contents_of(spoiled).measurements.take(rows)
    assert (len(graph), len(rows)) == (10, 99)
    assert set(false.kappa("sesync")) == {3}
    assert set(false.translation_weights) == {4}
    assert (false.targets - false.sources > 1).all()
    np.testing.assert_array_equal(spoiled.pose_ids, graph.pose_ids)

import numpy as np
import pytest

from sesync_py.formats.reader import read
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.problem.repair import repaired_information


def repaired(contents):
    return repaired_information(contents.measurements, contents.convention)


def contents_with(*matrices):
    graph = PoseGraph(2)
    for matrix in matrices:
        graph.add_edge(0, 1, np.eye(2), [1, 0], information=matrix)
    return contents_of(graph)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_an_indefinite_matrix_loses_its_coupling_in_any_units_and_others_are_untouched(unit):
    scale = np.outer([unit, unit, 1], [unit, unit, 1])
    sound, broken = (scale * [[4, 1, coupling], [1, 4, 0], [coupling, 0, 1]] for coupling in (1, 3))
    contents = contents_with(sound, broken)
    information, _, _, (warning,) = repaired(contents)
    np.testing.assert_array_equal(information[:, :, 0], sound)
    np.testing.assert_array_equal(information[:, :, 1], scale * [[4, 1, 0], [1, 4, 0], [0, 0, 1]])
    assert "1 of 2 information matrices are indefinite (first: measurement 1)" in warning
    np.testing.assert_array_equal(contents.measurements.given_information[1], broken)


def test_a_singular_matrix_that_was_rounded_keeps_its_coupling_without_a_warning():
    rounded = np.array([[1, 0, 1.000001], [0, 0, 0], [1.000001, 0, 1]])
    information, _, _, warnings = repaired(contents_with(rounded))
    assert not warnings
    np.testing.assert_allclose(information[:, :, 0], rounded, rtol=1e-5)
    assert np.linalg.eigvalsh(information[:, :, 0]).min() > -1e-15


def test_cubicle_has_5021_matrices_to_repair(datasets):
    information, _, _, (warning,) = repaired(contents_of(read(datasets / "standard/cubicle.g2o")))
    assert warning.startswith("5021 of 16869")
    assert np.linalg.eigvalsh(information.transpose(2, 0, 1)).min() > 0

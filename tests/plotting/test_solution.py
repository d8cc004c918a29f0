import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from sesync_py import plot, solve
from sesync_py.errors import FileError, InputError
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.plotting import check_plot_path
from sesync_py.plotting.layers import layers_of, scene_of
from sesync_py.plotting.solution import solution_figure
from sesync_py.synthetic import generate


def figure_of(graph, poses, landmarks=None, rejected=()):
    return solution_figure(
        contents_of(graph), scene_of(contents_of(graph), poses, landmarks, "result", rejected), "title"
    )


def drawn(axes, label):
    return np.concatenate([line.get_xydata() for line in axes.lines if line.get_label() == label]).tolist()


@pytest.mark.parametrize(
    ("shape", "name", "magic"),
    [("street", "a.png", b"\x89PNG"), ("torus", "a.PDF", b"%PDF"), ("grid", "a.svg", b"<?xml")],
)
def test_any_title_is_drawn_without_a_warning_or_a_changed_setting(shape, name, magic, tmp_path):
    made, title = generate(shape, 30), "[red]$x_{.g2o $\\frac$ 地图 \udcff\0\n" + "long" * 100
    settings = dict(matplotlib.rcParams.copy().find_all("^(?!backend)"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plot(made.graph, solve(made.graph), tmp_path / name, title=title)
    assert [path.read_bytes()[: len(magic)] for path in tmp_path.iterdir()] == [magic]
    assert dict(matplotlib.rcParams.find_all("^(?!backend)")) == settings


def test_each_kind_of_measurement_has_its_own_layer():
    graph = PoseGraph.from_arrays([[5, 6], [6, 7], [7, 5], [5, 7]], [np.eye(2)] * 4, [[1, 0]] * 4, kappa=1, tau=1)
    graph.add_observation(6, 2, [0, 3], tau=1)
    graph.add_position_prior(7, [0, 0], tau=1)
    graph.set_pose(5, np.eye(2), fixed=True)
    poses = Poses([5, 6, 7], [np.eye(2)] * 3, [[0, 0], [1, 1], [2, 0]])
    before, after = figure_of(graph, poses, Landmarks([2], [[4, 4]]), rejected=[3]).axes
    assert (before.get_title(), after.get_title()) == ("dead reckoning (the input has 1 of 3 poses)", "result")
    assert drawn(before, "landmark") == [[1, 3]]
    assert drawn(after, "landmark") == [[4, 4]]
    assert drawn(after, "odometry")[:3] == [[0, 0], [1, 1], [2, 0]]
    assert drawn(after, "loop closure")[:2] == [[2, 0], [0, 0]]
    assert drawn(after, "rejected")[:2] == [[0, 0], [2, 0]]
    assert drawn(after, "observation")[:2] == [[1, 1], [4, 4]]
    assert (drawn(after, "pose with a prior"), drawn(after, "fixed")) == ([[2, 0]], [[0, 0]])


@pytest.mark.parametrize("shape", ["street", "torus"])
def test_axes_have_one_scale_and_enclose_the_map(shape):
    made = generate(shape, 200)
    figure = figure_of(made.graph, made.truth)
    figure.draw_without_rendering()
    axes, points = figure.axes[1], made.truth.translations
    low, high = np.array([getattr(axes, f"get_{name}lim")() for name in "xyz"[: points.shape[1]]]).T
    scales = (axes.bbox.size if shape == "street" else axes.get_box_aspect()) / (high - low)
    np.testing.assert_allclose(scales, scales[0], rtol=0.01)
    assert ((low - 1e-9 <= points) & (points <= high + 1e-9)).all()


def test_utm_coordinates_are_shown_from_a_stated_origin():
    made = generate("street", 100)
    far = Poses(made.truth.ids, made.truth.rotations, made.truth.translations + np.array([5e5, -5e6]))
    axes = figure_of(made.graph, far).axes[1]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x − 500000", "y + 5000000")
    np.testing.assert_allclose(drawn(axes, "odometry")[:100], made.truth.translations, atol=1e-8)


@pytest.mark.parametrize("shape", ["street", "torus"])
def test_poses_that_all_coincide_are_drawn_without_a_warning(shape):
    truth = generate(shape, 2).truth
    graph = PoseGraph.from_arrays([[0, 1]], truth.rotations[:1], kappa=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure = figure_of(graph, Poses(truth.ids, truth.rotations))
        figure.draw_without_rendering()
    assert figure.axes[0].get_title() == "dead reckoning (the input has no poses)"


def test_a_long_trajectory_is_drawn_whole_in_several_paths():
    made = generate("street", 12_000)
    points = np.array(drawn(figure_of(made.graph, made.truth).axes[1], "odometry"))
    assert np.isfinite(np.diff(points[:, 0])).sum() == 11_999


def test_bad_arguments_are_named_and_leave_no_file(tmp_path):
    graph = generate("street", 10).graph
    with pytest.raises(InputError, match=r"map\.g2o: .* \.png"):
        plot(graph, solve(graph), tmp_path / "map.g2o")
    with pytest.raises(InputError, match="result must"):
        plot(graph, graph.poses, tmp_path / "a.png")
    with pytest.raises(InputError, match="no value for id 5"):
        plot(graph, solve(generate("street", 5).graph), tmp_path / "a.png")
    with pytest.raises(FileError, match="directory does not exist"):
        plot(graph, solve(graph), tmp_path / "missing" / "a.png")
    assert len(plot(graph, solve(graph)).axes) == 2
    with pytest.raises(InputError, match="must end in"):
        check_plot_path("png")
    assert not list(tmp_path.iterdir())


def test_checking_a_path_loads_no_matplotlib_and_drawing_loads_no_pyplot(tmp_path):
    script = """if True:
        import sys
        from sesync_py import generate, plotting, solve
        plotting.check_plot_path(sys.argv[1])
        assert "matplotlib" not in sys.modules
        made = generate("torus", 9)
        plotting.plot(made.graph, solve(made.graph), sys.argv[1])
        assert "matplotlib.pyplot" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.jpg"], cwd=Path(__file__).parents[2], check=True)
    assert (tmp_path / "a.jpg").stat().st_size


def test_odometry_is_told_from_closures_where_ids_skip():
    graph = PoseGraph(2)
    graph.add_edges([[0, 10], [10, 25], [25, 30], [0, 30]], np.zeros(4), np.ones((4, 2)), kappa=1, tau=1)
    layers = layers_of(contents_of(graph))
    assert (layers.odometry.tolist(), layers.closures.tolist()) == ([[0, 1], [1, 2], [2, 3]], [[0, 3]])

import gzip
import io

import numpy as np
import pytest

from sesync_py.errors import FileError, InputError
from sesync_py.formats.reader import read
from sesync_py.formats.writer import output_format, write
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.graph.poses import Landmarks, Poses

EDGE = "EDGE_SE2 {} {} 1 0 0 1 0 0 1 0 1"


def along_x(ids):
    return Poses(ids, [np.eye(2)] * len(ids), [[key + 0.5, 0] for key in ids])


@pytest.mark.parametrize("name", ["plane.g2o", "space.g2o"])
def test_a_graph_that_was_not_changed_is_written_byte_for_byte(kit, name):
    assert kit.written(kit.read(kit.sample(name))) == kit.sample(name)


def test_only_vertices_change_and_missing_ones_come_before_their_first_use(kit):
    lines = [b"# caf\xe9", b"VERTEX_SE2 0 9 9 0 # start", b"LASER  1 2", b"", b"FIX 1", EDGE.format(0, 1).encode()]
    output = io.BytesIO()
    write(output, kit.read(b"\n".join([*lines, EDGE.format(2, 1).encode()])), along_x([0, 1, 2]))
    assert output.getvalue().split(b"\n") == [
        *(b"# caf\xe9", b"VERTEX_SE2 0 0.5 0 0 # start", b"LASER  1 2", b"", b"VERTEX_SE2 1 1.5 0 0", b"FIX 1"),
        *(EDGE.format(0, 1).encode(), b"VERTEX_SE2 2 2.5 0 0", EDGE.format(2, 1).encode(), b""),
    ]


def test_late_vertices_move_up_and_repeated_ones_go(kit):
    graph = kit.read(f"VERTEX_SE2 0 0 0 0\n{EDGE.format(0, 1)}\nVERTEX_SE2 1 1.00 0 0\nVERTEX_SE2 0 0 0 0\n")
    assert kit.written(graph).splitlines() == ["VERTEX_SE2 0 0 0 0", "VERTEX_SE2 1 1.00 0 0", EDGE.format(0, 1)]


def test_toro_records_become_g2o_records_with_the_same_digits(kit):
    lines = kit.written(kit.read(kit.sample("plane.toro"))).splitlines()
    assert lines[2:4] == ["VERTEX_SE2 2 0.5 0.9 -2.1", "EDGE_SE2 0 1 1.02 0.01 2.09 100 2 0 80 0 400"]
    assert lines[-1] == "EQUIV 0 2"


@pytest.mark.parametrize("convention", ["sesync", "gtsam", "g2o"])
@pytest.mark.parametrize("d", [2, 3])
def test_a_built_graph_reads_back_exactly(kit, d, convention):
    for seed, first_id in enumerate([0, 2**53, 2**64 - 100]):
        graph = kit.random_graph(d, seed, convention=convention, first_id=first_id, offsets=False)
        again = kit.read(kit.written(graph), convention=convention)
        kit.assert_same(graph, again, rounding=0 if d == 2 else 2e-15)
        assert not again.warnings


@pytest.mark.parametrize("d", [2, 3])
def test_offsets_read_back_at_the_same_objective(kit, d):
    for seed in range(5):
        graph = kit.random_graph(d, seed)
        assert kit.cost(kit.read(kit.written(graph))) == pytest.approx(kit.cost(graph), rel=1e-13)


def test_floats_of_every_size_read_back_exactly(kit):
    rng = np.random.default_rng(0)
    translations = rng.normal(size=(20_000, 2)) * 10.0 ** rng.integers(-320, 49, size=(20_000, 2))
    edges = np.arange(40_000).reshape(-1, 2)
    graph = PoseGraph.from_arrays(edges, np.tile(np.eye(2), (20_000, 1, 1)), translations, kappa=0.1, tau=1 / 3)
    kit.assert_same(graph, kit.read(kit.written(graph)))


def test_a_graph_without_translations_reads_back_with_no_weight_on_them(kit):
    graph = PoseGraph.from_arrays([[0, 1]], [np.eye(3)], kappa=3)
    kit.assert_same(graph, kit.read(kit.written(graph)))


def test_what_was_added_to_a_read_graph_follows_its_text(kit):
    graph = kit.read(kit.sample("space.g2o"))
    graph.add_edge(2, 3, np.eye(3), [1, 2, 3], kappa=2, tau=5)
    graph.add_observation(3, 11, [1, 1, 1], tau=7)
    graph.add_position_prior(3, [1, 1, 1], offset=[0, 0, 2], tau=7)
    graph.set_pose(3, np.eye(3), [4, 5, 6], fixed=True)
    graph.set_landmark(10, [7, 8, 9])
    text = kit.written(graph)
    assert set(kit.sample("space.g2o").splitlines()) - set(text.splitlines()) == {"VERTEX_TRACKXYZ 10 2 1 0.5"}
    kit.assert_same(graph, kit.read(text))


@pytest.mark.parametrize("d", [2, 3])
def test_landmarks_that_are_not_given_go_to_their_optimum_unless_fixed(kit, d):
    graph = kit.random_graph(d, 1)
    poses = kit.random_poses(graph.pose_ids, d, seed=7)
    landmarks = kit.read(kit.written(graph, poses)).landmarks
    assert landmarks[1].tolist() == graph.landmarks[1].tolist()
    for step in np.vstack([np.eye(d), -np.eye(d)]) * 1e-5:
        moved = Landmarks([1, 4], [landmarks[1], landmarks[4] + step])
        assert kit.cost(graph, poses, moved) > kit.cost(graph, poses, landmarks)
    assert kit.read(kit.written(graph, poses, moved)).landmarks == moved


def test_rejected_measurements_are_commented_out(kit):
    graph = kit.read(kit.sample("plane.toro"))
    graph.add_edge(2, 3, np.eye(2), [1, 0], kappa=1, tau=1)
    text = kit.written(graph, along_x([0, 1, 2]), rejected=[1, 3])
    assert [line[:13] for line in text.splitlines() if "#EDGE" in line] == ["#EDGE_SE2 1 2", "#EDGE_SE2 2 3"]
    assert kit.read(text).edges.tolist() == [[0, 1], [2, 0]]


def test_a_rejected_observation_does_not_pull_its_landmark(kit):
    graph = kit.read(kit.sample("plane.g2o"))
    again = kit.read(kit.written(graph, along_x([0, 1, 2, 3]), rejected=np.array([5])))
    assert again.landmarks[10].tolist() == [1.01, 0.48]
    assert contents_of(again).fixed.tolist() == [0]


def test_trajectories_have_single_spaces_and_zero_height(kit):
    graph = kit.read(EDGE.format(7, 3) + "\n")
    assert kit.written(graph, along_x([3, 7]), format="tum") == "3 3.5 0 0 0 0 0 1\n7 7.5 0 0 0 0 0 1\n"
    assert kit.written(graph, along_x([3, 7]), format="kitti").splitlines()[1] == "1 0 0 7.5 0 1 0 0 0 0 1 0"


def test_stamps_are_row_numbers_where_ids_do_not_fit_a_float(kit):
    lines = kit.written(kit.random_graph(3, 0, first_id=2**60), format="tum").splitlines()
    assert [line.split()[0] for line in lines] == list("012345")


@pytest.mark.parametrize(
    ("path", "format", "expected"),
    [("a.tum", None, "tum"), ("a.KITTI.gz", None, "kitti"), ("a.txt", None, "g2o"), ("-", "TUM", "tum")],
)
def test_the_format_is_the_named_one_or_the_extension_s(path, format, expected):
    assert output_format(path, format) == expected


def test_every_destination_gets_the_same_text(kit, tmp_path, capsys):
    graph, text = kit.read(kit.sample("plane.g2o")), kit.sample("plane.g2o")
    for path in (tmp_path / "a.g2o", str(tmp_path / "a.g2o.gz"), "-"):
        write(path, graph)
    assert (tmp_path / "a.g2o").read_text() == capsys.readouterr().out == text
    assert gzip.decompress((tmp_path / "a.g2o.gz").read_bytes()).decode() == text


def test_the_input_can_be_overwritten(kit, tmp_path):
    path = tmp_path / "a.g2o"
    path.write_text(EDGE.format(0, 1))
    write(path, read(path), along_x([0, 1]))
    assert read(path).poses == along_x([0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "toro"}, "format must be one of g2o, tum, kitti"),
        ({"format": "tum"}, "2 of the graph's poses have no value"),
        ({"poses": along_x([0])}, "the first being 1"),
        ({"poses": along_x([0, 1, 2])}, "holds id 2"),
        ({"poses": Poses([0], [np.eye(3)])}, "is 3D, but the graph is 2D"),
        ({"poses": "out.tum"}, "must be Poses"),
        ({"landmarks": Landmarks([1], [[0, 0]])}, "holds id 1"),
        ({"rejected": [1]}, "from 0 to 0"),
        ({"rejected": [True, False]}, "indices"),
        ({"rejected": 0}, "indices"),
    ],
)
def test_a_wrong_argument_is_named_and_nothing_is_written(kit, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        write(tmp_path / "out", kit.read(EDGE.format(0, 1)), **options)
    assert not list(tmp_path.iterdir())


def test_a_closed_file_is_a_file_error(kit):
    with io.StringIO() as file:
        pass
    with pytest.raises(FileError, match="cannot be written"):
        write(file, kit.read(EDGE.format(0, 1)))


def test_a_file_that_takes_a_few_bytes_at_a_time_gets_them_all(kit):
    class Trickle(io.RawIOBase):
        received = b""

        def write(self, data):
            self.received += bytes(data[:7])
            return len(data[:7])

    graph, slow, whole = kit.read(kit.sample("plane.toro")), Trickle(), io.BytesIO()
    write(slow, graph)
    write(whole, graph)
    assert slow.received == whole.getvalue()


def test_a_title_that_starts_with_fix_is_written_back_as_it_was(kit):
    graph = kit.read("Fix for loop 3\nVERTEX_SE2 0 0 0 0\nFix 0\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n")
    written = io.BytesIO()
    write(written, graph)
    assert written.getvalue().splitlines()[:3] == [b"Fix for loop 3", b"VERTEX_SE2 0 0 0 0", b"FIX 0"]
    assert len(read(io.BytesIO(written.getvalue()))) == 1

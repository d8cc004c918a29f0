"""Bad input gets one line that names the file, the line and the cause."""

import gzip
import io
import random
from contextlib import suppress

import pytest

from sesync_py.errors import FileError, InputError
from sesync_py.formats import text as limits
from sesync_py.formats.pose_files import read_poses
from sesync_py.formats.reader import read

EDGE = "EDGE_SE2 0 1 1 2 0.5 4 1 0 3 0 9\n"

FAULTS = [
    ("EDGE_SE2 1 2 1 0 0 1 0 0 1", "EDGE_SE2 has 9 numbers after its tag, expected 11. Is the file cut off?"),
    ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0 1 7", "has 12 numbers"),
    ("EDGE_SE2 1 2 1 0 0", "has 5 numbers"),
    ("EDGE_SE2", "has 0 numbers"),
    ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0\nEDGE_SE2 1 2 1 0 0 1 0 0 1 0 1 1", "has 10 numbers"),
    ("VERTEX_SE2 0 nan 0 0", "'nan' is not finite"),
    ("VERTEX_SE2 0 0 0 -Infinity", "is not finite"),
    ("VERTEX_SE2 0 0 0 1.#INF", "'1.#INF' is not finite"),
    ("VERTEX_SE2 0 0 0 1e999", "larger than 1e+50"),
    ("VERTEX_SE2 0 0 0 1_0", "'1_0' is not a number"),
    ("VERTEX_SE2 0 0 0 1,234.5", "is not a number"),
    ("VERTEX_SE2 0 0 0 \x1b[2J", r"'\x1b[2J' is not a number"),
    ("VERTEX_SE2 0 1,250 0 0", "'1,250' is ambiguous"),
    ("VERTEX_SE2 -1 0 0 0", "'-1' is not an id"),
    ("VERTEX_SE2 1.5 0 0 0", "is not an id"),
    ("VERTEX_SE2 1,000 0 0 0", "is not an id"),
    ("VERTEX_SE2 6.98959e+18 0 0 0", "is not an id"),
    (f"VERTEX_SE2 {2**64} 0 0 0", "is not an id"),
    ("FIX", "FIX has no id"),
    ("FIX first", "is not an id"),
    ("VERTEX_SE2,0,0,0,0", "only spaces between fields"),
    ('"EDGE_SE2 1 2 1 0 0 1 0 0 1 0 1"', "no quotes"),
    ("\x1b[31mEDGE_SE2 1 2 1 0 0 1 0 0 1 0 1", "other characters attached"),
    ("VERTEX_SE3:QUAT 5 0 0 0 0 0 0 1", "mixes 2D and 3D with EDGE_SE2 on line 1"),
    ("EDGE_SE2_XY 0 1 0 0 1 0 1", "a landmark on line 2"),
    ("EDGE_PRIOR_SE2_XY_OFFSET 0 7 0 0 1 0 1", "unknown offset id 7"),
    ("EDGE_SE2 1 2 1 0 0 1 2 0 1 0 1", "translation block of EDGE_SE2's information matrix has a negative eigenvalue"),
    ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0 -1", "rotation block"),
    ("EDGE_SE2_XY 0 5 0 0 1 0 1 7", "not symmetric"),
    ("EDGE2 1 2 1 0 0 -1 0 1 1 0 1", "neither order"),
    ("VERTEX_SE2 0 0 0 0\0\0\0", "binary file"),
]


@pytest.mark.parametrize(("line", "cause"), FAULTS)
def test_a_fault_is_named_with_its_line(kit, line, cause):
    with pytest.raises(FileError) as caught:
        kit.read(f"{EDGE}{line}\n{EDGE}")
    assert str(caught.value).startswith("map.g2o:2: ")
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "no measurements. The file is empty"),
        ("VERTEX_SE2 0 0 0 0\n", "only vertices"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("\n<!DOCTYPE html>\n", "web page"),
        (b"PK\x03\x04\x14\0\0\0", "zip archive"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary file"),
        (gzip.compress(EDGE.encode())[:-5], "gzip data ends early"),
        (gzip.compress(EDGE.encode())[:-8] + b"12345678", "gzip data is damaged"),
        (EDGE.encode("utf-16")[:-1], "cannot be decoded"),
        (
            "VERTEX_SE2 3 0 0 0\nFIX 3\nVERTEX_SE2 3 0 0 1\nFIX 3\n" + EDGE,
            ":3: fixed pose 3 was declared on line 1 with",
        ),
        ("EDGE_SE3:QUAT 0 1 0 0 0 0 0 0 0\n", ":1: the quaternion is zero"),
        (
            "EDGE2 0 1 1 0 0 1 0 1 1 0 0\nEDGE2 1 2 1 0 0 1 0 0 1 0 1\n",
            "TORO's fails on line 2 and g2o's fails on line 1",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_file_that_is_no_graph_says_what_it_is(kit, data, message):
    with pytest.raises(FileError, match=rf"^map\.g2o.*{message}"):
        kit.read(data)


@pytest.mark.parametrize("tag", ["EDGE_SE3_EXPMAP", "edge_sim3", "LANDMARK2", "POINT2", "ODOMETRY", "Edge Se2"])
def test_an_unsupported_measurement_is_dropped_only_on_request(kit, tag):
    text = f"{EDGE}{tag} 0 1 0.5 0.5\n"
    with pytest.raises(FileError, match=rf":2: '{tag.split()[0]}' .* --skip-unsupported"):
        kit.read(text)
    graph = kit.read(text, skip_unsupported=True)
    assert len(graph) == len(graph.warnings) == 1


def test_what_cannot_be_opened_is_a_file_error(tmp_path):
    closed = io.StringIO()
    closed.close()
    for source, cause in [(tmp_path / "a\nb", r"a\\nb: no such file"), (tmp_path, "directory"), (closed, "closed")]:
        with pytest.raises(FileError, match=cause):
            read(source)


def test_wrong_arguments_are_input_errors():
    with pytest.raises(InputError, match="source must be"):
        read(3)
    with pytest.raises(InputError, match="convention must be"):
        read("map.g2o", convention="ceres")


@pytest.mark.parametrize(
    "lines",
    [
        [f"EDGE_SE2 {k} {k + 1} 1.{k} 0 0 500 0 0 500 0 5000" for k in range(5)],
        [f"EDGE_SE2 {k} {k + 1} 1.000 0.000 0.100 {k}4.125 0.000 0.000 8.500 0.000 {7**k}.375" for k in range(5)][::-1],
    ],
)
def test_no_cut_of_a_regular_last_line_goes_unnoticed(kit, lines):
    for length in range(1, len(lines[-1])):
        with pytest.raises(FileError, match=r":5: .*cut off"):
            kit.read("\n".join([*lines[:-1], lines[-1][:length]]))
    assert not kit.read("\n".join(lines)).warnings


def test_a_last_number_that_is_merely_short_gets_a_warning_that_a_newline_silences(kit):
    text = "".join(f"EDGE_SE2 0 1 1 0 0 1 0 0 1 0 {224.616 + k:g}\n" for k in range(40))[:-6]
    assert "shorter than on earlier lines" in kit.read(text).warnings[0]
    assert not kit.read(text + "\n").warnings


def test_a_full_matrix_cut_to_the_length_of_a_triangle_is_noticed(kit):
    full = "EDGE_SE2 0 1 1 2 0.5 4 0 0 0 3 0 0 0 9\n"
    with pytest.raises(FileError, match="has 11 numbers after its tag, expected 14"):
        kit.read(full + full[:-7])


class Endless:
    def __init__(self, piece):
        self.piece = piece

    def read(self, size):
        return self.piece * (size // len(self.piece))


def test_an_endless_line_is_refused():
    with pytest.raises(FileError, match=r":1: the line is longer than 8,388,608 bytes"):
        read(Endless(b"1 "))


def test_endless_blank_lines_are_refused():
    with pytest.raises(FileError, match="more than 100,000,000 lines"):
        read(Endless(b"\n"))


def test_the_limit_on_measurements_is_exact(kit, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MEASUREMENTS", 20_000)
    assert len(kit.read("\n" * 20_000 + EDGE * 20_000)) == 20_000
    for source in (kit.file(EDGE * 20_001), Endless(EDGE.lower().encode())):
        with pytest.raises(FileError, match="more than 20,000 measurements"):
            read(source)


def test_a_gzip_bomb_is_refused(kit):
    with pytest.raises(FileError, match="expands more than 200 times"):
        kit.read(gzip.compress(EDGE.encode() * 30_000) * 100)


def test_running_out_of_memory_is_a_plain_error():
    class Greedy:
        def read(self, size):
            raise MemoryError

    with pytest.raises(FileError, match="not enough memory"):
        read(Greedy())


PIECES = [b"", b" ", b"\n", b"\r", b"#", b"-", b",", b".", b"e", b"0", b"9" * 25, b"nan", b"1e-320", b"1e50", b"\xff"]


@pytest.mark.parametrize("name", ["plane.g2o", "space.g2o", "plane.toro", "space.toro", "tum", "kitti"])
def test_a_mutated_file_gives_a_result_or_a_file_error(kit, name):
    rng, results = random.Random(name), 0
    text = kit.sample(name) if "." in name else kit.written(kit.read(kit.sample("space.g2o")), format=name)
    for _ in range(150):
        data = bytearray(text.encode())
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(data)), rng.randrange(len(data))
            data[at : at + rng.choice([0, 1, 2, 30])] = rng.choice([*PIECES, data[other : other + 40]])
        with suppress(FileError):
            results += len(read_poses(kit.file(data))[0]) > 0
        try:
            graph = kit.read(bytes(data))
        except FileError:
            continue
        assert kit.read(kit.written(graph)).edges.tolist() == graph.edges.tolist()
    assert 0 < results < 150

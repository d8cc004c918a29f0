from pathlib import Path

import numpy as np
import pytest

import sesync_py

EDGE = "EDGE_SE2 {} {} {} {} 0 100 0 0 100 0 100\n"


@pytest.fixture
def robots():
    """Two straight drives, side by side. Both files hold the closures between them, each from its own side."""
    for name, own, other, side in (("a.g2o", 0, 100, 1), ("b.g2o", 100, 0, -1)):
        lines = [f"VERTEX_SE2 {own} 0 0 0\n", f"VERTEX_SE2 {other} 0 {side} 0\n"]
        lines += [EDGE.format(own + k, own + k + 1, 1 + own / 1e4, 0) for k in range(9)]
        Path(name).write_text("".join([*lines, *(EDGE.format(own + k, other + k, 0, side) for k in (0, 4, 9))]))


def test_a_closure_in_both_files_counts_once_and_differing_guesses_are_a_warning(sesync, robots):
    record = sesync("solve a.g2o b.g2o --json").json
    assert (record["status"], record["measurements"], record["components"]) == ("certified", 21, 1)
    assert record["robots"] == [{"name": name, "poses": 10, "group": 0} for name in ("a.g2o", "b.g2o")]
    assert [warning[:52] for warning in record["warnings"]] == ["b.g2o: another file gives different values to vertex"]
    assert len(sesync_py.read(["a.g2o", Path("a.g2o")])) == 12


def test_certify_audit_and_the_written_graph_agree_with_the_solve(sesync, robots):
    objective = sesync("solve a.g2o b.g2o --cost chi2 -o both.g2o --certificate proof.json --plot p.svg --json").json[
        "objective"
    ]
    assert "robot b.g2o" in Path("p.svg").read_text()
    for command in (
        "certify a.g2o b.g2o both.g2o --cost chi2",
        "audit a.g2o b.g2o both.g2o proof.json",
        "audit both.g2o both.g2o proof.json",
    ):
        outcome = sesync(f"{command} --json")
        assert (outcome.code, outcome.json["objective"]) == (0, pytest.approx(objective))


def test_messages_name_the_file_with_the_line(sesync, robots):
    with open("b.g2o", "a") as file:
        file.write(EDGE.format(102, 7, 30, 30))
    assert sesync("solve a.g2o b.g2o --robust --json").json["rejected"] == [
        {"file": "b.g2o", "line": 15, "from": 102, "to": 7}
    ]
    assert "  b.g2o:15: 102 -> 7" in sesync("solve a.g2o b.g2o --robust").out
    assert "b.g2o:15 (102 -> 7)" in sesync("diagnose a.g2o b.g2o").out
    assert 15 not in [
        each["line"] for each in sesync("solve a.g2o b.g2o --robust --trust-lines b.g2o:3,15 --json").json["rejected"]
    ]
    assert "name of one of the files" in sesync("solve a.g2o b.g2o --robust --trust-lines 15").error


def test_robots_that_nothing_connects_are_named(sesync):
    graph = sesync_py.generate("street", 300, robots=3).graph
    letters = graph.edges >> np.uint64(56)
    graph.remove(np.flatnonzero((letters == ord("b")).sum(axis=1) == 1))
    sesync_py.write("g.g2o", graph)
    summary = sesync("solve g.g2o").out
    assert "robots: a (100 poses), b (100 poses), c (100 poses)" in summary
    assert "frame of its own: a + c; b" in summary


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("EDGE_SE3:QUAT 0 1 0 0 0 0 0 0 1\n", "c.g2o: it is 3D, but a.g2o is 2D"),
        ("EDGE_SE2_XY 50 3 1 1 1 0 1\n", "c.g2o: id 3 is a landmark, but in a.g2o it is a pose"),
        (EDGE.format(50, 51, 1, 0) + "#sesync_py 1 0 convention gtsam\n", "c.g2o: its convention is gtsam"),
        ("EDGE_SE2 1 2\n", "c.g2o:1: "),
        ("", "c.g2o: no measurements"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(sesync, robots, text, message):
    Path("c.g2o").write_text(text)
    assert message in sesync("solve a.g2o c.g2o").error


def test_no_one_of_several_inputs_is_overwritten_and_fixed_values_have_to_agree(sesync, robots):
    assert "would overwrite an input" in sesync("solve a.g2o b.g2o -o b.g2o").error
    Path("c.g2o").write_text("VERTEX_SE2 0 5 5 0\nFIX 0\n")
    assert sesync_py.solve(sesync_py.read(["a.g2o", "c.g2o"])).poses.translations[0].tolist() == [5, 5]
    Path("d.g2o").write_text("VERTEX_SE2 0 6 5 0\nFIX 0\n")
    assert "d.g2o: id 0 is fixed" in sesync("solve a.g2o c.g2o d.g2o").error


def test_robots_that_use_the_same_ids_draw_a_warning(sesync, robots):
    Path("c.g2o").write_text(EDGE.format(0, 1, 2, 0))
    assert "different odometry for the same ids, 0 -> 1 on c.g2o:1" in sesync("solve a.g2o c.g2o").err


def test_files_joined_by_hand(sesync, cases):
    record = sesync(f"solve {cases / 'files/two_robots_joined.g2o'} --cost chi2 --json").json
    assert record["objective"] == pytest.approx(3.451021)
    assert "declared again with different values" in record["warnings"][0]


def test_a_later_fixed_value_wins_over_a_guess_and_is_written(sesync):
    Path("g.g2o").write_text(f"VERTEX_SE2 0 1 1 0\nVERTEX_SE2 0 5 5 0\nFIX 0\n{EDGE.format(0, 1, 1, 0)}")
    assert sesync("solve g.g2o -o out.g2o").code == 0
    written = sesync_py.read("out.g2o")
    assert (written.warnings, written.poses.translations.tolist()) == ((), [[5, 5], [6, 5]])


def test_one_flag_tests_gps(sesync, cases):
    command = f"solve {cases / 'robust/multipath.g2o.gz'} --robust --cost chi2 --json"
    assert "--trust odometry-only" in sesync(command).err
    assert len(sesync(f"{command} --trust odometry-only").json["rejected"]) == 20


def test_solve_points_to_diagnose_only_if_the_fit_is_poor(sesync, cases):
    path = cases / "mistakes/inverted_closures.g2o.gz"
    assert sesync(f"solve {path} --cost chi2").out.count("sesync diagnose") == 1
    assert sesync("generate street -o g.g2o").code == 0
    assert "diagnose" not in sesync("solve g.g2o").out
    assert sesync("diagnose g.g2o --json").json == {"findings": [], "warnings": []}
    (finding,) = sesync(f"diagnose {path} --json").json["findings"]
    assert (finding.keys(), finding["kind"]) == ({"kind", "message", "lines"}, "inverted_closures")


@pytest.mark.parametrize("sample", ["plane.g2o", "space.g2o", "sensors.g2o", "lidar.g2o"])
def test_the_written_graph_keeps_every_kind_of_record(sample, cases):
    graph = sesync_py.read([cases.parent / "formats/samples" / sample] * 2)
    check_written_copy(graph)


@pytest.mark.parametrize(
    ("tag", "offsets", "value", "information"),
    [
        ("SE2", ["1 2 0.3", "0.5 -1 2"], "1 0 0.1", "4 0 0 9 0 16"),
        (
            "SE3",
            ["1 2 3 0.6 0 0 0.8", "0 -1 2 0 0.8 0 0.6"],
            "1 0 0 0 0 0.6 0.8",
            "4 0 0 0 0 0 9 0 0 0 0 1 0 0 0 5 0 0 6 0 7",
        ),
    ],
)
def test_the_written_graph_keeps_both_offsets_of_an_edge_between_sensors(tag, offsets, value, information):
    declared = "".join(f"PARAMS_{tag}OFFSET {k} {offset}\n" for k, offset in enumerate(offsets))
    for name, edges in (("a.g2o", ["0 1 0 1", "1 2 1 1"]), ("b.g2o", ["2 3 1 0", "3 0 0 1"])):
        Path(name).write_text(declared + "".join(f"EDGE_{tag}_OFFSET {ids} {value} {information}\n" for ids in edges))
    check_written_copy(sesync_py.read(["a.g2o", "b.g2o"]))


def check_written_copy(graph):
    solution = sesync_py.solve(graph, cost="chi2")
    sesync_py.write("all.g2o", graph, solution.poses, solution.landmarks)
    copy = sesync_py.read("all.g2o")
    assert sesync_py.chi2(copy, copy.poses, copy.landmarks) == pytest.approx(solution.objective, abs=1e-12)


def test_audit_takes_the_convention_of_its_certificate_for_files_that_note_different_ones(sesync, robots):
    with open("b.g2o", "a") as file:
        file.write("#sesync_py 1 0 convention gtsam\n")
    assert sesync("solve a.g2o b.g2o --cost chi2 --convention gtsam -o all.g2o --certificate proof.json").code == 0
    assert sesync("audit a.g2o b.g2o all.g2o proof.json").code == 0


def test_a_closure_in_both_files_is_trusted_by_its_line_in_either(sesync, robots):
    for name in ("a.g2o", "b.g2o"):
        with open(name, "a") as file:
            file.write(EDGE.format(102, 7, 30, 30))
    assert [each["from"] for each in sesync("solve a.g2o b.g2o --robust --json").json["rejected"]] == [102]
    rejected = sesync("solve a.g2o b.g2o --robust --trust-lines b.g2o:15 --json").json["rejected"]
    assert {"file": "a.g2o", "line": 15, "from": 102, "to": 7} not in rejected
    assert "b.g2o has no measurement on line 16" in sesync("solve a.g2o b.g2o --robust --trust-lines b.g2o:16").error

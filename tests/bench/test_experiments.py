import json
import sys
import time

import pytest

import sesync_py as sesync
from sesync_py.bench import overheads, replay, scale, speed
from sesync_py.bench.city_drive import city_drive
from sesync_py.bench.isolated import isolated
from sesync_py.bench.tables import AtLeast
from sesync_py.bench.timing import Stopwatch
from sesync_py.cli.app import run

ONCE = Stopwatch(1, 60.0)


@pytest.fixture(scope="module")
def graphs():
    return {"street": sesync.generate("street", 120).graph}


@pytest.fixture
def peer(tmp_path):
    """A mock of the C++ example program, which is quickest on two threads."""
    path = tmp_path / "peer"
    path.write_text(
        "#!/bin/sh\n"
        "echo 'Constructing SE-Sync problem instance ... elapsed computation time: 0.25 seconds'\n"
        "echo 'Total elapsed computation time: 99 seconds'\n"
        "echo 'Value of rounded pose estimates F(x): 1.5e+03'\n"
        'echo "Total elapsed computation time: $((OMP_THREAD_LIMIT == 2 ? 1 : 3)) seconds"\n'
    )
    path.chmod(0o755)
    return str(path)


def test_the_cpp_peer_counts_with_construction_and_at_its_best_threads(graphs, peer):
    row, mean = speed.against_cpp(graphs, speed.Race(ONCE, peer)).records()
    assert (row["status"], row["C++ SE-Sync"]) == ("certified", 1.25)
    assert mean["speed-up"] == pytest.approx(1.25 / row["ours"])


def test_hard_cases_use_each_build_of_the_peer_where_it_fits(graphs, peer):
    random, spoiled = speed.hard_cases(graphs, speed.Race(ONCE, peer)).records()
    assert (random["status"], random["C++ SE-Sync"]) == ("certified", None)
    assert spoiled["objective"] > random["objective"]
    assert spoiled["its objective"] == 1500


def test_gtsam_reaches_our_refined_chi2_on_an_easy_graph(graphs, need):
    need("gtsam")
    row = speed.against_gtsam(graphs, speed.Race(ONCE)).records()[0]
    assert row["its χ²"] == pytest.approx(row["our χ²"], rel=1e-4)
    assert row["GTSAM staircase"] > 0
    assert overheads.reading(graphs, ONCE).records()[0]["gtsam.readG2o"] > 0


def test_a_replay_certifies_each_step_beside_isam2(graphs, need):
    need("gtsam")
    table = replay.beside_isam2(graphs, {"drive": city_drive(150, landmarks=True)})
    rows = table.records()
    assert [row["update"] for row in rows] == ["certify=False", "certified", "certify=False", "tolerance=0.01"]
    assert [(row["steps"], row["certified"]) for row in rows[1::2]] == [(119, 119), (150, 150)]
    for row in rows:
        assert (row["audits passed"], row["χ² excess"] < 0.01) == (10, True)
        assert row["over ISAM2"] == pytest.approx(row["mean ms"] / row["ISAM2 mean ms"])
    assert len(replay.latency_figure(table).axes[0].lines) == 3


def test_a_process_is_ended_at_its_cap_and_its_failure_is_reported():
    assert isolated(time.sleep, 60, max_seconds=0.1) is None
    with pytest.raises(sesync.SesyncError, match="ZeroDivisionError"):
        isolated(divmod, 1, 0, max_seconds=60)


def test_scale_reports_status_and_memory_and_shows_a_cap_as_one():
    assert (row := scale.growth([("street", 200)], 60).records()[0])["status"] == "certified"
    assert row["GB"] > 0.01 or sys.platform == "win32"
    assert scale.growth([("street", 200)], 1e-6).records()[0]["seconds"] == AtLeast(1e-6)


def test_the_command_gives_json_csv_and_a_figure(graphs, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sesync.write("=[red]$x_{.g2o", graphs["street"])
    assert run(["bench", "=[red]$x_{.g2o", "--repeats", "1", "--json", "--csv", "t.csv", "--plot", "t.png"]) == 0
    rows = json.loads(capsys.readouterr().out)["experiments"]["verifiers"]["rows"]
    assert [(row["graph"], row["agree"]) for row in rows] == [("=[red]$x_{", True)] * 2
    assert "\n'=[red]$x_{," in (tmp_path / "t.csv").read_text()
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sped"], "neither a file nor an experiment"),
        (["scale", "a.g2o"], "takes no graphs"),
        (["speed", "--plot", "a.png"], "no figure"),
        (["speed", "--cpp", "missing"], "not a program"),
        (["paper", "--csv", "missing/a.csv"], "a-verifiers.csv: cannot be written"),
    ],
)
def test_the_command_refuses_what_cannot_work_before_it_starts(arguments, message, capsys):
    assert run(["bench", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_the_peer_s_best_start_is_the_quickest_that_reaches_the_lowest_cost():
    from sesync_py.bench.peers import PeerRun, best_run
    from sesync_py.bench.timing import Timing

    figures = {"wrong": (1, 770.0), "quick": (2, 41.3), "slow": (3, 41.2), "refused": (0, None)}
    assert best_run({name: PeerRun(Timing(seconds), value) for name, (seconds, value) in figures.items()})[0] == "quick"

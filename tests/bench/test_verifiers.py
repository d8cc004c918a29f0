from dataclasses import replace

import pytest

import sesync_py as sesync
from sesync_py.bench import verifiers
from sesync_py.bench.timing import Stopwatch
from sesync_py.bench.verifiers import Comparison, compare_verifiers, comparison_figure
from sesync_py.errors import InputError
from sesync_py.linalg import blocks
from sesync_py.linalg.cholesky import BlockCholesky
from sesync_py.plotting.page import save

ONCE = Comparison(stopwatch=Stopwatch(repeats=1, max_seconds=60))


@pytest.fixture(scope="module")
def street():
    return sesync.generate("street", 120).graph


def test_certificates_that_pass_and_fail_are_timed_and_drawn(street, tmp_path):
    steps = []
    table = compare_verifiers({r"$\street$": street}, ONCE, lambda name, done, total: steps.append((done, total)))
    assert steps == [(0, 2), (1, 2)]
    passing, failing = table.records()
    assert (passing["start"], passing["passed"], passing["failed"], passing["ildl"]) == ("chordal", 1, 0, None)
    assert (failing["start"], failing["passed"], failing["overall speed-up"]) == ("random", 0, None)
    assert failing["failed"] > 0
    assert all(failing[name] > 0 for name in ("ildl", "data", "none"))
    for row in (passing, failing):
        assert row["agree"]
        assert row["verification speed-up"] == pytest.approx(row["lanczos"] / row["lobpcg"])
    overall = (passing["optimization"] + passing["lanczos"]) / (passing["optimization"] + passing["lobpcg"])
    assert passing["overall speed-up"] == pytest.approx(overall)
    figure = comparison_figure(table)
    assert [len(axes.patches) for axes in figure.axes] == [3, 2, 2, 1]
    save(figure, tmp_path / "figure.svg")


def test_every_timed_cholesky_test_analyses_and_factors_anew(street, monkeypatch):
    calls = []
    for name in ("__init__", "factor"):
        original = getattr(BlockCholesky, name)
        spy = lambda *a, name=name, original=original, **k: calls.append(name) or original(*a, **k)  # noqa: E731
        monkeypatch.setattr(BlockCholesky, name, spy)
    analyse = blocks.Pattern
    monkeypatch.setattr(blocks, "Pattern", lambda *pairs: calls.append("analyse") or analyse(*pairs))
    seen = []

    class Watched:
        def verify(self, problem):
            calls.clear()
            passed = problem.factor(problem.eta) is not None
            seen.append(calls.copy())
            return sesync.Verdict(passed)

    monkeypatch.setitem(verifiers._RIVALS, "lobpcg", Watched())
    compare_verifiers({"street": street}, Comparison(stopwatch=Stopwatch(repeats=3), random_start=False))
    assert seen == [["__init__", "analyse", "factor"]] * 3


def test_a_case_with_no_certificate_is_a_note_and_not_a_row(street, tmp_path):
    exact = sesync.generate("street", 30, sigma_rotation=0, sigma_translation=0).graph
    table = compare_verifiers({"exact": exact}, replace(ONCE, random_start=False))
    assert table.rows == ()
    assert "needs no certificate" in table.notes[-1]
    save(comparison_figure(table), tmp_path / "empty.png")
    table = compare_verifiers({"street": street}, Comparison(stopwatch=Stopwatch(max_seconds=1e-9)))
    assert table.rows == ()
    assert "reached the cap" in table.notes[-1]


def test_eta_must_be_positive():
    with pytest.raises(InputError, match="eta"):
        Comparison(eta=0)

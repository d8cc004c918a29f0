from dataclasses import replace

import pytest

from sesync_py.bench import soundness


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_no_bound_lies_above_a_feasible_point_or_the_dense_optimum(need, first):
    need("sksparse.cholmod")
    table = soundness.campaign(50, first, ("cvxopt", "scikit-sparse"))
    assert [note.rpartition(": ")[2] for note in table.notes] == ["0.", "0."]
    assert table.records()[0]["certified"] > 30


def test_the_campaign_notices_a_bound_that_is_slightly_too_high(monkeypatch):
    honest = soundness.solve

    def boastful(graph, **options):
        solution = honest(graph, **options)
        return replace(solution, lower_bound=solution.lower_bound * (1 + 1e-5))

    monkeypatch.setattr(soundness, "solve", boastful)
    assert "(seeds" in soundness.campaign(5).notes[0]

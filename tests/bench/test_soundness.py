from dataclasses import replace
from importlib.util import find_spec

import pytest

from sesync_py.bench import soundness


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_no_claim_is_beaten_by_a_feasible_point_or_refused_by_the_audit(first):
    table = soundness.campaign(40, first, ("auto", *["scikit-sparse"] * bool(find_spec("sksparse"))))
    assert [note.rpartition(": ")[2] for note in table.notes] == ["0."] * 5
    assert table.records()[0]["certified"] > 20


def test_the_campaign_notices_a_bound_that_is_slightly_too_high(monkeypatch):
    honest = soundness.solve

    def boastful(graph, **options):
        solution = honest(graph, **options)
        return replace(solution, lower_bound=solution.lower_bound * (1 + 1e-5))

    monkeypatch.setattr(soundness, "solve", boastful)
    assert "(seeds" in soundness.campaign(5).notes[0]


def test_the_campaign_notices_a_verdict_that_is_slightly_too_kind(monkeypatch):
    honest = soundness.certify
    monkeypatch.setattr(soundness, "certify", lambda *given, **options: honest(*given, **options, tolerance=1e-2))
    assert "(seeds" in soundness.campaign(15).notes[1]

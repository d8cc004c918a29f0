"""The command line spells out names and flags that are defined elsewhere."""

from pathlib import Path
from typing import get_args

import pytest

from sesync_py.cli.app import app
from sesync_py.estimation.keywords import Init
from sesync_py.formats.writer import Format
from sesync_py.graph.weights import Convention
from sesync_py.linalg.cholesky import EngineName
from sesync_py.local.automatic import OptimizerName
from sesync_py.verification.preconditioners import PRECONDITIONERS


@pytest.mark.parametrize(
    "names", [*map(get_args, (Init, Format, Convention, EngineName, OptimizerName)), tuple(PRECONDITIONERS)]
)
def test_help_offers_every_choice_that_the_library_has(sesync, names):
    assert set(names) - {"cvxopt"} in [set(word.split("|")) for word in sesync("solve --help").out.split()]


@pytest.mark.parametrize("name", ["solve", "certify", "audit", "verify-matrix", "generate", "datasets"])
def test_every_flag_is_documented(name):
    page = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
    flags = [flag for option in app.commands[name].params for flag in option.opts]
    assert not [flag for flag in flags if flag.startswith("-") and f"`{flag}" not in page]


@pytest.mark.parametrize("name", ["solve", "certify"])
def test_every_option_stands_in_a_group(sesync, name):
    page = sesync(f"{name} --help").out
    assert "When to stop:\n  --tolerance" in page
    assert page.partition("Other:\n")[2].count("--") == 1  # --help itself


def test_a_summary_is_wrapped_at_words_to_the_terminal_and_left_whole_in_a_pipe(sesync, graph, monkeypatch):
    def words(text):
        return [word for word in text.split() if not word[0].isdigit()]

    whole = sesync("certify g.g2o").out
    monkeypatch.setenv("COLUMNS", "50")
    wrapped = sesync("certify g.g2o").out
    assert max(map(len, wrapped.splitlines())) <= 50 < max(map(len, whole.splitlines()))
    assert words(wrapped) == words(whole)

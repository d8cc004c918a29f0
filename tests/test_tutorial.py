"""The tutorial's commands and code run as they stand, and give what it says."""

import re
import shlex
from pathlib import Path

from sesync_py.cli.app import run

TUTORIAL = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text()


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)
    names, printed, checked = {}, "", 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL, re.DOTALL):
        if language == "text":  # "…" stands for what was left out
            for part in re.split(r"…|\n", block):
                assert part.strip() in printed
            checked += 1
            continue
        if language == "python":
            exec(block, names)
        else:
            for line in block.splitlines():
                assert run(shlex.split(line, comments=True)[1:]) in (0, 3)
        printed = capsys.readouterr().out
    assert checked >= 5

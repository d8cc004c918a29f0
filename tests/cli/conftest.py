import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import sesync_py
from sesync_py.cli.app import run

ROOT = Path(sesync_py.__file__).parents[1]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    @property
    def error(self):
        """The message of a failure that kept to the rules."""
        assert self.code == 2
        assert self.err.startswith("error: ")
        assert self.err.count("\n") == 1
        return self.err


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture
def sesync(capsys):
    """sesync("solve g.g2o --json", *more) runs a command in this process."""

    def call(line, *more):
        code = run([*line.split(), *map(str, more)])
        return Outcome(code, *capsys.readouterr())

    return call


@pytest.fixture
def process():
    """Runs the command as a process, with buffered output. `prelude` is Python to run first."""

    def call(line, *more, prelude=None, env=(), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE):
        script = f"{prelude}\nfrom sesync_py.cli.main import main\nmain()"
        entry = ["-m", "sesync_py"] if prelude is None else ["-c", script]
        child = subprocess.run(
            [sys.executable, *entry, *line.split(), *more],
            env={**os.environ, "PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "", **dict(env)},
            stdin=stdin,
            stdout=stdout,
            stderr=subprocess.PIPE,
            timeout=120,
        )
        return Outcome(child.returncode, (child.stdout or b"").decode(), child.stderr.decode())

    return call


@pytest.fixture
def graph(in_empty_folder):
    """g.g2o: a small street graph whose own poses are dead-reckoned."""
    graph = sesync_py.generate("street", 150, seed=1).graph
    sesync_py.write("g.g2o", graph)
    return graph

"""What only a whole process shows: imports, encodings, pipes and signals."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy

import sesync_py

pytestmark = [pytest.mark.usefixtures("graph"), pytest.mark.skipif(os.name != "posix", reason="needs POSIX")]

LIST_MODULES = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
# Ctrl-C arrives as this function is entered, so that no test depends on timing.
INTERRUPT = """
import importlib, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
module = importlib.import_module("{0}")
original = module.{1}
def interrupted(*arguments, **options):
    for _ in range({2}):
        signal.raise_signal(signal.SIGINT)
    return original(*arguments, **options)
module.{1} = interrupted
"""
MID_SOLVE = "sesync_py.estimation.component_search", "Incumbent"


def test_no_help_page_loads_a_numerical_library(process):
    every_page = """
from sesync_py.cli.app import app, run
for name in [*app.commands, "datasets fetch"]:
    assert run([*name.split(), "--help"]) == 0
assert run(["--version"]) == 0
"""
    outcome = process("--help", prelude=LIST_MODULES + every_page)
    assert outcome.code == 0
    assert f"sesync {sesync_py.__version__}\n" in outcome.out
    assert not {"numpy", "scipy", "matplotlib", "rich"} & set(outcome.err.split())


@pytest.mark.parametrize("flags", ["", " --robust"])
def test_a_plain_solve_loads_only_what_it_uses(process, flags):
    loaded = set(process(f"solve g.g2o{flags}", prelude=LIST_MODULES).err.split())
    assert "sesync_py._core.numeric" in loaded
    assert not {"matplotlib", "pooch", "pymanopt", "rich"} & loaded
    # Older releases of scipy.sparse load it by themselves.
    assert "scipy.sparse.linalg" not in loaded or np.lib.NumpyVersion(scipy.__version__) < "1.16.0"


def test_an_audit_loads_no_optimiser(sesync, process):
    sesync("solve g.g2o -o best.g2o --certificate c.json")
    outcome = process("audit g.g2o best.g2o c.json", prelude=LIST_MODULES)
    assert outcome.code == 0
    solver = ("sesync_py._core.numeric", "sksparse", "sesync_py.sdp", "sesync_py.estimation")
    assert not [name for name in outcome.err.split() if name.startswith(solver)]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse undecodable names")
def test_any_file_name_survives_an_ascii_terminal(process):
    name = os.fsdecode(b"\xff\xc3\xa9\x1b[31m.g2o")
    Path("g.g2o").rename(name)
    outcome = process("solve", name, env={"LANG": "C", "LC_ALL": "C", "PYTHONIOENCODING": "ascii"})
    assert (outcome.code, outcome.err) == (0, "")
    assert outcome.out.startswith(r"\udcff\xe9\x1b[31m.g2o: 2D")


def test_a_graph_can_come_from_stdin(process):
    with open("g.g2o") as file:
        assert process("solve - --json", stdin=file).json["status"] == "certified"


@pytest.mark.parametrize("line", ["solve g.g2o", "solve g.g2o -o -"])
def test_a_closed_pipe_ends_quietly_with_files_written(process, line):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        assert process(line, "--certificate", "c.json", stdout=pipe) == (141, "", "")
    assert sesync_py.read_certificate("c.json").dimension == 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_behind_stdout_is_an_error(process):
    with open("/dev/full", "wb") as full:
        assert "<stdout>: cannot be written" in process("solve g.g2o --json", stdout=full).error


def test_ctrl_c_gives_the_best_poses_so_far(process):
    outcome = process("solve g.g2o --init random -o out.g2o --json", prelude=INTERRUPT.format(*MID_SOLVE, 1))
    assert (outcome.code, outcome.err) == (3, "")
    assert (outcome.json["status"], outcome.json["reason"]) == ("stopped", "interrupted")
    assert len(sesync_py.read("out.g2o").poses) == 150


@pytest.mark.parametrize(
    ("moment", "code"),
    [
        pytest.param(("sesync_py.formats.reader", "read", 1), -signal.SIGINT, id="before a result"),
        pytest.param((*MID_SOLVE, 2), -signal.SIGINT, id="twice"),
        pytest.param(("os", "fsync", 1), 130, id="while writing"),
    ],
)
def test_any_other_ctrl_c_ends_in_silence_with_files_whole(process, moment, code):
    before = Path("g.g2o").read_bytes()
    assert process("solve g.g2o -o g.g2o", prelude=INTERRUPT.format(*moment)) == (code, "", "")
    assert os.listdir() == ["g.g2o"]
    assert Path("g.g2o").read_bytes() == before

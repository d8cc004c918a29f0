"""What a new process loads, and when."""

import subprocess
import sys

import pytest

from sesync_py.linalg.cholesky import engine_named


def printed(program):
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    return result.stdout.splitlines()[-1]


@pytest.fixture(autouse=True)
def cached():
    engine_named("compiled")


def test_a_small_command_loads_nothing_heavy(cases):
    path = cases.parents[1] / "data" / "torus.g2o"
    command = [sys.executable, "-X", "importtime", "-m", "sesync_py", "solve", path]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert {"numpy", "numpy.random", "numba", "scipy.sparse", "scipy.linalg", "matplotlib"} & loaded == {"numpy"}


def test_a_busy_process_changes_engine_and_keeps_its_answers():
    program = """
import sys, sesync_py as sesync
graph, costs = sesync.generate("torus", 1000).graph, []
while "numba" not in sys.modules and len(costs) < 300:
    costs.append(sesync.solve(graph).objective)
last = sesync.solve(graph)
print(3 < len(costs) < 300, last.status, max(abs(cost / last.objective - 1) for cost in costs) < 1e-6)
"""
    assert printed(program) == "True certified True"


def test_a_large_graph_loads_the_engine_before_any_work_is_done():
    program = """
import sys, sesync_py as sesync
from sesync_py.estimation import isotropic
isotropic.fill_reducing_order = lambda *_: sys.exit(print("numba" in sys.modules))
sesync.solve(sesync.generate("grid", 40_000).graph)
"""
    assert printed(program) == "True"


def test_a_named_engine_is_kept_however_busy_the_process():
    program = """
import sys, sesync_py as sesync
graph = sesync.generate("street", 5000).graph
for _ in range(40):
    sesync.solve(graph, cholesky="cvxopt")
print("numba" in sys.modules)
"""
    assert printed(program) == "False"


def test_a_named_engine_repeats_its_result_bit_for_bit_whatever_has_been_loaded():
    program = """
import sesync_py as sesync
graph = sesync.generate("grid", 10_000).graph  # large enough to be dissected
before = sesync.solve(graph, cholesky="cvxopt")
sesync.solve(sesync.generate("grid", 8).graph, cholesky="compiled")
after = sesync.solve(graph, cholesky="cvxopt")
print((before.poses.matrices == after.poses.matrices).all(), before.lower_bound == after.lower_bound)
"""
    assert printed(program) == "True True"


def test_kernels_run_where_no_cache_can_be_written():
    program = """
from sesync_py.linalg.native import compiled
print(compiled(lambda x: x + 1)(1))  # numba finds no folder for a function that has no file
"""
    assert printed(program) == "2"

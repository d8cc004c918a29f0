"""How the engine behaves in a process: what it loads, its threads, fork, signals, limits and lack of memory."""

import os
import subprocess
import sys

import pytest

import sesync_py as sesync
from sesync_py._core.support import instruction_sets
from sesync_py.limits import ExpiredError
from sesync_py.linalg.cholesky import BlockCholesky
from sesync_py.linalg.threads import thread_limit

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's process controls")


def printed(program, **environment):
    command, environment = [sys.executable, "-c", f"import sesync_py as sesync\n{program}"], os.environ | environment
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=120)
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()[-1]


def test_a_small_command_loads_nothing_heavy(cases):
    path = cases.parents[1] / "data" / "torus.g2o"
    command = [sys.executable, "-X", "importtime", "-m", "sesync_py", "solve", path]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert {"numpy", "numpy.random", "scipy", "matplotlib"} & loaded == {"numpy"}


def test_every_name_of_the_built_in_engine_and_any_number_of_threads_give_the_same_bits(monkeypatch):
    graph, results = sesync.generate("grid", 2000).graph, set()
    for name, threads in (("auto", "1"), ("compiled", "2"), ("cvxopt", "3")):
        monkeypatch.setenv("SESYNC_NUM_THREADS", threads)
        solution = sesync.solve(graph, cholesky=name)
        results.add((solution.poses.matrices.tobytes(), solution.lower_bound))
    assert len(results) == 1


@pytest.mark.parametrize("name", instruction_sets())
def test_each_set_of_instructions_that_this_processor_has_gives_the_optimum(name):
    program = """
from sesync_py._core import numeric
solution = sesync.solve(sesync.generate("grid", 500).graph, cost="chi2")
print(numeric.VECTOR_WIDTH, solution.status, f"{solution.objective:.8g}")
"""
    width, best = (
        {"baseline": 2, "avx2": 4, "avx512": 8}[name],
        sesync.solve(sesync.generate("grid", 500).graph, cost="chi2"),
    )
    assert printed(program, SESYNC_INSTRUCTIONS=name) == f"{width} certified {best.objective:.8g}"


def test_threads_are_limited_by_the_user_and_by_affinity(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    for own, shared, expected in (("", "", 4), ("", "1", 1), ("5", "1", 5), ("64", "", 6), ("", "2,2", 4)):
        monkeypatch.setenv("SESYNC_NUM_THREADS", own)
        monkeypatch.setenv("OMP_NUM_THREADS", shared)
        assert thread_limit() == expected
    monkeypatch.setenv("SESYNC_NUM_THREADS", "many")
    with pytest.raises(sesync.InputError, match="SESYNC_NUM_THREADS"):
        thread_limit()


@linux_only
def test_a_child_that_is_forked_in_the_middle_of_another_thread_s_solve_can_solve():
    program = """
import os, threading
graph, going = sesync.generate("grid", 2000).graph, True
sesync.solve(graph)
def work():
    while going:
        sesync.solve(graph)
threading.Thread(target=work).start()
codes = []
for _ in range(8):
    if not (child := os.fork()):
        os._exit(not sesync.solve(graph).certified)
    codes.append(os.waitpid(child, 0)[1])
going = False
print(set(codes))
"""
    assert printed(program, OPENBLAS_NUM_THREADS="1") == "{0}"


@linux_only
def test_a_cap_on_memory_gives_a_result_or_a_memory_error():
    program = """
import os, resource
graph, solve, outcomes = sesync.generate("grid", 8000).graph, sesync.solve, set()
for megabytes in (2, 10, 30, 50, 70, 90, 120, 1000):
    if not (child := os.fork()):
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20,) * 2)
        try:
            os._exit(10 + (not solve(graph).certified))
        except MemoryError:
            os._exit(20)
    outcomes.add(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
print(sorted(outcomes))
"""
    assert printed(program) == "[10, 20]"


@linux_only
def test_other_threads_run_and_ctrl_c_arrives_inside_a_factorisation():
    program = """
import os, signal, threading, numpy as np
from sesync_py._core.numeric import Factor
from sesync_py._core.symbolic import Pattern
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits a handler that ignores it
pattern, begun = Pattern(np.arange(1, 1500), np.zeros(1499, np.intp), 1500), threading.Event()
factor = Factor(pattern, 6)
pattern.write(factor.matrix, np.dstack([2000 * np.eye(6)] * 1500), np.dstack([np.eye(6)] * 1499))
threading.Thread(target=lambda: begun.wait() and os.kill(os.getpid(), signal.SIGINT)).start()
try:
    factor.factor(2, begun.set)
except KeyboardInterrupt:
    try:
        factor.inverse_diagonal()
    except ValueError:
        print("cut short")
"""
    assert printed(program) == "cut short"


@pytest.mark.parametrize("options", [{}, {"cost": "chi2"}, {"robust": True}, {"refine": True}, {"init": "random"}])
@pytest.mark.parametrize("judged", [False, True])
def test_a_limit_that_ends_any_one_factorisation_gives_true_figures(monkeypatch, options, judged):
    graph, factor, state = sesync.generate("torus", 100).graph, BlockCholesky.factor, {"left": 10**9}
    options = {key: value for key, value in options.items() if not (judged and key in ("robust", "init"))}
    run = sesync.certify if judged else sesync.solve

    def cut_short(self):
        state["left"] -= 1
        if state["left"] < 0 and self._expired():
            raise ExpiredError
        return factor(self)

    monkeypatch.setattr("sesync_py.limits._REPORT_INTERVAL", -1)
    monkeypatch.setattr(BlockCholesky, "factor", cut_short)
    best = sesync.solve(graph, **options)
    for allowed in range(min(10**9 - state["left"], 25)):
        state["left"] = allowed
        result = run(graph, progress=lambda _: state["left"] < 0, **options)
        assert result.lower_bound <= best.objective
        assert result.reason == "interrupted" or judged or result.objective == pytest.approx(best.objective)
        if not judged:
            audited = sesync.audit(graph, result.poses, result.certificate)
            assert audited.objective == pytest.approx(result.objective)


@pytest.mark.parametrize("cost", ["isotropic", "chi2"])
def test_with_no_time_for_any_factorisation_the_caller_s_poses_are_kept(monkeypatch, cost):
    def expire(self):
        raise ExpiredError

    graph = sesync.generate("torus", 100).graph
    best = sesync.solve(graph, cost=cost)
    monkeypatch.setattr(BlockCholesky, "factor", expire)
    warm = sesync.solve(graph, cost=cost, initial=best.poses, max_seconds=0)
    judged = sesync.certify(graph, best.poses, cost=cost, max_seconds=0)
    assert (warm.status, warm.objective, judged.best_objective) == ("stopped", *[pytest.approx(best.objective)] * 2)

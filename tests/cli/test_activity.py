import io
import signal
import threading

from sesync_py import Progress
from sesync_py.cli import activity


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty, self.drawn = lambda: terminal, threading.Event()

    def flush(self):
        self.drawn.set()


def screen_for(monkeypatch, *, terminal, quiet_seconds):
    monkeypatch.setattr("sys.stderr", screen := Screen(terminal))
    monkeypatch.setattr(activity, "QUIET_SECONDS", quiet_seconds)
    return screen


def test_long_work_shows_on_a_terminal_and_is_wiped_afterwards(monkeypatch):
    screen, work = screen_for(monkeypatch, terminal=True, quiet_seconds=0), activity.Activity("reading")
    with work:
        work.follow(Progress("optimize", 3, 12.5, 0.0))
        while "optimising: rank 3, objective 12.5" not in screen.getvalue():
            assert screen.drawn.wait(60)
            screen.drawn.clear()
    *_, last, wipe, rest = screen.getvalue().split("\r")
    assert (wipe, rest) == (" " * len(last), "")


def test_short_work_shows_nothing(monkeypatch):
    screen = screen_for(monkeypatch, terminal=True, quiet_seconds=3600)
    with activity.Activity("reading"):
        pass
    assert screen.getvalue() == ""


def test_nothing_is_painted_into_a_log(monkeypatch):
    screen, threads = screen_for(monkeypatch, terminal=False, quiet_seconds=0), threading.active_count()
    with activity.Activity("reading"):
        assert threading.active_count() == threads
    assert screen.getvalue() == ""


def test_a_background_job_keeps_ignoring_ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with activity.Activity("reading") as work:
            work.follow(Progress("initialize", 2, None, 0.0))
            assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN
    finally:
        signal.signal(signal.SIGINT, previous)

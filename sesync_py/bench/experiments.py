"""Every experiment by name, under one set of settings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple, cast, get_args

from sesync_py import datasets
from sesync_py.bench import (
    chi2_soundness,
    contamination,
    drives,
    overheads,
    random_matrices,
    replay,
    scale,
    sensor_drives,
    soundness,
    speed,
    verifiers,
)
from sesync_py.bench.agreeing_faults import FAULTS, run_agreeing_faults
from sesync_py.bench.planted_mistakes import run_planted_mistakes
from sesync_py.bench.tables import OnProgress, Table
from sesync_py.bench.timing import Stopwatch
from sesync_py.formats.reader import read
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.linalg.cholesky import EngineName
from sesync_py.synthetic import FalseKind, generate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Graphs = Mapping[str, PoseGraph]


@dataclass(frozen=True)
class Settings:
    """None leaves the experiment's own default."""

    quick: bool = False
    repeats: int | None = None
    max_seconds: float | None = None
    eta: float | None = None
    cpp: str | None = None
    cpp_random: str | None = None
    false_closures: float | None = None
    false_kind: str | None = None
    window: int | None = None
    seeds: int | None = None

    def stopwatch(self, default: Stopwatch) -> Stopwatch:
        return replace(default, **self.given("repeats", "max_seconds"))

    def given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def race(self) -> speed.Race:
        default = Stopwatch(3, 3.0, enough_seconds=0.2) if self.quick else speed.Race().stopwatch
        return speed.Race(self.stopwatch(default), **self.given("cpp", "cpp_random", "false_closures"))


class Experiment(NamedTuple):
    run: Callable[[Graphs, Settings, OnProgress | None], Table]
    graphs: tuple[str, ...] = ()
    """The standard graphs that it is usually run on. With none, it takes no graphs."""
    figure: "Callable[[Table], Figure] | None" = None


def _verifiers(graphs: Graphs, settings: Settings, progress: OnProgress | None) -> Table:
    plan = verifiers.QUICK if settings.quick else verifiers.Comparison()
    plan = replace(plan, stopwatch=settings.stopwatch(plan.stopwatch), **settings.given("eta"))
    return verifiers.compare_verifiers(graphs, plan, progress)


def _simulation(graphs: Graphs, settings: Settings, progress: OnProgress | None) -> Table:
    plan = replace(
        random_matrices.QUICK if settings.quick else random_matrices.Simulation(),
        **settings.given("eta", "max_seconds"),
    )
    if settings.repeats is not None:
        plan = replace(plan, samples=settings.repeats, least_samples=settings.repeats)
    return random_matrices.run_simulation(plan, progress)


def _robust(graphs: Graphs, settings: Settings, progress: OnProgress | None) -> Table:
    plan = replace(
        contamination.QUICK if settings.quick else contamination.Contamination(),
        **settings.given("repeats", "max_seconds", "window", "seeds"),
    )
    if faults := [each for each in FAULTS if settings.false_kind in (each, "agreeing")]:
        return run_agreeing_faults(faults, plan, progress)
    if settings.false_kind is not None:
        kinds = get_args(FalseKind) if settings.false_kind == "all" else (cast(FalseKind, settings.false_kind),)
        plan = replace(plan, kinds=kinds)
    if settings.false_closures is not None:
        plan = replace(plan, fractions=(settings.false_closures,))
    return contamination.run_contamination(graphs, plan, progress)


def _diagnose(graphs: Graphs, settings: Settings, progress: OnProgress | None) -> Table:
    return run_planted_mistakes(graphs, settings.seeds or (2 if settings.quick else 20), progress)


def _scale(graphs: Graphs, settings: Settings, progress: OnProgress | None) -> Table:
    cap = settings.stopwatch(Stopwatch(max_seconds=600.0)).max_seconds
    return scale.growth(scale.QUICK if settings.quick else scale.FULL, cap, progress)


def _soundness(graphs: Graphs, settings: Settings, progress: OnProgress | None) -> Table:
    engines: list[EngineName] = ["auto"]
    if find_spec("sksparse"):
        engines.append("scikit-sparse")
    return soundness.campaign(200 if settings.quick else 5000, 0, engines, progress)


_SET = tuple(datasets.BENCHMARK_SET)
_HARD = ("intel", "manhattan", "sphere2500", "parking-garage")

EXPERIMENTS = {
    "verifiers": Experiment(_verifiers, _SET, verifiers.comparison_figure),
    "simulation": Experiment(_simulation, figure=random_matrices.simulation_figure),
    "speed": Experiment(lambda graphs, settings, tell: speed.against_cpp(graphs, settings.race, tell), _SET),
    "gtsam": Experiment(lambda graphs, settings, tell: speed.against_gtsam(graphs, settings.race, tell), _SET),
    "hard": Experiment(lambda graphs, settings, tell: speed.hard_cases(graphs, settings.race, tell), _HARD),
    "scale": Experiment(_scale),
    "replay": Experiment(
        lambda graphs, settings, tell: replay.beside_isam2(graphs, replay.drives(settings.quick), tell),
        replay.GRAPHS,
        replay.latency_figure,
    ),
    "robust": Experiment(_robust, contamination.GRAPHS, contamination.contamination_figure),
    "diagnose": Experiment(_diagnose, _SET),
    "reading": Experiment(
        lambda graphs, settings, tell: overheads.reading(graphs, settings.race.stopwatch, tell), _SET
    ),
    "startup": Experiment(
        lambda graphs, settings, tell: overheads.start_up(graphs, settings.race.stopwatch.repeats, settings.cpp, tell),
        _SET,
    ),
    "soundness": Experiment(_soundness),
    "soundness-chi2": Experiment(
        lambda _, settings, tell: chi2_soundness.campaign(50 if settings.quick else 5000, 0, tell)
    ),
    "drives": Experiment(lambda _, settings, tell: drives.certified_drives(3 if settings.quick else 100, tell)),
    "sensors": Experiment(
        lambda _, settings, tell: sensor_drives.certified_by_sensor(
            settings.seeds or (2 if settings.quick else 100), tell
        )
    ),
}
GROUPS = {"paper": ("verifiers", "simulation"), "all": tuple(EXPERIMENTS)}


def usual_graphs(experiment: Experiment) -> Graphs:
    """Those of the experiment's standard graphs that the cache holds."""
    paths = {name: path for name in experiment.graphs if (path := datasets.cached(name))}
    return {name: read(path) for name, path in paths.items()}


def stand_ins() -> Graphs:
    return {"generated street": generate("street", 1500).graph, "generated torus": generate("torus", 800).graph}

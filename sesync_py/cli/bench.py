"""`sesync bench`."""

import json
import os
from typing import TYPE_CHECKING, Annotated

from sesync_py.cli import flags, terminal
from sesync_py.cli.activity import Activity
from sesync_py.cli.commands import Argument, Option
from sesync_py.cli.paths import check_paths
from sesync_py.errors import InputError

if TYPE_CHECKING:
    from sesync_py.bench.experiments import Experiment, Graphs, Settings
    from sesync_py.bench.tables import Table

_WHAT = (
    "paper (default: verifiers and simulation), verifiers, simulation, speed, gtsam, hard, scale, replay, robust, "
    "diagnose, reading, startup, soundness, soundness-chi2, drives, sensors or all; then any graph files. "
    "Default: the standard graphs in the cache."
)
_KINDS = "For robust: as in generate, or all; or robots, kidnapping, multipath, views, or agreeing for those four."


def bench(
    arguments: Annotated[list[str] | None, Argument(metavar="[EXPERIMENT] [GRAPHS]", help=_WHAT)] = None,
    quick: Annotated[bool, Option("--quick", help="Smaller cases and shorter caps: about a minute.")] = False,
    csv: Annotated[str | None, Option(metavar="FILE", help="Write the table. Several get their names added.")] = None,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw the figure: .png, .svg or .pdf.")] = None,
    repeats: Annotated[int | None, Option(metavar="N", help="Runs of each case, at most.")] = None,
    max_seconds: Annotated[float | None, Option(metavar="S", help="The cap on one run.")] = None,
    eta: Annotated[float | None, Option(metavar="E", help="η for the verifiers. Default on graphs: 1e-4.")] = None,
    false_closures: Annotated[float | None, Option(metavar="F", help="The fraction, for hard and robust.")] = None,
    false_kind: Annotated[str | None, Option(metavar="KIND", help=_KINDS)] = None,
    window: Annotated[
        int | None, Option(metavar="W", help="For robust: odometry joins each pose to the next W.")
    ] = None,
    seeds: Annotated[int | None, Option(metavar="N", help="For robust, diagnose and sensors: of each case.")] = None,
    cpp: Annotated[str | None, Option(metavar="PROGRAM", help="The C++ SE-Sync's example program.")] = None,
    cpp_random: Annotated[str | None, Option(metavar="PROGRAM", help="The same, built to start at random.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Rerun the paper's experiments, and our comparisons with other solvers."""
    with Activity("loading"):
        from sesync_py.bench.experiments import EXPERIMENTS, GROUPS, Settings
        from sesync_py.plotting.page import is_page, save

        choices = GROUPS | {name: (name,) for name in EXPERIMENTS}
        choice, *paths = arguments or ["paper"]
        if choice not in choices:
            if not os.path.exists(choice):
                raise InputError(f"{choice} is neither a file nor an experiment ({', '.join(choices)})")
            choice, paths = "verifiers", [choice, *paths]
        chosen = {name: EXPERIMENTS[name] for name in choices[choice]}
        drawn = [name for name, experiment in chosen.items() if experiment.figure]
        if paths and not any(experiment.graphs for experiment in chosen.values()):
            raise InputError(f"{choice} makes its own problems, and takes no graphs")
        if plot is not None and not drawn:
            others = ", ".join(name for name, experiment in EXPERIMENTS.items() if experiment.figure)
            raise InputError(f"{choice} has no figure. Those that do are {others}")
        if plot is not None and is_page(plot):
            raise InputError(f"{plot}: the figure of a benchmark must end in .png, .svg, .pdf or .jpg")
        for program in filter(None, (cpp, cpp_random)):
            if not (os.path.isfile(program) and os.access(program, os.X_OK)):
                raise InputError(f"{program} is not a program that can be run")
        sheets, pictures = _named(csv, list(chosen)), _named(plot, drawn)
        for name in chosen:
            check_paths(paths, {"--csv": sheets.get(name), "--plot": pictures.get(name)}, as_json=as_json)
        graphs = _read(paths)

    settings = Settings(quick, repeats, max_seconds, eta, cpp, cpp_random, false_closures, false_kind, window, seeds)
    tables = {}
    for name, experiment in chosen.items():
        tables[name] = table = _run(name, experiment, graphs, settings)
        if not as_json:
            terminal.show(_as_lines(table))
        with Activity("writing", writes=True):
            if name in sheets:
                table.write_csv(sheets[name])
            if experiment.figure and name in pictures:
                save(experiment.figure(table), pictures[name])
    if as_json:
        terminal.show_json({"experiments": {name: json.loads(table.to_json()) for name, table in tables.items()}})


def _named(path: str | None, names: list[str]) -> dict[str, str]:
    """One file for each name: times.csv alone, or times-verifiers.csv and times-simulation.csv."""
    if path is None:
        return {}
    stem, suffix = os.path.splitext(path)
    return {name: path if len(names) == 1 else f"{stem}-{name}{suffix}" for name in names}


def _read(paths: list[str]) -> "Graphs":
    from sesync_py import read

    stems = [os.path.basename(path).removesuffix(".g2o") for path in paths]
    return {stem if stems.count(stem) == 1 else path: read(path) for stem, path in zip(stems, paths, strict=True)}


def _run(name: str, experiment: "Experiment", graphs: "Graphs", settings: "Settings") -> "Table":
    from sesync_py.bench.experiments import stand_ins, usual_graphs

    if experiment.graphs and not graphs and not (graphs := usual_graphs(experiment)):
        terminal.remark(f"warning: {name} runs on generated graphs. `sesync datasets fetch` brings the standard ones")
        graphs = stand_ins()
    with Activity(name) as activity:

        def follow(case: str, done: int, total: int) -> None:
            activity.text = f"{name}: {terminal.as_text(case)} ({done + 1} of {total})"

        return experiment.run(graphs, settings, follow)


def _as_lines(table: "Table") -> list[str]:
    rows = [[terminal.as_text(cell) for cell in row] for row in (table.columns, *table.text_rows())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    return [table.title, *lines, *table.notes, ""]

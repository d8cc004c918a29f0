"""`sesync generate`."""

from typing import TYPE_CHECKING, Annotated

from sesync_py.cli import flags, terminal
from sesync_py.cli.activity import Activity
from sesync_py.cli.commands import Argument, Option
from sesync_py.cli.paths import check_paths, is_stdout
from sesync_py.cli.wording import counted
from sesync_py.errors import InputError

if TYPE_CHECKING:
    from sesync_py import PoseGraph


def generate(
    shape: Annotated[
        str | None, Argument(metavar="SHAPE", help="torus, sphere, grid, drive, highway or views in 3D; street in 2D.")
    ] = None,
    source: Annotated[
        str | None,
        Option("--from", metavar="GRAPH", help="In place of SHAPE: add false closures or windows to this graph."),
    ] = None,
    output: Annotated[str, Option("-o", "--output", metavar="FILE", help="Write the graph here; - is stdout.")] = "-",
    truth: Annotated[str | None, Option(metavar="FILE", help="Write the true poses: g2o, .tum or .kitti.")] = None,
    poses: Annotated[int | None, Option(metavar="N", help="How many poses. Default: 1000.")] = None,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same graph.")] = 0,
    sigma_rotation: Annotated[
        float | None, Option(metavar="X", help="Noise on each axis, in radians. Default: 0.02.")
    ] = None,
    sigma_translation: Annotated[
        float | None, Option(metavar="Y", help="Noise on each axis; a step is about 1. Default: 0.05.")
    ] = None,
    false_closures: Annotated[
        float | None, Option(metavar="F", help="The fraction of all loop closures that are false. Default: 0.")
    ] = None,
    false_kind: Annotated[
        str | None,
        Option(metavar="KIND", help="uniform (default), random, local, random-groups, local-groups or runs."),
    ] = None,
    window: Annotated[
        int | None, Option(metavar="W", help="Odometry joins each pose to the next W, as in lidar maps. Default: 1.")
    ] = None,
    robots: Annotated[
        int | None, Option(metavar="N", help="Share the route among robots a, b and so on. Default: 1.")
    ] = None,
    kidnappings: Annotated[int | None, Option(metavar="N", help="How many odometry edges are false.")] = None,
    multipath: Annotated[float | None, Option(metavar="F", help="Add GPS, with this share shifted in runs.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Simulate a pose graph, or add false loop closures or windows of odometry to one."""
    if (shape is None) == (source is None):
        raise InputError("give either a SHAPE (torus, sphere, grid, street, drive, highway or views) or --from GRAPH")
    simulation = flags.given(poses=poses, sigma_rotation=sigma_rotation, sigma_translation=sigma_translation)
    simulation |= flags.given(robots=robots, kidnappings=kidnappings, multipath=multipath)
    flags.require("a SHAPE, not --from", shape is not None, truth=truth, **simulation)
    flags.require("--false-closures", false_closures is not None, false_kind=false_kind)
    flags.require("--false-closures or --window", (false_closures, window) != (None, None), **{"from": source})
    with Activity("generating"):
        import sesync_py as sesync
        from sesync_py.formats.writer import output_format
        from sesync_py.synthetic import add_false_closures, add_windows

        check_paths([source], {"-o": output, "--truth": truth}, as_json=as_json, replaceable=[source])
        if output_format(output) in ("tum", "kitti"):
            raise InputError(f"{output}: a trajectory cannot hold a graph. Give -o a .g2o file")
        if source is None:
            simulated = sesync.generate(**flags.given(shape=shape), seed=seed, **simulation)
            graph, others = simulated.graph, len(simulated.false_closures)
        else:
            graph, others = sesync.read(source), 0
        graph = add_windows(graph, 1 if window is None else window)
        graph, false_rows = add_false_closures(graph, false_closures or 0.0, seed, **flags.given(kind=false_kind))

    with Activity("writing", writes=True):
        if truth is not None:
            sesync.write(truth, simulated.graph, simulated.truth)
        sesync.write(output, graph)
    _report(graph, len(false_rows), others, output, as_json)


def _report(graph: "PoseGraph", false_closures: int, other_faults: int, output: str, as_json: bool) -> None:
    poses = len(graph.pose_ids)
    record = {
        "dimension": graph.dimension,
        "poses": poses,
        "measurements": len(graph),
        "false_closures": false_closures,
    }
    line = f"{graph.dimension}D, {counted(poses, 'pose')}, {counted(len(graph), 'measurement')}"
    if other_faults:
        line += f", of which {other_faults} are false odometry or GPS"
    if false_closures:
        line += f", ending with {counted(false_closures, 'false loop closure')}"
    piped = is_stdout(output)
    terminal.report(
        record, [line if piped else f"{output}: {line}"], graph.warnings, as_json=as_json, stdout_taken=piped
    )

"""`sesync certify`."""

import time
from typing import Annotated

from click import Context, UsageError

from sesync_py.cli import exits, flags, terminal
from sesync_py.cli.activity import Activity
from sesync_py.cli.commands import Argument, Option
from sesync_py.cli.loading import loading
from sesync_py.cli.paths import alone, check_format, check_paths, graph_name, is_stdout


def certify(
    context: Context,
    graph_path: Annotated[list[str] | None, Argument(metavar="GRAPH [GRAPH]...", help=flags.GRAPH_HELP)] = None,
    poses_path: Annotated[
        str | None, Argument(metavar="POSES", help="Vertices or a trajectory, such as TUM. Default: GRAPH's vertices.")
    ] = None,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Write the best poses here, or to stdout with -.")
    ] = None,
    format: flags.Format = None,
    times: flags.Times = None,
    as_json: flags.Json = False,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw where the given and the best poses differ.")] = None,
    refine: Annotated[
        bool, Option("--refine", help="Compare by chi-squared too, and write the refined poses.")
    ] = False,
    skip_unsupported: flags.SkipUnsupported = False,
    cost: flags.Cost = None,
    convention: flags.Convention = None,
    matrices: flags.Matrices = None,
    rotation_only: flags.RotationOnly = False,
    tolerance: flags.Tolerance = None,
    max_seconds: flags.MaxSeconds = None,
    max_rank: flags.MaxRank = None,
    verifier: flags.Verifier = None,
    preconditioner: flags.Preconditioner = None,
    optimizer: flags.Optimizer = None,
    cholesky: flags.Cholesky = None,
) -> int:
    """Judge another solver's poses against the global optimum."""
    if poses_path is None:
        raise UsageError("Missing argument 'GRAPH'", context)
    graph_paths, poses_path = (graph_path, poses_path) if graph_path else ([poses_path], None)  # one file is the graph
    with Activity("reading the graph") as activity:
        with loading():
            import sesync_py as sesync
            from sesync_py.cli import json_objects
            from sesync_py.cli.judgement import judgement_summary, other_costs
            from sesync_py.cli.outputs import Outputs
            from sesync_py.estimation.goodness_of_fit import fit_of
            from sesync_py.formats.pose_files import poses_and_warnings
            from sesync_py.formats.reader import read
            from sesync_py.formats.text import name_of
            from sesync_py.graph.pose_graph import contents_of
            from sesync_py.graph.sightings import with_all_landmarks

        check_format(format, output)
        check_paths(
            [*graph_paths, poses_path, times],
            {"-o": output, "--plot": plot},
            as_json=as_json,
            replaceable=[*alone(graph_paths), poses_path],
        )

        began = time.perf_counter()
        graph = read(
            graph_paths, skip_unsupported=skip_unsupported, **flags.given(convention=convention, matrices=matrices)
        )
        poses, landmarks, pose_warnings = (
            (None, None, ()) if poses_path is None else poses_and_warnings(poses_path, graph)
        )
        read_seconds, contents = time.perf_counter() - began, contents_of(graph)
        outputs = Outputs(graph, [output], format, times)

        activity.text = "setting up the problem"
        options = flags.search_options(context.params)
        judgement = sesync.certify(
            graph, poses, landmarks=landmarks, refine=refine, progress=activity.follow, **options
        )
        if poses is None:
            poses, landmarks = contents.poses, contents.landmarks
        landmarks = with_all_landmarks(poses, landmarks, contents, by_chi2=True)
        fit = fit_of(contents, poses, landmarks, rotation_only=rotation_only)
        if cost == "chi2":  # which has put fixed values back
            fit = fit._replace(chi2=judgement.objective)

    name = graph_name(graph_paths)
    if poses_path is not None:
        name = f"{name_of(poses_path, '<stdin>')} on {name}"
    with Activity("writing", writes=True):
        if plot is not None:
            sesync.plot(graph, judgement, plot, title=name)
        outputs.write(output, judgement.refined or judgement)

    warnings = [*pose_warnings, *judgement.warnings, *outputs.warnings]
    if as_json and judgement.status == "suboptimal":  # in place of the summary, which says so
        warnings.append(" ".join(line.strip() for line in other_costs(contents, judgement)))
    terminal.report(
        json_objects.solution_record(contents, judgement, fit, read_seconds),
        judgement_summary(name, contents, judgement, fit),
        warnings,
        as_json=as_json,
        stdout_taken=is_stdout(output),
    )
    return exits.SUCCESS if judgement.certified else exits.UNPROVEN

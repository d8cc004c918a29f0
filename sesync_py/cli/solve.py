"""`sesync solve`."""

import time
from itertools import chain
from typing import Annotated

from click import Context

from sesync_py.cli import exits, flags, terminal
from sesync_py.cli.activity import Activity
from sesync_py.cli.commands import Option
from sesync_py.cli.loading import loading
from sesync_py.cli.paths import alone, check_format, check_paths, graph_name, is_stdout


def solve(
    context: Context,
    graph_path: flags.Graphs,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Write the poses here, or to stdout with -.")
    ] = None,
    format: flags.Format = None,
    times: flags.Times = None,
    as_json: flags.Json = False,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the map: .png, .svg, .pdf, or .html to explore.")
    ] = None,
    certificate: Annotated[str | None, Option(metavar="FILE", help="Save the proof, for `sesync audit`.")] = None,
    refine: Annotated[bool, Option("--refine", help="Go on to minimise chi-squared, and write those poses.")] = False,
    certified_output: Annotated[
        str | None, Option(metavar="FILE", help="Write the poses that the proof is about, before refinement.")
    ] = None,
    covariances: Annotated[
        str | None, Option(metavar="IDS", help="With --cost chi2 or --refine: covariances of 3,10-12, or of all.")
    ] = None,
    robust: Annotated[bool, Option("--robust", help="Reject false loop closures, and certify the rest.")] = False,
    inlier_probability: Annotated[
        float | None,
        Option(metavar="P", help="With --robust: the chance of keeping a true measurement. Default: 0.9999."),
    ] = None,
    noise_scale: Annotated[
        str | None, Option(metavar="X|auto", help="With --robust: a factor on every stated variance. Default: auto.")
    ] = None,
    trust: Annotated[
        str | None,
        Option(
            metavar="odometry|odometry-only|none",
            help="With --robust: what is never rejected. Default: odometry, with priors.",
        ),
    ] = None,
    trust_lines: Annotated[
        str | None,
        Option(metavar="LINES", help="With --robust: also trust these lines of GRAPH, such as 7,20-25 or b.g2o:7."),
    ] = None,
    skip_unsupported: flags.SkipUnsupported = False,
    cost: flags.Cost = None,
    convention: flags.Convention = None,
    matrices: flags.Matrices = None,
    rotation_only: flags.RotationOnly = False,
    tolerance: flags.Tolerance = None,
    max_seconds: flags.MaxSeconds = None,
    init: Annotated[str | None, Option(metavar="chordal|random|file", help="The start. Default: chordal.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="For --init random. Default: 0.")] = None,
    rank: Annotated[int | None, Option(metavar="R", help="The first rank. Default: the graph's dimension.")] = None,
    max_rank: flags.MaxRank = None,
    verifier: flags.Verifier = None,
    preconditioner: flags.Preconditioner = None,
    optimizer: flags.Optimizer = None,
    cholesky: flags.Cholesky = None,
) -> int:
    """Find the globally optimal poses of a graph, and prove it."""
    rejection = flags.given(inlier_probability=inlier_probability, noise_scale=_as_number(noise_scale))
    flags.require("--robust", robust, **rejection, trust=trust, trust_lines=trust_lines)
    flags.require("--refine or --cost chi2", refine or cost == "chi2", covariances=covariances)
    with Activity("reading the graph") as activity:
        with loading():
            import sesync_py as sesync
            from sesync_py.cli import json_objects, selections, summary
            from sesync_py.cli.outputs import Outputs
            from sesync_py.estimation.goodness_of_fit import fit_of
            from sesync_py.estimation.solve import solve as search
            from sesync_py.formats.reader import read
            from sesync_py.graph.pose_graph import contents_of

        check_format(format, output, certified_output)
        paths = {"-o": output, "--certified-output": certified_output, "--certificate": certificate, "--plot": plot}
        check_paths([*graph_path, times], paths, as_json=as_json, replaceable=alone(graph_path))

        began = time.perf_counter()
        graph = read(
            graph_path, skip_unsupported=skip_unsupported, **flags.given(convention=convention, matrices=matrices)
        )
        read_seconds, contents = time.perf_counter() - began, contents_of(graph)
        outputs = Outputs(graph, [output, certified_output], format, times)

        activity.text = "setting up the problem"
        wanted = None if covariances is None else selections.chosen_poses(contents, covariances)
        options = flags.search_options(context.params) | flags.given(init=init, seed=seed, rank=rank)
        if robust:
            trusted = selections.trusted_rows(contents, trust, trust_lines)
            options |= flags.given(robust=True, trusted=trusted) | rejection
        solution = search(graph, refine=refine, progress=activity.follow, **options)
        kept = contents.without(solution.rejected)
        fit = fit_of(kept, solution.poses, solution.landmarks, rotation_only=rotation_only)

    name = graph_name(graph_path)
    with Activity("writing", writes=True):
        if certificate is not None:
            sesync.write_certificate(certificate, solution.certificate)
        if plot is not None:
            sesync.plot(graph, solution, plot, title=name)
        # -o comes last: its reader may close the pipe, and it may replace the input.
        outputs.write(certified_output, solution, solution.rejected)
        outputs.write(output, solution.refined or solution, solution.rejected)

    lost, marginals = [], {}
    if wanted is not None:  # after the writing, since a pose that is free to move is an error
        with Activity("computing covariances"):
            from sesync_py.estimation.covariance import unmeasured_poses

            lost = sorted(set(wanted.tolist()) & set(unmeasured_poses(contents, kept).tolist()))
            ids = sorted(set(wanted.tolist()) - set(lost))
            blocks = sesync.marginal_covariances(graph, solution, ids, **flags.given(cholesky=cholesky))
            marginals = dict(zip(ids, blocks, strict=True))

    record = json_objects.solution_record(contents, solution, fit, read_seconds)
    warnings = [*solution.warnings, *outputs.warnings]
    if robust:
        record["rejected"] = json_objects.rejected_records(contents, solution.rejected)
        record |= {"noise_scale": solution.noise_scale, "rejection_cost": solution.rejection_cost}
    if lost:
        warnings.append(f"pose {lost[0]} has no covariance, since all its measurements were rejected")
    if wanted is not None:
        record["covariances"] = json_objects.covariance_records(marginals)
    if refine and cost != "chi2" and certificate is not None and certified_output is None:
        warnings.append(
            "the certificate is for the poses before refinement, so an audit will refuse the refined ones. "
            "Add --certified-output FILE to save the poses that it accepts"
        )
    lines = chain(
        summary.solution_summary(name, contents, solution, fit, robust=robust),
        summary.covariance_summary(marginals, contents.dimension),
    )
    terminal.report(record, lines, warnings, as_json=as_json, stdout_taken=is_stdout(output))
    return exits.SUCCESS if solution.certified else exits.UNPROVEN


def _as_number(text: str | None) -> float | str | None:
    """Other text goes on to the library, which knows the words that it takes."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text

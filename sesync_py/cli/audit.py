"""`sesync audit`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from sesync_py.cli import exits, flags, terminal
from sesync_py.cli.activity import Activity
from sesync_py.cli.commands import Argument
from sesync_py.cli.paths import check_paths
from sesync_py.cli.wording import EXACT_FIT, REPAIRED, cost_name, counted, figures

if TYPE_CHECKING:
    from sesync_py import Audit


def audit(
    graph_path: flags.Graphs,
    poses_path: Annotated[str, Argument(metavar="POSES", help="Vertices or a trajectory, such as TUM.")],
    certificate_path: Annotated[str, Argument(metavar="CERTIFICATE", help="From `sesync solve --certificate`.")],
    as_json: flags.Json = False,
    tolerance: flags.Tolerance = None,
    matrices: flags.Matrices = None,
    skip_unsupported: flags.SkipUnsupported = False,
) -> int:
    """Re-check a saved certificate, with no optimiser."""
    with Activity("auditing"):
        import sesync_py as sesync
        from sesync_py.formats.pose_files import read_poses
        from sesync_py.graph.pose_graph import contents_of

        check_paths([*graph_path, poses_path, certificate_path], {}, as_json=as_json)
        certificate = sesync.read_certificate(certificate_path)
        # Several files may note different conventions, and the certificate's is the one that counts.
        given = flags.given(matrices=matrices, convention=certificate.convention if len(graph_path) > 1 else None)
        graph = sesync.read(graph_path, skip_unsupported=skip_unsupported, **given)
        poses, landmarks = read_poses(poses_path, graph)
        result = sesync.audit(graph, poses, certificate, landmarks=landmarks, **flags.given(tolerance=tolerance))

    record = {
        "valid": result.valid,
        "exact_fit": result.exact_fit,
        "objective": result.objective,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "faults": result.faults,
        "cost": certificate.cost,
        "convention": certificate.convention,
        "rotation_only": certificate.rotation_only,
        "rejected_measurements": len(certificate.rejected),
    }
    warnings = contents_of(graph).warnings_under(certificate.cost, "robust")
    terminal.report(record, _summary(result, len(graph_path)), warnings, as_json=as_json)
    return exits.SUCCESS if result.valid else exits.UNPROVEN


def _summary(result: "Audit", files: int) -> Iterator[str]:
    certificate = result.certificate
    if result.exact_fit:
        yield f"valid: these poses are {EXACT_FIT}."
    elif result.valid:
        yield f"valid: these poses are the global optimum of {cost_name(certificate)}."
    else:
        yield f"not valid: the certificate does not prove these poses optimal for {cost_name(certificate)}."
    yield from (f"  {fault}" for fault in result.faults)
    if files > 1 and not result.valid:
        yield "  A certificate counts the measurements in order, so give the files in the order that was solved."
    yield f"  {figures(result.objective, result.lower_bound, result.gap)}"
    # The file chooses the cost, so a valid certificate may answer an easier question than the reader has in mind.
    if result.repaired_matrices:
        yield f"NOTE: {REPAIRED}"
    if certificate.convention != "sesync" and certificate.cost != "chi2":
        yield f"NOTE: the certificate weighs rotations by the {certificate.convention} convention."
    if certificate.rotation_only:
        yield "NOTE: the certificate covers ROTATIONS ONLY. It says nothing about positions."
    if certificate.rejected:
        yield (
            f"NOTE: the certificate LEAVES OUT {len(certificate.rejected)} of "
            f"{counted(certificate.measurements, 'measurement')}. It covers the rest, not the choice of them."
        )

"""`sesync diagnose`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sesync_py.cli import flags, terminal
from sesync_py.cli.activity import Activity
from sesync_py.cli.loading import loading
from sesync_py.cli.paths import check_paths, graph_name
from sesync_py.cli.wording import counted

if TYPE_CHECKING:
    from sesync_py import Diagnosis


def diagnose(
    graph_paths: flags.Graphs,
    as_json: flags.Json = False,
    convention: flags.Convention = None,
    matrices: flags.Matrices = None,
    skip_unsupported: flags.SkipUnsupported = False,
) -> None:
    """Say why a graph gives a wrong map."""
    with Activity("reading the graph") as activity:
        with loading():
            import sesync_py as sesync
            from sesync_py.cli.json_objects import finding_records
            from sesync_py.graph.pose_graph import contents_of

        check_paths(graph_paths, {}, as_json=as_json)
        options = flags.given(convention=convention, matrices=matrices)
        graph = sesync.read(graph_paths, skip_unsupported=skip_unsupported, **options)
        diagnosis = sesync.diagnose(graph, progress=lambda step: setattr(activity, "text", step))

    record, warnings = {"findings": finding_records(diagnosis.findings)}, contents_of(graph).warnings_under("chi2")
    terminal.report(record, _summary(graph_name(graph_paths), diagnosis), warnings, as_json=as_json)


def _summary(name: str, diagnosis: "Diagnosis") -> Iterator[str]:
    if not diagnosis.findings:
        yield f"{name}: nothing found. A mistake that neither a loop nor the vertices contradict cannot be seen."
        return
    yield f"{name}: {counted(len(diagnosis.findings), 'finding')}, likeliest cause first"
    for number, finding in enumerate(diagnosis.findings, 1):
        yield f"{number}. {finding.kind}: {finding.message}"

"""The public call. Each step mends what it finds, so that one cause does not show up again as another."""

from collections.abc import Callable
from dataclasses import dataclass

from sesync_py.diagnosis.connections import connection_findings, without_duplicates
from sesync_py.diagnosis.false_measurements import false_measurements
from sesync_py.diagnosis.misreadings import as_it_was_meant
from sesync_py.diagnosis.weighting import weight_findings
from sesync_py.errors import InputError
from sesync_py.graph.findings import Finding
from sesync_py.graph.pose_graph import PoseGraph, contents_of
from sesync_py.linalg.threads import single_threaded


@dataclass(frozen=True)
class Diagnosis:
    """What `diagnose` found."""

    findings: tuple[Finding, ...]
    """Likeliest cause first. A sound graph has none."""


def diagnose(graph: PoseGraph, *, progress: Callable[[str], object] | None = None) -> Diagnosis:
    """Look for mistakes in how a graph was written, and for whatever else makes its map wrong.

    `progress` is called with a few words as each step begins.
    """
    contents = contents_of(graph)
    if not len(contents.measurements):
        raise InputError("the graph is empty. Add a measurement first")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {type(progress).__name__}")
    report = progress or (lambda _: None)
    with single_threaded():
        report("checking how the graph is connected")
        connections = connection_findings(contents)
        contents, duplicates = without_duplicates(contents)
        contents, misreadings = as_it_was_meant(contents, report)
        report("looking for false measurements")
        is_false, outliers = false_measurements(contents)
        weights = weight_findings(contents, is_false, report)
        if weights.mistakes:
            outliers = false_measurements(weights.meant)[1]
    return Diagnosis((*misreadings, *weights.mistakes, *outliers, *duplicates, *connections, *weights.others))

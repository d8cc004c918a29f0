"""Results as JSON objects. docs/cli.md lists the keys, and each has to keep its meaning."""

from dataclasses import asdict

from sesync_py.arrays import Floats
from sesync_py.cli.terminal import Record
from sesync_py.estimation.goodness_of_fit import Chi2Fit
from sesync_py.estimation.results import Judgement, Solution
from sesync_py.graph.contents import Contents
from sesync_py.graph.findings import Finding
from sesync_py.problem.connectivity import robots_in


def solution_record(contents: Contents, solution: Solution, fit: Chi2Fit, read_seconds: float) -> Record:
    seconds = {"read": read_seconds, "solve": solution.seconds.solve, "verify": solution.seconds.verify}
    record: Record = {
        "status": solution.status,
        "reason": solution.reason,
        "evidence": solution.evidence,
        "exact_fit": solution.exact_fit,
        "cost": solution.certificate.cost,
        "objective": solution.objective,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        "gap_reasons": finding_records(solution.gap_reasons),
        "fit": {"chi2": fit.chi2, "degrees_of_freedom": fit.degrees_of_freedom},
        "dimension": contents.dimension,
        "poses": len(solution.poses),
        "landmarks": len(solution.landmarks),
        "measurements": len(contents.measurements) - len(solution.rejected),
        "components": solution.components,
        "rank": solution.rank,
        "levels": [asdict(level) for level in solution.levels],
        "seconds": seconds,
    }
    if robots := robots_in(contents, solution.rejected):
        record["robots"] = [robot._asdict() for robot in robots]
    if refined := solution.refined:
        seconds["refine"] = solution.seconds.refine
        given = {"given": solution.given_chi2} if isinstance(solution, Judgement) else {}
        record["chi2"] = {**given, "before": refined.chi2_before, "after": refined.chi2_after}
    if isinstance(solution, Judgement):
        record |= {
            "verdict": solution.verdict,
            "best_objective": solution.best_objective,
            "distance": solution.distance._asdict(),
        }
    return record


def finding_records(findings: tuple[Finding, ...]) -> list[Record]:
    return [{"kind": each.kind, "message": each.message, "lines": each.lines} for each in findings]


def rejected_records(contents: Contents, rejected: tuple[int, ...]) -> list[Record]:
    rows = contents.measurements
    return [
        {"line": int(rows.file_lines[row]), "from": int(rows.sources[row]), "to": int(rows.targets[row])}
        | ({"file": rows.files[rows.file_numbers[row]][0]} if rows.files else {})
        for row in rejected
    ]


def covariance_records(covariances: dict[int, Floats]) -> list[Record]:
    return [{"id": pose, "matrix": matrix.tolist()} for pose, matrix in covariances.items()]

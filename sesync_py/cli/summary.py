"""A solution in a few plain lines. They are ASCII, so that any terminal or log shows them."""

from collections.abc import Iterator

from sesync_py.arrays import Floats
from sesync_py.cli.wording import EXACT_FIT, REPAIRED, cost_name, counted, figures, percent, whose
from sesync_py.estimation.goodness_of_fit import Chi2Fit, chi2_after_short_descent
from sesync_py.estimation.results import Solution
from sesync_py.graph.contents import Contents
from sesync_py.limits import Reason

_LISTED = 5
_MARKED = 0.04  # --cost chi2 is advised if a quick trial takes this share off χ², and at least 1

REASONS: dict[Reason, str] = {
    "time_limit": "the time ran out (raise --max-seconds)",
    "interrupted": "the search was interrupted",
    "rank_limit": "the search reached its rank limit (raise --max-rank)",
    "iteration_limit": "the optimiser converged too slowly (try another --optimizer or a larger --tolerance)",
    "precision": "double precision cannot resolve this tolerance on this graph (try a larger --tolerance)",
    "undecided": "the verifier found neither a proof nor a way to improve (try another --verifier)",
}


def solution_summary(name: str, contents: Contents, solution: Solution, fit: Chi2Fit, *, robust: bool) -> Iterator[str]:
    yield description(name, contents, solution)
    cost = cost_name(solution.certificate)
    if solution.certified:
        poses = (
            "the poses before refinement" if solution.refined and solution.certificate.cost != "chi2" else "these poses"
        )
        yield f"certified: {poses} are {EXACT_FIT if solution.exact_fit else f'the global optimum of {cost}'}."
    elif solution.reason:
        yield f"stopped: {REASONS[solution.reason]}."
        yield f"  These are the best poses so far for {cost}, and may not be optimal."
    else:
        yield f"bounded: {why_unproven(solution)}."
        yield f"  These are the best poses found for {cost}, and may not be optimal."
        if solution.gap < 0.995:
            yield f"  No others are more than {percent(solution.gap)} better."
        yield from (f"  {reason.message}" for reason in solution.gap_reasons)
        if not robust and points_to_outliers(solution):
            yield "  To find and reject false measurements, try --robust."
    yield from proof(solution)
    yield from fit_summary(fit, solution)
    if robust:
        yield from _rejections(contents, solution)
    if solution.certificate.cost == "chi2":
        return
    if refined := solution.refined:
        yield (
            f"refined: chi-squared went from {refined.chi2_before:.7g} to {refined.chi2_after:.7g} "
            f"in {counted(refined.iterations, 'step')}. No proof covers the refined poses: --cost chi2 seeks one."
        )
    elif solution.reason is None and fit.chi2 - (lower := chi2_after_short_descent(fit)) > max(_MARKED * fit.chi2, 1):
        yield f"Add --cost chi2 to minimise chi-squared itself. That brings it down to {lower:.4g}, or less."


def points_to_outliers(solution: Solution) -> bool:
    return any(reason.kind == "outliers" for reason in solution.gap_reasons)


def why_unproven(solution: Solution) -> str:
    if solution.reason:
        return REASONS[solution.reason]
    if solution.certificate.cost == "chi2":
        return "the proven bound stays below the best chi-squared"
    return "the relaxation is not tight: it was solved, and its optimum lies below the best poses found"


def fit_summary(fit: Chi2Fit, solution: Solution) -> Iterator[str]:
    freedom = f"{counted(fit.degrees_of_freedom, 'degree')} of freedom"
    yield f"  chi-squared {fit.chi2:.7g} on {freedom}, {whose(solution.certificate.convention)}"
    if fit.repaired:
        yield f"  {REPAIRED}"


def description(name: str, contents: Contents, solution: Solution) -> str:
    parts = [f"{contents.dimension}D", counted(len(solution.poses), "pose")]
    if len(solution.landmarks):
        parts.append(counted(len(solution.landmarks), "landmark"))
    parts.append(counted(len(contents.measurements), "measurement"))
    if solution.components > 1:
        parts.append(counted(solution.components, "component"))
    return f"{name}: {', '.join(parts)}"


def proof(solution: Solution) -> Iterator[str]:
    yield f"  {figures(solution.objective, solution.lower_bound, solution.gap)}, in {solution.seconds.solve:.3f} s"


def covariance_summary(covariances: dict[int, Floats], dimension: int) -> Iterator[str]:
    axes = ["x", "y", "theta"] if dimension == 2 else ["x", "y", "z", "rx", "ry", "rz"]
    for pose, matrix in covariances.items():
        yield f"covariance of pose {pose} in its own frame ({', '.join(axes[-len(matrix) :])}; radians):"
        for row in matrix:
            yield "".join(f"{value:13.4e}" for value in row)


def _rejections(contents: Contents, solution: Solution) -> Iterator[str]:
    rows, rejected = contents.measurements, solution.rejected
    claim = "proof" if solution.certified else "bound"
    yield (
        f"rejected {len(rejected)} of {counted(len(rows), 'measurement')}, "
        f"at a noise scale of {solution.noise_scale:.3g}. "
        f"The {claim} covers the {len(rows) - len(rejected)} that were kept, not the choice of them."
    )
    for row in rejected[:_LISTED]:
        ends = f"prior on {rows.sources[row]}" if rows.is_prior[row] else f"{rows.sources[row]} -> {rows.targets[row]}"
        yield f"  line {rows.lines[row]}: {ends}"
    if len(rejected) > _LISTED:
        yield f"  and {len(rejected) - _LISTED} more, which --json lists"

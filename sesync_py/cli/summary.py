"""A solution in a few plain lines. They are ASCII, so that any terminal or log shows them."""

from collections.abc import Iterator

from sesync_py.arrays import Floats
from sesync_py.cli.wording import EXACT_FIT, REPAIRED, cost_name, counted, figures, percent, whose
from sesync_py.estimation.goodness_of_fit import Chi2Fit, chi2_after_short_descent
from sesync_py.estimation.results import Solution
from sesync_py.graph.contents import Contents
from sesync_py.limits import Reason
from sesync_py.problem.connectivity import robots_in

_LISTED = 5
_FAR_ABOVE = 5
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
    yield from description(name, contents, solution)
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
    lowest = fit.chi2
    is_isotropic = solution.certificate.cost != "chi2"
    if is_isotropic and (refined := solution.refined):
        lowest = refined.chi2_after
        yield (
            f"refined: chi-squared went from {refined.chi2_before:.7g} to {refined.chi2_after:.7g} "
            f"in {counted(refined.iterations, 'step')}. No proof covers the refined poses: --cost chi2 seeks one."
        )
    elif is_isotropic and solution.reason is None:
        lowest = chi2_after_short_descent(fit)
        if fit.chi2 - lowest > max(_MARKED * fit.chi2, 1):
            yield f"Add --cost chi2 to minimise chi-squared itself. That brings it down to {lowest:.4g}, or less."
    if solution.reason is None and lowest > _FAR_ABOVE * (fit.degrees_of_freedom + _FAR_ABOVE):
        yield "Chi-squared is far above its degrees of freedom. To find out why, run sesync diagnose on the graph."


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


def description(name: str, contents: Contents, solution: Solution) -> Iterator[str]:
    parts = [f"{contents.dimension}D", counted(len(solution.poses), "pose")]
    if len(solution.landmarks):
        parts.append(counted(len(solution.landmarks), "landmark"))
    parts.append(counted(len(contents.measurements), "measurement"))
    if solution.components > 1:
        parts.append(counted(solution.components, "component"))
    yield f"{name}: {', '.join(parts)}"
    if robots := robots_in(contents, solution.rejected):
        yield "  robots: " + ", ".join(f"{robot.name} ({counted(robot.poses, 'pose')})" for robot in robots)
        groups = {
            robot.group: " + ".join(each.name for each in robots if each.group == robot.group) for robot in robots
        }
        if len(groups) > 1:
            yield f"  not connected to each other, so each lies in a frame of its own: {'; '.join(groups.values())}"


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
    if solution.rejection_cost is not None:
        yield f"  cost of this choice, with a price for each rejection: {solution.rejection_cost:.6g}"
    for row in rejected[:_LISTED]:
        yield f"  {rows.place_of(row)}: {rows.ends_of(row)}"
    if len(rejected) > _LISTED:
        yield f"  and {len(rejected) - _LISTED} more, which --json lists"

"""The verdict on another solver's poses, in words."""

from collections.abc import Iterator

import numpy as np

from sesync_py.cli.summary import description, fit_summary, points_to_outliers, proof, why_unproven
from sesync_py.cli.wording import EXACT_FIT, cost_name, counted, percent, whose
from sesync_py.estimation.goodness_of_fit import Chi2Fit
from sesync_py.estimation.results import Judgement
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Mark

_SAME_CHI2 = 0.01
_PRINTING_GAP = 0.01


def judgement_summary(name: str, contents: Contents, judgement: Judgement, fit: Chi2Fit) -> Iterator[str]:
    yield from description(name, contents, judgement)
    cost = cost_name(judgement.certificate)
    if judgement.exact_fit:
        yield f"certified: the given poses are {EXACT_FIT}."
    elif judgement.certified:
        yield f"certified: the given poses are the global optimum of {cost}."
    elif judgement.status == "suboptimal":
        yield f"suboptimal: the given poses do not minimise {cost}."
    else:
        yield f"{judgement.status}: {why_unproven(judgement)}."
        yield f"  No better poses were found for {cost}, but some may exist."
        yield from (f"  {reason.message}" for reason in judgement.gap_reasons)
    yield from proof(judgement)
    yield from fit_summary(fit, judgement)
    if judgement.status == "suboptimal":
        yield from _verdict(judgement)
        yield from _distance(judgement)
    if judgement.certificate.cost != "chi2" and judgement.refined and judgement.given_chi2 is not None:
        yield from _chi2(judgement.given_chi2, judgement.refined.chi2_after, contents.convention)
    if not judgement.certified:
        yield from other_costs(contents, judgement)


def other_costs(contents: Contents, judgement: Judgement) -> Iterator[str]:
    """Poses that miss our optimum may sit at their solver's."""
    yield "The given poses may be the optimum of their solver's own cost, if that is a different one:"
    rows = contents.measurements
    if len(doubted := np.flatnonzero(rows.marked(Mark.DOUBTED))):
        yield (
            f"  The graph's writer minimised another cost: it put a robust kernel or a switch on "
            f"{counted(len(doubted), 'measurement')} (first: {rows.place_of(doubted[0])}), and this cost has none."
        )
    if judgement.certificate.cost != "chi2":
        yield "  Other solvers minimise chi-squared, so judge their poses with --cost chi2."
    yield f"  {_other_convention(contents)}"
    yield "  Ceres's pose graph examples weigh errors in another frame, and a robust kernel moves the optimum too."


def _other_convention(contents: Contents) -> str:
    planar = contents.dimension == 2
    if contents.convention == "gtsam":
        return f"For an answer from g2o{' or GTSAM 4.2' if planar else ''}, pass --convention g2o."
    if planar:
        return "For an answer from GTSAM 4.3, add --convention gtsam. In 2D, GTSAM 4.2 has g2o's chi-squared."
    return "For an answer from GTSAM, add --convention gtsam."


def _verdict(judgement: Judgement) -> Iterator[str]:
    target = "the certified optimum" if judgement.best_certified else "the best poses found"
    if judgement.verdict == "unconverged":
        yield f"unconverged: a local descent from them reaches the cost of {target}."
        if judgement.gap < _PRINTING_GAP:
            yield f"  They miss it by {percent(judgement.gap)}, as printing to six digits can. Try --tolerance 0.01."
    elif judgement.verdict == "local_minimum":
        yield f"local_minimum: a local descent from them ends above the cost of {target}."
    else:
        yield f"undecided: the search ended before a local descent from them could be set beside {target}."
    if points_to_outliers(judgement):
        yield "  Those have no proof, and may be wrong themselves."
        yield "  If the graph has false loop closures, run solve --robust -o clean.g2o and judge against that file."


def _distance(judgement: Judgement) -> Iterator[str]:
    distance = judgement.distance
    size = 0.0 if judgement.certificate.rotation_only else np.linalg.norm(np.ptp(judgement.poses.translations, axis=0))
    if size:
        share = percent(distance.translation_max / float(size))
        yield (
            f"  positions differ by up to {distance.translation_max:.3g} ({distance.translation_rms:.3g} RMS) "
            f"in the file's units, which is {share} of a map {size:.4g} across"
        )
    yield f"  rotations differ by up to {distance.rotation_max_degrees:.3g} degrees"
    yield f"  best objective {judgement.best_objective:.9g}"


def _chi2(given: float, refined: float, convention: str) -> Iterator[str]:
    yield f"refined: chi-squared is {given:.7g} for the given poses, and {refined:.7g} for ours after refinement."
    if abs(given - refined) <= _SAME_CHI2 * refined:
        verdict = "By that measure the two are equally good."
    else:
        verdict = f"By that measure {'the given poses are' if given < refined else 'ours are'} better."
    yield f"  {verdict} No proof covers the refined poses."
    yield f"  This is chi-squared {whose(convention)}."

"""Solve a graph without the measurements that `robust` rejects, and report in terms of the whole graph."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.estimation.driver import Problem
from sesync_py.estimation.keywords import SolveKeywords
from sesync_py.estimation.results import Solution
from sesync_py.estimation.rough import RoughEstimates, without
from sesync_py.graph.certificate import ContactTerms
from sesync_py.limits import ExpiredError, Reason
from sesync_py.linalg.threads import single_threaded
from sesync_py.problem.structure import Structure
from sesync_py.robust.doubts import doubts
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.selection import Descent
from sesync_py.robust.starts import first_start
from sesync_py.robust.trust import as_noise_scale, as_probability, as_trusted
from sesync_py.sdp.options import Options


class Choice(NamedTuple):
    rejected: Mask
    noise_scale: float
    diagnostics: tuple[str, ...] = ()
    cut_short: Reason | None = None
    cost: float | None = None


def choose(structure: Structure, options: Options, keywords: SolveKeywords) -> Choice:
    limits, probability = options.limits, as_probability(keywords.inlier_probability)
    trusted = as_trusted(keywords.trusted, structure.contents.measurements)

    limits.report("reject", structure.dimension, None)
    fitter = fitter_of(structure, options)
    test = OutlierTest(fitter, trusted, probability, as_noise_scale(keywords.noise_scale))
    with single_threaded():
        start = first_start(test)
        try:
            descent = Descent(test, start)
        except ExpiredError:  # in the very first fit
            return Choice(test.doubted & ~start.kept, 1.0, (), limits.reason)
        best = descent.run()
    return Choice(~best.kept, best.statistics.scale, tuple(doubts(descent, best)), limits.reason, best.cost)


def fitter_of(structure: Structure, options: Options) -> Fitter:
    return Fitter(structure, RoughEstimates(structure, options), options.engine, options.limits)


class Rejection(NamedTuple):
    whole: Problem[Any]
    choice: Choice

    @property
    def kept(self) -> Structure:
        return without(self.whole.isotropic.structure, self.choice.rejected)

    def described(self, solution: Solution) -> Solution:
        """The solution of `kept`, with what was rejected and what follows from that."""
        whole, (rejected, scale, signs, cut_short, cost) = self
        indices = tuple(np.flatnonzero(rejected).tolist())
        errors = whole.costs(whole.isotropic.structure.state_of(solution.poses, solution.landmarks))
        residuals, warnings = np.where(rejected, errors, solution.residuals), solution.warnings
        residuals.flags.writeable = False
        if solution.components > (before := len(whole.isotropic.component_sizes)):
            warnings += (
                f"rejection split the graph from {before} into {solution.components} components"
                + ("" if cut_short else ": the measurements between them contradict each other"),
            )
        if cut_short:
            solution = replace(solution, status="stopped", reason=cut_short, exact_fit=False)
            warnings += ("rejection did not finish, so true measurements may be rejected and false ones kept",)
        else:
            warnings += signs
        certificate = replace(solution.certificate._renumbered(np.cumsum(~rejected) - 1), rejected=indices)
        if (contacts := certificate.contacts) is not None:
            certificate = replace(certificate, contacts=ContactTerms(*(each[~rejected] for each in contacts)))
        return replace(
            solution,
            rejected=indices,
            noise_scale=scale,
            rejection_cost=cost,
            residuals=residuals,
            certificate=certificate,
            warnings=warnings,
        )

"""Solve a graph without the measurements that `robust` rejects, and report in terms of the whole graph."""

from dataclasses import replace
from typing import Any

import numpy as np

from sesync_py.arrays import Mask
from sesync_py.estimation.driver import Problem, Start
from sesync_py.estimation.isotropic_search import IsotropicProblem
from sesync_py.estimation.keywords import SolveKeywords
from sesync_py.estimation.results import Solution
from sesync_py.graph.certificate import ContactTerms
from sesync_py.limits import ExpiredError, Limits
from sesync_py.linalg.threads import single_threaded
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import State, Structure
from sesync_py.robust.fitting import Fitter, zero_weighted
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.selection import diagnostics, select
from sesync_py.robust.trust import as_noise_scale, as_probability, as_trusted
from sesync_py.sdp.options import Options


class Rejection:
    """The choice among the measurements of `whole`, which is made on construction."""

    def __init__(self, whole: Problem[Any], options: Options, keywords: SolveKeywords) -> None:
        structure, limits = whole.isotropic.structure, options.limits
        probability = as_probability(keywords.inlier_probability)
        trusted = as_trusted(keywords.trusted, structure.contents.measurements)
        self._whole, self._options = whole, options._replace(limits=Limits())  # its starts are no stage of the solve
        limits.report("reject", structure.dimension, None)
        fitter = Fitter(structure, self._chordal, options.engine, limits)
        test = OutlierTest(fitter, trusted, probability, as_noise_scale(keywords.noise_scale))
        try:
            with single_threaded():
                choice = select(test)
            self.rejected: Mask = ~choice.kept
            self._scale, self._diagnostics = choice.statistics.scale, tuple(diagnostics(test, choice))
        except ExpiredError:
            self.rejected, self._scale, self._diagnostics = np.zeros_like(trusted), 1.0, ()
        self._cut_short = limits.reason

    @property
    def kept(self) -> Structure:
        return self._without(self.rejected)

    def described(self, solution: Solution) -> Solution:
        """The solution of `kept`, with what was rejected and what follows from that."""
        indices, whole = tuple(np.flatnonzero(self.rejected).tolist()), self._whole
        errors = whole.costs(whole.isotropic.structure.state_of(solution.poses, solution.landmarks))
        residuals, warnings = np.where(self.rejected, errors, solution.residuals), solution.warnings
        residuals.flags.writeable = False
        if solution.components > (before := len(whole.isotropic.component_sizes)):
            warnings += (
                f"rejection split the graph from {before} into {solution.components} components"
                + ("" if self._cut_short else ": the measurements between them contradict each other"),
            )
        if self._cut_short:
            solution = replace(solution, status="stopped", reason=self._cut_short, exact_fit=False)
            warnings += ("rejection did not finish, so true measurements may be rejected and false ones kept",)
        else:
            warnings += self._diagnostics
        certificate = replace(solution.certificate, rejected=indices)
        if (softened := certificate.softened) is not None:
            kept_rows = softened.rows - np.cumsum(self.rejected)[softened.rows]
            certificate = replace(certificate, softened=softened._replace(rows=kept_rows))
        if (contacts := certificate.contacts) is not None:
            certificate = replace(certificate, contacts=ContactTerms(*(each[~self.rejected] for each in contacts)))
        return replace(
            solution,
            rejected=indices,
            noise_scale=self._scale,
            residuals=residuals,
            certificate=certificate,
            warnings=warnings,
        )

    def _without(self, rejected: Mask) -> Structure:
        structure = self._whole.isotropic.structure
        return structure.reweighted(zero_weighted(structure.contents, rejected))

    def _chordal(self, kept: Mask) -> State:
        structure = self._without(~kept)
        problem = IsotropicProblem(IsotropicCost.of(structure))
        return problem.state(problem.searched(Start.chordal(structure), self._options, "start"))

"""Solve a graph without the measurements that `robust` rejects, and report in terms of the whole graph."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Mask
from sesync_py.estimation.isotropic import IsotropicCost
from sesync_py.estimation.optimum import Optimum
from sesync_py.estimation.options import Search
from sesync_py.estimation.placement import place
from sesync_py.estimation.searches import search_of
from sesync_py.estimation.starting import chordal_start
from sesync_py.graph.certificate import ContactTerms
from sesync_py.graph.contents import Contents
from sesync_py.graph.network import State
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.limits import ExpiredError
from sesync_py.robust.doubts import doubts
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.judge import Judge
from sesync_py.robust.muting import muted
from sesync_py.robust.selection import select
from sesync_py.robust.trust import as_noise_scale, as_probability, as_trusted


class Rejection:
    """The choice among the measurements of `whole`, which is made on construction."""

    def __init__(
        self,
        whole: IsotropicCost,
        search: Search,
        probability: float | None,
        trusted: ArrayLike | None,
        scale: object,
    ) -> None:
        contents, limits = whole.contents, search.rules.limits
        probability, mask = as_probability(probability), as_trusted(trusted, contents.measurements)
        self._whole, self._search = whole, search
        limits.report("reject", whole.dimension, None)
        fitter = Fitter(contents, self._chordal, search.engine, limits, rotation_only=whole.rotation_only)
        judge = Judge(fitter, mask, probability, as_noise_scale(scale))
        try:
            choice = select(judge)
            self.rejected: Mask = ~choice.kept
            self._scale, self._doubts = choice.hearing.scale, tuple(doubts(judge, choice))
        except ExpiredError:
            self.rejected, self._scale, self._doubts = np.zeros_like(mask), 1.0, ()
        self._cut_short = limits.reason
        self.kept = self._model(muted(contents, self.rejected)) if self.rejected.any() else whole
        """The model to solve."""

    def described(self, optimum: Optimum) -> Optimum:
        """The optimum of `kept`, with what was rejected and what follows from that."""
        solution, indices = optimum.solution, tuple(np.flatnonzero(self.rejected).tolist())
        # The two models need not put the world node in the same place, so the state is rebuilt from the poses.
        errors = search_of(self._whole, self._search).costs(self._whole.state_of(solution.poses, solution.landmarks))
        residuals, warnings = np.where(self.rejected, errors, solution.residuals), solution.warnings
        residuals.flags.writeable = False
        if solution.components > (before := len(self._whole.component_sizes)):
            warnings += (
                f"rejection split the graph from {before} into {solution.components} components"
                + ("" if self._cut_short else ": the measurements between them contradict each other"),
            )
        if self._cut_short:
            solution = replace(solution, status="stopped", reason=self._cut_short, exact_fit=False)
            warnings += ("rejection did not finish, so true measurements may be rejected and false ones kept",)
        else:
            warnings += self._doubts
        certificate = replace(solution.certificate, rejected=indices)
        if (softened := certificate.softened) is not None:
            kept_rows = softened.rows - np.cumsum(self.rejected)[softened.rows]
            certificate = replace(certificate, softened=softened._replace(rows=kept_rows))
        if (contacts := certificate.contacts) is not None:
            certificate = replace(certificate, contacts=ContactTerms(*(each[~self.rejected] for each in contacts)))
        solution = replace(
            solution,
            rejected=indices,
            noise_scale=self._scale,
            residuals=residuals,
            certificate=certificate,
            warnings=warnings,
        )
        return optimum._replace(solution=solution)

    def _model(self, contents: Contents) -> IsotropicCost:
        return IsotropicCost(contents, rotation_only=self._whole.rotation_only)

    def _chordal(self, contents: Contents) -> tuple[Poses, Landmarks]:
        model = self._model(contents)
        state = State(model.given.rotations.copy(), model.given.translations.copy(), np.zeros(model.size, bool))
        start = chordal_start(model, model.dimension)
        for part in model.parts(self._search.engine):
            place(model, part, start(part), state)
        return model.values_of(state)

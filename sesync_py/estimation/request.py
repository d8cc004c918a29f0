"""From the arguments of a solve to its result: rejection, the start, the search and refinement."""

from dataclasses import replace
from typing import Literal, NamedTuple, get_args

from numpy.typing import ArrayLike

from sesync_py.errors import InputError
from sesync_py.estimation.isotropic import IsotropicCost
from sesync_py.estimation.optimum import Optimum
from sesync_py.estimation.options import Init, Search, SearchOptions, check_count, search_from
from sesync_py.estimation.results import Refinement, Solution
from sesync_py.estimation.resuming import Earlier, resumed
from sesync_py.estimation.searches import search_of
from sesync_py.estimation.starting import chordal_start, random_start, start_from
from sesync_py.graph.coercion import PosesLike
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Poses
from sesync_py.graph.weights import check_convention
from sesync_py.interop.values import values_in
from sesync_py.linalg.threads import single_threaded


class Request(NamedTuple):
    """The arguments of `solve`, less the graph."""

    initial: PosesLike | None
    init: Init
    seed: int
    rank: int | None
    refine: bool
    robust: bool
    inlier_probability: float | None
    trusted: ArrayLike | None
    noise_scale: float | Literal["auto"] | None
    options: SearchOptions

    def check(self) -> None:
        if self.init not in get_args(Init):
            raise InputError(f"init must be one of {', '.join(get_args(Init))}, not {self.init!r}")
        if self.initial is not None and self.init != "chordal":
            raise InputError(f"give initial or init={self.init!r}, not both")
        if not self.robust and any(
            each is not None for each in (self.inlier_probability, self.trusted, self.noise_scale)
        ):
            raise InputError("inlier_probability, trusted and noise_scale have no effect without robust=True")
        check_count("seed", self.seed, 0)
        if (convention := self.options.get("convention")) is not None:
            check_convention(convention)

    def solved(self, contents: Contents, earlier: Earlier | None = None) -> tuple[IsotropicCost, Optimum]:
        """With the model that was solved, which has no rejected measurement."""
        contents, initial = configured(contents, self.options, robust=self.robust), self.initial
        rank = contents.dimension if self.rank is None else self.rank
        search = search_from(self.options, contents, rank)
        if self.init == "file":
            initial = contents.poses
            if not initial:
                contents = replace(contents, warnings=(*contents.warnings, "there are no vertices to start from"))
        guess = None if initial is None else values_in(initial, contents, "initial")[0]
        with single_threaded():
            model, rejection = IsotropicCost(contents, rotation_only=bool(self.options.get("rotation_only"))), None
            if self.robust:
                from sesync_py.estimation.rejection import Rejection

                rejection = Rejection(model, search, self.inlier_probability, self.trusted, self.noise_scale)
                model = rejection.kept
            optimum = self._first(model, search, guess, rank) if earlier is None else resumed(model, search, earlier)
            if rejection:
                optimum = rejection.described(optimum)
            return model, optimum._replace(solution=with_refinement(model, optimum, search)) if self.refine else optimum

    def _first(self, model: IsotropicCost, search: Search, guess: Poses | None, rank: int) -> Optimum:
        if self.init != "random" and guess is None:
            return search_of(model, search).optimum(chordal_start(model, rank))
        start = random_start(self.seed, rank) if guess is None else start_from(model.state_of(guess), rank)
        return search_of(model, search).optimum(start, chordal_start(model, model.dimension))


def configured(contents: Contents, options: SearchOptions, *, robust: bool = False) -> Contents:
    """The graph's contents, under the convention that the options ask for, and with the warnings that apply."""
    convention = options.get("convention")
    if not len(contents.pose_ids):
        raise InputError("the graph is empty. Add a measurement first")
    if convention is not None:
        check_convention(convention)
        contents = contents.under(convention)
    warnings = contents.warnings_under(str(options.get("cost")), "robust" * bool(robust))
    return contents if warnings == contents.warnings else replace(contents, warnings=warnings)


def with_refinement(model: IsotropicCost, optimum: Optimum, search: Search) -> Solution:
    from sesync_py.estimation.refine import refine

    solution, limits = optimum.solution, search.rules.limits
    if search.cost == "chi2":  # nothing is left to refine
        value, finished = solution.objective, limits.reason is None
        return replace(solution, refined=Refinement(solution.poses, solution.landmarks, value, value, 0, finished, ()))
    began = limits.seconds
    limits.report("refine", solution.rank, solution.objective)
    refined = refine(
        model.contents,
        solution.poses,
        solution.landmarks,
        engine=search.engine,
        rotation_only=model.rotation_only,
        order=optimum.order,
        expired=limits.expired,
    )
    seconds = solution.seconds._replace(refine=limits.seconds - began)
    return replace(solution, refined=refined, warnings=solution.warnings + refined.warnings, seconds=seconds)

"""The method: initialise, minimise, bound, decide. `solve`, `certify`, the incremental solver and `robust` all run it.

A `Problem` is a cost on a graph. It decomposes into searches that do not depend on each other. There are two kinds:

    isotropic_search    one search for each component. It bounds by the certificate and the Riemannian staircase
    chi2_search         one search. It bounds χ² by an isotropic cost that lies below it, and drives a search on that
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.estimation.results import Solution
from sesync_py.estimation.verdict import Outcome, decide
from sesync_py.limits import ExpiredError, Limits
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import State, Structure
from sesync_py.sdp.options import Options

_Search = TypeVar("_Search", bound="Search")


def optimize(
    problem: "Problem[_Search]", start: "Start", options: Options, *, prove: bool = True
) -> tuple[Solution, State]:
    searches = [drive(search, options.limits, prove=prove) for search in problem.searches(start, options)]
    outcome = problem.outcome(searches, options)
    return decide(outcome, problem.isotropic, options, is_proof_sought=prove), outcome.state


def drive(search: _Search, limits: Limits, *, prove: bool = True) -> _Search:
    try:
        search.initialize()
        search.minimize()
        for method in search.bounding_methods():  # cheapest first. Any of them may find better poses too
            if not prove or search.is_closed() or limits.expired():
                break
            method()
    except ExpiredError:  # the search holds its best poses and bound so far
        pass
    search.finish()
    return search


class Start(NamedTuple):
    """Where a search sets out from."""

    guess: State
    """Its known rotations are kept, and the chordal estimate fills in the others."""
    rank: int
    random: "np.random.Generator | None" = None
    """If given, a random point takes the place of the guess."""
    is_near: bool = False
    """The guess is near the optimum, and in its frame."""
    may_restart: bool = False
    """If a gap is left, the chordal estimate is tried too."""
    candidate: State | None = None
    """Poses that the result must not be worse than. They are tried if a gap is left."""

    @classmethod
    def chordal(cls, structure: Structure, rank: int | None = None) -> "Start":
        return cls(structure.given._replace(known=np.zeros(structure.size, bool)), rank or structure.dimension)

    @classmethod
    def at(cls, state: State) -> "Start":
        return cls(state._replace(known=np.ones(len(state.known), bool)), len(state.translations))


class Search(Protocol):
    """Holds an incumbent: the best poses, and the best lower bound, that have been found."""

    def initialize(self) -> None: ...

    def minimize(self) -> None:
        """Locally."""

    def bounding_methods(self) -> Sequence[Callable[[], None]]: ...

    def is_closed(self) -> bool:
        """The gap is within the tolerance."""

    def finish(self) -> None: ...


class Problem(Protocol[_Search]):
    isotropic: IsotropicCost

    def searches(self, start: Start, options: Options) -> Iterable[_Search]: ...

    def outcome(self, searches: Sequence[_Search], options: Options) -> Outcome:
        """What they found together, in the frame of the input."""

    def costs(self, state: State) -> Floats:
        """By measurement."""

    def meets_every_measurement(self, state: State) -> bool:
        """To about five digits, whatever its weight."""

    def local_minimum(self, state: State, options: Options) -> State: ...

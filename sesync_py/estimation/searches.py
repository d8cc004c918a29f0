"""What `solve` and `certify` ask of a cost, whichever it is."""

from typing import Protocol

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.estimation.isotropic import IsotropicCost
from sesync_py.estimation.optimum import Optimum, climbed, descent_alone, find_optimum
from sesync_py.estimation.options import Search
from sesync_py.estimation.starting import Start, start_from
from sesync_py.estimation.verdict import meets_every_measurement
from sesync_py.graph.network import State


class CostSearch(Protocol):
    def optimum(self, start: Start, rival: Start | None = None, given: State | None = None) -> Optimum:
        """`rival` is a second start, for where the first leaves a gap. The result is never worse than `given`."""

    def resumed(self, state: State, rival: Start) -> Optimum:
        """From values for all nodes that are near the optimum, and in its frame."""

    def costs(self, state: State) -> Floats:
        """By measurement."""

    def meets_every_measurement(self, state: State) -> bool: ...

    def local_minimum(self, state: State) -> State: ...


class IsotropicSearch:
    def __init__(self, model: IsotropicCost, search: Search) -> None:
        self._model, self._search = model, search

    def optimum(self, start: Start, rival: Start | None = None, given: State | None = None) -> Optimum:
        second = rival if given is None else self._start_at(given)
        return find_optimum(self._model, start, self._search, second, always=given is not None)

    def resumed(self, state: State, rival: Start) -> Optimum:
        return find_optimum(self._model, self._start_at(state), self._search, rival, near=True)

    def costs(self, state: State) -> Floats:
        return self._model.costs(state)

    def meets_every_measurement(self, state: State) -> bool:
        return meets_every_measurement(self._model, state)

    def local_minimum(self, state: State) -> State:
        return climbed(self._model, self._start_at(state), self._search, descent_alone).state

    def _start_at(self, state: State) -> Start:
        return start_from(state._replace(known=np.ones(self._model.size, bool)), self._model.dimension)


def search_of(model: IsotropicCost, search: Search) -> CostSearch:
    if search.cost == "isotropic":
        return IsotropicSearch(model, search)
    from sesync_py.estimation.chi2_optimum import Chi2Search

    return Chi2Search(model, search)

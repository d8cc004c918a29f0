"""The search for a component that has ranges.

Their relaxation is seldom tight. So it is solved only to a coarse tolerance, unless it turns out to be tight after all,
and its solution is rounded in several ways.
"""

import numpy as np

from sesync_py.estimation.component_search import ComponentSearch
from sesync_py.problem.structure import State
from sesync_py.sdp.descent import Descent, local_minimum
from sesync_py.sdp.incumbent import follow_staircase, settle_bound
from sesync_py.sdp.range_nodes import with_best_bearings
from sesync_py.sdp.range_start import start_with_ranges
from sesync_py.sdp.relaxation import Point
from sesync_py.sdp.rounding import random_roundings, rounded

_COARSE = 1e-3
_ROUNDINGS = 12


class RangeAidedSearch(ComponentSearch):
    def _climb_staircase(self) -> None:
        incumbent, options = self.incumbent, self._options
        coarse = options._replace(tolerance=max(options.tolerance, _COARSE))
        last = follow_staircase(incumbent, Descent(self._descent.point, coarse), coarse)
        incumbent.offer(local_minimum(incumbent.best, options))
        if not (last.point.is_feasible or self.is_closed()):
            incumbent.offer(local_minimum(rounded(last.point), options))
            for point in random_roundings(last.point, _ROUNDINGS):
                if incumbent.is_closed(coarse.tolerance) or options.limits.expired():
                    break
                incumbent.offer(local_minimum(point, options))
        if self.is_closed() or options.limits.expired():
            return
        if incumbent.is_closed(2 * coarse.tolerance):
            self._descent = Descent(incumbent.best, options)
            super()._climb_staircase()
        else:
            self._last_check = last
            settle_bound(incumbent, last, coarse)

    def _point_of(self, guess: State) -> Point:
        relaxation, nodes = self._relaxation, self.component.nodes
        count, is_world = relaxation.range_nodes, nodes == self._cost.structure.world
        padded = np.append(np.full(count, nodes[0]), nodes)
        rotations, known = guess.rotations.take(padded, axis=2), guess.known[padded]
        if not (guess.known[nodes] | is_world).all():
            return start_with_ranges(relaxation, rotations, known & (np.arange(len(known)) >= count))
        translations = guess.translations.take(padded, axis=1)
        translations[:, count + np.flatnonzero(is_world)] = self._cost.origin[:, None]
        return relaxation.at(with_best_bearings(relaxation.terms, count, rotations, translations))

"""Minimise the isotropic cost of one connected component, and prove it.

The certificate of the first local minimum usually closes the gap. If it does not, either better poses exist, and the
Riemannian staircase leads to them, or the test is too weak, and a minorant may mend it. A minorant touches the cost at
the best poses, so it is tried before the staircase sets out, and again if that finds better ones.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.bounds.mirrors import exclude_mirror_images, possible_carriers
from sesync_py.bounds.softening import climb_softened, has_uneven_weights, is_heavy, soften_heavy_weights
from sesync_py.estimation.driver import Start
from sesync_py.geometry import stiefel
from sesync_py.limits import ExpiredError, Reason
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import OrderedSubgraph, State
from sesync_py.sdp.descent import ACCURACIES, Descent, local_minimum
from sesync_py.sdp.incumbent import Incumbent, follow_staircase, round_and_refine, settle_bound
from sesync_py.sdp.options import Options
from sesync_py.sdp.relaxation import Point
from sesync_py.sdp.rounding import chordal_point
from sesync_py.sdp.staircase import Check, check_certificate
from sesync_py.verification.fast import LobpcgVerifier

StopAfter = Literal["start", "local minimum", "test of the start", "proof"]
"""How far a search goes. From a start that is not on SO(d), it always goes on to a proof."""

# The share of the tolerance that a descent may leave, and still pass some nine checks in ten.
_WARM_START_ACCURACY = 3e-2


class ComponentSearch:
    def __init__(
        self, cost: IsotropicCost, component: OrderedSubgraph, start: Start, options: Options, stop_after: StopAfter
    ) -> None:
        self.component, self.start = component, start
        self._cost, self._options, self._stop_after = cost, options, stop_after
        self.has_start = False
        """False if a limit ended the search before it had any poses."""
        self._is_stationary = False
        self._last_check: Check | None = None
        self._minorants_tried_at: Point | None = None

    def initialize(self) -> None:
        start, options, d = self.start, self._options, self._cost.structure.dimension
        options.limits.report("initialize", d, None)
        self._relaxation = relaxation = self._cost.relaxation(self.component, options.engine)
        self._world = None if self.component.world is None else self.component.world + relaxation.range_nodes
        if start.random is not None:
            point = relaxation.at(stiefel.random_point(start.rank, d, relaxation.size, start.random))
        else:
            point = self._point_of(start.guess)
            if start.rank > d:
                point = relaxation.at(np.pad(point.rotations, ((0, start.rank - d), (0, 0), (0, 0))), point)
        if not point.is_feasible:
            self._stop_after = "proof"
            if start.may_restart and has_uneven_weights(relaxation):
                # Only a cost near the optimum shows which terms are heavy, and from afar they make any optimiser crawl.
                near = local_minimum(self._second_start(), options)
                point = near if is_heavy(near) else point
        self.incumbent, self._descent, self.has_start = Incumbent(point), Descent(point, options), True

    def minimize(self) -> None:
        """If that is slow, the rank may be too low. The staircase then takes over, since it checks on the way down."""
        descent, options, is_near = self._descent, self._options, self.start.is_near
        if self._stop_after in ("start", "test of the start") or not descent.point.is_feasible:
            self._is_stationary = self._stop_after == "test of the start"
            return
        stays_at_rank_d = self._stop_after == "local minimum" or options.max_rank == descent.point.rank
        if is_near or stays_at_rank_d or descent.is_quick or self._suits_a_minorant():
            descent.until(options.tolerance, _WARM_START_ACCURACY if is_near else ACCURACIES[0])
            self._is_stationary = True
        self.incumbent.offer(descent.point)

    def bounding_methods(self) -> Sequence[Callable[[], None]]:
        if self._stop_after != "proof":
            return [self._test_certificate] if self._stop_after == "test of the start" else []
        return [
            self._test_certificate,
            self._try_minorants_first,
            self._climb_staircase,
            self._restart,
            self._settle_bound,
            self._try_minorants,
        ]

    def _test_certificate(self) -> None:
        """This is the default verifier's own first step. Any other verifier is asked by the staircase."""
        comes_first = (
            isinstance(self._options.verifier, LobpcgVerifier) or self.start.is_near or self._stop_after != "proof"
        )
        if self._is_stationary and comes_first:
            check = check_certificate(self._descent.point, self._options.tolerance, self._options)
            self.incumbent.offer_proof(check.proof)

    def _try_minorants_first(self) -> None:
        if self._is_stationary and self._suits_a_minorant():
            follow_staircase(self.incumbent, self._descent, self._options._replace(max_rank=self._descent.point.rank))
            self._try_minorants()
            self._descent = Descent(self.incumbent.best, self._options)

    def _climb_staircase(self) -> None:
        if self._minorants_tried_at is not None and is_heavy(self.incumbent.best):
            climb_softened(self.incumbent, self._options)
            return
        self._last_check = follow_staircase(self.incumbent, self._descent, self._options)
        if not self.is_closed():
            round_and_refine(self.incumbent, self._last_check, self._options)

    def _restart(self) -> None:
        """Where the relaxation is not tight, rounding it need not give the best poses."""
        is_solved = self._last_check is None or self._last_check.solved
        if self.start.candidate is not None or (self.start.may_restart and is_solved):
            self.incumbent.offer(local_minimum(self._second_start(), self._options))

    def _settle_bound(self) -> None:
        if self._last_check is not None:
            settle_bound(self.incumbent, self._last_check, self._options)

    def _try_minorants(self) -> None:
        incumbent, options, tried = self.incumbent, self._options, self._minorants_tried_at
        if tried is None or incumbent.best.cost < tried.cost - options.tolerance * tried.objective:
            lacks_digits = incumbent.reason == "precision" or is_heavy(incumbent.best)
            exclude_mirror_images(incumbent, self._world, options)
            if lacks_digits:
                soften_heavy_weights(incumbent, self._world, options)
            self._minorants_tried_at = incumbent.best

    def test_by_axis(self, frame: Floats, shares: Floats) -> None:
        """In place of the steps above, for the world's component: test the start, with these `shares` (d, m) of each
        measurement's τ along the axes `frame`."""
        from sesync_py.bounds.world_axes import proof_by_axis

        with suppress(ExpiredError):
            self.initialize()
            point, options = self.incumbent.best, self._options
            shares = np.pad(
                shares[:, self.component.rows], ((0, 0), (0, point.relaxation.range_nodes)), constant_values=1
            )
            if self._world is not None and not options.limits.report("verify", point.rank, None):
                self.incumbent.offer_proof(
                    proof_by_axis(point, self._world, frame, shares * point.relaxation.terms.tau, options)
                )
        self.finish()

    def is_closed(self) -> bool:
        return self.has_start and self.incumbent.is_closed(self._options.tolerance)

    def finish(self) -> None:
        self._options.log.end_component()
        if self.has_start:
            del self._descent
            self._relaxation.release_factors()
            if self.start.candidate is not None and not self.is_closed():
                self.incumbent.offer(self._second_start())

    @property
    def reason(self) -> Reason | None:
        """Why a gap is left."""
        if self.is_closed():
            return None
        return self._options.limits.reason or (self.incumbent.reason if self.has_start else "time_limit")

    def _suits_a_minorant(self) -> bool:
        return has_uneven_weights(self._relaxation) or len(possible_carriers(self._relaxation, self._world)) > 0

    def _second_start(self) -> Point:
        candidate = self.start.candidate
        return self._point_of((Start.chordal(self._cost.structure) if candidate is None else Start.at(candidate)).guess)

    def _point_of(self, guess: State) -> Point:
        nodes = self.component.nodes
        return chordal_point(self._relaxation, guess.rotations.take(nodes, axis=2), guess.known[nodes])

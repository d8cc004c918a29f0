"""The isotropic cost of a graph, as terms between nodes (SE-Sync, Problem 1, with priors and landmarks).

Priors hang on the world. A fixed pose or landmark is a known function of it, so their terms are moved there too.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.geometry.stacks import apply, gram, product, transposed
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Kind
from sesync_py.graph.network import Network, State
from sesync_py.linalg.cholesky import Engine
from sesync_py.linalg.components import Components, connected_components
from sesync_py.linalg.ordering import fill_reducing_order
from sesync_py.relaxation.quadratic import Quadratic
from sesync_py.relaxation.terms import Terms

_CACHED_TERMS = 200_000


class Part(NamedTuple):
    """A connected component that has something to optimise."""

    nodes: Ints
    """The model's number for each of the problem's nodes."""
    rows: Ints
    """The measurement of each of its terms."""
    world: int | None
    """The problem's number for the world, if that is one of its nodes."""
    problem: Quadratic


class IsotropicCost(Network):
    def __init__(self, contents: Contents, *, rotation_only: bool = False) -> None:
        super().__init__(contents, rotation_only=rotation_only)
        self.terms = self._terms()
        self.constants: Floats = np.zeros(len(self.sources))
        """By term. Only a minorant has any."""
        self.order: Ints | None = None
        """Of elimination, if one is known beforehand."""
        if self.fixed.any() or len(self.priors):
            self._anchor()

    def with_terms(self, terms: Terms, constants: Floats) -> "IsotropicCost":
        """Another cost, with a term for each measurement, between the same nodes."""
        other = copy(self)
        other.terms, other.constants = terms, constants
        for derived in ("length", "constant", "active", "components", "component_sizes"):
            vars(other).pop(derived, None)
        return other

    def reweighted(
        self, kappa: Floats, tau: Floats, turns: Floats, shifts: Floats, constants: Floats
    ) -> "IsotropicCost":
        """The cost Σ constant + κ ‖Q − turn‖² + τ ‖s − shift‖², where (Q, s) is each measurement's discrepancy."""
        frames, held = self.measured().rotations, np.flatnonzero(self.fixed[self.sources])
        frames[:, :, held] = product(self.given.rotations[:, :, self.sources[held]], frames[:, :, held])
        terms = self.terms._replace(
            rotations=product(product(frames, turns), gram(frames, self.terms.rotations)),
            source_arms=self.terms.source_arms + apply(frames, shifts),
            kappa=kappa,
            tau=tau,
        )
        return self.with_terms(terms, constants)

    @cached_property
    def length(self) -> float:
        """That of a typical measurement: the median of those that are not zero, priors aside."""
        rows = self.contents.measurements
        squares = np.einsum("ma,ma->m", rows.translations, rows.translations)[(self.terms.tau > 0) & ~rows.is_prior]
        squares = squares[squares > 0]
        middle = [(len(squares) - 1) // 2, len(squares) // 2]  # np.median would import numpy.ma
        return float(np.sqrt(np.partition(squares, middle)[middle]).mean()) if len(squares) else 0.0

    def costs(self, state: State) -> Floats:
        """The cost of each measurement."""
        return self.terms.costs(state.rotations, state.translations)

    @cached_property
    def constant(self) -> float:
        """The cost of measurements that no choice of poses changes: loops, and those between fixed values."""
        loops = np.flatnonzero(self.terms.sources == self.terms.targets)
        costs = self.terms.take(loops).costs(*self.given.frames) + self.constants[loops] if len(loops) else np.zeros(0)
        return float(costs.sum())

    @cached_property
    def active(self) -> Ints:
        """The terms that tie two nodes together."""
        return np.flatnonzero((self.terms.sources != self.terms.targets) & (self.terms.kappa + self.terms.tau > 0))

    @cached_property
    def components(self) -> Components:
        """Of all nodes. Fixed ones are alone in theirs, and so is the world if nothing hangs on it."""
        sources, targets = self.terms.sources[self.active], self.terms.targets[self.active]
        if (targets == self.world).any() or (sources == self.world).any():
            return connected_components(sources, targets, self.size)
        total, labels = connected_components(sources, targets, self.world)
        return Components(total + 1, np.append(labels, total))

    @cached_property
    def component_sizes(self) -> Ints:
        """Poses and landmarks in each. All that hangs on the world shares a frame, and so counts as one."""
        labels = np.where(self.fixed, self.components.labels[-1], self.components.labels)
        sizes = np.bincount(labels[: len(self.pose_ids) if self.rotation_only else self.world])
        return sizes[sizes > 0]

    def parts(self, engine: Engine, order: Ints | None = None) -> Iterator[Part]:
        """`order` is one of elimination that has served before. It is used if it has every node that takes part."""
        if not len(self.active):
            return
        terms = self.terms if len(self.active) == len(self.terms.tau) else self.terms.take(self.active)
        total, labels = self.components
        owners = labels[terms.sources]
        busy = np.bincount(owners, minlength=total) > 0
        order = self.order if order is None else order
        if order is None or busy[labels[order]].sum() < busy[labels].sum():
            order = fill_reducing_order(terms.sources, terms.targets, self.size)
        numbers = np.empty(self.size, np.intp)
        members, shares = _grouped(order, labels[order], busy), _grouped(np.arange(len(owners)), owners, busy)
        for nodes, rows in zip(members, shares, strict=True):
            numbers[nodes] = np.arange(len(nodes))
            own = terms if len(rows) == len(owners) else terms.take(rows)
            if len(rows) > _CACHED_TERMS:  # in the order of their nodes, so that memory is read in runs
                ranked = np.argsort(np.minimum(numbers[own.sources], numbers[own.targets]), kind="stable")
                own, rows = own.take(ranked), rows[ranked]
            world = int(numbers[self.world]) if labels[nodes[0]] == labels[self.world] else None
            offset = float(self.constants[self.active[rows]].sum())
            yield Part(
                nodes,
                self.active[rows],
                world,
                Quadratic(own.renumbered(numbers), len(nodes), engine, lambda: self.length, offset),
            )

    def _terms(self) -> Terms:
        rows, (turns, arms) = self.contents.measurements, self.measured()
        offsets = np.zeros(arms.shape)
        if len(self.mounted):
            mounts = self.offsets(self.mounted)
            offsets[:, self.mounted] = mounts.translations
            turns[:, :, self.mounted] = product(turns[:, :, self.mounted], transposed(mounts.rotations))
        tau = np.zeros(len(rows)) if self.rotation_only else rows.translation_weights
        kappa = rows.kappa(self.contents.convention)
        return Terms(
            self.sources.copy(), self.targets.copy(), turns, arms, offsets, ~rows.of_kind(Kind.DIRECTION), kappa, tau
        )

    def _anchor(self) -> None:
        """Put the world amid the priors, to spare large coordinates, and move fixed nodes' terms to it."""
        terms, priors, (rotations, translations, _) = self.terms, self.priors, self.given
        held = [np.flatnonzero(self.fixed[end]) for end in (terms.sources, terms.targets)]
        places = [terms.source_arms[:, priors], translations[:, terms.sources[held[0]]]]
        places.append(translations[:, terms.targets[held[1]]])
        weights = (terms.tau * terms.slides)[np.concatenate([priors, *held])]
        if weights.any():
            points = np.concatenate(places, axis=1)
            heaviest = points[:, np.argmax(weights)]  # so that the mean of equal points is exact
            self.origin = heaviest + (points - heaviest[:, None]) @ (weights / weights.sum())
        translations[:, self.world] = self.origin
        terms.source_arms[:, priors] -= self.origin[:, None]
        for ends, arms, rows, turns in (
            (terms.sources, terms.source_arms, held[0], terms.rotations),
            (terms.targets, terms.target_arms, held[1], terms.rotations.transpose(1, 0, 2)),
        ):
            frames, offsets = rotations[:, :, ends[rows]], translations[:, ends[rows]] - self.origin[:, None]
            arms[:, rows] = offsets * terms.slides[rows] + apply(frames, arms[:, rows])
            turns[:, :, rows] = product(frames, turns[:, :, rows])
            ends[rows] = self.world


def _grouped(items: Ints, labels: Ints, wanted: Mask) -> list[Ints]:
    """The items of each wanted label, in their order."""
    items, labels = items[wanted[labels]], labels[wanted[labels]]
    if wanted.sum() == 1:
        return [items]
    return np.split(
        items[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels, minlength=len(wanted))[wanted])[:-1]
    )

"""The isotropic cost of a graph, as terms between nodes (SE-Sync, Problem 1, with priors and landmarks)."""

import numpy as np

from sesync_py._core.quadratic import composed
from sesync_py.arrays import Floats, Ints
from sesync_py.caching import cached_property
from sesync_py.geometry.motions import Frames
from sesync_py.geometry.stacks import apply, gram, product, transposed
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import Engine
from sesync_py.problem.structure import OrderedSubgraph, State, Structure
from sesync_py.sdp.range_nodes import with_range_nodes
from sesync_py.sdp.relaxation import Relaxation
from sesync_py.sdp.terms import Terms

_PARTIAL_POSITION_SHARE = 0.01  # of its weight, for a position prior that has no height


class IsotropicCost:
    """Σ constant + term, with one of each for every measurement. Only a minorant has constants.

    The term of a range lacks its distance, which joins it in the relaxation (`sdp/range_nodes.py`).
    """

    def __init__(self, structure: Structure, terms: Terms, origin: Floats, constants: Floats | None = None) -> None:
        self.structure, self.terms, self.constants = structure, terms, constants
        self.origin = origin
        """Where the world node sits: amid the priors, which spares the digits of large coordinates."""
        self.subgraph = structure.subgraph(terms.kappa + terms.tau > 0)

    @classmethod
    def of(cls, structure: Structure, tau: Floats | None = None) -> "IsotropicCost":
        """With the graph's own weights, or with another τ."""
        rows, (measured, offsets) = structure.contents.measurements, structure.frames
        if tau is None:
            tau = np.zeros(len(rows)) if structure.rotation_only else rows.translation_weights
        rotations, kappa = measured.rotations, rows.kappa(structure.contents.convention)
        if structure.has_offset.any():
            rotations = product(rotations, transposed(offsets.rotations))
        arms = measured.translations, offsets.translations
        if len(structure.ranges):
            arms = measured.translations * ~rows.is_range, offsets.translations
        terms = Terms(*structure.ends, rotations, *arms, structure.uses_positions, kappa, tau)
        if not (len(structure.contents.fixed) or len(structure.priors)):
            return cls(structure, terms, np.zeros(structure.dimension))
        origin = _origin(structure, terms)
        return cls(structure, _moved_to_world(structure, terms, origin), origin)

    def reweighted(self, kappa: Floats, tau: Floats, centres: Frames, constants: Floats) -> "IsotropicCost":
        """The cost Σ constant + κ ‖Q − N‖² + τ ‖s − σ‖², for each discrepancy (Q, s) and its centre (N, σ).

        Ranges keep their own terms.
        """
        structure, terms = self.structure, self.terms
        axes = structure.source_axes
        rotations, arms = composed((axes, terms.source_arms), centres)
        if terms.rotations is not structure.frames[0].rotations:  # an offset or a fixed target has turned them
            rotations = product(rotations, gram(axes, terms.rotations))
        if len(ranges := structure.ranges):
            tau = np.where(structure.contents.measurements.is_range, terms.tau, tau)
            arms[:, ranges] = terms.source_arms[:, ranges]
        terms = terms._replace(rotations=rotations, source_arms=arms, kappa=kappa, tau=tau)
        return IsotropicCost(structure, terms, self.origin, constants)

    def relaxation(self, component: OrderedSubgraph, engine: Engine) -> Relaxation:
        terms, rows, topology = self.terms, component.rows, component.topology
        if len(rows) < len(terms.tau) or (rows[1:] < rows[:-1]).any():
            terms = terms.take(rows)
        constant = 0.0 if self.constants is None else float(self.constants[rows].sum())
        terms = terms._replace(sources=topology.sources, targets=topology.targets)
        measurements, count = self.structure.contents.measurements, 0
        if len(self.structure.ranges) and len(ranges := np.flatnonzero(measurements.is_range[rows])):
            terms, count = with_range_nodes(terms, ranges, measurements.translations[rows[ranges], 0]), len(ranges)
            topology = Topology(terms.sources, terms.targets, count + topology.size)
        return Relaxation(terms, topology, engine, lambda: self.typical_length, constant, count)

    def squared_errors(self, state: State) -> tuple[Floats, Floats]:
        """What κ and τ weigh, by measurement."""
        translations = state.translations.copy()
        translations[:, -1] = self.origin
        of_rotations, of_translations = self.terms.squared_errors(state.rotations, translations)
        if len(ranges := self.structure.ranges):
            distances = self.structure.contents.measurements.translations[ranges, 0]
            of_translations[ranges] = (np.sqrt(of_translations[ranges]) - distances) ** 2
        return of_rotations, of_translations

    def by_measurement(self, state: State) -> Floats:
        rotation_errors, translation_errors = self.squared_errors(state)
        return self.terms.kappa * rotation_errors + self.terms.tau * translation_errors

    @cached_property
    def constant(self) -> float:
        """The cost of measurements that no choice of poses changes: self-loops, and those between fixed values."""
        if not (self_loops := self.terms.sources == self.terms.targets).any():
            return 0.0
        costs = self.by_measurement(self.structure.given)
        return float((costs if self.constants is None else costs + self.constants)[self_loops].sum())

    @cached_property
    def typical_length(self) -> float:
        """The median of the measured translations that are not zero, priors aside."""
        rows = self.structure.contents.measurements
        squares = np.einsum("ma,ma->m", rows.translations, rows.translations)[(self.terms.tau > 0) & ~rows.is_prior]
        squares = squares[squares > 0]
        middle = [(len(squares) - 1) // 2, len(squares) // 2]  # np.median would import numpy.ma
        return float(np.sqrt(np.partition(squares, middle)[middle]).mean()) if len(squares) else 0.0

    @cached_property
    def component_sizes(self) -> Ints:
        """Poses and landmarks in each. All that is tied to the world shares a frame, and so counts as one."""
        structure, labels = self.structure, self.subgraph.components.labels
        labels = np.where(structure.fixed, labels[-1], labels)
        sizes = np.bincount(labels[: len(structure.pose_ids) if structure.rotation_only else structure.world])
        return sizes[sizes > 0]


def with_partial_positions(cost: IsotropicCost) -> IsotropicCost:
    """For a start: positions without a height weigh nothing in the isotropic cost, and yet they place the map."""
    structure, d = cost.structure, cost.structure.dimension
    rows = structure.contents.measurements
    partial = structure.priors[rows.translation_weights[structure.priors] == 0]
    if structure.rotation_only or not len(partial):
        return cost
    spectra = np.linalg.eigvalsh(rows.given_information[partial, :d, :d])
    level, weights = spectra[:, 1] > 1e-9 * spectra[:, -1], rows.translation_weights.copy()
    weights[partial[level]] = _PARTIAL_POSITION_SHARE * spectra[level, 1]
    return IsotropicCost.of(structure, weights)


def _origin(structure: Structure, terms: Terms) -> Floats:
    """The mean, by τ, of the places that priors and fixed ends refer to."""
    rows, places = [structure.priors], [terms.source_arms[:, structure.priors]]
    for end in (structure.sources, structure.targets):
        rows.append(np.flatnonzero(structure.fixed[end]))
        places.append(structure.given.translations[:, end[rows[-1]]])
    weights, points = (terms.tau * terms.uses_positions)[np.concatenate(rows)], np.concatenate(places, axis=1)
    if not weights.any():
        return np.zeros(structure.dimension)
    heaviest = points[:, np.argmax(weights)]  # so that the mean of equal points is exact
    return heaviest + ((points - heaviest[:, None]) * (weights / weights.sum())).sum(axis=1)


def _moved_to_world(structure: Structure, terms: Terms, origin: Floats) -> Terms:
    """With priors taken about the origin, and each fixed end expressed in the world's frame."""
    rotations, source_arms, target_arms = terms.rotations.copy(), terms.source_arms.copy(), terms.target_arms.copy()
    source_arms[:, structure.priors] -= origin[:, None]
    for end, arms, turned in (
        (structure.sources, source_arms, rotations),
        (structure.targets, target_arms, transposed(rotations)),
    ):
        rows = np.flatnonzero(structure.fixed[end])
        value = structure.given.frames.take(end[rows])
        shifts = (value.translations - origin[:, None]) * terms.uses_positions[rows]
        arms[:, rows] = shifts + apply(value.rotations, arms[:, rows])
        turned[:, :, rows] = product(value.rotations, turned[:, :, rows])
    return terms._replace(rotations=rotations, source_arms=source_arms, target_arms=target_arms)

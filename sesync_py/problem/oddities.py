"""What is odd about a graph's structure, in words."""

import numpy as np

from sesync_py.geometry.multilateration import local_minima
from sesync_py.graph.contents import Contents
from sesync_py.graph.poses import Landmarks
from sesync_py.graph.sightings import ranges_to
from sesync_py.graph.symbols import key_name
from sesync_py.linalg.components import connected_components
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import State

_LOOSE = 0.1  # of a beacon's mean range
_AS_GOOD = 9.0  # χ² for each range. The poses would give way a little, and take up most of that


def has_closures(contents: Contents) -> bool:
    """Whether a measurement that is neither odometry nor a prior closes a loop, so that it could be shown false."""
    rows = contents.measurements
    links = ~rows.is_prior & (rows.sources != rows.targets)
    ids, ends = np.unique([rows.sources[links], rows.targets[links]], return_inverse=True)
    if not (links & ~rows.is_odometry).any():
        return False
    sources, targets = ends.reshape(2, -1)
    return bool(links.sum() > len(ids) - connected_components(sources, targets, len(ids)).total)


def structural_warnings(cost: IsotropicCost) -> list[str]:
    warnings = _component_warnings(cost) if len(cost.component_sizes) > 1 else []
    structure, terms, active = cost.structure, cost.terms, cost.subgraph.rows
    rows = structure.contents.measurements
    if len(self_loops := np.flatnonzero((rows.sources == rows.targets) & rows.is_relative_pose)):
        some = _count(len(self_loops), "edge joins", "edges join")
        line = f", {rows.place_of(self_loops[0])}" if rows.lines[self_loops[0]] else ""
        warnings.append(
            f"{some} a pose to itself, which adds a constant to the cost "
            f"(first: id {rows.sources[self_loops[0]]}{line})"
        )
    if structure.rotation_only and (count := int((~structure.uses_positions).sum())):
        warnings.append(f"rotation-only leaves out {_count(count, 'direction', 'directions')}")
    if structure.rotation_only and (count := len(structure.ranges)):
        warnings.append(f"rotation-only leaves out {_count(count, 'range', 'ranges')}")
    if not terms.kappa.all():
        ends = np.concatenate([terms.sources[active], terms.targets[active]])
        weights = np.bincount(ends, np.tile(terms.kappa[active], 2), structure.size)
        loose = ((weights == 0) & (np.bincount(ends, minlength=structure.size) > 0))[: len(structure.pose_ids)]
        if loose.any():
            warnings.append(
                f"no measured rotation constrains {_count(int(loose.sum()), 'pose', 'poses')} "
                f"(first: id {structure.pose_ids[np.argmax(loose)]}). Such a rotation may be arbitrary"
            )
    return warnings


def beacon_warnings(cost: IsotropicCost, state: State) -> list[str]:
    """For landmarks that have only ranges, which fit another place about as well, with all else where it is."""
    structure, d = cost.structure, cost.structure.dimension
    if not len(structure.ranges) or structure.rotation_only:
        return []
    rows = structure.contents.measurements
    held = np.append(rows.targets[~rows.is_range & cost.subgraph.active], structure.contents.fixed)
    places = Landmarks._unchecked(structure.ids, state.translations[:, :-1].T)
    ids, ranges = ranges_to(np.setdiff1d(structure.landmark_ids, held), rows.take(structure.ranges), places)
    if not len(ids):
        return []
    own = state.translations[:, structure.nodes_of(ids)].T
    offsets = own[ranges.owners] - ranges.places
    distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-100)
    units, totals = offsets / distances[:, None], ranges.summed(np.ones(len(distances)))
    least = np.linalg.eigvalsh(ranges.summed(units[:, :, None] * units[:, None]))[:, 0]
    reach, counts = ranges.summed(distances) / totals, np.bincount(ranges.owners)
    points, costs = local_minima(ranges)
    is_elsewhere = np.linalg.norm(points - own, axis=2) > _LOOSE * reach
    is_loose = (least * (_LOOSE * reach) ** 2 < 1) | (counts < d)
    if not len(loose := ids[is_loose | (is_elsewhere & (costs < ranges.costs(own) + _AS_GOOD * counts)).any(axis=0)]):
        return []
    return [
        f"the ranges do not pin down {_count(len(loose), 'beacon', 'beacons')} (first: id {key_name(loose[0])}): "
        f"another place, such as a mirror image, fits about as well. Range it from places that lie on no one "
        f"{'line' if d == 2 else 'plane'}, or give it a position"
    ]


def _component_warnings(cost: IsotropicCost) -> list[str]:
    """A measurement with singular information has no isotropic weight, and yet it joins its poses."""
    structure, terms, labels = cost.structure, cost.terms, cost.subgraph.components.labels
    rows = structure.contents.measurements
    counted = slice(structure.dimension if structure.rotation_only else 0, None)
    partial = rows.given_information[:, counted, counted].any(axis=(1, 2))
    partial &= labels[terms.sources] != labels[terms.targets]
    sizes = IsotropicCost(structure, terms._replace(kappa=terms.kappa + partial), cost.origin).component_sizes
    warnings = []
    if len(sizes) > 1:
        isolated = int((sizes == 1).sum())
        some = f" ({_count(isolated, 'isolated vertex', 'isolated vertices')})" if isolated else ""
        warnings.append(
            f"the graph has {len(sizes)} components{some}. Each is solved and anchored apart, "
            "so their placement relative to each other means nothing"
        )
    if len(sizes) < len(cost.component_sizes):
        where = rows.place_of(int(np.argmax(partial)))
        warnings.append(
            f"parts of the graph are joined only by measurements with singular information (first: {where}). "
            "The isotropic cost places them apart, and chi-squared may leave some of their placement arbitrary"
        )
    return warnings


def _count(number: int, one: str, many: str) -> str:
    return f"{number} {one if number == 1 else many}"

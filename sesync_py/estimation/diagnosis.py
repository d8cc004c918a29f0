"""What is odd about a graph's structure, in words."""

import numpy as np

from sesync_py.estimation.isotropic import IsotropicCost
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Kind
from sesync_py.linalg.components import connected_components


def has_closures(contents: Contents) -> bool:
    """Whether a measurement that is neither odometry nor a prior closes a loop, so that it could be shown false."""
    rows = contents.measurements
    links = ~rows.is_prior & (rows.sources != rows.targets)
    ids, ends = np.unique([rows.sources[links], rows.targets[links]], return_inverse=True)
    if not (links & ~rows.is_odometry).any():
        return False
    sources, targets = ends.reshape(2, -1)
    return bool(links.sum() > len(ids) - connected_components(sources, targets, len(ids)).total)


def structural_warnings(model: IsotropicCost) -> list[str]:
    warnings = _component_warnings(model) if len(model.component_sizes) > 1 else []
    rows, terms = model.contents.measurements, model.terms
    if len(loops := np.flatnonzero((rows.sources == rows.targets) & rows.of_kind(Kind.EDGE))):
        line = f", line {rows.lines[loops[0]]}" if rows.lines[loops[0]] else ""
        warnings.append(
            f"{_count(len(loops), 'edge joins', 'edges join')} a pose to itself, which adds a constant to the cost "
            f"(first: id {rows.sources[loops[0]]}{line})"
        )
    if model.rotation_only and len(model.directions):
        warnings.append(f"rotation-only leaves out {_count(len(model.directions), 'direction', 'directions')}")
    if not terms.kappa.all():
        ends = np.concatenate([terms.sources[model.active], terms.targets[model.active]])
        weights = np.bincount(ends, np.tile(terms.kappa[model.active], 2), model.size)
        loose = ((weights == 0) & (np.bincount(ends, minlength=model.size) > 0))[: len(model.pose_ids)]
        if loose.any():
            warnings.append(
                f"no measured rotation constrains {_count(int(loose.sum()), 'pose', 'poses')} "
                f"(first: id {model.pose_ids[np.argmax(loose)]}). Such a rotation may be arbitrary"
            )
    return warnings


def _component_warnings(model: IsotropicCost) -> list[str]:
    """A measurement with singular information has no isotropic weight, and yet it joins its poses."""
    rows, terms, labels = model.contents.measurements, model.terms, model.components.labels
    counted = slice(model.dimension if model.rotation_only else 0, None)
    partial = rows.given_information[:, counted, counted].any(axis=(1, 2))
    partial &= labels[terms.sources] != labels[terms.targets]
    sizes = model.with_terms(terms._replace(kappa=terms.kappa + partial), model.constants).component_sizes
    warnings = []
    if len(sizes) > 1:
        isolated = int((sizes == 1).sum())
        some = f" ({_count(isolated, 'isolated vertex', 'isolated vertices')})" if isolated else ""
        warnings.append(
            f"the graph has {len(sizes)} components{some}. Each is solved and anchored apart, "
            "so their placement relative to each other means nothing"
        )
    if len(sizes) < len(model.component_sizes):
        first = np.argmax(partial)
        where = f"line {rows.lines[first]}" if rows.lines[first] else f"measurement {first}"
        warnings.append(
            f"parts of the graph are joined only by measurements with singular information (first: {where}). "
            "The isotropic cost places them apart, and chi-squared may leave some of their placement arbitrary"
        )
    return warnings


def _count(number: int, one: str, many: str) -> str:
    return f"{number} {one if number == 1 else many}"

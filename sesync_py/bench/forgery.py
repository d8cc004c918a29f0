"""Hunt for a kind verdict on wrong poses, and for an edited certificate that proves too much."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sesync_py.auditing.audit import audit
from sesync_py.bench.dense_sdp import cost_at
from sesync_py.bench.precise_cost import precise_cost
from sesync_py.bench.small_graphs import Sample
from sesync_py.estimation.certify import certify
from sesync_py.estimation.results import Solution
from sesync_py.estimation.solve import solve
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.graph.poses import Landmarks, Poses

_EVERY = 4  # graphs of a campaign, since one trial takes some twenty audits


def forgery_trial(seed: int, graph: PoseGraph, solution: Solution) -> tuple[bool, bool, bool]:
    """On a survey or a tree: whether the audit refused right poses, and whether wrong ones passed. Last, whether an
    edited certificate, of that graph or of this `solution`, proved a bound above the cost of a feasible point."""
    if seed % _EVERY:
        return False, False, False
    random, cost = np.random.default_rng([seed, 5]), solution.certificate.cost
    sample, sigma = survey(random) if random.random() < 0.7 else (_stiff_tree(random), 1.0)
    best = solve(sample.graph, cost=cost)
    wrong = _with_one_moved(best.poses, 10 * sigma, random)
    certificates = [best.certificate, *_edited(sample.graph, best, random)]
    passed = any(audit(sample.graph, wrong, certificate).valid for certificate in certificates)
    return (
        best.certified and not audit(sample.graph, best.poses, best.certificate).valid,
        passed or certify(sample.graph, wrong, cost=cost).certified,
        _proves_too_much(graph, solution, random) or _proves_too_much(sample.graph, best, random),
    )


def survey(random: np.random.Generator) -> tuple[Sample, float]:
    """Stations that are measured to a millionth of their distances or better, and that σ.

    Their baselines are alike, or spread over five orders of magnitude.
    """
    d, count = int(random.integers(2, 4)), int(random.integers(3, 9))
    freedom, sigma = d * (d - 1) // 2, 10 ** random.uniform(-4, -1)
    reach = sigma * 10 ** random.uniform(6, 8)
    positions = random.normal(size=(count, d)) * reach * 10 ** random.uniform(-random.choice([0, 5]), 0, (count, 1))
    rotations, graph = by_row(exponential, random.normal(0, 2, (count, freedom))), PoseGraph(d, convention="gtsam")
    pairs = [(k, (k + 1) % count) for k in range(count)] + [random.permutation(count)[:2] for _ in range(count)]
    for i, j in pairs:
        angular = sigma / np.linalg.norm(positions[j] - positions[i])
        turn = rotations[i].T @ rotations[j] @ exponential(random.normal(0, angular, (freedom, 1)))[:, :, 0]
        shift = rotations[i].T @ (positions[j] - positions[i]) + random.normal(0, sigma, d)
        graph.add_edge(i, j, turn, shift, sigma_rotation=angular, sigma_translation=sigma)
    return Sample(graph, Poses(range(count), rotations, positions), Landmarks._empty(d)), sigma


def _stiff_tree(random: np.random.Generator) -> Sample:
    """Many poses in one place on equal heavy edges, so that all their roundings fall alike, and one light edge."""
    d, count, weight = int(random.integers(2, 4)), int(random.integers(20, 200)), 10 ** random.uniform(10, 14)
    ids, steps = np.arange(count + 1), np.zeros((count, d))
    steps[-1, 0], weights = 1, np.where(ids[1:] < count, weight, 1)
    turns = np.tile(np.eye(d), (count + 1, 1, 1))
    graph = PoseGraph.from_arrays(np.column_stack([ids[:-1], ids[1:]]), turns[1:], steps, kappa=weights, tau=weights)
    return Sample(graph, Poses(ids, turns, np.vstack([np.zeros(d), steps])), Landmarks._empty(d))


def _with_one_moved(poses: Poses, distance: float, random: np.random.Generator) -> Poses:
    direction, translations = random.normal(size=poses.dimension), poses.translations.copy()
    translations[-1] += distance * direction / np.linalg.norm(direction)
    return Poses(poses.ids, poses.rotations, translations)


def _proves_too_much(graph: PoseGraph, best: Solution, random: np.random.Generator) -> bool:
    """A bound is cut off at the objective, so poses that are far off show more of it than the best do."""
    feasible = precise_cost(graph, best.poses, best.landmarks, best.certificate)
    far = _with_one_moved(best.poses, 1 + np.ptp(best.poses.translations, axis=0).max(), random)
    return any(
        audit(graph, poses, certificate, landmarks=best.landmarks).lower_bound > feasible
        for certificate in _edited(graph, best, random)
        for poses in (best.poses, far)
    )


def _edited(graph: PoseGraph, best: Solution, random: np.random.Generator) -> Iterator[Certificate]:
    """With its multipliers scaled, shifted, and raised by just less than S would notice. Each claims too much."""
    d, count, certificate = graph.dimension, len(best.poses), best.certificate
    multipliers = np.zeros((count, d, d))
    multipliers[np.isin(best.poses.ids, certificate.ids)] = certificate.multipliers
    if (axes := certificate.axes) is not None:
        by_axis = np.zeros((count, d))
        by_axis[np.isin(best.poses.ids, certificate.ids)] = axes.multipliers
        certificate = replace(
            certificate, ids=best.poses.ids, multipliers=multipliers, axes=axes._replace(multipliers=by_axis)
        )
    cost = cost_at(graph, best.poses, best.landmarks, certificate.rotation_only)
    diagonal = (cost.coefficients.power(2).T @ cost.weights.ravel()).reshape(-1, d + 1)[:count, :d]
    share = 10 ** random.uniform(-12, -1)
    shifts = random.random((count, 1, 1)) * share * (best.objective or 1) / count * np.eye(d)
    unnoticed = random.choice([0.49, 0.99, 4]) * np.spacing(diagonal)[:, :, None] * np.eye(d)
    for values in (multipliers * (1 + share), multipliers + shifts, multipliers + unnoticed):
        yield replace(certificate, ids=best.poses.ids, multipliers=values, eta=0.0)
    if (ranges := certificate.ranges) is not None:
        yield replace(certificate, ranges=ranges._replace(weights=ranges.weights - share * np.abs(ranges.weights)))
    if (forms := certificate.quaternion_forms) is not None:
        yield replace(certificate, quaternion_forms=forms._replace(vectors=forms.vectors * random.uniform(0, 2)))
        turned = forms.gradients + share * np.abs(forms.gradients).max() * random.normal(size=forms.gradients.shape)
        yield replace(certificate, quaternion_forms=forms._replace(gradients=turned))
    if (axes := certificate.axes) is not None:
        for changed in (
            axes._replace(
                multipliers=axes.multipliers + share * best.objective * random.random(axes.multipliers.shape)
            ),
            axes._replace(weights=axes.weights * (1 + 0.01 * random.random())),
            axes._replace(frame=axes.frame @ exponential(random.normal(0, share, (2 * d - 3, 1)))[:, :, 0]),
        ):
            yield replace(certificate, axes=changed, world_multiplier=1e3 * best.objective * np.eye(d))
    if (contacts := certificate.contacts) is not None:  # tiny weights make each term a difference of huge numbers
        scales = np.where(random.random(count := len(contacts.tau)) < 0.3, 10 ** random.uniform(-16, 0, (2, count)), 1)
        yield replace(
            certificate, contacts=contacts._replace(kappa=contacts.kappa * scales[0], tau=contacts.tau * scales[1])
        )

"""How often a level drive with GPS is certified, although its mirror image fits about as well."""

import statistics
from collections.abc import Callable
from typing import get_args

import numpy as np

from sesync_py.auditing.audit import audit
from sesync_py.bench.tables import Cell, OnProgress, Table, each_case
from sesync_py.estimation.solve import solve
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.graph.weights import CostName
from sesync_py.synthetic import generate


def varied_drive(
    seed: int, bend: float, *, weak_prior: bool = False, poses: int | None = None, altitude: float = 1.0
) -> PoseGraph:
    """A drive in UTM coordinates whose length, speed, noise and rate of fixes are all drawn from wide ranges.

    `bend` is how far the heading wanders from end to end, in radians. `weak_prior` adds one on the first pose. GPS
    errs `altitude` times as much in height as across.
    """
    random, graph = np.random.default_rng([seed, 2]), PoseGraph(3)
    count, interval = poses or int(10 ** random.uniform(2, 3.3)), int(random.choice([1, 5, 10, 25]))
    speed, sigma_rotation, sigma_translation, gps = 10 ** random.uniform([-0.3, -3.5, -2.5, -1.3], [1, -2, -1.3, 0.5])
    headings = random.uniform(-np.pi, np.pi) + np.cumsum(random.normal(0, bend / np.sqrt(count), count))
    rotations = by_row(exponential, headings[:, None] * [0, 0, 1])
    antenna = np.array([0.3, 0, 1.5]) * random.integers(2)
    positions = speed * (np.cumsum(rotations[:, :, 0], axis=0) - rotations[:, :, 0]) + [4.5e5, 5.4e6, 300]
    turns = (
        rotations[:-1].transpose(0, 2, 1)
        @ rotations[1:]
        @ by_row(exponential, random.normal(0, sigma_rotation, (count - 1, 3)))
    )
    steps = random.normal([speed, 0, 0], sigma_translation, (count - 1, 3))
    edges = np.arange(count - 1)[:, None] + [0, 1]
    graph.add_edges(edges, turns, steps, sigma_rotation=sigma_rotation, sigma_translation=sigma_translation)
    for pose in range(0, count, interval):
        sigmas = gps * np.array([1, 1, altitude])
        fix = random.normal(positions[pose] + rotations[pose] @ antenna, sigmas)
        graph.add_position_prior(pose, fix, offset=antenna, information=np.diag(sigmas**-2))
    if weak_prior:
        graph.add_pose_prior(0, rotations[0], positions[0], sigma_rotation=1.0, sigma_translation=100.0)
    return graph


FAMILIES: dict[str, Callable[[int], PoseGraph]] = {
    "generate drive": lambda seed: generate("drive", seed=seed).graph,
    "generate highway": lambda seed: generate("highway", seed=seed).graph,
    "varied, winding": lambda seed: varied_drive(seed, 2.0),
    "varied, with σ_z = 3 σ_xy": lambda seed: varied_drive(seed, 2.0, altitude=3),
    "varied, with a weak first prior": lambda seed: varied_drive(seed, 2.0, weak_prior=True),
    "varied, nearly straight": lambda seed: varied_drive(seed, 0.02),
    "varied, straight": lambda seed: varied_drive(seed, 0.0),
    "varied, 10,000 poses": lambda seed: varied_drive(seed, 6.0, poses=10_000),
}


def certified_drives(seeds: int = 100, progress: OnProgress | None = None) -> Table:
    rows: list[list[Cell]] = []
    for name, make in each_case(FAMILIES, progress):
        rows.append([name])
        for cost in get_args(CostName):
            certified, audited, seconds = 0, 0, []
            for graph in map(make, range(seeds)):
                solution = solve(graph, cost=cost)
                seconds.append(solution.seconds.solve)
                certified += solution.certified
                audited += solution.certified and audit(graph, solution.poses, solution.certificate).valid
            rows[-1] += certified, audited, statistics.median(seconds)
    columns = ("drives", "certified", "audited", "seconds", "χ²: certified", "χ²: audited", "χ²: seconds")
    return Table(f"Level drives with GPS, {seeds} of each kind", columns, rows, ["Seconds are medians."])

"""How often χ² is certified on 3D drives whose sensors weigh the world's axes differently, or leave some out."""

import statistics
from itertools import product

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.auditing.audit import audit
from sesync_py.bench.tables import Cell, OnProgress, Table, each_case
from sesync_py.estimation.solve import solve
from sesync_py.geometry.rotations import exponential
from sesync_py.geometry.stacks import by_row
from sesync_py.graph.pose_graph import PoseGraph

SENSORS = {
    "GPS in xy": (1.0, 1.0, np.inf),
    "depth": (np.inf, np.inf, 0.1),
    "GPS, altitude weighed 100 times less": (1.0, 1.0, 10.0),
    "GPS, σ_z = 100 σ_xy": (1.0, 1.0, 100.0),
}
"""The standard deviation along each axis, in a unit that each drive draws."""
_UP = np.array([0.0, 0.0, 1.0])


def sensor_drive(seed: int, sensor: str, *, gravity: bool, poses: int | None = None) -> PoseGraph:
    """Its length, speed, hills, noise, closures, convention and the rate of each sensor are drawn from wide ranges."""
    random = np.random.default_rng([seed, 6])
    graph, count = PoseGraph(3, convention=random.choice(["g2o", "gtsam"])), poses or int(10 ** random.uniform(2, 3.3))
    speed, sigma_rotation, sigma_translation, unit, tilt = 10 ** random.uniform(
        [-0.3, -3.3, -2.3, -1, -2.7], [0.7, -1.7, -1, 0.5, -1.3]
    )
    along = np.arange(count) / count
    headings = 2 * np.pi * random.choice([0, 2]) * along + np.cumsum(random.normal(0, 2 / np.sqrt(count), count))
    slopes = random.choice([0, 0.03, 0.2]) * np.sin(random.uniform(3, 30) * along)
    rotations = by_row(exponential, headings[:, None] * _UP) @ by_row(exponential, slopes[:, None] * [0, 1, 0])
    positions = speed * np.cumsum(rotations[:, :, 0], axis=0) + random.integers(2) * np.array([4.5e5, 5.4e6, 300])

    pairs: Ints = np.column_stack([np.arange(count - 1), np.arange(1, count)])
    for later in range(count // 4, count, 10):
        distances = np.linalg.norm(positions[: later - count // 8] - positions[later], axis=1)
        if distances.min() < 5 * speed:
            pairs = np.vstack([pairs, np.array([distances.argmin(), later])])
    inverses, (sources, targets) = rotations[pairs[:, 0]].transpose(0, 2, 1), pairs.T
    turns = inverses @ rotations[targets] @ by_row(exponential, random.normal(0, sigma_rotation, (len(pairs), 3)))
    steps = random.normal(
        (inverses @ (positions[targets] - positions[sources])[:, :, None])[:, :, 0], sigma_translation
    )
    graph.add_edges(pairs, turns, steps, sigma_rotation=sigma_rotation, sigma_translation=sigma_translation)

    sigmas, antenna = unit * np.array(SENSORS[sensor]), np.array([0.3, 0, 1.5]) * random.integers(2)
    for pose in range(0, count, random.choice([1, 5, 10, 25])):
        fix = random.normal(positions[pose] + rotations[pose] @ antenna, np.nan_to_num(sigmas, posinf=0))
        graph.add_position_prior(pose, fix * np.isfinite(sigmas), offset=antenna, sigma_translation=sigmas)
    for pose in range(0, count * gravity, random.choice([1, 1, 5])):
        graph.add_direction(pose, random.normal(_UP @ rotations[pose], tilt), _UP, sigma_rotation=tilt)
    return graph


def certified_by_sensor(seeds: int = 100, progress: OnProgress | None = None) -> Table:
    rows: list[list[Cell]] = []
    cases = {
        f"{name}, {'gravity' if has else 'no gravity'}": (name, has) for has, name in product((True, False), SENSORS)
    }
    for name, (sensor, gravity) in each_case(cases, progress):
        graphs = [sensor_drive(seed, sensor, gravity=gravity) for seed in range(seeds)]
        solved = [(graph, solve(graph, cost="chi2")) for graph in graphs]
        audited = sum(each.certified and audit(graph, each.poses, each.certificate).valid for graph, each in solved)
        gaps = [each.gap for _, each in solved if not each.certified]
        seconds = statistics.median(each.seconds.solve for _, each in solved)
        rows.append([name, seeds - len(gaps), audited, statistics.median(gaps) if gaps else None, seconds])
    columns = "drives", "certified", "audited", "gap of the others", "seconds"
    return Table(f"3D drives under χ², {seeds} of each kind", columns, rows, ["Gaps and seconds are medians."])

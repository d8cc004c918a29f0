"""How often `diagnose` names first a mistake that was planted in the text of a g2o file."""

import io
import time
from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from sesync_py.arrays import Floats
from sesync_py.bench.tables import Cell, OnProgress, Table
from sesync_py.diagnosis.diagnose import diagnose
from sesync_py.formats.reader import read
from sesync_py.formats.writer import write
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.synthetic import Shape, add_false_closures, generate

MISTAKES = (
    "inverted_edges",
    "inverted_closures",
    "quaternion_order",
    "degrees",
    "block_order",
    "covariances",
    "outliers",
)
_SHAPES: tuple[Shape, ...] = "torus", "sphere", "grid"


def varied_graph(seed: int, dimension: int) -> PoseGraph:
    """Its size and its noise are drawn from wide ranges. Radians err less than metres, as on most robots."""
    random = np.random.default_rng([seed, 7])
    poses, sliding, ratio = 10 ** random.uniform([2.2, -2, -1.5], [3.2, -1, -0.5])
    shape = "street" if dimension == 2 else _SHAPES[seed % 3]
    return generate(shape, int(poses), seed=seed, sigma_rotation=sliding * ratio, sigma_translation=sliding).graph


def planted(graph: PoseGraph, mistake: str | None, seed: int = 0) -> PoseGraph | None:
    """None if the mistake does not apply. Odd seeds leave the vertices out."""
    if mistake == {2: "quaternion_order", 3: "degrees"}[graph.dimension]:
        return None
    if mistake == "outliers":
        graph = add_false_closures(graph, 0.05, seed, "random" if seed % 4 < 2 else "uniform")[0]
    write(file := io.StringIO(), graph)
    lines = [line.split() for line in file.getvalue().splitlines() if not (seed % 2 and line.startswith("VERTEX"))]
    for words in (words for words in lines if words and words[0] in ("EDGE_SE2", "EDGE_SE3:QUAT")):
        is_closure = abs(int(words[1]) - int(words[2])) > 1
        own = None if mistake == "inverted_closures" and not is_closure else mistake
        words[3:] = map(repr, _miswritten(np.array(words[3:], float), graph.dimension, own).tolist())
    return read(io.StringIO("".join(f"{' '.join(words)}\n" for words in lines)))


def _miswritten(numbers: Floats, d: int, mistake: str | None) -> Floats:
    shift, turn, triangle = np.split(numbers, [d, 3 if d == 2 else 7])
    matrix, upper = np.zeros((3 * d - 3, 3 * d - 3)), np.triu_indices(3 * d - 3)
    matrix[upper] = matrix[upper[::-1]] = triangle
    if mistake in ("inverted_edges", "inverted_closures"):
        inverse = (Rotation.from_rotvec([0, 0, turn[0]]) if d == 2 else Rotation.from_quat(turn)).inv()
        shift, turn = -inverse.as_matrix()[:d, :d] @ shift, -turn if d == 2 else inverse.as_quat()
    elif mistake == "quaternion_order":
        turn = np.roll(turn, 1)
    elif mistake == "degrees":
        turn = np.degrees(turn)
    elif mistake == "block_order":
        matrix = np.roll(matrix, (-d, -d), axis=(0, 1))
    elif mistake == "covariances":  # of the diagonal blocks, since some public matrices are indefinite
        for block in (slice(d), slice(d, None)):
            matrix[block, block] = np.linalg.inv(matrix[block, block])
        matrix[:d, d:] = 0
    return np.concatenate([shift, turn, matrix[upper]])


def run_planted_mistakes(graphs: Mapping[str, PoseGraph], seeds: int, progress: OnProgress | None = None) -> Table:
    sets = {f"{d}D": [(varied_graph(seed, d), seed) for seed in range(seeds)] for d in (2, 3)}
    sets["given graphs"] = [(graph, 0) for graph in graphs.values()]
    rows: list[list[Cell]] = []
    for mistake in (None, *MISTAKES):
        if progress:
            progress(mistake or "no mistake", len(rows), 1 + len(MISTAKES))
        rows.append([mistake or "none"])
        slowest = 0.0
        for name, members in sets.items():
            verdicts = []
            for graph in filter(None, (planted(graph, mistake, seed) for graph, seed in members)):
                began, kinds = time.perf_counter(), [finding.kind for finding in diagnose(graph).findings]
                slowest, accused = max(slowest, time.perf_counter() - began), set(kinds) & set(MISTAKES)
                is_clean = not (accused if name == "given graphs" else kinds)
                verdicts.append(is_clean if mistake is None else kinds[:1] == [mistake])
            rows[-1].append(f"{sum(verdicts)} of {len(verdicts)}" if verdicts else None)
        rows[-1].append(slowest)
    notes = [
        "A graph counts if the first finding is the planted mistake. With none, a generated graph counts if it has no "
        "finding, and a given one if no finding is one of these mistakes. Half of the generated graphs have no "
        "vertices."
    ]
    return Table("Mistakes that diagnose names", ["mistake", *sets, "slowest, seconds"], rows, notes)

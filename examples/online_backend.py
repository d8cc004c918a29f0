"""A backend loop: add measurements as they arrive, and get a certified map at every keyframe."""

import numpy as np

import sesync_py as sesync

LAP = 40
SIGMA_ROTATION, SIGMA_TRANSLATION = 0.01, 0.03
random = np.random.default_rng(0)
graph = sesync.PoseGraph(2)
solver = sesync.IncrementalSolver(graph, cost="chi2", max_seconds=1)


def measure(i: int, j: int, angle: float, forward: float) -> None:
    angle += random.normal(0, SIGMA_ROTATION)
    translation = random.normal([forward, 0], SIGMA_TRANSLATION)
    graph.add_edge(i, j, angle, translation, sigma_rotation=SIGMA_ROTATION, sigma_translation=SIGMA_TRANSLATION)


for pose in range(1, 3 * LAP + 1):
    measure(pose - 1, pose, 2 * np.pi / LAP, 1.0)
    if pose >= LAP and pose % 10 == 0:  # the robot recognises where it was a lap ago
        measure(pose - LAP, pose, 0.0, 0.0)
    solution = solver.update()
    if pose % 15 == 0:
        print(f"pose {pose:3}: {solution.status}, at {solution.poses[pose][:2, 2].round(2)}")

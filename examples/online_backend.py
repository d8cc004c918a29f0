"""A robot's backend: fuse odometry, gravity and GPS, gate candidate closures by their covariance, and take one back."""

import numpy as np
from scipy.spatial.transform import Rotation

import sesync_py as sesync

LAP, RADIUS = 100, 30.0
SIGMA_ROTATION, SIGMA_TRANSLATION, SIGMA_GRAVITY, SIGMA_GPS = 0.003, 0.03, 0.01, 1.0
EDGE_COVARIANCE = np.diag([SIGMA_TRANSLATION**2] * 3 + [SIGMA_ROTATION**2] * 3)
GATE = 22.5  # χ² with 6 degrees of freedom lies below this 999 times in 1000
random = np.random.default_rng(0)


def pose_of(translation: np.ndarray, rotation_vector: np.ndarray) -> np.ndarray:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_rotvec(rotation_vector).as_matrix(), translation
    return pose


def truth(key: int) -> np.ndarray:
    angle = 2 * np.pi * key / LAP
    return pose_of(np.array([RADIUS * np.sin(angle), -RADIUS * np.cos(angle), 0]), np.array([0, 0, angle]))


def matched(i: int, j: int) -> np.ndarray:
    """What a scan matcher would say of pose j, as seen from pose i."""
    noise = pose_of(random.normal(0, SIGMA_TRANSLATION, 3), random.normal(0, SIGMA_ROTATION, 3))
    return np.linalg.inv(truth(i)) @ truth(j) @ noise


graph = sesync.PoseGraph(3)
solver = sesync.IncrementalSolver(graph, cost="chi2", tolerance=0.01)


def add_edge(i: int, j: int, relative: np.ndarray) -> int:
    return graph.add_edge(i, j, relative, sigma_rotation=SIGMA_ROTATION, sigma_translation=SIGMA_TRANSLATION)


def passes_gate(solution: sesync.Solution, i: int, j: int, relative: np.ndarray) -> bool:
    """The candidate may differ from the map by its own noise, and by the map's uncertainty between the two poses."""
    difference = np.linalg.inv(solution.poses[j]) @ solution.poses[i] @ relative
    error = np.append(difference[:3, 3], Rotation.from_matrix(difference[:3, :3]).as_rotvec())
    return bool(error @ np.linalg.solve(solver.covariance(i, j) + EDGE_COVARIANCE, error) < GATE)


closures, refused = [], 0
for key in range(1, 2 * LAP + 1):
    add_edge(key - 1, key, matched(key - 1, key))
    down = -truth(key)[2, :3] + random.normal(0, SIGMA_GRAVITY, 3)
    graph.add_direction(key, down, [0, 0, -1], sigma_rotation=SIGMA_GRAVITY)
    if key % 10 == 0:
        graph.add_position_prior(key, random.normal(truth(key)[:3, 3], SIGMA_GPS), sigma_translation=SIGMA_GPS)
    solution = solver.update(certify=False)  # quick, and with the last proof's bound

    if key >= LAP and key % 5 == 0:  # place recognition offers the right place, and one that only looks like it
        for candidate in (key - LAP, key - LAP + 7):
            if passes_gate(solution, candidate, key, relative := matched(key - LAP, key)):
                closures.append(add_edge(candidate, key, relative))
            else:
                refused += 1
    if key % 50 == 0:
        solution = solver.update()  # with a proof
        sigma = np.sqrt(solver.covariance(key)[0, 0])
        print(f"pose {key:3}: {solution.status}, at {solution.poses[key][:3, 3].round(2)} ± {sigma:.2f} m ahead")

print(f"{len(closures)} closures passed the gate, and {refused} did not")
print(f"taking back the closure between poses {graph.measurement(closures[-1]).ids}")
graph.remove(closures[-1])
print(f"the last proof relied on it, so the bound is now {solver.update(certify=False).lower_bound}")
solution = solver.update()
print(f"{solution.status} again: χ² is {solution.objective:.1f}, and no less than {solution.lower_bound:.1f}")

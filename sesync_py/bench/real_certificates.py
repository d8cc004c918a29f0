"""Points of real pose graphs at which to time a verifier, and what it cost to reach them."""

from dataclasses import replace

from sesync_py.bench.timing import Stopwatch, Timing
from sesync_py.estimation.keywords import Init
from sesync_py.estimation.results import Seconds
from sesync_py.estimation.solve import solve
from sesync_py.graph.pose_graph import PoseGraph
from sesync_py.linalg.blocks import Topology
from sesync_py.linalg.cholesky import EngineName
from sesync_py.sdp.certificate_matrix import CertificateMatrix
from sesync_py.sdp.relaxation import Point
from sesync_py.verification.fast import LobpcgVerifier
from sesync_py.verification.protocol import Verdict, VerificationProblem


class _Recorder:
    """The default verifier, noting each point that it is asked about."""

    def __init__(self) -> None:
        self.points: list[Point] = []

    def verify(self, problem: VerificationProblem) -> Verdict:
        assert isinstance(problem, CertificateMatrix)
        self.points.append(problem.point)
        return LobpcgVerifier().verify(problem)


def verified_points(
    graph: PoseGraph, init: Init, seed: int, stopwatch: Stopwatch, cholesky: EngineName
) -> tuple[list[Point], Timing]:
    """The points that a solve asks its verifier about, and the time of everything else in that solve."""

    def run() -> tuple[Seconds, list[Point]]:
        recorder, expired = _Recorder(), stopwatch.countdown()
        solution = solve(
            graph, init=init, seed=seed, verifier=recorder, cholesky=cholesky, progress=lambda _: expired()
        )
        return solution.seconds, recorder.points

    whole, (seconds, points) = stopwatch.measure(run)
    return points, replace(whole, seconds=whole.seconds * (1 - seconds.verify / seconds.solve))


def without_caches(point: Point) -> Point:
    """The point on a new copy of its problem, which holds no analysis or factor of S."""
    problem = point.relaxation.with_terms(point.relaxation.terms, 0.0)
    problem.topology = Topology(problem.terms.sources, problem.terms.targets, problem.size)  # it holds the analysis
    copy = problem.at(point.rotations, point)
    _ = copy.multipliers  # the optimiser has these from its last gradient
    return copy

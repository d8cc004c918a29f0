"""A verifier of one's own: a dense eigensolver, which will do for a small graph."""

import numpy as np

import sesync_py as sesync


class DenseVerifier:
    def verify(self, problem: sesync.VerificationProblem) -> sesync.Verdict:
        values, vectors = np.linalg.eigh(problem.apply(np.eye(problem.size)))
        print(f"lowest eigenvalue {values[0]:.3g}, against -eta = {-problem.eta:.3g}")
        if values[0] > -problem.eta:
            return sesync.Verdict(positive_semidefinite=True)
        return sesync.Verdict(positive_semidefinite=False, direction=vectors[:, 0])


graph = sesync.generate("sphere", 100).graph
solution = sesync.solve(graph, init="random", verifier=DenseVerifier())
print(f"{solution.status} after ranks {[level.rank for level in solution.levels]}")

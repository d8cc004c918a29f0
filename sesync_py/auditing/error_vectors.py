"""χ² as docs/chi2.md defines it, on SciPy's rotations and on power series. Items lie on the first axis."""

import numpy as np
from scipy.spatial.transform import Rotation

from sesync_py.arrays import Floats, Mask, Numbers
from sesync_py.auditing.cost import Cost
from sesync_py.auditing.definite import EPSILON, gamma
from sesync_py.factors import Kind
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.measurements import Measurements

_SERIES_TERMS = 32  # the next is below rounding for any angle up to π


class ErrorVectors:
    def __init__(self, rows: Measurements, certificate: Certificate, dropped: Mask) -> None:
        d = self.dimension = rows.dimension
        self.quaternion = d == 3 and certificate.convention != "gtsam"
        weightless = rows.explicit & (rows.rotation_weights == 0) & ~rows.given_information[:, d:].any(axis=(1, 2))
        self.positional = weightless | ~np.isin(rows.kinds, (Kind.EDGE, Kind.POSE_PRIOR))
        self.ranges = rows.kinds == Kind.RANGE
        self.logarithmic = (certificate.convention == "gtsam") & ~self.positional
        self.information = rows.information(1 / 8 if self.quaternion else 1 / 2) * ~dropped[:, None, None]
        if certificate.rotation_only:
            self.information[:, :d] = self.information[:, :, :d] = 0
        self.stated = self.information.copy()
        """Before any repair."""
        indefinite = np.flatnonzero(_spectra(self.information)[0][:, 0] < -1e-4)
        self._indefinite = len(indefinite)
        self.information[indefinite, :d, d:] = self.information[indefinite, d:, :d] = 0
        values, vectors = _spectra(self.information)
        low = values[:, 0] < 0
        self.information[low] = (vectors * np.maximum(values, 0)[:, None] @ vectors.transpose(0, 2, 1))[low]

    def errors(self, cost: Cost) -> Floats:
        """e at the values of `cost`, which also says how the measurements join the nodes."""
        d, residuals = self.dimension, cost.residuals
        inverse = (cost.frames[cost.sources, :, :d] @ cost.axes).transpose(0, 2, 1)
        turns = np.eye(d) + inverse @ residuals[:, :, :d] @ cost.near[:, :d, :d].transpose(0, 2, 1) @ cost.axes
        if d == 2:
            r = np.arctan2(turns[:, 1:, 0], turns[:, :1, 0])
        else:
            rotations = Rotation.from_matrix(turns)
            r = rotations.as_quat(canonical=True)[:, :3] if self.quaternion else rotations.as_rotvec()
        r = r * ~self.positional[:, None]
        u = np.linalg.solve(self.left_jacobian(r), inverse @ residuals[:, :, d:])[:, :, 0]
        u[self.ranges] = np.linalg.norm(u[self.ranges], axis=1, keepdims=True) * np.eye(1, d)  # up to its sign
        return np.hstack([u, r])

    def chi2(self, errors: Floats) -> Floats:
        return np.maximum(np.einsum("ma,mab,mb->m", errors, self.information, errors), 0)

    def cancellation(self, errors: Floats) -> Floats:
        """How far each χ² can be from that of any matrix that rounds to Ω."""
        roots = np.sqrt(np.abs(np.einsum("mkk->mk", self.information)))
        return gamma(2 * errors.shape[1] + 4) * (roots * np.abs(errors)).sum(axis=1) ** 2

    def repairs(self, errors: Floats, bound: float) -> int:
        """How many matrices were clearly indefinite; or how many were changed at all, if that lifts the bound above χ²
        as it was written."""
        changes = np.einsum("ma,mab,mb->m", errors, self.information - self.stated, errors)
        matters = bound > max(self.chi2(errors).sum() - changes.sum(), 0)
        return max(self._indefinite, int(np.count_nonzero(changes)) if matters else 0)

    def least_chi2(self, errors: Floats, slack: Floats, frame_error: Floats) -> Floats:
        """A bound from below, if the residuals are off by `slack` (m, 2), and their frames by `frame_error`."""
        d, sizes = self.dimension, np.abs(errors)
        turn = 2 * slack[:, 0] + 4 * frame_error + 16 * EPSILON
        shift = 2 * slack[:, 1] + (2 * turn + 128 * EPSILON) * np.linalg.norm(errors[:, :d], axis=1)
        roots = np.sqrt(np.abs(np.einsum("mkk->mk", self.information)))
        moved = shift * roots[:, :d].sum(axis=1) + turn * roots[:, d:].sum(axis=1)
        rounding = gamma(errors.shape[1] ** 2 + 2) * np.einsum("ma,mab,mb->m", sizes, np.abs(self.information), sizes)
        return np.maximum(np.sqrt(np.maximum(self.chi2(errors) - rounding, 0)) - moved, 0) ** 2

    def measured(self, errors: Floats, units: Floats) -> Floats:
        """The errors in these units, less what lies in directions that have no information."""
        errors = errors * self.information.any(axis=2)  # or rounding would leak a huge one into the others
        values, vectors = _spectra(self.information)
        spans = vectors * (values > 1e-12)[:, None] * units[:, :, None]
        spans /= np.linalg.norm(spans, axis=1, keepdims=True) + 1e-300
        projected = (spans @ np.linalg.pinv(spans) @ (errors / units)[:, :, None])[:, :, 0]
        return np.where(np.abs(spans).max(axis=1).min(axis=1, keepdims=True) > 0, errors / units, projected)

    def rotations(self, r: Floats) -> Floats:
        """Q for the rotation part of error vectors."""
        if self.quaternion:
            return Rotation.from_quat(np.column_stack([r, np.sqrt(1 - (r**2).sum(axis=1))])).as_matrix()
        vectors = np.pad(r, ((0, 0), (3 - r.shape[1], 0)))
        return Rotation.from_rotvec(vectors).as_matrix()[:, : self.dimension, : self.dimension]

    def left_jacobian(self, r: Numbers) -> Numbers:
        """The matrices that take u to s: V(r) = Σ [r]ⁿ / (n + 1)! under a logarithm, and else the identity."""
        spin, identity = skew(r * self.logarithmic[:, None]), np.eye(self.dimension)
        total = identity + 0 * spin
        for n in range(_SERIES_TERMS if self.logarithmic.any() else 0, 1, -1):
            total = identity + spin @ total / n
        return total


def skew(vectors: Numbers) -> Numbers:
    """The matrices of the cross product with each vector, which in 2D has one entry."""
    if vectors.shape[1] == 1:
        return vectors[:, :, None] * np.array([[0, -1], [1, 0]])
    return np.cross(np.eye(3), vectors[:, None])


def _spectra(matrices: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of each matrix scaled to a unit diagonal, and its eigenvectors scaled back."""
    diagonal, empty = np.einsum("mkk->mk", matrices), np.abs(matrices).max(axis=2) == 0
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1e-8 * np.abs(diagonal).max(axis=1, keepdims=True) + 1e-100))
    scaled = matrices / roots[:, :, None] / roots[:, None] + empty[:, None] * np.eye(roots.shape[1])
    values, vectors = np.linalg.eigh(scaled)
    return values, (roots * ~empty)[:, :, None] * vectors

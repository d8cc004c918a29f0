"""The Lagrangian dual function of one component, as a number that is certainly not above it.

For any multipliers Λ, no feasible X costs less than the minimum over all X of

    L(X) = cost(X) − Σ ⟨Λ_i, X_i X_iᵀ − I⟩

Turning or sliding everything changes no cost. So one rotation, the root's, is held at I, and one translation of each
group is held where it is. With K the rest of S = M − Λ, and g the gradient of L / 2 at any point Y, that minimum is

    L(Y) − ⟨g, K⁻¹ g⟩,    if K is positive definite.

Near the optimum g is small, so the error of K matters only for whether it is definite.
"""

import math
from decimal import Decimal, localcontext
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sesync_py.arrays import Floats, Ints, Mask, Sparse
from sesync_py.auditing.cost import Cost, norms
from sesync_py.auditing.definite import DECIMAL_MARGIN, DIGITS, EPSILON, Factors, eliminate, factored, gamma
from sesync_py.caching import cached_property

_SLACK_SHARE = 1 / 64  # of the allowed gap, which the terms' slack may cost even where it could cost less
_BEYOND_ROUNDING = 2.0**-40  # a matrix that this share of its diagonal does not make definite is indefinite
_UNDERFLOW = 1e-200


class Axis(NamedTuple):
    """For the part of L that belongs to one column of X. The root is then the world, which is held where it is."""

    column: int
    used: Mask
    """The nodes whose rotation any column uses."""


class Dual:
    """`cost` is connected and has no loops. `allowed` is the gap that would count as closed."""

    def __init__(self, cost: Cost, multipliers: Floats, allowed: float, axis: Axis | None = None) -> None:
        count, d = len(cost.frames), cost.dimension
        self._allowed, self._d, self._is_whole = allowed, d, axis is None
        self._identity = np.eye(d) if axis is None else np.diag(np.eye(d)[axis.column])
        """The share of I that these columns of X answer for."""
        self._coefficients = cost.coefficients
        diagonal = (self._coefficients.power(2).T @ np.abs(cost.weights).ravel()).reshape(count, d + 1)
        used = diagonal[:, :d].any(axis=1) if axis is None else axis.used
        self._multipliers = multipliers * used[:, None, None]

        # Gravity uses the world's rotation along one axis only, which would not hold the heading.
        gravity = np.bincount(cost.targets, cost.weights[:, d] * ~cost.slides, count)
        stiffest = int(np.argmax(np.where(used, diagonal[:, :d].sum(axis=1) - gravity, -np.inf)))
        self._root = stiffest if axis is None else count - 1
        tied = (cost.weights[:, d] != 0) & cost.slides
        groups = components(cost.sources[tied], cost.targets[tied], count)
        anchors = np.lexsort((diagonal[:, d], groups))[np.cumsum(np.bincount(groups)) - 1]
        free = np.column_stack([*[used] * d, np.ones(count, bool)])
        free[self._root, :d] = free[anchors, d] = False
        self._free = np.flatnonzero(free)
        self._is_rotation = self._free % (d + 1) < d

        frames = cost.frames.copy()
        frames[:, :, d] -= frames[anchors[groups], :, d]
        if axis is None:
            frames = frames[self._root, :, :d].T @ frames
            frames[self._root, :, :d] = np.eye(d)
        self._cost = cost._replace(frames=frames)
        # Any η is as sound, and a larger one keeps rounding from deciding. So η d n may rise by a share of the allowed
        # gap, or else by enough to outweigh the terms' slack.
        slack = 2 * (np.abs(cost.weights[:, [0, -1]]) * cost.slack * norms(self._cost.residuals)).sum()
        rises = [0, allowed / 4, 4 * slack] if 4 * slack > allowed / 4 else [0, allowed / 4]
        self._extra_shifts = [rise / (d * max(used.sum(), 1)) for rise in rises]
        self._scale = np.where(self._is_rotation, 1.0, np.sqrt((frames[:, :, d] ** 2).sum() / count) or 1.0)
        self._order: Ints = np.zeros(0, np.intp)
        self.ceiling = -math.inf
        """After `in_doubles`: about the most that exact arithmetic could prove."""

    def in_doubles(self, enough: float) -> float:
        """A bound, or −∞. It stops trying once it has `enough`."""
        if not len(self._free):
            self.ceiling = math.inf
            return -math.inf
        cost = self._cost.without_slack(self._cost.residual_errors, _SLACK_SHARE * self._allowed)
        columns, weights = self._coefficients[:, self._free], cost.weights.ravel()
        data = columns.T @ (sparse.diags_array(weights) @ columns)
        sizes = abs(columns).T @ (np.abs(weights) * (abs(columns) @ self._scale)) / self._scale
        rounding = gamma(np.diff(columns.indptr) + self._d + 4)

        def assembled(multipliers: Floats, lowered: Floats) -> tuple[Sparse, Floats]:
            """K − diag `lowered`, and a diagonal that outweighs its rounding."""
            blocks = _block_diagonal(multipliers)[self._free][:, self._free]
            error = rounding * (sizes + abs(blocks) @ self._scale / self._scale + np.abs(lowered)) + _UNDERFLOW
            return data - blocks - sparse.diags_array(lowered), error

        # The first factorisation only shows how large the error will be, unless K is plainly indefinite.
        generous = self._shifted(self._extra_shifts[-1])
        matrix, error = assembled(generous, -_BEYOND_ROUNDING * sizes - _UNDERFLOW)
        if (factors := factored(matrix)) is None:
            return -math.inf
        margin, self._order = 2 * (error + factors.error(self._scale)), factors.order
        value, allowance, _ = self._minimum(cost, self._multipliers, factors, rounding)
        self.ceiling, bound = value + allowance + 2 * _SLACK_SHARE * self._allowed, -math.inf

        for shift in self._extra_shifts:
            # On a rotation's rows, a larger η can pay for the margin.
            multipliers = self._shifted(shift + 2 * margin)
            matrix, error = assembled(multipliers, margin)
            del factors
            if (factors := factored(matrix)) is None:
                continue
            spare = margin - 1.01 * (error + factors.error(self._scale))  # K ⪰ GᵀDG + diag spare
            if (spare > 0).all():
                value, allowance, rest = self._minimum(cost, multipliers, factors, rounding)
                bound = float(np.fmax(bound, value - allowance - 1.01 * (rest**2 / spare[:, None]).sum()))
            if bound >= enough:
                break
        return bound

    def in_decimals(self, enough: float) -> float:
        """The same with no rounding to speak of, and some hundred times slower. Call `in_doubles` first."""
        cost, d = self._cost.without_slack(0.0, _SLACK_SHARE * self._allowed), self._d
        bound, count = -math.inf, len(self._free)
        for shift in self._extra_shifts:
            multipliers = self._shifted(shift)
            with localcontext(DIGITS):
                rows = self._decimal_rows(cost, multipliers)
                if not eliminate(rows, count):
                    continue
                # With the root held, the Schur complement on it gives the minimum of tr(XᵀSX).
                parts = [*cost.constants.tolist(), *(multipliers * self._identity).diagonal(0, 1, 2).ravel().tolist()]
                held = [list(map(Decimal, row)) for row in cost.frames[self._root, :, :d].tolist()]
                entries = ((i - count, j - count, each) for i in range(count, count + d) for j, each in rows[i].items())
                least = sum((1 + (i != j)) * each * row[i] * row[j] for i, j, each in entries for row in held)
                value = float(sum(map(Decimal, parts)) + least)
                value -= EPSILON * abs(value) + float(DECIMAL_MARGIN) * np.abs(parts).sum() + _UNDERFLOW
            corner = np.array([[float(rows[count + i].get(count + j, 0)) for j in range(d)] for i in range(d)])
            bound = float(np.fmax(bound, value - self._penalty(corner, multipliers)))
            if bound >= enough:
                break
        return bound

    def _shifted(self, shifts: Floats | float) -> Floats:
        """The multipliers, with η raised by these amounts on the free rows."""
        by_row = np.zeros((len(self._multipliers), self._d + 1))
        by_row.ravel()[self._free] = shifts
        if not self._is_whole:  # a single column has only the constraint on its length
            by_row[:] = by_row[:, :-1].max(axis=1, keepdims=True)
        return self._multipliers - by_row[:, :-1, None] * np.eye(self._d)

    def _penalty(self, corner: Floats, multipliers: Floats) -> float:
        """For a single column: what rounding may have moved its multipliers away from those of the others."""
        return _shortfall(corner) if self._is_whole else gamma(4) * float(np.abs(multipliers).sum())

    @cached_property
    def _residuals(self) -> Floats:
        return self._cost.residuals.transpose(0, 2, 1).reshape(-1, self._cost.frames.shape[1])

    def _minimum(
        self, cost: Cost, multipliers: Floats, factors: Factors, rounding: Floats
    ) -> tuple[float, float, Floats]:
        """L(Y) − hᵀD⁻¹h, a bound on its rounding, and a bound on each entry of g − Gᵀh."""
        d, values, blocks = self._d, cost.values, _block_diagonal(multipliers)
        weighted, pull = cost.weights.reshape(-1, 1) * self._residuals, blocks @ values
        gradient = (self._coefficients.T @ weighted - pull)[self._free]
        sizes = (abs(self._coefficients).T @ np.abs(weighted) + abs(blocks) @ np.abs(values))[self._free]
        decrease, rest = factors.split(gradient)

        rotations = cost.frames[:, :, :d]
        products = rotations.transpose(0, 2, 1) @ rotations - self._identity
        spread = np.abs(rotations).transpose(0, 2, 1) @ np.abs(rotations) + np.abs(products) * (d + 1)
        spread[self._root] = 0
        squares, penalties = (weighted * self._residuals).sum(axis=1), (multipliers * products).sum(axis=(1, 2))
        value = _exact_sum(np.concatenate([cost.constants, squares, -penalties, -decrease.diagonal()]))
        allowance = gamma(d + 2) * (np.abs(squares).sum() + (np.abs(multipliers) * spread).sum())
        allowance += gamma(len(gradient) + 2) * decrease.trace() + EPSILON * abs(value) + _UNDERFLOW
        corner = self._residuals.T @ weighted - values.T @ pull - decrease
        return value - self._penalty(corner, multipliers), 1.01 * allowance, rest + rounding[:, None] * sizes

    def _decimal_rows(self, cost: Cost, multipliers: Floats) -> list[dict[int, Decimal]]:
        """S, less a margin, on the free rows in their order of elimination and then on the root's."""
        kept = np.append(self._free[self._order], self._root * (self._d + 1) + np.arange(self._d))
        terms, blocks = self._coefficients[:, kept].tocsr(), _block_diagonal(multipliers)[kept][:, kept].tocoo()
        terms.sort_indices()
        rows: list[dict[int, Decimal]] = [{k: Decimal(0)} for k in range(len(kept))]
        entries = list(zip(terms.indices.tolist(), map(Decimal, terms.data.tolist()), strict=True))
        for weight, start, end in zip(cost.weights.ravel(), terms.indptr, terms.indptr[1:], strict=False):
            for place in range(start, end if weight else start):
                i, weighted = entries[place][0], Decimal(float(weight)) * entries[place][1]
                for j, value in entries[place:end]:
                    rows[i][j] = rows[i].get(j, 0) + weighted * value
        sizes = abs(blocks).sum(axis=1) + terms.power(2).T @ np.abs(cost.weights).ravel()
        for k, size in enumerate(sizes.tolist()):
            rows[k][k] -= DECIMAL_MARGIN * Decimal(size)
        for i, j, value in zip(blocks.row.tolist(), blocks.col.tolist(), blocks.data.tolist(), strict=True):
            if i <= j:
                rows[i][j] = rows[i].get(j, 0) - Decimal(value)
        return rows


def components(sources: Ints, targets: Ints, count: int) -> Ints:
    """A label for each node."""
    links = sparse.coo_array((np.ones(len(sources)), (sources, targets)), shape=(count, count))
    return csgraph.connected_components(links, directed=False)[1]


def _shortfall(corner: Floats) -> float:
    """The dual does not depend on the root's multiplier. But a certificate claims that all of S is definite, so it pays
    for as much as its Schur complement on the root is not."""
    if not np.isfinite(corner).all():
        return math.inf
    return len(corner) * max(0.0, -float(np.linalg.eigvalsh(corner, "U")[0]))


def _block_diagonal(multipliers: Floats) -> Sparse:
    count = len(multipliers)
    blocks = np.pad(multipliers, ((0, 0), (0, 1), (0, 1)))
    return sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()


def _exact_sum(values: Floats) -> float:
    return math.fsum(values.tolist()) if np.abs(values).sum() < 1e300 else math.nan

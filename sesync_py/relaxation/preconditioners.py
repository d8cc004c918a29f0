"""Approximate inverses of the Hessian, for truncated conjugate gradients."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

from sesync_py.arrays import Floats
from sesync_py.linalg.ordering import predicted_fill
from sesync_py.relaxation.hessian import Chart, HessianFactor, block_width
from sesync_py.relaxation.quadratic import Point
from sesync_py.relaxation.stiefel import tangent_part

_MAX_PRODUCTS = 500
_MAX_FACTOR_ENTRIES = 3e8


class Plan(NamedTuple):
    apply: Callable[[Floats], Floats]
    budget: int
    """The Hessian products that one step may spend."""


class Preconditioner(Protocol):
    def at(self, point: Point, products: int) -> Plan:
        """The plan for the step from `point`, given how many products the last step took."""


class DataPreconditioner:
    """The inverse of the data matrix. One factor serves every rank, and it copes well far from a minimum."""

    def at(self, point: Point, products: int) -> Plan:
        return Plan(lambda tangent: tangent_part(point.rotations, point.problem.solve_reduced(tangent)), _MAX_PRODUCTS)


class AdaptivePreconditioner:
    """The data matrix, until a step costs as much as factoring the Hessian would; from then on, that factor."""

    def __init__(self, point: Point) -> None:
        self._problem, self._rank = point.problem, point.rank
        self._width = block_width(point.problem.dimension, point.rank)
        self._hessian: HessianFactor | None = None
        self._chart: Chart | None = None
        self._spent = 0
        # In Hessian products, as measured. This much is for the blocks alone, before any fill.
        self._per_entry = 1 / (point.rank * (point.problem.dimension + 1) ** 2)
        self._least_price = round(15 * self._width**2 * self._per_entry)

    @cached_property
    def _price(self) -> float:
        topology = self._problem.topology
        entries, operations = predicted_fill(topology.later, topology.earlier, topology.size)
        if entries * self._width**2 > _MAX_FACTOR_ENTRIES:
            return float("inf")
        return self._least_price + self._width**3 * self._per_entry * operations / entries / 60

    def at(self, point: Point, products: int) -> Plan:
        self._spent += products
        if self._hessian is None and (products < self._least_price or products < self._price):
            budget = self._least_price if self._spent < self._least_price else min(self._price + 1, _MAX_PRODUCTS)
            return DataPreconditioner().at(point, products)._replace(budget=int(budget))
        chart = self._chart = Chart(point.rotations, self._chart)
        if self._hessian is None or (self._spent > self._price / 2 and products > 3):
            self._hessian, self._spent = HessianFactor(point, chart), 0
            if not any(self._hessian.factor(share, 1e-14) for share in (1.0, 0.999, 0.97)):
                self._hessian.factor_gauss_newton()
        solve = self._hessian.solve
        return Plan(lambda tangent: chart.push(solve(chart.pull(tangent))), int(self._price))

"""How far a state is from optimal, in a measure that is free of units and of the step."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from pyproximal_lpvar._numerics.kernels import absolute_inner, descend, inner
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.optimization._problem.gap import lower_bound, missing_for_gap
from pyproximal_lpvar.optimization._problem.problem import DualPoint, Problem, State


class Optimality:
    """The share of the cost that may yet be gained.

    Where a duality gap exists, that is a proof. Elsewhere it is a first-order estimate,
    `Problem.predicted_gain`, which errs on the high side unless the optimum is much larger than
    ``x``.
    """

    def __init__(self, problem: Problem, epsg: float) -> None:
        self.problem, self._epsg = problem, epsg
        self.missing = missing_for_gap(problem, epsg)
        #: The best lower bound on the optimum so far. All terms that have a gap are non-negative.
        self.bound = 0.0

    def _is_proof(self, epsg: float) -> bool:
        return self.missing is None and epsg == self._epsg and self.problem.has_exact_adjoints

    def tighten(self, duals: Iterable[DualPoint], epsg: float) -> None:
        """Use these dual points for the bound."""
        if epsg != self._epsg:
            raise ValueError("gaptol needs one objective, but epsg has changed")
        self.bound = max([self.bound, *(lower_bound(self.problem, y, epsg) for y in duals)])

    def gap(self, cost: float) -> float:
        """An upper bound on ``(cost - optimum) / optimum``."""
        if cost <= 0:
            return 0.0
        return max(cost - self.bound, 0.0) / self.bound if self.bound else math.inf

    def measure(self, state: State, epsg: float, duals: Iterable[DualPoint], start: float) -> float:
        """The measure at ``state``, of a solve that began at the cost ``start``."""
        problem, cost = self.problem, state.cost(epsg)
        if self._is_proof(epsg):
            self.tighten(duals, epsg)
            return max(cost - self.bound, 0.0) / cost if cost else 0.0
        gain, floor = problem.predicted_gain(state, epsg), self._resolution**2 * abs(start - cost)
        if problem.data_term is not None:
            gain, floor = gain - self._rounding, self._exact_fit
            if problem.gap_needs is None and 0 <= cost <= floor:
                gain = min(gain, cost)
        if not gain > 0:
            return 0.0 if gain <= 0 else math.inf
        return gain / (abs(cost) + floor) if cost or floor else math.inf

    @property
    def _resolution(self) -> float:
        return self.problem.layout.eps ** (1 / 3)

    @cached_property
    def _exact_fit(self) -> float:
        """A cost below this counts as zero, of which no share can be taken."""
        return self.problem.data_cost(self._resolution)

    @cached_property
    def _rounding(self) -> float:
        """What the rounding of the gradient alone would predict."""
        eps = self.problem.layout.eps
        return min(self.problem.data_cost(4 * eps) / eps, 16 * eps * self.problem.data_cost())


def linearised_gain(
    problem: Problem, state: State, gradient: Array, epsg: float, step: float
) -> float:
    """By how much ``<gradient, x> + penalty(x)`` falls as each entry moves by up to its own size.

    One proximal step, so long that it could use up the whole cost and at least ``step``, finds a
    tangent of the penalty. The predicted gain is the penalty's height above that tangent, plus
    what the sum of both slopes gains over such a move.
    """
    penalty, x, metric = problem.penalty, state.x, problem.units**2
    cost, weight = abs(state.cost(epsg)), problem.weight(epsg)
    if cost:
        step = max(step, problem.layout.norm(x, metric) ** 2 / cost)
    steps = (step if 0 < step < math.inf else 1.0) * metric
    u = penalty.exact_prox(descend(x, gradient, steps), weight * steps)
    residual = (x - u) / steps
    height = 0.0
    if penalty.has_true_value:
        height = weight * (penalty.value(x) - penalty.value(u)) - inner(residual - gradient, x - u)
    gain = absolute_inner(residual, np.maximum(np.abs(x), np.abs(u)))
    height, gain = problem.comm.total(problem.share * height, problem.share * gain)
    return max(height, 0.0) + gain

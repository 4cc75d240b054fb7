"""How far a state is from optimal, in a measure that is free of units and of the step."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.kernels import absolute_inner, descend, inner
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.optimization._problem.gap import lower_bound, missing_for_gap
from pyproximal_lpvar.optimization._problem.problem import DualPoint, Problem, State

#: A residual below this fraction of the data is an exact fit.
_RESOLUTION = 1e-5
#: Rounding excuses a predicted gain of at most this share of the cost. The true gain is about the
#: square of the predicted one.
_ROUNDED = 0.05
#: A mean of this many standard deviations is a pedestal, and says nothing of how far to go.
_CROWDED = 10.0


class Optimality:
    """The share of the cost that may yet be gained, or if more, by which a constraint is broken.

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

    def gap(self, state: State, epsg: float) -> float:
        """An upper bound on ``(cost - optimum) / optimum``, and on any breach of a constraint."""
        cost, breach = state.cost(epsg), self.problem.breach(state)
        if cost <= 0:
            return breach.share
        excess = max(cost - self.bound, 0.0) + breach.price
        return max(excess / self.bound if self.bound else math.inf, breach.share)

    def measure(self, state: State, epsg: float, duals: Iterable[DualPoint], start: float) -> float:
        """The measure at ``state``, of a solve that began at the cost ``start``."""
        problem, cost, breach = self.problem, state.cost(epsg), self.problem.breach(state)
        floor = self._negligible(state, epsg, start)
        if self._is_proof(epsg):
            self.tighten(duals, epsg)
            gain = max(cost - self.bound, 0.0) + breach.price
        else:
            excused = min(self.rounding(state), _ROUNDED * abs(cost))
            gain = problem.predicted_gain(state, epsg, excused)
            if problem.gap_needs is None and 0 <= cost <= floor:
                gain = min(gain, cost)
        if not gain > 0:
            return breach.share if gain <= 0 else math.inf
        return max(gain / (abs(cost) + floor) if cost or floor else math.inf, breach.share)

    def _negligible(self, state: State, epsg: float, start: float) -> float:
        """A cost below this counts as zero, of which no share can be taken."""
        problem, cost = self.problem, state.cost(epsg)
        if not self._data_cost:
            return _RESOLUTION**2 * abs(start - cost)
        # An exact fit is one where nothing else costs more than that either.
        misfit = problem.misfit(state)
        return self._exact_fit if abs(cost - misfit) <= max(misfit, self._rounded_fit) / 2 else 0.0

    @cached_property
    def _data_cost(self) -> float:
        return self.problem.data_cost()

    @cached_property
    def _exact_fit(self) -> float:
        return self.problem.data_cost(_RESOLUTION)

    @cached_property
    def _rounded_fit(self) -> float:
        return self.problem.data_cost(4 * self.problem.layout.eps)

    def rounding(self, state: State) -> float:
        """The gain that the rounding of the gradient alone would predict."""
        layout, eps = self.problem.layout, self.problem.layout.eps
        size = layout.norm(state.x)
        share = layout.norm(state.x - pedestal(state.x, layout)) / size if size else 1.0
        return share * min(self._rounded_fit / eps, 16 * eps * self._data_cost)


def pedestal(x: Array, layout: Layout) -> Any:
    """The mean of ``x`` if its entries crowd around that, and else zero."""
    total = layout.share * x.sum(dtype=np.result_type(x, float))
    real, imaginary = layout.comm.total(total.real, total.imag)
    count = math.prod(layout.shape)
    mean = (complex(real, imaginary) if np.iscomplexobj(x) else real) / count
    return mean if _CROWDED * layout.norm(x - mean) < abs(mean) * count**0.5 else 0.0


def linearised_gain(
    problem: Problem, state: State, gradient: Array, epsg: float, step: float, rounding: float
) -> float:
    """By how much ``<gradient, x> + penalty(x)`` falls as each entry moves by up to its own size.

    One proximal step, so long that it could use up the whole cost and at least ``step``, finds a
    tangent of the penalty. The predicted gain is the penalty's height above that tangent, plus
    what the sum of both slopes gains over such a move.
    """
    penalty, x, metric = problem.penalty, state.x, problem.units**2
    cost, weight = abs(state.cost(epsg)), problem.weight(epsg)
    origin = pedestal(x, problem.layout)
    if cost:
        step = max(step, problem.layout.norm(x - origin, metric) ** 2 / cost)
    steps = (step if 0 < step < math.inf else 1.0) * metric
    u = penalty.exact_prox(descend(x, gradient, steps), weight * steps)
    residual = (x - u) / steps
    height = 0.0
    if penalty.has_true_value:
        height = weight * (penalty.value(x) - penalty.value(u)) - inner(residual - gradient, x - u)
    gain = absolute_inner(residual, np.maximum(np.abs(x - origin), np.abs(u - origin)))
    height, gain = problem.comm.total(problem.share * height, problem.share * gain)
    return max(height, 0.0) + max(gain - rounding, 0.0)

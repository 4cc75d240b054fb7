"""How far a state is from optimal, in a measure that is free of units and of the step."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from pyproximal_lpvar._numerics.kernels import absolute_inner, descend, inner
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.optimization._problem.gap import lower_bound, missing_for_gap
from pyproximal_lpvar.optimization._problem.problem import DualPoint, Problem, State
from pyproximal_lpvar.optimization._problem.scaling import offset_of

#: By precision: a residual below this fraction of the data, without their offset, is an exact fit.
_RESOLUTION = {"f": 1e-5, "d": 1e-11}
#: So is one below this fraction of the whole data, which is where rounding leaves it.
_FINEST = {"f": 5e-7, "d": 1e-13}
#: A model that has shrunk to this fraction of its start is on its way to zero, and has no offset.
_SHRUNK = 1e-4
#: Where there are no data to fit, a cost below this fraction of the solve's gain is zero.
_VANISHED = 1e-10
#: Rounding excuses a predicted gain of at most this share of the stake. The true gain is about the
#: square of the predicted one.
_ROUNDED = 0.05
#: The rounding error of a residual and of a gradient, in units of the precision times the data.
_RESIDUAL_ROUNDING, _GRADIENT_ROUNDING = 4, 16


class Optimality:
    """The share of the `Stake` that may yet be gained, or lost by meeting the constraints.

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
            raise ValueError("gaptol needs one objective, but epsg has changed; call setup again")
        self.bound = max([self.bound, *(lower_bound(self.problem, y, epsg) for y in duals)])

    def proven_gap(self, state: State, epsg: float) -> float:
        """An upper bound on ``(cost - optimum) / optimum``, and on the violation."""
        cost, violation = state.cost(epsg), state.violation
        if cost <= 0:
            return violation.relative
        excess = max(cost - self.bound, 0.0) + violation.cost
        return max(excess / self.bound if self.bound else math.inf, violation.relative)

    def relative_gap(
        self, state: State, epsg: float, duals: Iterable[DualPoint], start: float, stake: float
    ) -> float:
        """That share at ``state``, in a solve that began at the cost ``start``."""
        problem, cost = self.problem, state.cost(epsg)
        floor = self._negligible(state, epsg, start)
        most, proven = math.inf, 0.0
        if self._is_proof(epsg):
            self.tighten(duals, epsg)
            most = max(cost - self.bound, 0.0) + state.violation.cost
            proven = _share(most, abs(cost) + floor)
            # A bound misses a share of any constant too, so it may prove nothing of a small stake.
            if stake == abs(cost):
                return proven
        elif problem.gap_needs is None and 0 <= cost <= floor:
            most = cost
        excused = min(self.rounding(state), _ROUNDED * stake)
        gain = min(problem.predicted_gain(state, epsg, stake, excused), most)
        return max(_share(gain, stake + floor), proven)

    def _negligible(self, state: State, epsg: float, start: float) -> float:
        """A cost below this counts as zero, of which no share can be taken."""
        problem, cost = self.problem, state.cost(epsg)
        precision, variation = problem.layout.real.char, self._variation(state)
        if not self._data_cost:
            return _VANISHED * variation**2 * abs(start - cost)
        # An exact fit is one where nothing else costs more than that either.
        misfit = problem.misfit(state)
        if abs(cost - misfit) > max(misfit, self._rounded_fit) / 2:
            return 0.0
        return problem.data_cost(max(_RESOLUTION[precision] * variation, _FINEST[precision]))

    @cached_property
    def _data_cost(self) -> float:
        return self.problem.data_cost()

    @cached_property
    def _rounded_fit(self) -> float:
        return self.problem.data_cost(_RESIDUAL_ROUNDING * self.problem.layout.eps)

    def _variation(self, state: State) -> float:
        """The share of the model's length that is not its offset."""
        layout = self.problem.layout
        offset = offset_of(state.x, layout)
        length = layout.norm(state.x) if offset else 0.0
        has_offset = length > _SHRUNK * self.problem.start_length
        return layout.norm(state.x - offset) / length if has_offset else 1.0

    def rounding(self, state: State) -> float:
        """The gain that the rounding of the gradient alone would predict."""
        eps = self.problem.layout.eps
        whole = min(self._rounded_fit / eps, _GRADIENT_ROUNDING * eps * self._data_cost)
        return self._variation(state) * whole


def _share(gain: float, whole: float) -> float:
    if not gain > 0:
        return 0.0 if gain <= 0 else math.inf
    return gain / whole if whole else math.inf


def linearised_gain(
    problem: Problem,
    state: State,
    gradient: Array,
    epsg: float,
    step: float,
    stake: float,
    rounding: float,
) -> float:
    """By how much ``<gradient, x> + penalty(x)`` falls as each entry moves by up to its own size.

    One proximal step, so long that it could use up the whole stake and at least ``step``, finds a
    tangent of the penalty. The predicted gain is the penalty's height above that tangent, plus
    what the sum of both slopes gains over such a move.
    """
    penalty, x, metric = problem.penalty, state.x, problem.units**2
    weight, origin = problem.weight(epsg), offset_of(x, problem.layout)
    spread = problem.layout.norm(x - origin, metric)
    if origin and not spread:
        # A level has no size besides its offset, so let it move until the stake would double.
        origin += math.sqrt(step * stake / math.prod(problem.layout.shape))
    if stake:
        step = max(step, spread**2 / stake)
    steps = (step if 0 < step < math.inf else 1.0) * metric
    u = penalty.exact_prox(descend(x, gradient, steps), weight * steps)
    residual = (x - u) / steps
    height = 0.0
    if penalty.has_true_value:
        height = weight * (penalty.value(x) - penalty.value(u)) - inner(residual - gradient, x - u)
    gain = absolute_inner(residual, np.maximum(np.abs(x - origin), np.abs(u - origin)))
    height, gain = problem.comm.total(problem.share * height, problem.share * gain)
    return max(height, 0.0) + max(gain - rounding, 0.0)

"""The stopping rules. A rule proposes a stop, and the gate in `stopping` has the last word."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from pyproximal_lpvar._numerics.kernels import squared_distance
from pyproximal_lpvar.optimization._loop.measure import Iteration, Monitor

#: A result is right if its relative gap and its violation are below this. That keeps the cost
#: within 1% of the optimum.
ACCURACY = 0.009
#: Below the first optimality nothing is left to gain, or below the second if rounding holds it.
_EXACT, _ROUNDED = 1e-8, 1e-3
#: A restart or a cut of a self-tuning step makes one change small by accident. So a change must
#: be small so many times in a row.
_PATIENCE = 3
#: A new dual bound for ``gaptol`` comes after at least this many iterations, and after this share
#: of all so far.
_BOUND_INTERVAL, _BOUND_SHARE = 5, 0.02
#: Further digits are worth less the longer a solve has run. The default rule is content with an
#: optimality of this times the square of the iterations.
_CONTENT = 9e-11
#: The optimality falls fast if the last third of the iterations has cut it by this factor.
_FAST = 10.0
#: It has stalled if the last half of them has cut it by less than this factor.
_STALLED = 2.0
#: A cost has stopped changing if the last third of them has moved it by less than this share.
_LEVEL = 1e-3
#: By this factor, a duality gap commonly lags behind a cost that has stopped changing.
_GAP_LAG = 10.0
#: Rounding may explain an error of up to this many times its estimate.
ROUNDING_MARGIN = 10.0
#: It is to blame for a stall only after this many iterations.
_SETTLING = 100


class Rule(ABC):
    """A quantity, and the limit under which it proposes to stop."""

    name: ClassVar[str]

    def __init__(self, limit: float, monitor: Monitor) -> None:
        self.limit, self._monitor, self._problem = limit, monitor, monitor.problem
        #: The quantity at the latest iteration.
        self.value = math.inf

    @abstractmethod
    def _quantity(self, now: Iteration) -> float: ...

    def update(self, now: Iteration) -> None:
        """Take note of an iteration."""
        self.value = self._quantity(now)

    def holds(self, now: Iteration) -> bool:
        """Whether it proposes to stop."""
        return self.value < self.limit

    def allowed_gap(self, now: Iteration) -> float:
        """The relative gap that a stop by this rule may leave."""
        return math.inf


class _SmallChange(Rule):
    """A small change is a sign of convergence, and no more than that."""

    _streak = 0

    def update(self, now: Iteration) -> None:
        if not now.is_last:
            super().update(now)
            self._streak = self._streak + 1 if self.value < self.limit else 0

    def holds(self, now: Iteration) -> bool:
        needed = _PATIENCE if self._monitor.method.self_tuning and not now.is_last else 1
        if self._streak >= needed:
            return True
        if (found := self._monitor.latest(now)) is None:
            return False
        # A cost of zero has no share, and rounding may keep the change above its limit.
        return found.optimality < (_ROUNDED if _is_held_by_rounding(self._monitor) else _EXACT)

    def allowed_gap(self, now: Iteration) -> float:
        return max(ACCURACY, self.limit)


class CostChange(_SmallChange):
    """The relative change of the cost."""

    name = "tol"

    def _quantity(self, now: Iteration) -> float:
        return _ratio(abs(now.costs[-1] - now.costs[-2]), abs(now.costs[-2]))


class ModelChange(_SmallChange):
    """The relative change of the model."""

    name = "xtol"

    def _quantity(self, now: Iteration) -> float:
        old, new = now.old, now.new
        assert old is not None
        moved, size = squared_distance(new.x, old.x), squared_distance(old.x, 0.0)
        # With exponents near 1 the model underflows to zero while its dual is still on the way.
        hidden = float(not size and new.xstar is not None and new.xstar.any())
        moved, size, hidden = self._problem.comm.total(moved, size, hidden)
        return math.inf if hidden and not size else math.sqrt(_ratio(moved, size))


class CostRatio(Rule):
    """The cost over its first value. The caller asks for no optimum."""

    name = "rtol"

    def _quantity(self, now: Iteration) -> float:
        return _ratio(now.costs[-1], now.costs[0]) if now.costs[0] >= 0 else math.inf


class DualityGap(Rule):
    """The proven bound on the cost's distance from the optimum."""

    name = "gaptol"
    _due = 0

    def _quantity(self, now: Iteration) -> float:
        problem, method, optimality = self._problem, self._monitor.method, self._monitor.optimality
        if now.is_last or now.number >= self._due:
            self._due = now.number + max(_BOUND_INTERVAL, int(_BOUND_SHARE * now.number))
            optimality.tighten(method.dual_points(now.new), now.epsg)
        elif problem.is_constrained or not method.gives_cost:
            return math.inf
        gap = optimality.proven_gap(now.new, now.epsg)
        # Over-relaxation can leave the bounds on x, where the cost means nothing.
        is_outside = gap < self.limit and problem.comm.any(problem.penalty.outside(now.new.x))
        return math.inf if is_outside else gap


class Converged(Rule):
    """The default: the optimality is below the limit, and further digits would be costly."""

    name = "optimality"

    def _quantity(self, now: Iteration) -> float:
        found = self._monitor.check(now)
        return self.value if found is None else found.optimality

    def holds(self, now: Iteration) -> bool:
        monitor = self._monitor
        if (found := monitor.latest(now)) is None:
            return False
        content = min(max(_CONTENT * found.iterations**2, _EXACT), self.limit)
        if now.is_last or self.value < content:
            return True
        if monitor.is_cheap(now) and not _is_held_by_rounding(monitor):
            return False
        recent = monitor.since(2 / 3)
        if self.value < self.limit:
            return len(recent) > 1 and recent[0].optimality <= _FAST * self.value
        costs = [measurement.cost for measurement in recent]
        return len(recent) > 2 and max(costs) - min(costs) < _LEVEL * found.stake

    def allowed_gap(self, now: Iteration) -> float:
        if now.is_last:
            return ACCURACY
        # A model that keeps its means positive meets all that a data term asks of it.
        is_inside = now.new.violation.relative <= ROUNDING_MARGIN * self._problem.layout.eps
        is_free = not self._problem.is_constrained or (self._problem.has_only_domains and is_inside)
        is_proven = self._monitor.optimality.missing is None and is_free
        return _GAP_LAG * self.limit if is_proven else self.limit


RULES: dict[str, type[Rule]] = {
    rule.name: rule for rule in (CostChange, ModelChange, CostRatio, DualityGap, Converged)
}


def _is_held_by_rounding(monitor: Monitor) -> bool:
    found = monitor.history[-1]
    has_stalled = monitor.since(1 / 2)[0].optimality < _STALLED * found.optimality
    rounding = found.gap_rounding if found.gap == found.optimality else found.violation.rounding
    is_feasible = found.violation.relative <= max(
        ACCURACY, ROUNDING_MARGIN * found.violation.rounding
    )
    return has_stalled and is_feasible and found.optimality < ROUNDING_MARGIN * rounding


def is_stuck(monitor: Monitor) -> bool:
    """Whether rounding keeps the result from being right, and half the solve gained nothing."""
    found, recent = monitor.history[-1], monitor.since(1 / 2)
    if found.iterations < _SETTLING or len(recent) < 2 or not _is_held_by_rounding(monitor):
        return False
    is_level = recent[0].cost - min(m.cost for m in recent) <= _LEVEL * found.stake
    best = min(measurement.optimality for measurement in recent)
    return is_level and best > max(recent[0].optimality / _STALLED, ACCURACY)


def _ratio(above: float, below: float) -> float:
    return above / below if below else (math.inf if above else 0.0)

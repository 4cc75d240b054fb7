"""What the course of the optimality measure says about going on."""

import math
from typing import NamedTuple

from pyproximal_lpvar.optimization._problem.optimality import Optimality
from pyproximal_lpvar.optimization._problem.problem import State

#: No solve goes on for a measure below this, or below the second times its iterations squared.
_EXACT, _CONTENT = 1e-8, 9e-11
#: Up to this many iterations times entries, a solve takes a moment, and digits are free.
_CHEAP = 1e6
#: The measure falls fast if the last third of the iterations has cut it by this factor.
_FAST = 10.0
#: A cost has stopped changing if the same iterations have moved it by less than this share.
_LEVEL = 1e-3
#: Rounding is to blame for a stall only after this many iterations.
_SETTLING = 100


class Look(NamedTuple):
    """One look at a solve."""

    iterations: int
    measure: float
    cost: float
    #: The measure that rounding alone could give.
    rounding: float


class History:
    """The looks since the solve last started."""

    def __init__(self, optimality: Optimality, start: int) -> None:
        self._optimality, self._start = optimality, start
        problem = optimality.problem
        self._span = problem.comm.total(problem.span)[0]
        self._is_proven = optimality.missing is None and not problem.is_constrained
        self._looks: list[Look] = []

    def add(self, state: State, cost: float, measure: float, count: int) -> None:
        """Record a look at iteration ``count``."""
        rounding = self._optimality.rounding(state) / abs(cost) if cost else 0.0
        self._looks.append(Look(count - self._start, measure, cost, rounding))

    @property
    def measure(self) -> float:
        """The latest measure."""
        return self._looks[-1].measure if self._looks else math.inf

    @property
    def is_exact(self) -> bool:
        """Whether nothing is left to gain."""
        return self.measure < _EXACT

    def is_cheap(self, count: int) -> bool:
        """Whether the solve has taken only a moment by iteration ``count``."""
        return (count - self._start) * self._span < _CHEAP

    def _since(self, share: float) -> list[Look]:
        """The looks from the last one that lies within this share of the iterations."""
        bound = share * self._looks[-1].iterations
        return self._looks[max(sum(look.iterations <= bound for look in self._looks) - 1, 0) :]

    def has_converged(self, enough: float) -> bool:
        """The default rule: the measure is low ``enough``, and further digits would be dear."""
        now = self._looks[-1]
        if now.measure < min(max(_CONTENT * now.iterations**2, _EXACT), enough):
            return True
        is_rounded = (
            now.measure < _FAST * now.rounding and self._since(1 / 2)[0].measure < 2 * now.measure
        )
        is_cheap = self.is_cheap(self._start + now.iterations) and not is_rounded
        recent = self._since(2 / 3)
        is_fast = len(recent) < 2 or recent[0].measure > _FAST * now.measure
        if now.measure < enough:
            return not (is_cheap or is_fast)
        # A proven bound lags far behind a cost that has stopped changing.
        change = max(look.cost for look in recent) - min(look.cost for look in recent)
        is_level = len(recent) > 2 and change < _LEVEL * abs(now.cost)
        return is_level and self._is_proven and now.measure < _FAST * enough and not is_cheap

    def is_stuck(self, enough: float) -> bool:
        """Whether rounding holds the measure too high, and half the iterations gained nothing."""
        if len(self._looks) < 2 or (now := self._looks[-1]).iterations < _SETTLING:
            return False
        if not enough < now.measure < _FAST * now.rounding:
            return False
        recent = self._since(1 / 2)
        is_level = recent[0].cost - min(look.cost for look in recent) < enough / _FAST * abs(
            now.cost
        )
        return is_level and min(look.measure for look in recent) > max(
            recent[0].measure / 2, enough
        )

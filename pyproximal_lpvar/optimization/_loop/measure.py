"""Measure: how far a solve is from the optimum, checked on a schedule."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.feasibility import Violation
from pyproximal_lpvar.optimization._problem.optimality import Optimality
from pyproximal_lpvar.optimization._problem.problem import State
from pyproximal_lpvar.optimization._problem.stake import Stake

#: A check costs about two iterations. The next comes after at least this many, and after this
#: share of all so far.
_INTERVAL, _INTERVAL_SHARE = 5, 0.1
#: Above this optimality the end is far, and checks lie twice as far apart.
_FAR = 0.09
#: Where no rule asks for a check, there is one after this many iterations, and then at each
#: doubling. It finds rounding and infeasibility.
_UNASKED = 125
#: Up to this many iterations times entries, a solve takes a moment, and digits are free.
_CHEAP = 1e6


class Iteration(NamedTuple):
    """The step from ``old`` to ``new``, which is the solve's iteration of that ``number``."""

    old: State | None
    new: State
    costs: Sequence[float]
    epsg: float
    number: int
    #: Whether ``niter`` allows no other.
    is_last: bool = False


class Measurement(NamedTuple):
    """What one check finds."""

    #: Since the solve last started.
    iterations: int
    cost: float
    #: The part of it that is no constant.
    stake: float
    #: The relative duality gap, or where there is none its estimate.
    gap: float
    violation: Violation
    #: The gap that rounding alone could give.
    gap_rounding: float

    @property
    def optimality(self) -> float:
        """The larger of the gap and the violation."""
        return max(self.gap, self.violation.relative)


class Monitor:
    """The checks since the solve last started."""

    def __init__(self, method: Method, epsg: float) -> None:
        self.method, self.problem = method, method.problem
        self.optimality, self.stake = Optimality(self.problem, epsg), Stake(self.problem)
        self._span = self.problem.comm.total(self.problem.span)[0]
        self.restart(0, 0)

    def restart(self, number: int, wait: int) -> None:
        """Forget the iterations up to this one, and ``wait`` so many before the first check."""
        self._start, self._due = number, number + wait
        self.history: list[Measurement] = []

    def measure(self, now: Iteration) -> Measurement:
        """A measurement outside the schedule, which is not recorded."""
        state, cost = now.new, now.new.cost(now.epsg)
        duals, stake = self.method.dual_points(state), self.stake.at(state, now.epsg)
        gap = self.optimality.relative_gap(state, now.epsg, duals, now.costs[0], stake)
        violation, rounding = state.violation, self.optimality.rounding(state)
        if violation.relative:
            rounding += violation.cost * min(violation.rounding / violation.relative, 1)
        share = rounding / stake if stake else 0.0
        return Measurement(now.number - self._start, cost, stake, gap, violation, share)

    def latest(self, now: Iteration) -> Measurement | None:
        """The measurement of this iteration, if there has been a check."""
        is_current = self.history and self.history[-1].iterations == now.number - self._start
        return self.history[-1] if is_current else None

    def check(self, now: Iteration) -> Measurement | None:
        """The measurement of this iteration, if one is due."""
        if self.latest(now) is None and (now.number >= self._due or now.is_last):
            self.history.append(self.measure(now))
            is_far = self.history[-1].optimality > _FAR and not self.is_cheap(now)
            interval = max(_INTERVAL, int(_INTERVAL_SHARE * now.number))
            self._due = now.number + (2 if is_far else 1) * interval
        return self.latest(now)

    def check_if_overdue(self, now: Iteration) -> None:
        """Make a check that no rule has asked for, if there has been none for long."""
        if now.number - self._start >= 2 * (self._due - self._start) + _UNASKED:
            self.check(now)

    def is_cheap(self, now: Iteration) -> bool:
        """Whether the solve has taken only a moment so far."""
        return (now.number - self._start) * self._span < _CHEAP

    def since(self, share: float) -> list[Measurement]:
        """The checks from the last one that lies within this share of the iterations."""
        bound = math.floor(share * self.history[-1].iterations)
        earlier = sum(measurement.iterations <= bound for measurement in self.history)
        return self.history[max(earlier - 1, 0) :]

"""The signs that a solve has diverged."""

import math
from collections import deque

import numpy as np

from pyproximal_lpvar._numerics.errors import DivergenceError
from pyproximal_lpvar.optimization._methods.method import Method

_TOO_LARGE = "tau is too large: lower it, or omit tau to have the step chosen for you"
#: A cost has diverged once it is this many times its size above its start: the first for a fixed
#: step that must descend, the second for any other.
_DESCENT_MARGIN, _MARGIN = 10.0, 1e12
#: One that is not climbing must be further above by this factor, since it may be a swing.
_SWING = 1e3
#: The costs that are remembered.
_MEMORY = 6
#: A rise below the first share of the cost's size is rounding. One above the second is no ripple.
_ROUNDING, _RIPPLE = 1e-6, 1e-2


class Watchdog:
    """Raises once the cost has left every level that a converging iteration could visit."""

    def __init__(self, method: Method, one_epsg: bool) -> None:
        self._method, problem = method, method.problem
        # A cost whose terms change, or that no step minimises, may rise a long way in good health.
        steady = one_epsg and problem.convex and not problem.penalty.scheduled
        must_descend = steady and method.fixed_step and method.descends
        self._margin = _DESCENT_MARGIN if must_descend else _MARGIN
        self._monotone = one_epsg and method.monotone
        #: The cost of the zero model: a yardstick that a good start does not shrink.
        self._size = problem.data_cost()
        self.restart(None)

    def restart(self, cost: float | None) -> None:
        """Watch from a new start, whose cost is ``None`` if it is infeasible."""
        self._start = cost
        self._recent = deque([] if cost is None else [cost], maxlen=_MEMORY)

    def check(self, cost: float, count: int) -> None:
        """Check the cost of iteration ``count``."""
        self._start = start = cost if self._start is None else self._start
        self._size = max(self._size, abs(start), -cost) or abs(cost)
        recent = self._recent
        recent.append(cost)
        climbing = len(recent) > 3 and recent[-4] < recent[-3] < recent[-2] < cost
        too_high = cost > start + self._margin * self._size * (1 if climbing else _SWING)
        if too_high or not math.isfinite(cost):
            remedy = (
                _TOO_LARGE
                if self._method.fixed_step
                else "check that the problem has a minimum, and that grad and prox are right"
            )
            raise DivergenceError(
                f"the iteration diverged: the cost is {cost:.3g} at iteration {count}; {remedy}"
            )

    def warn_if_rising(self) -> None:
        """For an iteration that must descend: warn of divergence that is slow, or held back."""
        if self._start is None or len(self._recent) < 2:
            return
        if self._method.ran_out and self._recent[-1] > self._start + _ROUNDING * self._size:
            self._method.problem.comm.warn(
                "the cost ends above its start, because backtracking ran out of trials; raise "
                "niterback, lower tau, or omit tau to have the step chosen for you"
            )
        if not self._monotone:
            return
        last, rise = self._recent[-1], np.diff(self._recent).max() - _ROUNDING * self._size
        if rise > 0 and (
            self._method.held_back or (rise > _RIPPLE * abs(last) and last > self._start)
        ):
            self._method.problem.comm.warn(
                f"the cost is rising or swinging, so the iteration diverges; {_TOO_LARGE}"
            )

"""Restarts from the average, for primal-dual solves that take long."""

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.optimization._problem.split import SplitProblem, SplitState
from pyproximal_lpvar.optimization._problem.stake import Stake

#: Most solves are over before this iteration, and so never pay for the sums.
_FROM = 300
#: An average spans this share of the iterations before it.
_SPAN = 0.25
#: With more unknowns than this, memory counts for more than the last digits do.
_LARGEST = 1 << 19


class Average:
    """On piecewise linear problems the iterates circle the optimum, and their average lies nearer.

    Restarting from it makes the convergence linear (Applegate, Hinder, Lu and Lubin, 2023).
    """

    def __init__(self, problem: SplitProblem) -> None:
        self._is_large = problem.comm.any(problem.span > _LARGEST)
        self._stake, self._count, self._first = Stake(problem), 0, _FROM
        self._sums: list[Array] = []

    def better_than(self, state: SplitState, epsg: float) -> SplitState | None:
        """Add a state. At the end of a span, return the average if it is better."""
        self._count += 1
        if self._count < self._first or self._is_large:
            return None
        parts = [state.x, *state.duals]
        if self._count == self._first:
            self._sums = [part.copy() for part in parts]
            return None
        for total, part in zip(self._sums, parts, strict=True):
            total += part
        if (length := self._count - self._first + 1) < _SPAN * self._first:
            return None
        x, *duals = (total / length for total in self._sums)
        self._sums, self._first = [], self._count + 1
        average = SplitState(state.problem, x, duals, state.steps)
        if not state.problem.is_constrained:
            return average if average.cost(epsg) < state.cost(epsg) else None
        # A violation lowers the cost, so that cannot judge.
        stake = self._stake.at(state, epsg)
        gains = [s.problem.predicted_gain(s, epsg, stake, 0.0) for s in (average, state)]
        return average if gains[0] < gains[1] else None

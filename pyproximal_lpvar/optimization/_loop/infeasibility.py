"""The signs that the constraints of a problem contradict each other."""

from pyproximal_lpvar.optimization._problem.problem import Problem, State

#: Looks begin at this iteration, and come after twice as many each time. A verdict takes three.
_FIRST = 128
#: A breach has stalled if it keeps this share of its size from one look to the next.
_STALLED = 0.9


class Infeasibility:
    """Without a feasible point the breach settles at its least, and the duals grow without end.

    See Applegate, Díaz, Lu and Lubin (2024).
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._due, self._start = problem, _FIRST, 0
        self._looks: list[tuple[float, float]] = []

    def restart(self, count: int) -> None:
        """Forget the iterations up to this one."""
        self._due, self._start, self._looks = _FIRST, count, []

    def is_shown(self, state: State, count: int, allowed: float) -> bool:
        """Whether the breach has stalled above the ``allowed`` share while its price rises."""
        if count - self._start < self._due or not self._problem.is_constrained:
            return False
        self._due *= 2
        self._looks.append(self._problem.breach(state))
        if len(self._looks) < 3:
            return False
        shares, prices = zip(*self._looks[-3:], strict=True)
        has_stalled = min(shares) > max(allowed, _STALLED * max(shares))
        return has_stalled and prices[2] > 1.5 * prices[1] > 1.5**2 * prices[0]

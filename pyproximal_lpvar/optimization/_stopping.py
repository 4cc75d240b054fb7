"""When a solve is over: its tolerances, and the signs that it has diverged."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from pyproximal_lpvar._core.errors import DivergenceError, warn_unconverged
from pyproximal_lpvar._core.kernels import squared_distance
from pyproximal_lpvar._core.typing import Map
from pyproximal_lpvar.optimization._gap import Gap
from pyproximal_lpvar.optimization._problem import Iteration, Problem, State
from pyproximal_lpvar.optimization._smooth import Structured

#: Iterations between two evaluations of the dual bound.
_GAP_EVERY = 5
_TOO_LARGE = "tau is too large: lower it, or omit tau to have the step chosen for you"


class Tolerances:
    """The stopping rules that the caller has set, by name."""

    def __init__(self, problem: Problem, limits: dict[str, float], epsg: Map) -> None:
        self.problem, self.limits = problem, limits
        self.gap = Gap(problem, epsg) if "gaptol" in limits else None
        #: The latest value of what each rule measures.
        self.measured = dict.fromkeys(limits, math.inf)
        self._streak = dict.fromkeys(limits, 0)

    def met(
        self, old: State, new: State, costs: Sequence[float], epsg: float, iteration: Iteration
    ) -> str | None:
        """The name of a rule that the step from ``old`` to ``new`` satisfies."""
        reason, measured = None, self.measured
        for name, limit in self.limits.items():
            patience = 1
            if name == "tol":
                measured[name] = _ratio(abs(costs[-1] - costs[-2]), abs(costs[-2]))
                patience = iteration.patience
            elif name == "xtol":
                measured[name], patience = self._change(old, new), iteration.patience
            elif name == "rtol":
                measured[name] = _ratio(costs[-1], costs[0]) if costs[0] >= 0 else math.inf
            elif self.gap is not None:
                if iteration.base is not None and len(costs) % _GAP_EVERY == 2:
                    self.gap.tighten(iteration.base, epsg)
                measured[name] = self._certified(new, costs[-1], limit)
            self._streak[name] = self._streak[name] + 1 if measured[name] < limit else 0
            if self._streak[name] >= patience:
                reason = name
        return reason

    def _change(self, old: State, new: State) -> float:
        problem, x = self.problem, old.point.x
        moved, size = squared_distance(new.point.x, x), squared_distance(x, 0.0)
        # With exponents near 1 the model underflows to zero while its dual is still on the way.
        hidden = float(not size and new.dual is not None and new.dual.any())
        moved, size, hidden = problem.team.total(moved, size, hidden)
        return math.inf if hidden and not size else math.sqrt(_ratio(moved, size))

    def _certified(self, state: State, cost: float, limit: float) -> float:
        assert self.gap is not None
        gap, problem = self.gap.relative(cost), self.problem
        # Over-relaxation can leave the bounds, where the cost means nothing.
        if gap < limit and problem.team.any(problem.penalty.outside(state.point.x)):
            return math.inf
        return gap

    def warn_if_unmet(self, count: int) -> None:
        """Warn that ``count`` iterations met no rule. A tolerance of zero asks for none."""
        unmet = [
            f"{name}={limit:g} (it reached {self.measured[name]:.1e})"
            for name, limit in self.limits.items()
            if limit > 0 and not self.measured[name] < limit
        ]
        if unmet and count and self.problem.team.rank == 0:
            warn_unconverged(
                f"the solver stopped at niter={count} without meeting {' or '.join(unmet)}; "
                "raise niter or loosen the tolerance"
            )


def _ratio(above: float, below: float) -> float:
    return above / below if below else (math.inf if above else 0.0)


class Watchdog:
    """Raises once the cost has left every level that a converging iteration could visit."""

    def __init__(self, problem: Problem, fixed_step: bool, steady: bool) -> None:
        self._fixed_step = fixed_step
        # A cost whose terms change, or that no step minimises, may rise a long way in good health.
        steady = steady and problem.penalty.convex and not problem.penalty.scheduled
        self._margin = 10.0 if steady and fixed_step else 1e12
        #: The cost of the zero model: a yardstick that a good start does not shrink.
        self._size = 0.0
        if isinstance(smooth := problem.smooth, Structured):
            misfit = smooth.misfit
            data = misfit.stack(np.broadcast_to(misfit.b, misfit.data.size))
            self._size = problem.team.total(misfit.data.share * misfit.modular.value(data))[0]
        self.restart(None)

    def restart(self, cost: float | None) -> None:
        """Watch from a new start, whose cost is ``None`` if it is infeasible."""
        self._start = cost
        self._recent = deque([] if cost is None else [cost], maxlen=6)

    def check(self, cost: float, count: int) -> None:
        """Look at the cost of iteration ``count``."""
        self._start = start = cost if self._start is None else self._start
        self._size = max(self._size, abs(start), -cost) or abs(cost)
        recent = self._recent
        recent.append(cost)
        climbing = len(recent) > 3 and recent[-4] < recent[-3] < recent[-2] < cost
        too_high = cost > start + self._margin * self._size * (1 if climbing else 1e3)
        if too_high or not math.isfinite(cost):
            remedy = (
                _TOO_LARGE
                if self._fixed_step
                else "check that the problem has a minimum, and that grad and prox are right"
            )
            raise DivergenceError(
                f"the iteration diverged: the cost is {cost:.3g} at iteration {count}; {remedy}"
            )

    def warn_if_rising(self, held_back: bool) -> None:
        """For an iteration that must descend: warn of divergence that is slow, or ``held_back``."""
        if self._start is None or len(self._recent) < 2:
            return
        last, rise = self._recent[-1], np.diff(self._recent).max() - 1e-6 * self._size
        if rise > 0 and (held_back or (rise > 1e-2 * abs(last) and last > self._start)):
            warn_unconverged(
                f"the cost is rising or swinging, so the iteration diverges; {_TOO_LARGE}"
            )

"""When a solve is over: its tolerances."""

import math
from collections.abc import Sequence

from pyproximal_lpvar._numerics.errors import warn_unconverged
from pyproximal_lpvar._numerics.kernels import squared_distance
from pyproximal_lpvar._numerics.typing import Map
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.composite import Problem, State
from pyproximal_lpvar.optimization._problem.gap import Gap

#: Iterations between two evaluations of the dual bound.
_GAP_EVERY = 5


class Tolerances:
    """The stopping rules that the caller has set, by name."""

    def __init__(self, problem: Problem, limits: dict[str, float], epsg: Map) -> None:
        self.problem, self.limits = problem, limits
        self.gap = Gap(problem, epsg) if "gaptol" in limits else None
        #: The latest value of what each rule measures.
        self.measured = dict.fromkeys(limits, math.inf)
        self._streak = dict.fromkeys(limits, 0)

    def met(
        self, old: State, new: State, costs: Sequence[float], epsg: float, method: Method
    ) -> str | None:
        """The name of a rule that the step from ``old`` to ``new`` satisfies."""
        reason, measured = None, self.measured
        for name, limit in self.limits.items():
            patience = 1
            if name == "tol":
                measured[name] = _ratio(abs(costs[-1] - costs[-2]), abs(costs[-2]))
                patience = method.patience
            elif name == "xtol":
                measured[name], patience = self._change(old, new), method.patience
            elif name == "rtol":
                measured[name] = _ratio(costs[-1], costs[0]) if costs[0] >= 0 else math.inf
            elif self.gap is not None:
                if method.base is not None and len(costs) % _GAP_EVERY == 2:
                    self.gap.tighten(method.base, epsg)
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

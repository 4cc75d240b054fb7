"""When a solve is over."""

import math
from collections.abc import Sequence

from pyproximal_lpvar._numerics.kernels import squared_distance
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.gap import least_provable
from pyproximal_lpvar.optimization._problem.optimality import Optimality
from pyproximal_lpvar.optimization._problem.problem import State

#: The most iterations if ``niter`` is omitted, and stock's number where nothing else ends a solve.
CAP, STOCK_NITER = 10_000, 10
#: A small change counts as convergence if the optimality measure is below this. With a duality
#: gap, that proves a cost within 1% of the optimum.
_AGREES = 0.009
#: A restart or a cut of a self-tuning step makes one change small by accident.
_PATIENCE = 3
#: Iterations between two dual bounds for ``gaptol``, and between two looks at the measure. Later
#: looks lie this share of the iterations so far apart.
_EVERY, _SHARE = 5, 0.1
#: A solve has hardly begun if it may yet gain this share of its cost, and this many times what it
#: has gained so far.
_FAR, _REMAINING = 0.5, 10.0


def default_tolerance(count: int) -> float:
    """The measure that ends a solve without ``niter`` or a tolerance, at iteration ``count``.

    Easy problems get many digits, and hard ones are content with fewer as they near the cap.
    """
    return max(_AGREES * (count / CAP) ** 2, 1e-8)


class Stopping:
    """The stopping rules that the caller has set, by name, and their check against optimality."""

    def __init__(
        self, method: Method, limits: dict[str, float], epsg: float, one_epsg: bool
    ) -> None:
        problem = method.problem
        self.method, self.problem, self.limits = method, problem, limits
        self.optimality = Optimality(problem, epsg)
        #: Whether there is one optimum to measure against, and whether a stop must be near it.
        self._measurable = one_epsg and problem.steady and problem.convex
        self.is_checked = self._measurable and method.self_tuning
        if "gaptol" in limits:
            self._check_gap(one_epsg)
        #: The latest value of what each rule measures.
        self.measured = dict.fromkeys(limits, math.inf)
        self._streak = dict.fromkeys(limits, 0)
        self._next_look = self._next_bound = 0

    def _check_gap(self, one_epsg: bool) -> None:
        problem, missing = self.problem, self.optimality.missing
        if missing or not one_epsg:
            missing = missing or "one objective, but epsg changes with the iteration"
            raise ValueError(f"gaptol needs {missing}; stop on tol or xtol instead")
        if not problem.has_exact_adjoints:
            problem.comm.warn(
                f"gaptol proves nothing, since the operator misses the dot test by "
                f"{problem.mismatch:.1e}; stop on tol or xtol instead"
            )
        if 0 < self.limits["gaptol"] < (least := least_provable(problem)):
            problem.comm.warn(
                f"gaptol={self.limits['gaptol']:g} is below what {problem.layout.real} can prove, "
                f"so the solver aims at {10 * least:.0e}; loosen it, or use a float64 x0"
            )
            self.limits["gaptol"] = 10 * least

    @property
    def has_tolerance(self) -> bool:
        """Whether some rule can end the solve. A tolerance of zero asks for none."""
        return any(self.limits.values())

    def use_default(self) -> None:
        """Stop at `default_tolerance`, but never before stock would."""
        self._next_look = STOCK_NITER
        self.limits["optimality"] = default_tolerance(0)
        self.measured["optimality"], self._streak["optimality"] = math.inf, 0

    def measure(self, state: State, epsg: float, start: float) -> float:
        """The optimality measure at ``state``."""
        return self.optimality.measure(state, epsg, self.method.dual_points(state), start)

    def met(
        self, old: State, new: State, costs: Sequence[float], epsg: float, count: int
    ) -> str | None:
        """The name of a rule that iteration ``count``, from ``old`` to ``new``, satisfies."""
        reason, measured = None, self.measured
        for name in self.limits:
            if name == "tol":
                measured[name] = _ratio(abs(costs[-1] - costs[-2]), abs(costs[-2]))
            elif name == "xtol":
                measured[name] = self._change(old, new)
            elif name == "rtol":
                measured[name] = _ratio(costs[-1], costs[0]) if costs[0] >= 0 else math.inf
            elif name == "gaptol":
                measured[name] = self._certified(new, epsg, count)
            elif self._is_time_to_look(count):
                self.limits[name] = default_tolerance(count)
                measured[name] = self.measure(new, epsg, costs[0])
            self._streak[name] = self._streak[name] + 1 if measured[name] < self.limits[name] else 0
            if name not in ("tol", "xtol"):
                reason = name if self._streak[name] else reason
            elif self._streak[name] >= (_PATIENCE if self.method.self_tuning else 1):
                confirmed = not self.is_checked or (
                    self._is_time_to_look(count) and self._agrees(name, new, epsg, costs[0])
                )
                reason = name if confirmed else reason
        return reason

    def _is_time_to_look(self, count: int) -> bool:
        if count < self._next_look:
            return False
        self._next_look = count + max(_EVERY, int(_SHARE * count))
        return True

    def _agrees(self, name: str, state: State, epsg: float, start: float) -> bool:
        return self.measure(state, epsg, start) <= max(_AGREES, self.limits[name])

    def _change(self, old: State, new: State) -> float:
        moved, size = squared_distance(new.x, old.x), squared_distance(old.x, 0.0)
        # With exponents near 1 the model underflows to zero while its dual is still on the way.
        hidden = float(not size and new.xstar is not None and new.xstar.any())
        moved, size, hidden = self.problem.comm.total(moved, size, hidden)
        return math.inf if hidden and not size else math.sqrt(_ratio(moved, size))

    def _certified(self, state: State, epsg: float, count: int, last: bool = False) -> float:
        if last or count >= self._next_bound:
            self._next_bound = count + max(_EVERY, int(_SHARE / 5 * count))
            self.optimality.tighten(self.method.dual_points(state), epsg)
        elif not self.method.gives_cost:
            return math.inf
        gap = self.optimality.gap(state.cost(epsg))
        # Over-relaxation can leave the bounds, where the cost means nothing.
        return math.inf if gap < self.limits["gaptol"] and self.problem.is_outside(state) else gap

    def last_look(self, state: State, costs: Sequence[float], epsg: float, count: int) -> str:
        """The reason of a solve that has reached ``niter``. Warns if it has met no rule."""
        unmet, measured = [], self.measured
        for name, limit in self.limits.items():
            if name == "gaptol" and count:
                measured[name] = self._certified(state, epsg, count, last=True)
            if not (limit and count):
                continue
            if name == "optimality":
                limit, measured[name] = _AGREES, self.measure(state, epsg, costs[0])
            if not measured[name] < limit:
                unmet.append(f"{name}={limit:g} (it reached {measured[name]:.1e})")
            elif (
                name in ("tol", "xtol")
                and self.is_checked
                and not self._agrees(name, state, epsg, costs[0])
            ):
                share = self.measure(state, epsg, costs[0])
                unmet.append(f"{name}={limit:g} at an optimum ({share:.1%} of the cost may remain)")
            else:
                return name
        if unmet:
            single = ", or use a float64 x0" if self.problem.layout.eps > 1e-10 else ""
            self.problem.comm.warn(
                f"the solver stopped at niter={count} without meeting {' or '.join(unmet)}; "
                f"raise niter or loosen the tolerance{single}"
            )
        return "niter"

    def warn_if_premature(
        self, reason: str, state: State, costs: Sequence[float], epsg: float
    ) -> None:
        """At the caller's step we stop where stock does, but warn if the solve has hardly begun."""
        if reason not in ("tol", "xtol") or self.is_checked or not self._measurable:
            return
        gained, cost = abs(costs[0] - costs[-1]), abs(costs[-1])
        if _REMAINING * gained < cost:
            share = self.measure(state, epsg, costs[0])
            if share > _FAR and _REMAINING * gained < share * cost:
                self.problem.comm.warn(
                    f"{reason} is met, but the solve has hardly begun: the steps are too short to "
                    "change anything; raise tau, or omit it to have the step chosen for you"
                )

    def warn_if_unstable(self, state: State, costs: Sequence[float], epsg: float) -> None:
        """Pass on the method's doubt about its steps, unless the solve has arrived all the same."""
        doubt = self.method.doubt()
        if doubt and self._measurable and self.measure(state, epsg, costs[0]) > _AGREES:
            self.problem.comm.warn(doubt)


def _ratio(above: float, below: float) -> float:
    return above / below if below else (math.inf if above else 0.0)

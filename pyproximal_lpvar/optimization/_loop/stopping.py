"""When a solve is over."""

import math
from collections.abc import Sequence

from pyproximal_lpvar._numerics.kernels import squared_distance
from pyproximal_lpvar.optimization._loop.history import History
from pyproximal_lpvar.optimization._loop.infeasibility import Infeasibility
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.gap import least_provable
from pyproximal_lpvar.optimization._problem.optimality import Optimality
from pyproximal_lpvar.optimization._problem.problem import State

#: The most iterations if ``niter`` is omitted, and stock's number where nothing else ends a solve.
CAP, STOCK_NITER = 10_000, 10
#: A small change counts as convergence if the optimality measure is below this. With a duality
#: gap, that proves a cost within 1% of the optimum.
AGREES = 0.009
#: The measure that is enough for a call with no tolerance.
_DEFAULT = 0.006
#: Without an optimum to measure against, as with a denoiser, the default rule is this ``xtol``.
_FIXED_POINT = 1e-5
#: A restart or a cut of a self-tuning step makes one change small by accident.
_PATIENCE = 3
#: Iterations between two dual bounds for ``gaptol``, and between two looks at the measure. Later
#: looks lie this share of the iterations so far apart.
_EVERY, _SHARE = 5, 0.1
#: A solve has hardly begun if it may yet gain this share of its cost, and this many times what it
#: has gained so far.
_FAR, _REMAINING = 0.5, 10.0


class Stopping:
    """The stopping rules that the caller has set, by name, and their check against optimality."""

    def __init__(
        self, method: Method, limits: dict[str, float], epsg: float, one_epsg: bool
    ) -> None:
        problem = method.problem
        self.method, self.problem, self.limits = method, problem, limits
        self.optimality, self._infeasibility = Optimality(problem, epsg), Infeasibility(problem)
        #: Whether there is one optimum to measure against, and whether a stop must be near it.
        self._measurable = one_epsg and problem.steady and problem.convex
        self.is_checked = self._measurable and method.self_tuning
        if "gaptol" in limits:
            self._check_gap(one_epsg)
        self.restart(0)

    def restart(self, count: int) -> None:
        """Forget what was measured up to this iteration, since the caller has changed the state."""
        #: The latest value of what each rule measures.
        self.measured = dict.fromkeys(self.limits, math.inf)
        self._streak = dict.fromkeys(self.limits, 0)
        self._next_bound, self._history = count, History(self.optimality, count)
        # The default rule never stops before stock would.
        self._next_look = count + STOCK_NITER * ("optimality" in self.limits)
        self._infeasibility.restart(count)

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

    @property
    def progress(self) -> str:
        """How far each rule is from being met."""
        return ", ".join(f"{name} {value:.1e}" for name, value in self.measured.items())

    def use_default(self, count: int, has_budget: bool) -> None:
        """Take the rule of a call with no step, no ``niter`` and no tolerance.

        Whoever has set a budget is ready to spend it, and gets a digit more.
        """
        enough = _DEFAULT / 10 if has_budget else _DEFAULT
        self.limits.update({"optimality": enough} if self._measurable else {"xtol": _FIXED_POINT})
        self.restart(count)

    def measure(self, state: State, epsg: float, start: float) -> float:
        """The optimality measure at ``state``."""
        return self.optimality.measure(state, epsg, self.method.dual_points(state), start)

    def met(
        self, old: State, new: State, costs: Sequence[float], epsg: float, count: int
    ) -> str | None:
        """Why iteration ``count``, from ``old`` to ``new``, ends the solve, if it does."""
        if self.method.self_tuning and self._infeasibility.is_shown(new, count, AGREES):
            return "infeasible"
        reason, measured = None, self.measured
        for name, limit in self.limits.items():
            if name == "optimality":
                if self._look(new, epsg, costs[0], count):
                    measured[name] = self._history.measure
                    reason = name if self._history.has_converged(limit) else reason
                continue
            if name == "tol":
                measured[name] = _ratio(abs(costs[-1] - costs[-2]), abs(costs[-2]))
            elif name == "xtol":
                measured[name] = self._change(old, new)
            elif name == "rtol":
                measured[name] = _ratio(costs[-1], costs[0]) if costs[0] >= 0 else math.inf
            else:
                measured[name] = self._certified(new, epsg, count)
            self._streak[name] = self._streak[name] + 1 if measured[name] < limit else 0
            if name not in ("tol", "xtol"):
                reason = name if self._streak[name] and self._is_feasible(new, count) else reason
            elif self._streak[name] >= (_PATIENCE if self.method.self_tuning else 1):
                is_confirmed = not self.is_checked or (
                    self._look(new, epsg, costs[0], count)
                    and self._history.measure <= max(AGREES, limit)
                )
                reason = name if is_confirmed else reason
            elif self.is_checked and count >= 2 * self._next_look + _EVERY**3:
                # Rounding may keep the change above its limit, and a cost of zero has no share.
                self._look(new, epsg, costs[0], count)
                reason = name if self._history.is_exact else reason
        return reason or ("rounding" if self._history.is_stuck(AGREES) else None)

    def _look(self, state: State, epsg: float, start: float, count: int) -> bool:
        """Record the measure, if it is time to."""
        if count < self._next_look:
            return False
        self._history.add(state, state.cost(epsg), self.measure(state, epsg, start), count)
        # A look costs about two iterations, so there are fewer while the end is far.
        is_far = self._history.measure > _REMAINING * AGREES and not self._history.is_cheap(count)
        self._next_look = count + (1 + is_far) * max(_EVERY, int(_SHARE * count))
        return True

    def _is_feasible(self, state: State, count: int) -> bool:
        """A cost proves little outside the constraints, so meet them closely while that is cheap.

        At given steps we stop where stock does, and warn instead.
        """
        is_cheap = self._history.is_cheap(count) and count < CAP / 5
        allowed = self.problem.layout.eps**0.5 if is_cheap else AGREES
        return not self.is_checked or self.problem.breach(state).share <= allowed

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
        elif self.problem.is_constrained or not self.method.gives_cost:
            return math.inf
        gap = self.optimality.gap(state, epsg)
        # Over-relaxation can leave the bounds on x, where the cost means nothing.
        is_small = gap < self.limits["gaptol"]
        return (
            math.inf
            if is_small and self.problem.comm.any(self.problem.penalty.outside(state.x))
            else gap
        )

    def last_look(self, state: State, costs: Sequence[float], epsg: float, count: int) -> str:
        """The reason of a solve that has reached ``niter``. Warns if it has met no rule."""
        unmet, measured = [], self.measured
        for name, limit in self.limits.items():
            if name == "gaptol" and count:
                measured[name] = self._certified(state, epsg, count, last=True)
            if not (limit and count):
                continue
            if name == "optimality":
                limit, measured[name] = AGREES, self.measure(state, epsg, costs[0])
            if not measured[name] < limit:
                unmet.append(f"{name}={limit:g} (it reached {measured[name]:.1e})")
            elif (
                name in ("tol", "xtol")
                and self.is_checked
                and (share := self.measure(state, epsg, costs[0])) > max(AGREES, limit)
            ):
                unmet.append(f"{name}={limit:g} at an optimum ({share:.1%} of the cost may remain)")
            else:
                return name
        if unmet:
            single = ", or use a float64 x0" if self.problem.layout.eps > 1e-10 else ""
            self.problem.comm.warn(
                f"the solver stopped at niter={count} without meeting {' or '.join(unmet)}; "
                f"raise niter or loosen the tolerance{single}{self._breach(state, '. ')}"
            )
        return "niter"

    def _breach(self, state: State, before: str) -> str:
        share = self.problem.breach(state).share if self._measurable else 0.0
        if share <= AGREES:
            return ""
        return (
            f"{before}The result breaks a constraint by {min(share, 1):.1%} of its size or more, "
            "so the problem looks infeasible, unless it only needs more iterations"
        )

    def warn_of_stop(self, reason: str, state: State, costs: Sequence[float], epsg: float) -> None:
        """Warn if the solve has ended early, and not at an optimum."""
        warn = self.problem.comm.warn
        if reason == "infeasible":
            warn(
                "the problem looks infeasible: the breach of its constraints has stopped falling, "
                f"at {min(self.problem.breach(state).share, 1):.1%} of their size or more; "
                "check that they leave a common point"
            )
        elif reason == "rounding":
            warn(
                f"rounding in {self.problem.layout.real} allows no more progress, and the result "
                "may be short of the optimum; use a float64 x0, or take the offset out of the data"
            )
        elif reason in ("tol", "xtol", "rtol") and not self.is_checked and self._measurable:
            # At the caller's step we stop where stock does.
            if text := self._breach(state, f"{reason} is met too early. "):
                warn(text)
            elif reason != "rtol" and self._has_hardly_begun(state, costs, epsg):
                warn(
                    f"{reason} is met, but the solve has hardly begun: the steps are too short to "
                    "change anything; raise tau, or omit it to have the step chosen for you"
                )

    def _has_hardly_begun(self, state: State, costs: Sequence[float], epsg: float) -> bool:
        gained, cost = abs(costs[0] - costs[-1]), abs(costs[-1])
        if not _REMAINING * gained < cost:
            return False
        share = self.measure(state, epsg, costs[0])
        return share > _FAR and _REMAINING * gained < share * cost

    def warn_if_unstable(self, state: State, costs: Sequence[float], epsg: float) -> None:
        """Pass on the method's doubt about its steps, unless the solve has arrived all the same."""
        doubt = self.method.doubt()
        if doubt and self._measurable and self.measure(state, epsg, costs[0]) > AGREES:
            self.problem.comm.warn(doubt)


def _ratio(above: float, below: float) -> float:
    return above / below if below else (math.inf if above else 0.0)

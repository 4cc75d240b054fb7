"""Decide: whether a solve is over, and for which reason."""

import math

from pyproximal_lpvar.optimization._loop.measure import Iteration, Monitor
from pyproximal_lpvar.optimization._loop.rules import (
    ACCURACY,
    ROUNDING_MARGIN,
    RULES,
    Rule,
    is_stuck,
)
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.certificate import proves_infeasibility
from pyproximal_lpvar.optimization._problem.gap import least_provable
from pyproximal_lpvar.optimization._problem.split import SplitState

#: The most iterations if ``niter`` is omitted, and stock's number where nothing else ends a solve.
CAP, STOCK_NITER = 10_000, 10
#: The optimality that is enough for a call with no tolerance, and for one with a budget to spend.
_DEFAULT, _DEFAULT_WITH_BUDGET = 6e-3, 6e-4
#: Without an optimum to measure against, as with a denoiser, the default rule is this ``xtol``.
_FIXED_POINT = 1e-5
#: Up to this iteration, a cheap solve meets its constraints to half the digits of its type.
_POLISHING = 2000
#: The cost of a violation is falling if the last half of the iterations has cut it to this share.
_FALLING = 0.8
#: In place of a ``gaptol`` that cannot be proved, the solver aims at this times the least that can.
_PROVABLE = 10


class Stopping:
    """The rules that the caller has set, and the one gate that each must pass."""

    def __init__(
        self, method: Method, limits: dict[str, float], epsg: float, one_epsg: bool
    ) -> None:
        self.problem, self.limits = method.problem, limits
        self.monitor = Monitor(method, epsg)
        #: Whether there is one optimum to measure against.
        self.is_measurable = one_epsg and self.problem.steady and self.problem.convex
        #: Whether the gate can refuse a stop. At given steps we stop where stock does, and report.
        self.is_enforced = self.is_measurable and method.self_tuning
        if "gaptol" in limits:
            self._check_gaptol(one_epsg)
        self.restart(0)

    def restart(self, number: int) -> None:
        """Forget the iterations up to this one, since the caller has changed the state."""
        self.rules = {name: RULES[name](limit, self.monitor) for name, limit in self.limits.items()}
        # The default rule never stops before stock would.
        self.monitor.restart(number, wait=STOCK_NITER * ("optimality" in self.limits))

    def use_default(self, number: int, has_budget: bool) -> None:
        """Take the rule of a call with no step, no ``niter`` and no tolerance."""
        limit = _DEFAULT_WITH_BUDGET if has_budget else _DEFAULT
        self.limits.update({"optimality": limit} if self.is_measurable else {"xtol": _FIXED_POINT})
        self.restart(number)

    @property
    def has_tolerance(self) -> bool:
        """Whether some rule can end the solve. A tolerance of zero asks for none."""
        return any(self.limits.values())

    def reason(self, now: Iteration) -> str | None:
        """Why this iteration ends the solve, if it does. Of several rules, the last one counts."""
        for rule in self.rules.values():
            rule.update(now)
        if self.is_enforced and (self.has_tolerance or self.problem.is_constrained):
            self.monitor.check_if_overdue(now)
        for rule in reversed(self.rules.values()):
            if rule.limit and rule.holds(now) and self._passes_gate(rule, now):
                return rule.name
        is_checked = self.monitor.latest(now) is not None
        if (is_checked or now.is_last) and self.is_infeasible(now):
            return "infeasible"
        return "rounding" if is_checked and self.has_tolerance and is_stuck(self.monitor) else None

    def _passes_gate(self, rule: Rule, now: Iteration) -> bool:
        """A stop is a success only if the result is as optimal as its rule says, and feasible."""
        if not self.is_enforced:
            return True
        if (allowed := rule.allowed_gap(now)) < math.inf:
            found = self.monitor.check(now)
            if found is None or not found.gap <= allowed:
                return False
        return self._is_feasible(now)

    def _is_feasible(self, now: Iteration) -> bool:
        """Outside the constraints a cost proves little, so a small violation is not enough.

        It must be negligible while that is cheap. Later its cost must be falling. Otherwise the
        dual variable is still on its way up, and the violation may hide much of the true cost.
        """
        relative, rounding, cost, _ = now.new.violation
        if not relative <= ACCURACY:
            return False
        if relative <= max(self.problem.layout.eps**0.5, ROUNDING_MARGIN * rounding):
            return True
        is_polishing = self.monitor.is_cheap(now) and now.number < _POLISHING and not now.is_last
        if is_polishing or self.monitor.check(now) is None:
            return False
        *earlier, _ = self.monitor.since(1 / 2)
        return cost <= _FALLING * earlier[0].violation.cost if earlier else now.is_last

    def is_infeasible(self, now: Iteration) -> bool:
        """Whether a constraint is violated beyond rounding, with a certificate that it must be."""
        if not (self.is_measurable and isinstance(now.new, SplitState)):
            return False
        relative, rounding, *_ = now.new.violation
        return relative > max(ACCURACY, ROUNDING_MARGIN * rounding) and proves_infeasibility(
            now.new
        )

    def _check_gaptol(self, one_epsg: bool) -> None:
        problem, missing = self.problem, self.monitor.optimality.missing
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
                f"so the solver aims at {_PROVABLE * least:.0e}; loosen it, or use a float64 x0"
            )
            self.limits["gaptol"] = _PROVABLE * least

"""Report: the warning for each way in which a solve can end short of the optimum."""

from pyproximal_lpvar.optimization._loop.measure import Iteration
from pyproximal_lpvar.optimization._loop.rules import ACCURACY, ROUNDING_MARGIN, Rule
from pyproximal_lpvar.optimization._loop.stopping import Stopping

#: A solve has hardly begun if it may yet gain this share of its cost, and this many times what it
#: has gained so far.
_SHARE_LEFT, _TIMES_GAINED = 0.5, 10.0


def warning_for(reason: str, stopping: Stopping, now: Iteration) -> str | None:
    """What the caller must know of a stop for this reason."""
    if reason == "infeasible" and now.new.violation.is_unexplained:
        return (
            "the problem looks infeasible: no model can explain the counts, since a positive one "
            "keeps a mean of zero; add a background, or give that sample a sigma of zero"
        )
    if reason == "infeasible":
        return (
            "the problem looks infeasible: no point satisfies all its constraints, and the result "
            f"violates one by {_percent(now)}; relax them"
        )
    if reason == "rounding":
        return f"the result may be short of the optimum, because {_rounding(stopping)}"
    if reason == "niter":
        return _at_niter(stopping, now)
    if reason in ("tol", "xtol", "rtol") and not stopping.is_enforced:
        return _at_given_steps(reason, stopping, now)
    return None


def warning_of_method(stopping: Stopping, now: Iteration) -> str | None:
    """The method's warning about its steps, unless the solve has arrived all the same."""
    text = stopping.monitor.method.warning()
    if text and stopping.is_measurable and stopping.monitor.measure(now).optimality > ACCURACY:
        return text
    return None


def _at_niter(stopping: Stopping, now: Iteration) -> str | None:
    unmet = [_unmet(rule, stopping, now) for rule in stopping.rules.values() if rule.limit]
    # Without a tolerance the caller asks for no optimum. But a constraint is one all the same.
    violation = _violation(stopping, now) if unmet or stopping.is_enforced else None
    if not now.number or not (unmet or violation):
        return None
    start = f"the solver stopped at niter={now.number}"
    if not unmet:
        return f"{start}, and {violation}"
    single = ", or use a float64 x0" if stopping.problem.layout.real == "float32" else ""
    text = f"{start} without meeting {' or '.join(unmet)}; raise niter or loosen the tolerance"
    return text + single + (f". Also, {violation}" if violation else "")


def _unmet(rule: Rule, stopping: Stopping, now: Iteration) -> str:
    limit = ACCURACY if rule.name == "optimality" else rule.limit
    name = f"{rule.name}={limit:g}"
    if not rule.value < limit:
        return f"{name} (it reached {rule.value:.1e})"
    found = stopping.monitor.latest(now)
    if found is not None and found.gap > rule.allowed_gap(now):
        return f"{name} at an optimum ({min(found.gap, 1):.1%} of the cost may remain)"
    return f"{name} within the constraints (their violation is {now.new.violation.relative:.1e})"


def _at_given_steps(reason: str, stopping: Stopping, now: Iteration) -> str | None:
    if violation := _violation(stopping, now):
        return f"{reason} is met too early: {violation}"
    if reason != "rtol" and stopping.is_measurable and _has_hardly_begun(stopping, now):
        return (
            f"{reason} is met, but the solve has hardly begun: the steps are too short to "
            "change anything; raise tau, or omit it to have the step chosen for you"
        )
    return None


def _has_hardly_begun(stopping: Stopping, now: Iteration) -> bool:
    gained, cost = abs(now.costs[0] - now.costs[-1]), abs(now.costs[-1])
    if not _TIMES_GAINED * gained < cost or stopping.monitor.measure(now).optimality <= _SHARE_LEFT:
        return False
    # Near the zero model the stake is as small as the gain so far, so look further ahead.
    return _TIMES_GAINED * gained < stopping.problem.predicted_gain(now.new, now.epsg, cost, 0.0)


def _violation(stopping: Stopping, now: Iteration) -> str | None:
    if not stopping.is_measurable or (violation := now.new.violation).relative <= ACCURACY:
        return None
    if violation.is_unexplained:
        return (
            "the result cannot explain the counts, since a positive one has a mean of zero; allow "
            "more iterations, or add a background"
        )
    text = f"the result violates a constraint by {_percent(now)}"
    if violation.relative < ROUNDING_MARGIN * violation.rounding:
        return f"{text}, because {_rounding(stopping)}"
    return f"{text}; allow more iterations, and check that all the constraints can hold together"


def _percent(now: Iteration) -> str:
    relative = now.new.violation.relative
    return f"{relative:.1%} of its size" if relative < 1 else "more than its size"


def _rounding(stopping: Stopping) -> str:
    real = stopping.problem.layout.real
    remedy = "use a float64 x0, or " if real == "float32" else ""
    return f"rounding in {real} allows no more progress; {remedy}take any offset out of the data"

"""See to it that a result is no worse than stock's: by its optimality, or by running stock."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.dropin._dispatch import Call, StockIsBetter, StockRun
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

#: A result of this optimality is within 1% of the best that stock could give.
_OPTIMAL = 0.009
#: From this optimality, half as many iterations again usually lead there.
_NEARLY_OPTIMAL = 0.03
#: A constraint holds if its violation is below this.
_FEASIBLE = 1e-4
#: A cost below this share of that of a zero model is an exact fit. The optimality then says
#: nothing of the last digits, where a factorisation has more.
_EXACT_FIT = 1e-8
#: Up to this many unknowns stock is cheap, and runs whenever our result is not optimal.
_SMALL = 2048
#: The Fourier method undoes a conditioning that stock must live with. Under a penalty on ``A @ x``
#: no duality gap shows that, so a larger solve is trusted if the second half of its iterations has
#: changed the cost by less than this share.
_SETTLED = 0.25
#: With fewer iterations than this, the steps are still being tuned, and no lead is sure.
_TUNING = 25
#: Costs that differ by less than this share are a tie, which our result wins.
_TIE = 1e-4
#: Other measures of a violation differ from ours, so ours must be less by this factor.
_CLEARLY = 2.0
#: A prox at this step is the projection onto a constraint.
_NO_STEP = 1e-14


class Objective(NamedTuple):
    """``f(x) + <z, x> + g(A @ x)``."""

    f: Any
    g: Any
    A: Any = None
    z: Any = None

    def at(self, x: Array) -> tuple[float, float]:
        """The cost and the violation of a model, in double precision."""
        solver, x = BregmanPrimalDual(), x.astype(np.result_type(x, float))
        try:
            solver.setup(self.f, self.g, self.A, x, tau=1.0, mu=1.0, z=self.z)
        except ValueError:  # the model or its cost is not finite
            return math.inf, math.inf
        return solver.cost[0], solver.violation

    def distance(self, x: Array) -> float:
        """That of ``A @ x`` from the constraints. Far from a set, violations do not compare."""
        image = x if self.A is None else self.A.dot(x).reshape(self.A.shape[0], -1).squeeze()
        nearest = self.g.prox(np.atleast_1d(image).copy(), _NO_STEP)
        return float(np.linalg.norm(np.ravel(nearest) - image.ravel()))


class Rival(NamedTuple):
    """What is known of stock's method."""

    #: Whether it solves its linear systems by a factorisation, whatever their conditioning.
    is_direct: bool = False
    #: Whether it takes gradient steps, which our accelerated method takes too, and more of them.
    is_gradient_method: bool = False


def needs_comparison(
    solver: Any, objective: Objective, x0: Array, rival: Rival, halfway: float
) -> bool:
    """Whether stock might do better than this finished solve, whose cost was ``halfway`` before."""
    if solver.reason == "infeasible":
        return False
    if solver.violation > _FEASIBLE:
        return True
    start, cost = solver.cost[0], solver.cost[-1]
    is_strict = x0.size <= _SMALL or rival.is_direct
    if not is_strict and solver.iiter >= _TUNING and solver.reason == "budget":
        has_lead = solver.method == "fourier" and objective.A is not None
        has_settled = has_lead and abs(halfway - cost) <= _SETTLED * abs(cost)
        is_ahead = rival.is_gradient_method and solver.method == "accelerated"
        if (has_settled or is_ahead) and cost <= start:
            return False
    if solver.reason != "optimality" and solver.optimality > _OPTIMAL:
        return True
    if not is_strict:
        return False
    return 0 < cost < _EXACT_FIT * (objective.at(0 * x0)[0] if x0.any() else start)


def is_nearly_sure(solver: Any) -> bool:
    """Whether a few more iterations than its budget had may make a comparison needless."""
    is_open = solver.reason == "budget" and solver.violation <= _FEASIBLE
    return is_open and _OPTIMAL < solver.optimality <= _NEARLY_OPTIMAL


def compare(
    call: Call,
    objective: Objective,
    solver: Any,
    ours: Array,
    theirs: Callable[[StockRun], Sequence[Array]],
) -> None:
    """Run stock, and raise if ``ours`` is not as good as each model that ``theirs`` finds in it."""
    if (run := call.run_stock()) is None:
        return
    cost, violation = objective.at(ours)
    for model in theirs(run):
        model = model.reshape(ours.shape)
        other_cost, other_violation = objective.at(model)
        if cost < other_cost == math.inf or not np.isfinite(model).all():
            continue
        if violation > _FEASIBLE and not (
            _CLEARLY * violation <= other_violation < math.inf
            and _CLEARLY * objective.distance(ours) <= objective.distance(model)
        ):
            raise StockIsBetter("our result violates a constraint", run)
        # Outside the constraints, a cost can lie below the optimum.
        if cost - other_cost > _TIE * abs(other_cost) and not (
            other_violation > _OPTIMAL >= solver.optimality
        ):
            raise StockIsBetter("its result costs less", run)

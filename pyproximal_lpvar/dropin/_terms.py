"""State a problem in PyProximal's functionals, and solve it within the budget of a stock call."""

from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream import functionals, stock_steps
from pyproximal_lpvar.bregman import BregmanBox, BregmanL1
from pyproximal_lpvar.dropin._budget import Budget, start_for
from pyproximal_lpvar.dropin._comparison import Objective, Rival
from pyproximal_lpvar.dropin._dispatch import Call, Unsupported, reading_call
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual
from pyproximal_lpvar.proximal import Modular


def _check(*terms: Any) -> None:
    """The solvers themselves warn of a part that its arguments make concave."""
    for part in (part for term in terms for part in functionals.parts(term)):
        name = type(part).__name__.lstrip("_")
        if not functionals.is_convex(part):
            raise Unsupported(f"{name} is a denoiser, or is not convex")
        is_known = functionals.is_stock(part) or type(part) in (Modular, BregmanL1, BregmanBox)
        if not (is_known or getattr(part, "convex", False)):
            raise Unsupported(f"{name} is not known to be convex; give it convex = True if it is")
        if reason := stock_steps.why_not_minimised(part):
            raise Unsupported(reason)


def _rules(call: Call) -> dict[str, float]:
    return {name: limit for name in ("tol", "rtol") if (limit := getattr(call, name, None))}


def forward_backward(
    call: Call, f: Any, g: Any, work: float, setup: float = 0, **how: Any
) -> Array:
    """Minimise ``f + g``, where a round of stock takes this ``work`` besides the prox of ``g``.

    The keywords go to `Budget`.
    """
    with reading_call():
        _check(f, g)
        if stock_steps.is_zero(g):
            raise Unsupported("there is no penalty, so that only stopping early regularises")
        x0 = start_for(call.x0, *stock_steps.data_types(f), *stock_steps.data_types(g))[0]
        each = stock_steps.with_shared_work(work + stock_steps.work(g), g)
        budget = Budget(call.niter, call.niter * each + setup, **how)
    return budget.spend(BregmanProximalGradient(), call, Objective(f, g), x0, **_rules(call))[0]


def primal_dual(
    call: Call, solver: BregmanPrimalDual, f: Any, g: Any, A: Any, work: float = 1, **how: Any
) -> tuple[Array, Array]:
    """Minimise ``f(x) + <call.z, x> + g(A @ x)``. Rounds and the result have ``x`` and its dual."""
    with reading_call():
        _check(f, g)
        z, y0 = getattr(call, "z", None), getattr(call, "y0", None)
        pairs = (f, g), (g, f)
        if z is None and any(functionals.is_l2(a) and stock_steps.is_zero(b) for a, b in pairs):
            raise Unsupported("there is no penalty, so that only stopping early regularises")
        x0 = start_for(call.x0)[0]
        held = [*stock_steps.data_types(f), *(v for v in (z, y0) if v is not None)]
        dual = np.result_type(x0, *stock_steps.data_types(g))
        if A is not None:
            dual = A.rmatvec(np.zeros(A.shape[0], np.result_type(dual, A.matvec(x0))))
        x0 = start_for(x0, *held, dual)[0]
        work += stock_steps.work(f, A is not None) + stock_steps.work(g, A is not None)
        how.setdefault("rival", Rival(is_direct=any(map(stock_steps.solves_directly, (f, g)))))
        budget = Budget(call.niter, call.niter * stock_steps.with_shared_work(work, f, g), **how)
    x, _, y = budget.spend(solver, call, Objective(f, g, A, z), x0, y0=y0, **_rules(call))
    return x, y

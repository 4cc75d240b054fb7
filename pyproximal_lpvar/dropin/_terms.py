"""Run a self-tuning solver to the minimiser of a stock call."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
from scipy.sparse.linalg import lsqr

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar.dropin._dispatch import Call
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

#: It takes the solver's iterates, and gives the arguments of the caller's callback.
Watcher = Callable[..., tuple[Array, ...]]


class Enough(Exception):
    """A watcher raises it when one of stock's own stopping rules holds."""


def start(call: Call, x0: Any, *others: Any) -> Array:
    """The start, in the type to which stock's arithmetic with the ``others`` leads."""
    if ranks.is_mpi(x0):
        raise call.refuse("the arrays are distributed, which only our own solvers take")
    x0 = checks.clean(x0, "x0")
    return x0.astype(np.result_type(x0, *others))


def run(call: Call, solver: Any, watcher: Watcher | None, **arguments: Any) -> Any:
    """What the solver returns, unless the ``watcher`` ends it. By default, callbacks get ``x``."""

    def on_iteration(*iterates: Array) -> None:
        shown = iterates[:1] if watcher is None else watcher(*iterates)
        if call.callback is not None:
            copies = [array.copy() for array in shown]
            call.callback(*copies)
            if not all(map(np.array_equal, copies, shown)):
                raise call.refuse("the callback changes the iterates, so there is no objective")

    if watcher is not None or call.callback is not None:
        solver.callback = on_iteration
    itershow = getattr(call, "itershow", (10, 10, 10))
    try:
        return solver.solve(**arguments, show=call.show, itershow=itershow)
    except Enough:
        return None


def _check(call: Call, *terms: Any) -> None:
    for part in (part for term in terms for part in functionals.parts(term)):
        name = type(part).__name__.lstrip("_")
        if not functionals.is_convex(part) or functionals.concave_part(part):
            raise call.refuse(f"{name} is a denoiser, or is not convex")
        if isinstance(part, pp.L1) and callable(part.sigma):
            raise call.refuse("the threshold changes with the iteration")


def _rules(call: Call) -> dict[str, float]:
    return {name: limit for name in ("tol", "rtol") if (limit := getattr(call, name, None))}


def forward_backward(call: Call, f: Any, g: Any, watcher: Watcher | None = None) -> Array:
    """Minimise ``f + g``, for an ``f`` with a gradient."""
    _check(call, f, g)
    x0 = start(call, call.x0, *functionals.data_types(f), *functionals.data_types(g))
    solver = BregmanProximalGradient()
    solver.keep_cost = False
    return run(call, solver, watcher, proxf=f, proxg=g, x0=x0, **_rules(call))[0]


def primal_dual(
    call: Call, solver: BregmanPrimalDual, f: Any, g: Any, A: Any, watcher: Watcher | None = None
) -> tuple[Array, Array]:
    """Minimise ``f(x) + <call.z, x> + g(A @ x)``. The watcher and the result get the dual too."""
    _check(call, f, g)
    z, y0, x0 = getattr(call, "z", None), getattr(call, "y0", None), start(call, call.x0)
    held = [*functionals.data_types(f), *(v for v in (z, y0) if v is not None)]
    dual = np.result_type(x0, *functionals.data_types(g))
    if A is not None:
        dual = A.rmatvec(np.zeros(A.shape[0], np.result_type(dual, A.matvec(x0))))
    terms = {"proxf": f, "proxg": g, "A": A, "x0": start(call, x0, *held, dual), "z": z, "y0": y0}
    solver.keep_cost = False
    x, _, y, *_ = run(call, solver, watcher, **terms, callbacky=bool(watcher), **_rules(call))
    return x, y


def weighted_fit(call: Call, Op: Any, y: Array, options: dict[str, Any]) -> tuple[Any, Array]:
    """The operator and the data under the ``options`` of stock's inner least-squares solves.

    Only a ``Weight`` changes the objective. LSQR damps the move from the last model, which ends.
    """
    is_scipy = options.get("engine", "scipy") == "scipy"
    inner = inspect.signature(lsqr if is_scipy else pylops.optimization.basic.cgls).parameters
    if unknown := set(options) - {"engine", "Weight", *list(inner)[2:]}:
        raise TypeError(f"{call.function}() got an unexpected keyword argument {min(unknown)!r}")
    if options.get("damp") and (not is_scipy or getattr(call, "restart", False)):
        raise call.refuse("the damping makes the limit depend on the inner iterations")
    weight = options.get("Weight")
    return (Op, y) if weight is None else (weight @ Op, weight.matvec(y))

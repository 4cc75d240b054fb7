"""The drop-ins for ``pyproximal.optimization.primal``."""

from typing import Any

import numpy as np
import pylops
import pyproximal as pp
from pyproximal.optimization import primal as stock

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar._upstream.stock_steps import solves_directly, work
from pyproximal_lpvar.dropin import _terms
from pyproximal_lpvar.dropin._budget import EIGENVALUE, inner_iterations
from pyproximal_lpvar.dropin._comparison import Rival
from pyproximal_lpvar.dropin._dispatch import Call, StockRun, Unsupported, reading_call, stands_for
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual


def _proximal_gradient(call: Call) -> Array:
    with reading_call():
        weights = np.unique(call.epsg)
        if weights.size != 1:
            raise Unsupported("epsg changes with the iteration")
        if weights[0] <= 0:
            raise Unsupported("there is no penalty, so that only stopping early regularises")
        if call.acceleration not in (None, "None", "vandenberghe", "fista"):
            raise ValueError(
                f"acceleration must be None, 'vandenberghe' or 'fista', got {call.acceleration!r}"
            )
        if any(map(functionals.omits_linear_term, functionals.parts(call.proxf))):
            raise Unsupported("L2(qgrad=False) has a term in its value that its gradient lacks")
        g = call.proxg if weights[0] == 1 else call.proxg.postcomposition(float(weights[0]))
        if call.acceleration == "fista" and call.niter > 1:  # its momentum is a float64
            call.x0 = call.x0.astype(np.result_type(call.x0.dtype, float))
    # Backtracking evaluates the smooth term twice more.
    searches = call.tau is None or getattr(call, "backtracking", False)
    # With momentum, stock's method is nearly ours, so it may be ahead at the same iterations.
    rival = Rival(is_gradient_method=searches or call.acceleration in (None, "None"))
    on_round = call.if_watched(lambda x: (x,))
    return _terms.forward_backward(
        call, call.proxf, g, 1 + searches, rival=rival, on_round=on_round
    )


@stands_for(stock.ProximalGradient)
def ProximalGradient(call: Call) -> Array:
    """Minimise ``proxf(x) + epsg * proxg(x)``, and return ``x``."""
    return _proximal_gradient(call)


@stands_for(stock.AcceleratedProximalGradient, alias_of=stock.ProximalGradient)
def AcceleratedProximalGradient(call: Call) -> Array:
    """The same as :func:`ProximalGradient`."""
    return _proximal_gradient(call)


@stands_for(stock.TwIST)
def TwIST(call: Call) -> Any:
    """Minimise ``|A x - b|**2 / 2 + proxg(x)``. With ``returncost``, the costs come too."""
    with reading_call():
        f = pp.L2(Op=call.A, b=call.b)
        costs = [f(call.x0) + call.proxg(call.x0)] if call.returncost else []

    def on_round(x: Array) -> tuple[Array]:
        if call.returncost:
            costs.append(f(x) + call.proxg(x))
        return (x,)

    needs_eigenvalues = call.eigs is None and (call.alpha is None or call.beta is None)
    setup = 2 * EIGENVALUE * needs_eigenvalues
    x = _terms.forward_backward(call, f, call.proxg, 1, setup, on_round=on_round)
    return (x, np.array(costs, float)) if call.returncost else x


def _split(call: Call, f: Any, g: Any, A: Any, inner: float = 1, **how: Any) -> tuple[Array, Array]:
    """Minimise ``f(x) + g(z)`` with ``z = A @ x``, and return both."""
    solver = BregmanPrimalDual()

    def split_variable(x: Array, y: Array) -> Array:
        """``A @ x``, but with the zeros and within the bounds that ``g`` asks for."""
        image, step = x if A is None else A.matvec(x), 1 / float(solver.mu.max())
        return np.reshape(g.prox(image + step * y.reshape(image.shape), step), image.shape)

    def on_round(x: Array, y: Array) -> tuple[Array, ...]:
        return (x, split_variable(x, y)) if getattr(call, "callbackz", False) else (x,)

    how["on_round"] = call.if_watched(on_round)
    x, y = _terms.primal_dual(call, solver, f, g, A, inner, **how)
    return x, split_variable(x, y)


@stands_for(stock.ADMM)
def ADMM(call: Call) -> tuple[Array, Array]:
    """Minimise ``proxf(x) + proxg(z)`` with ``z = x``, and return both."""
    call.x0 = call.x0 if call.z0 is None else call.z0
    f, g = (
        (call.proxg, call.proxf)
        if functionals.is_l2(call.proxg) and call.proxg.Op is not None
        else (call.proxf, call.proxg)
    )

    def models(run: StockRun) -> tuple[Array, Array]:
        return run.result

    if not functionals.is_l2(f):
        return _split(call, f, g, None, models=models)
    on_round = call.if_watched(lambda x: (x, x.copy()) if call.callbackz else (x,))
    rival = Rival(is_direct=solves_directly(f) or solves_directly(g))
    x = _terms.forward_backward(
        call, f, g, 1 + work(f), rival=rival, on_round=on_round, models=models
    )
    return x, x.copy()


@stands_for(stock.ADMML2)
def ADMML2(call: Call) -> tuple[Array, Array]:
    """Minimise ``|Op x - b|**2 / 2 + proxg(z)`` with ``z = A x``, and return ``x`` and ``z``."""
    with reading_call():
        is_identity = type(call.Op) is pylops.Identity and call.Op.shape[0] == call.Op.shape[1]
        f = pp.L2(Op=None if is_identity else call.Op, b=call.b, niter=0)
        inner = inner_iterations(call.kwargs_solver)
    return _split(call, f, call.proxg, call.A, inner, rival=Rival())  # it never factorises


@stands_for(stock.LinearizedADMM)
def LinearizedADMM(call: Call) -> tuple[Array, Array]:
    """Minimise ``proxf(x) + proxg(z)`` with ``z = A x``, and return both."""
    return _split(call, call.proxf, call.proxg, call.A)

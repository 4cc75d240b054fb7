"""The drop-ins for ``pyproximal.optimization.primal``."""

from typing import Any

import numpy as np
import pylops
import pyproximal as pp
from pyproximal.optimization import primal as stock

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar._upstream.exact import exact_copy
from pyproximal_lpvar.dropin import _terms
from pyproximal_lpvar.dropin._dispatch import Call, stands_for
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual


def _proximal_gradient(call: Call) -> Array:
    weights = np.unique(call.epsg)
    if weights.size != 1:
        raise call.refuse("epsg changes with the iteration")
    if call.acceleration not in (None, "None", "vandenberghe", "fista"):
        raise ValueError(
            f"acceleration must be None, 'vandenberghe' or 'fista', got {call.acceleration!r}"
        )
    if any(map(functionals.omits_linear_term, functionals.parts(call.proxf))):
        raise call.refuse("L2(qgrad=False) has a term in its value that its gradient lacks")
    if weights[0] <= 0:
        raise ValueError(f"epsg must be positive, got {weights[0]}")
    g = call.proxg if weights[0] == 1 else call.proxg.postcomposition(float(weights[0]))
    if call.acceleration == "fista":  # stock's momentum is a float64
        call.x0 = _terms.start(call, call.x0, float)
    return _terms.forward_backward(call, call.proxf, g)


@stands_for(stock.ProximalGradient)
def ProximalGradient(call: Call) -> Array:
    """Minimise ``proxf(x) + epsg * proxg(x)``, and return ``x``."""
    return _proximal_gradient(call)


@stands_for(stock.AcceleratedProximalGradient)
def AcceleratedProximalGradient(call: Call) -> Array:
    """The same as :func:`ProximalGradient`."""
    return _proximal_gradient(call)


@stands_for(stock.TwIST, is_chaotic=True)
def TwIST(call: Call) -> Any:
    """Minimise ``|A x - b|**2 / 2 + proxg(x)``. With ``returncost``, the costs come too."""
    f = pp.L2(Op=call.A, b=call.b)
    if not call.returncost:
        return _terms.forward_backward(call, f, call.proxg)
    costs = [f(call.x0) + call.proxg(call.x0)]

    def watcher(x: Array) -> tuple[Array]:
        costs.append(f(x) + call.proxg(x))
        return (x,)

    return _terms.forward_backward(call, f, call.proxg, watcher), np.array(costs, float)


def _split(call: Call, f: Any, g: Any, A: Any) -> tuple[Array, Array]:
    """Minimise ``f(x) + g(z)`` with ``z = A @ x``, and return both."""
    solver = BregmanPrimalDual()

    def both(x: Array, y: Array) -> tuple[Array, Array]:
        """The second is ``A @ x``, but with the zeros and within the bounds that ``g`` asks for."""
        image, step = x if A is None else A.matvec(x), 1 / float(solver.mu.max())
        z = exact_copy(g).prox(image + step * y.reshape(image.shape), step)
        return x, np.reshape(z, image.shape)

    is_watched = call.callback is not None and getattr(call, "callbackz", False)
    return both(*_terms.primal_dual(call, solver, f, g, A, both if is_watched else None))


@stands_for(stock.ADMM)
def ADMM(call: Call) -> tuple[Array, Array]:
    """Minimise ``proxf(x) + proxg(z)`` with ``z = x``, and return both."""
    call.x0 = call.x0 if call.z0 is None else call.z0
    f, g = call.proxf, call.proxg
    if functionals.is_l2(g) and g.Op is not None:
        f, g = g, f
    if not functionals.is_l2(f):
        return _split(call, f, g, None)
    x = _terms.forward_backward(call, f, g, (lambda x: (x, x)) if call.callbackz else None)
    return x, x.copy()


@stands_for(stock.ADMML2)
def ADMML2(call: Call) -> tuple[Array, Array]:
    """Minimise ``|Op x - b|**2 / 2 + proxg(z)`` with ``z = A x``, and return ``x`` and ``z``."""
    Op, b = _terms.weighted_fit(call, call.Op, call.b, call.kwargs_solver)
    is_identity = type(Op) is pylops.Identity and Op.shape[0] == Op.shape[1]
    return _split(call, pp.L2(Op=None if is_identity else Op, b=b), call.proxg, call.A)


@stands_for(stock.LinearizedADMM)
def LinearizedADMM(call: Call) -> tuple[Array, Array]:
    """Minimise ``proxf(x) + proxg(z)`` with ``z = A x``, and return both."""
    return _split(call, call.proxf, call.proxg, call.A)

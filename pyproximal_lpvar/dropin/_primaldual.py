"""The drop-ins for ``pyproximal.optimization.primaldual``."""

from typing import Any

import numpy as np
from pyproximal.optimization import primaldual as stock

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.dropin import _terms
from pyproximal_lpvar.dropin._dispatch import Call, stands_for
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual


@stands_for(stock.PrimalDual)
def PrimalDual(call: Call) -> Any:
    """Minimise ``proxf(x) + <z, x> + proxg(A x)``. With ``returny``, the dual comes too."""
    watcher = (lambda x, y: (x, y)) if call.callbacky else None
    x, y = _terms.primal_dual(call, BregmanPrimalDual(), call.proxf, call.proxg, call.A, watcher)
    return (x, y) if call.returny else x


@stands_for(stock.AdaptivePrimalDual)
def AdaptivePrimalDual(call: Call) -> tuple[Array, tuple[Array, ...]]:
    """Minimise as :func:`PrimalDual`. Return ``x``, and histories of ``tau``, ``mu`` and ``alpha``.

    With ``niter=None``, the first two hold the given steps and then ours, and the last is constant.
    """
    if call.xytol is not None:
        raise call.refuse("xytol limits residuals that only stock's method has")
    solver, steps = BregmanPrimalDual(), [(call.tau, call.mu, call.alpha)]

    def watcher(x: Array, y: Array) -> tuple[Array]:
        steps.append((solver.tau, solver.mu[0], call.alpha))
        return (x,)

    x = _terms.primal_dual(call, solver, call.proxf, call.proxg, call.A, watcher)[0]
    return x, tuple(np.array(history) for history in zip(*steps, strict=True))

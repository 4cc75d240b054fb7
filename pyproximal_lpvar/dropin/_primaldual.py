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

    on_round = call.if_watched(lambda x, y: (x, y) if call.callbacky else (x,))
    problem = call.proxf, call.proxg, call.A
    x, y = _terms.primal_dual(call, BregmanPrimalDual(), *problem, on_round=on_round)
    return (x, y) if call.returny else x


@stands_for(stock.AdaptivePrimalDual)
def AdaptivePrimalDual(call: Call) -> tuple[Array, tuple[Array, ...]]:
    """Minimise as :func:`PrimalDual`. Return ``x``, and histories of ``tau``, ``mu`` and ``alpha``.

    The first two hold the given steps and then our own. ``alpha`` is not used, so it is constant.
    """
    solver, steps = BregmanPrimalDual(), [(call.tau, call.mu, call.alpha)]

    def on_round(x: Array, y: Array) -> tuple[Array]:
        steps.append((solver.tau, solver.mu[0], call.alpha))
        return (x,)

    x = _terms.primal_dual(call, solver, call.proxf, call.proxg, call.A, on_round=on_round)[0]
    return x, tuple(np.array(history) for history in zip(*steps, strict=True))

"""The drop-in for ``pyproximal.optimization.segmentation``."""

import numpy as np
import pylops
import pyproximal as pp
from pyproximal.optimization import segmentation as stock

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.dropin import _terms
from pyproximal_lpvar.dropin._budget import start_for
from pyproximal_lpvar.dropin._dispatch import Call, reading_call, stands_for
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual


@stands_for(stock.Segment)
def Segment(call: Call) -> tuple[Array, Array]:
    """Minimise the relaxed Potts model. Return each pixel's share of each class, and its class."""
    with reading_call():
        y, classes = start_for(call.y)[0], len(call.cl)
        misfits = np.subtract.outer(call.cl, y.ravel()) ** 2
        spreads = 1.0 if call.clsigmas is None else np.reshape(call.clsigmas, (-1, 1))
        costs = np.ravel(call.sigma / 2 * misfits / spreads)
        call.z = costs if call.z is None else costs + call.z
        call.x0 = np.zeros(costs.size) if call.x0 is None else call.x0
        shares = pp.Simplex(costs.size, 1, misfits.shape, axis=0)
        edges, dims = pp.L21(y.ndim, call.alpha / 2), (classes, *y.shape)
        axes = range(1, len(dims))
        gradients = pylops.VStack([pylops.FirstDerivative(dims, k, kind="forward") for k in axes])
    on_round = call.if_watched(lambda x, _: (x,))
    problem = shares, edges, gradients
    x = _terms.primal_dual(call, BregmanPrimalDual(), *problem, on_round=on_round)[0]
    table = x.reshape(misfits.shape).T
    return table, table.argmax(axis=1).reshape(y.shape)

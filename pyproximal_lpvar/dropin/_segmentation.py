"""The drop-in for ``pyproximal.optimization.segmentation``."""

from typing import Any

import numpy as np
import pylops
import pyproximal as pp
from pyproximal.optimization import segmentation as stock

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.dropin import _terms
from pyproximal_lpvar.dropin._budget import start_for
from pyproximal_lpvar.dropin._dispatch import stands_for, stating
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual


@stands_for(stock.Segment)
def Segment(call: Any) -> tuple[Array, Array]:
    """Minimise the relaxed Potts model. Return each pixel's share of each class, and its class."""
    with stating():
        y, classes = start_for(call.y)[0], len(call.cl)
        misfits = np.subtract.outer(call.cl, y.ravel()) ** 2
        spreads = 1.0 if call.clsigmas is None else np.reshape(call.clsigmas, (-1, 1))
        prices = np.ravel(call.sigma / 2 * misfits / spreads)
        call.z = prices if call.z is None else prices + call.z
        call.x0 = np.zeros(prices.size) if call.x0 is None else call.x0
        shares = pp.Simplex(prices.size, 1, misfits.shape, axis=0)
        edges = pp.VStack([pp.L21(y.ndim, call.alpha / 2)] * classes, [y.ndim * y.size] * classes)
        gradients = pylops.BlockDiag([pylops.Gradient(y.shape, kind="forward")] * classes)
    on_round = call.callback and (lambda x, _: call.callback(x))
    x = _terms.primal_dual(call, BregmanPrimalDual(), shares, edges, gradients, on_round)[0]
    table = x.reshape(misfits.shape).T
    return table, table.argmax(axis=1).reshape(y.shape)

"""The drop-in for ``pyproximal.optimization.segmentation``."""

import numpy as np
import pylops
import pyproximal as pp
from pyproximal.optimization import segmentation as stock

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.dropin import _terms
from pyproximal_lpvar.dropin._dispatch import Call, stands_for
from pyproximal_lpvar.dropin._primaldual import PrimalDual
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual


@stands_for(stock.Segment, PrimalDual=PrimalDual)
def Segment(call: Call) -> tuple[Array, Array]:
    """Minimise the relaxed Potts model. Return each pixel's share of each class, and its class."""
    y, classes = checks.clean(call.y, "y"), len(call.cl)
    misfits = np.subtract.outer(call.cl, y.ravel()) ** 2
    spreads = 1.0 if call.clsigmas is None else np.reshape(call.clsigmas, (-1, 1))
    costs = np.ravel(call.sigma / 2 * misfits / spreads)
    call.z = costs if call.z is None else costs + call.z
    call.x0 = np.zeros(costs.size) if call.x0 is None else call.x0
    shares = pp.Simplex(costs.size, 1, misfits.shape, axis=0, **call.kwargs_simplex or {})
    edges, dims = pp.L21(y.ndim, call.alpha / 2), (classes, *y.shape)
    axes = range(1, len(dims))
    gradients = pylops.VStack([pylops.FirstDerivative(dims, k, kind="forward") for k in axes])
    x = _terms.primal_dual(call, BregmanPrimalDual(), shares, edges, gradients)[0]
    table = x.reshape(misfits.shape).T
    return table, table.argmax(axis=1).reshape(y.shape)

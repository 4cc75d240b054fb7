"""PyLops's pre-stack modelling, in a form that is quicker to apply."""

from typing import Any

import numpy as np
import pylops
from pylops.avo.avo import AVOLinearModelling
from pylops.signalprocessing import Convolve1D
from pylops.signalprocessing.convolve1d import _Convolve1Dshort

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream.operators import factors, product


def quicker(Op: Any) -> Any:
    """``Op`` itself, or the same map with its step from elastic parameters to angles rewritten.

    That step becomes a matrix product. If it is the same at each depth, a wavelet that follows it
    is applied first: to three parameters, in place of all the angles.
    """
    chain = factors(Op)
    for k, (avo, adjoint) in enumerate(chain):
        if type(avo) is AVOLinearModelling and not adjoint and isinstance(avo.G, np.ndarray):
            matrices = avo.G.reshape(avo.G.shape[:3])
            chain[k] = _by_depth(matrices, avo.shape), False
            wavelet = _wavelet(*chain[k + 1], avo.dimsd) if k + 1 < len(chain) else None
            if wavelet is not None and (matrices == matrices[0]).all():
                blur = Convolve1D(avo.dims, wavelet, wavelet.size // 2, axis=0)
                chain[k : k + 2] = (blur, False), chain[k]
            return product(chain)
    return Op


def _by_depth(matrices: Array, shape: tuple[int, int]) -> Any:
    depths, parameters, angles = matrices.shape
    forward, back = np.ascontiguousarray(matrices.transpose(0, 2, 1)), matrices
    return pylops.FunctionOperator(
        lambda x: (forward @ x.reshape(depths, parameters, -1)).ravel(),
        lambda y: (back @ y.reshape(depths, angles, -1)).ravel(),
        *shape,
    )


def _wavelet(Op: Any, adjoint: bool, dims: tuple[int, ...]) -> Array | None:
    """The centred kernel, if ``Op`` convolves each trace of an array of ``dims`` with the same."""
    if adjoint or type(Op) is not Convolve1D or type(Op.Op) is not _Convolve1Dshort:
        return None
    h = Op.Op.h
    return h.ravel() if tuple(Op.dims) == tuple(dims) and h.size == len(h) <= dims[0] else None

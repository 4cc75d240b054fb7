"""A bank of small filters as one PyLops operator."""

import numpy as np
import pylops

from pyproximal_lpvar._numerics.patches import sliding_products, sliding_sums
from pyproximal_lpvar._numerics.typing import Array, Shape


class FilterBank(pylops.LinearOperator):
    """The inner products of ``kernels`` with each patch inside ``dims``, one band after another.

    It equals a stack of valid convolutions, but needs no FFT.
    """

    def __init__(self, dims: Shape, kernels: Array, dtype: np.dtype) -> None:
        self.kernels = kernels
        shape = (n - k + 1 for n, k in zip(dims, kernels.shape[1:], strict=True))
        super().__init__(dtype=dtype, dims=dims, dimsd=(len(kernels), *shape))

    def _matvec(self, x: Array) -> Array:
        x = x.astype(np.result_type(x.dtype, np.float32), copy=False)
        return sliding_products(x.reshape(self.dims), self.kernels).reshape(-1)

    def _rmatvec(self, y: Array) -> Array:
        y = y.astype(np.result_type(y.dtype, np.float32), copy=False)
        return sliding_sums(y.reshape(self.dimsd), self.kernels).reshape(-1)

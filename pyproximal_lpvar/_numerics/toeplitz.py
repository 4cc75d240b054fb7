"""A separable convolution, as products with blocks of a banded Toeplitz matrix along each axis.

BLAS spends so little on each multiplication that this beats an FFT for short kernels.
"""

import functools
import math
from typing import Any

import numpy as np
import scipy.linalg

from pyproximal_lpvar._numerics.typing import Array, Shape

#: The rows of a block. More would waste work on zeros, and fewer would leave BLAS idle.
_ROWS = 32
#: An FFT is faster for a kernel of more real numbers than this, or on fewer lines side by side.
_LONGEST, _FEWEST_LINES = 48, 16
#: A kernel is separable if its factors give it back to this times the precision of its peak.
_ROUNDING = 16


def factors_of(kernel: Array) -> list[Array] | None:
    """The vectors whose outer product is the kernel, if there are any."""
    at: Any = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    if not (peak := kernel[at]):
        return None
    factors = [kernel[(*at[:axis], slice(None), *at[axis + 1 :])] / peak for axis in range(len(at))]
    factors[int(np.argmax(kernel.shape))] *= peak
    error = np.abs(functools.reduce(np.multiply.outer, factors) - kernel).max()
    return factors if error <= _ROUNDING * np.finfo(factors[0].dtype).eps * abs(peak) else None


class Toeplitz:
    """``out[i] = sum_j taps[j] * x[i + shift - j]`` along an axis, with zeros outside ``dims``."""

    def __init__(self, taps: Array, shift: int, dims: Shape, axis: int) -> None:
        self._shape = math.prod(dims[:axis]), dims[axis], math.prod(dims[axis + 1 :])
        self._block = scipy.linalg.convolution_matrix(taps, _ROWS + taps.size - 1, "valid")
        self._reach = taps.size - 1 - shift

    @staticmethod
    def pays(taps: Array, dims: Shape, axis: int) -> bool:
        """Whether it is faster than an FFT."""
        after, numbers = math.prod(dims[axis + 1 :]), taps.size * (1 + np.iscomplexobj(taps))
        lines = after if after > 1 else math.prod(dims[:axis])
        return lines >= _FEWEST_LINES and numbers <= _LONGEST

    def __call__(self, x: Array) -> Array:
        """The convolution of an array of the type of the taps, flat."""
        x, out = x.reshape(self._shape), np.empty(self._shape, x.dtype)
        size = self._shape[1]
        for start in range(0, size, _ROWS):
            first, rows = start - self._reach, slice(start, min(start + _ROWS, size))
            low, high = max(first, 0), min(first + self._block.shape[1], size)
            block = self._block[: rows.stop - start, low - first : high - first]
            if self._shape[2] == 1:
                np.matmul(x[:, low:high, 0], block.T, out=out[:, rows, 0])
            else:
                np.matmul(block, x[:, low:high], out=out[:, rows])
        return out.reshape(-1)

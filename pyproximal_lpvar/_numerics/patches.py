"""Transforms of all the overlapping patches of an array."""

import functools
import math

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Shape, Slices

#: The patches of one slab hold about this many numbers, so that they stay in the cache.
_SLAB = 1 << 18


def sliding_products(x: Array, kernels: Array) -> Array:
    """The inner product of each of ``kernels`` with each patch that lies inside ``x``."""
    patch = kernels.shape[1:]
    shape = tuple(n - k + 1 for n, k in zip(x.shape, patch, strict=True))
    matrix = kernels.reshape(len(kernels), -1).astype(x.dtype)
    out = np.empty((len(kernels), math.prod(shape)), x.dtype)
    for columns, parts in _slabs(shape, patch):
        patches = np.array([x[part] for part in parts])
        np.matmul(matrix, patches.reshape(len(parts), -1), out=out[:, columns])
    return out.reshape(-1, *shape)


def sliding_sums(coefficients: Array, kernels: Array) -> Array:
    """The adjoint of `sliding_products`."""
    patch, shape = kernels.shape[1:], coefficients.shape[1:]
    matrix = kernels.reshape(len(kernels), -1).astype(coefficients.dtype).conj().T
    out = np.zeros([n + k - 1 for n, k in zip(shape, patch, strict=True)], coefficients.dtype)
    for columns, parts in _slabs(shape, patch):
        patches = matrix @ coefficients.reshape(len(kernels), -1)[:, columns]
        for part, values in zip(parts, patches, strict=True):
            out[part] += values.reshape(out[part].shape)
    return out


@functools.lru_cache(maxsize=8)
def _slabs(shape: Shape, patch: Shape) -> list[tuple[slice, list[Slices]]]:
    """Runs of patches along the first long axis: their flat places, and the part of each tap."""
    axis = next((axis for axis, n in enumerate(shape) if n > 1), 0)
    row, spans = math.prod(shape[axis + 1 :]), [(0, n) for n in shape]
    rows, slabs = max(1, _SLAB // (row * math.prod(patch))), []
    for start in range(0, shape[axis], rows):
        stop = min(start + rows, shape[axis])
        spans[axis] = start, stop
        parts = [
            tuple(slice(a + j, b + j) for (a, b), j in zip(spans, tap, strict=True))
            for tap in np.ndindex(patch)
        ]
        slabs.append((slice(start * row, stop * row), parts))
    return slabs

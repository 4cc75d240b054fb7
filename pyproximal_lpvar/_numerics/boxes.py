"""Filters over small boxes. Shifted slices make them several times as fast as SciPy's."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array


def _shifted(padded: Array, axis: int, width: int) -> list[Array]:
    length = padded.shape[axis] - width + 1
    return [padded[(slice(None),) * axis + (slice(k, k + length),)] for k in range(width)]


def over_box(combine: np.ufunc, values: Array, box: int | Sequence[int]) -> Array:
    """The sum, maximum or minimum over a box of odd widths, with SciPy's ``mode="reflect"``."""
    widths = np.broadcast_to(box, values.ndim)
    values = np.pad(values, [(k // 2, k // 2) for k in widths], "symmetric")
    for axis, width in enumerate(widths):
        values = reduce(combine, _shifted(values, axis, width))
    return values


def range_over_box(values: Array, box: int | Sequence[int]) -> Array:
    """The maximum less the minimum."""
    return over_box(np.maximum, values, box) - over_box(np.minimum, values, box)


def _middle(a: Array, b: Array, c: Array) -> Array:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def median_of_nearest(values: Array, axes: list[int]) -> Array:
    """The median of each sample and its nearest neighbours along ``axes``, mirrored at the ends.

    In a plane it sorts the columns first (Paeth, 1990).
    """
    if len(axes) != 2:
        return ndimage.median_filter(values, 3, mode="mirror", axes=axes)
    padded = np.pad(values, [(int(axis in axes),) * 2 for axis in range(values.ndim)], "reflect")
    rows = _shifted(padded, axes[0], 3)
    lows, highs = (_shifted(reduce(f, rows), axes[1], 3) for f in (np.minimum, np.maximum))
    middles = _shifted(_middle(*rows), axes[1], 3)
    return _middle(reduce(np.maximum, lows), _middle(*middles), reduce(np.minimum, highs))

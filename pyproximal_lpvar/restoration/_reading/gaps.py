"""Samples that hold a number, but not a measurement: filled margins and saturated ones."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.noise import FEWEST, neighbourhood

#: The fewest zeros that make a margin, and the largest share of zeros in the data beside it.
_LEAST_MARGIN, _STRAY = 16, 1 / 16
#: The data beside it are those in a box of so many samples.
_INNER = 25
#: Data with fewer distinct values pile up at each of them.
_LEAST_VALUES = 16


def zero_margin(values: Array, seen: Array) -> Array:
    """The zeros with which registration has filled the border of one blurred channel.

    They start abruptly, where a blur would taper off, and the data beside them are seldom zero.
    """
    zeros, nothing = seen & (values == 0), np.zeros(values.shape, bool)
    border = ~nothing
    border[tuple(slice(1, -1) if n > 1 else slice(None) for n in values.shape)] = False
    if zeros.any() and not seen.all():
        border |= ndimage.binary_dilation(~seen)
    if np.count_nonzero(zeros & border) == 0 or np.count_nonzero(seen & ~zeros) < FEWEST:
        return nothing
    labels = ndimage.label(zeros)[0]
    sizes = np.bincount(labels.ravel())
    margin = np.isin(
        labels, [k for k in np.unique(labels[border & zeros]) if sizes[k] >= _LEAST_MARGIN]
    )
    if not margin.any():
        return nothing
    depth = np.where(seen, ndimage.distance_transform_cdt(~margin, "taxicab"), 0)
    reach = max(neighbourhood(values.shape, samples=_INNER))
    rim, inner = (np.abs(values[at]) for at in (depth == 1, (depth > 1) & (depth <= reach)))
    if not (rim.size and inner.size) or np.mean(inner == 0) > _STRAY:
        return nothing
    return margin if 2 * np.median(rim) > np.median(inner) else nothing


def saturated(values: Array, seen: Array, widths: Shape) -> Array:
    """Where one channel piles up at its largest value, in spots narrower than a blur's ``widths``.

    Such a sample is too low in a star, and too high in its trail, so the wings must tell. A wider
    plateau has no wings to go by, and counts as measured.
    """
    levels, counts = np.unique(values[seen], return_counts=True)
    if levels.size < _LEAST_VALUES or counts[-1] < 2 * counts[-4:-1].max():
        return np.zeros(values.shape, bool)
    top = seen & (values == levels[-1])
    box = [max(k, 3) if axis in long_axes(values.shape) else 1 for axis, k in enumerate(widths)]
    return top & ~ndimage.grey_opening(top, box)

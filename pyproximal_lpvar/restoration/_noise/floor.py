"""The floor of the data: a level on which many of them sit, with nothing significantly under it."""

import numpy as np
from scipy import ndimage, special

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import INLIER, OUTLIER, neighbourhood

#: The share of the data that must sit on it.
_SHARE = 0.2


def bound(values: Array, seen: Array, level: Array) -> float:
    """A bound on the scene of one channel: just under its floor, or minus infinity without one.

    A floor may be uneven, as a drifting baseline is. It need only be narrow beside what stands on
    it, and the bound then lies lower by its width.
    """
    box = neighbourhood(values.shape, samples=9)
    means = ndimage.uniform_filter(values.astype(float), box)[seen]
    low, high = np.quantile(means, [_SHARE / 4, _SHARE])
    noise = float(np.median(level[seen][means <= high]))
    error = noise / np.prod(box) ** 0.5
    width = max((high - low) / np.diff(special.ndtri([_SHARE / 4, _SHARE]))[0], error)
    if means.min() < high - OUTLIER * width or means.max() < high + INLIER * OUTLIER * width:
        return -np.inf
    floor = min(high - special.ndtri(_SHARE) * error, means.min() + INLIER * error)
    found = floor - noise / 2 - (width**2 - error**2) ** 0.5
    # Light is not negative, so data that never are need no lower bound than zero.
    return float(max(found, min(means.min(), 0) - noise / 2))

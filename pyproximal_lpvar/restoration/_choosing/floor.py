"""The floor of the data: a level on which many of them sit, with nothing significantly under it.

It is fitted to the lower quantiles of the local means, as a sky is to the dark half of a histogram.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage, special

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import INLIER, OUTLIER, neighbourhood
from pyproximal_lpvar.restoration._measuring.term import Term

#: The share of the data that must sit on it.
_SHARE = 0.2
#: Fewer samples cannot show one.
_LEAST_SAMPLES = 64
#: What stands on it is so many times as tall as it is uneven.
_TALL = 21.0


def _means(values: Array, seen: Array) -> tuple[Array, int]:
    """The mean of the nearest neighbours at each sample that is seen, and their number."""
    box = neighbourhood(values.shape, samples=9)
    return ndimage.uniform_filter(values.astype(float), box)[seen], math.prod(box)


def _channels(term: Term) -> Iterator[tuple[Array, Array, Array]]:
    return zip(term.clean - term.background, term.scene.seen, term.level, strict=True)


def proposed(term: Term) -> tuple[float, ...]:
    """A bound on each channel of the scene, if the data resemble that."""
    if term.scene.has_wavelet or np.iscomplexobj(term.clean):
        return ()
    found = (_bound(*c) if c[1].sum() >= _LEAST_SAMPLES else -np.inf for c in _channels(term))
    return that_hold(tuple(found), term)


def that_hold(found: tuple[float, ...], term: Term) -> tuple[float, ...]:
    """The bounds, less those that the data or their local means lie significantly under."""
    kept = []
    for bound, (values, seen, level) in zip(found, _channels(term), strict=False):
        means, count = _means(values, seen)
        depth = np.maximum((bound - means) * count**0.5, bound - values[seen])
        kept.append(bound if np.all(depth <= OUTLIER * level[seen]) else -np.inf)
    return tuple(kept)


def _bound(values: Array, seen: Array, level: Array) -> float:
    """A bound on the scene of one channel: just under its floor, or minus infinity without one.

    A floor may be uneven, as a drifting baseline is. It need only be narrow beside what stands on
    it, and the bound then lies lower by its width.
    """
    means, count = _means(values, seen)
    low, high = np.quantile(means, [_SHARE / 4, _SHARE])
    noise = float(np.median(level[seen][means <= high]))
    error = noise / count**0.5
    width = max((high - low) / np.diff(special.ndtri([_SHARE / 4, _SHARE]))[0], error)
    uneven = (width**2 - error**2) ** 0.5
    is_narrow = means.max() >= high + error + _TALL * (width - error)
    if means.min() < high - OUTLIER * width or not is_narrow:
        return -np.inf
    floor = min(high - special.ndtri(_SHARE) * error, means.min() + INLIER * error)
    found = floor - noise / 2 - uneven
    # Light is not negative, so data that never are need no lower bound than zero.
    return float(max(found, min(means.min(), 0) - noise / 2))

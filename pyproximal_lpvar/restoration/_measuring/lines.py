"""What sets one row, trace or plane apart from the next: a noise level of its own, or a burst."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.noise import FEWEST

#: The fewest lines whose levels can be compared.
_LEAST_LINES = 8
#: Levels count from this variance of their logarithm on. Pictures have less, and so has chance.
_UNEVEN = 0.1
#: And from so many standard errors on.
_ERRORS = 4.0
#: The jumps must be this share of all that the lines differ by. Bands of impulses have less.
_JUMPS = 0.3
#: The loud lines may agree in sign with the next this much more often than not. Print does more.
_SHARED = 0.2
#: The samples along a burst that show it, and the lines that it is compared with.
_RUN, _BESIDE = 11, 7
#: Each way, it has this multiple of the energy by which neighbouring lines differ.
_LOUD = 4.0


def line_factors(values: Array, seen: Array) -> Array:
    """Factors on the variance, for the one axis along which it jumps from line to line, or one.

    The two halves of each line must agree on those jumps.
    """
    axes, found, most = long_axes(values.shape), np.ones((1,) * values.ndim), _UNEVEN
    for axis in axes if len(axes) > 1 else ():
        along = max((a for a in axes if a != axis), key=values.shape.__getitem__)
        detail = ndimage.correlate1d(values, [1, -4, 6, -4, 1], along, mode="mirror")
        detail, known = (np.moveaxis(v, axis, 0).reshape(v.shape[axis], -1) for v in (detail, seen))
        roots = np.abs(detail) ** 0.5 * known  # they resist edges and impulses
        total, count = (
            [h.sum(axis=1) for h in np.array_split(v, 2, axis=1)] for v in (roots, known)
        )
        shown = (np.min(total, axis=0) > 0) & (np.min(count, axis=0) >= FEWEST // 2)
        if shown.sum() < _LEAST_LINES:
            continue
        pairs, logs = (
            4 * np.log(np.compress(shown, total, 1) / np.compress(shown, count, 1)),
            np.zeros(shown.size),
        )
        logs[shown] = pairs.mean(axis=0) - np.median(pairs.mean(axis=0))
        shared = np.mean(
            (np.sign(detail[1:] * detail[:-1]))[
                logs[1:] + logs[:-1] >= np.median(logs[1:] + logs[:-1])
            ]
        )
        # Lines of print differ too, but less from the next than from the one after that.
        first, second = (np.mean(np.prod(pairs[:, k:] - pairs[:, :-k], axis=0)) for k in (1, 2))
        uneven, chance = min(first - second / 2, first / 2), np.var(pairs[0] - pairs[1]) / 2
        least = max(most, _ERRORS * chance / pairs.shape[1] ** 0.5, _JUMPS * np.cov(pairs)[0, 1])
        if uneven > least and shared < _SHARED:
            most, found = uneven, np.exp(logs * uneven / (uneven + chance / 2))
            found = np.expand_dims(found, [a for a in range(values.ndim) if a != axis])
    return found


def bursts(values: Array, lines: Array, least: float) -> Array:
    """The runs in which one line swings both ways, far more than it or those beside it usually do.

    A thin stroke in a picture departs from its neighbours too, but to one side only.
    """
    axes, found = long_axes(values.shape), np.zeros(values.shape, bool)
    for along in axes if len(axes) > 1 else ():
        across = max((a for a in axes if a != along), key=values.shape.__getitem__)
        before, after = (np.roll(values, step, across) for step in (1, -1))
        jump = values - np.clip(values, np.minimum(before, after), np.maximum(before, after))
        jump /= lines**0.5
        up, down = (ndimage.uniform_filter1d((s * jump).clip(0) ** 2, _RUN, along) for s in (1, -1))
        usual = ndimage.uniform_filter1d((before - after) ** 2 / lines, _RUN, along) / 2
        typical = max(np.median(usual), least**2)
        if np.minimum(up, down).max() < _LOUD * typical:
            continue
        usual = np.maximum(ndimage.median_filter(usual, _BESIDE, axes=across), typical)
        is_loud = np.minimum(up, down) > _LOUD * usual
        found |= ndimage.maximum_filter1d(is_loud, _RUN // 2 | 1, along)
    return found


def runs_of(outliers: Array, widths: Shape) -> Array:
    """The runs, along the axes of a wavelet with these ``widths``, that are mostly outliers."""
    box = [1, *(_BESIDE if k > 1 else 1 for k in widths[1:])]
    return ndimage.maximum_filter(ndimage.uniform_filter(outliers.astype(float), box) > 0.5, box)

"""Find the samples that say nothing of the scene, by predicting each from its neighbours."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import filled, long_axes
from pyproximal_lpvar._numerics.boxes import median_of_nearest, over_box, range_over_box
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._numerics.variance import MEDIAN_DEVIATION
from pyproximal_lpvar.noise import INLIER, NEAR, OUTLIER, neighbourhood
from pyproximal_lpvar.restoration._measuring.lines import bursts, line_factors
from pyproximal_lpvar.restoration._measuring.prediction import predicted, stencil_of

#: Texture has heavy tails too, but passes `OUTLIER` at well under this share of the samples. Where
#: no more do, an impulse must stand out twice as far.
_COMMON = 0.004
#: Under this share of impulses, none is likely to hide beside another.
_LONELY = 0.004
#: The part of the local contrast that counts as an error of prediction.
_CONTRAST = 0.15
#: An error counts for less by this multiple of the wings. At a width of 1.4 samples, a star's are a
#: quarter of its height. They fade from this share of impulses on.
_WINGS, CROWDED = 2.0, 0.04
#: The samples over which the share of impulses is taken.
_REGION = 1000
#: An impulse is at most this much nearer to the median than to its prediction. A step is on it.
_STEP = 4.0
#: An impulse stands out more than all but this many other samples for each impulse.
_RIVALS = 4
#: The most rounds of predictions.
_ROUNDS = 5
#: The samples of a trace whose median is the first prediction.
_TRACE = 7


def stuck(values: Array, seen: Array, quantum: float) -> Array:
    """Scattered samples that jump to one and the same value, as salt or pepper do."""
    jump = np.where(seen, values - median_of_nearest(values, long_axes(values.shape)), 0)
    found = np.zeros(values.shape, bool)
    large, box = np.quantile(np.abs(jump), 0.9), neighbourhood(values.shape, samples=21)
    large = max(large, OUTLIER * quantum)  # or else, photons
    usual = INLIER * np.median(np.abs(jump[seen])) / MEDIAN_DEVIATION if seen.any() else 0.0
    for side in (jump > large, jump < -large):
        levels, counts = np.unique(values[side], return_counts=True)
        second, first = np.sort(np.append(counts, [0, 0]))[-2:]
        if first > 3 * second + 2:
            at = seen & (values == levels[counts.argmax()])
            at &= ndimage.uniform_filter(at.astype(float), box) < 0.7
            # Noise that is clipped piles up at one value too, but from nearby.
            if at.any() and np.median(np.abs(jump[at])) > usual:
                found |= at
    return found


def spread(size: Array, trusted: Array, floor: Map) -> Array:
    """The usual size of the errors of a prediction, from the trusted neighbours of each sample."""
    box = neighbourhood(size.shape, samples=NEAR)
    own, weights = np.where(trusted, size, 0).astype(float), trusted.astype(float)
    count = np.prod(box)
    total = ndimage.uniform_filter(own, box) * count - own
    others = ndimage.uniform_filter(weights, box) * count - weights
    mean = np.maximum(total, 0) / np.maximum(others, 1)
    return np.maximum(mean * (np.pi / 2) ** 0.5, floor).astype(size.dtype)


def robust_spread(size: Array, usable: Array, floor: Array) -> Array:
    """The same where the impulses are not yet known. What a fit has missed is wider than they."""
    broad = ndimage.grey_opening(
        size, neighbourhood(size.shape, samples=9 if np.squeeze(size).ndim > 1 else 5)
    )
    return spread(size, usable & (size < INLIER * np.maximum(floor, broad)), floor)


def _share(flags: Array) -> Array:
    return ndimage.uniform_filter(flags.astype("f4"), neighbourhood(flags.shape, samples=_REGION))


def lenient(
    unit: Array, size: Array, prediction: Array, flagged: Array | bool = True, sharp: bool = False
) -> Array:
    """The unit for outliers: ``unit`` where they are common, and elsewhere a larger one.

    Glints and corners defy prediction too, but they lie where the picture has contrast. In
    ``sharp`` data so do thin lines, so there a rare impulse must be alone.
    """
    contrast = range_over_box(np.abs(prediction) if prediction.dtype.kind == "c" else prediction, 3)
    wary = unit + np.minimum(_CONTRAST * contrast, 2 * unit)
    ring = np.ones((3,) * size.ndim, bool)
    ring[(1,) * size.ndim] = False
    alone = size > 2 * ndimage.maximum_filter(size * flagged, footprint=ring, mode="constant")
    share = _share((size > OUTLIER * wary) & alone)
    rare = np.where(alone | (not sharp), 2 * wary, np.maximum(2 * wary, size))
    return np.where(share > max(_COMMON, 2.5 / min(_REGION, size.size)), unit, rare)


def _wings(values: Array, error: Array) -> Array:
    """How far the neighbours of a peak stand out with it, along every axis (van Dokkum, 2001).

    An impulse leaves them as they are, and whatever has passed the optics does not.
    """
    axes, size = long_axes(values.shape), np.abs(error)
    if not axes:
        return np.zeros_like(size)
    rises = [ndimage.correlate1d(values, [-0.5, 0.5, 0, 0.5, -0.5], a, mode="mirror") for a in axes]
    wings = np.min(np.real(rises * np.sign(error).conj()), axis=0) - 2 * np.median(np.abs(rises[0]))
    is_peak = size >= over_box(np.maximum, size, 3)
    return over_box(np.maximum, wings.clip(0) * is_peak, 3)


def _median(values: Array) -> Array:
    """Of the nearest neighbours. Along a trace those are too few."""
    if np.iscomplexobj(values):
        return _median(values.real) + 1j * _median(values.imag)
    if len(axes := long_axes(values.shape)) > 1:
        return median_of_nearest(values, axes)
    return ndimage.median_filter(values, neighbourhood(values.shape, _TRACE), mode="mirror")


class Screened(NamedTuple):
    """One channel whose impulses have been found, or a stack of such."""

    #: The data with a prediction in the place of each of the ``gaps``: impulses, and unseen ones.
    clean: Array
    gaps: Array
    #: The samples that are stuck at one value, or lie in a burst.
    stuck: Array
    #: The unit in which an error of prediction marks an outlier.
    unit: Array
    #: The factor on the variance of each line.
    lines: Array
    #: White noise whose gaps are filled in the same way, if they are many.
    blank: Array | None


def screened(
    values: Array, seen: Array, least: float, quantum: float, sharp: bool, is_level: bool
) -> Screened:
    """Predict each sample of one channel from the others. Data that are ``sharp`` have no blur.

    Unless it ``is_level``, its blur is a wavelet, whose single events look like bursts.
    """
    both, floor = values.real + values.imag, max(least, quantum)
    lines = line_factors(both, seen).astype(both.dtype)
    jumps = seen & (is_level and bursts(both, lines, floor))
    jumps |= np.isrealobj(values) and stuck(values, seen, quantum)
    known, prediction, loudness = jumps | ~seen, _median(values), np.sqrt(lines)
    size = apart = np.abs(values - prediction) / loudness
    # Medians along one axis after another stand for that of the box, at a fraction of its cost.
    usual = filled(size, seen)
    for axis, width in enumerate(neighbourhood(values.shape, samples=NEAR)):
        usual = ndimage.median_filter(usual, width, axes=axis)
    unit = np.maximum(usual / MEDIAN_DEVIATION, floor)
    wings = _WINGS * _wings(values, values - prediction) / loudness
    # Where impulses are many, they lie side by side by chance.
    wings /= 1 + (_share(size > OUTLIER * (unit + wings)) / CROWDED) ** 4
    impulses = size > INLIER * (unit + wings)
    clean = np.where(impulses | known, prediction, values)
    # Each round finds the impulses that the larger ones beside them have hidden.
    for _ in range(_ROUNDS):
        gaps = impulses | known
        stencil = stencil_of(clean := np.where(gaps, clean, values), floor)
        clean, prediction = predicted(clean, gaps, stencil)
        size = np.abs(values - prediction) / loudness
        unit = spread(size, ~gaps, max(floor, np.quantile(size[~gaps], 0.1) if ~gaps.all() else 0))
        unit = lenient(unit, np.where(known, 0, size), prediction, impulses, sharp) + wings
        # An impulse spoils the predictions beside it, so only the worst of them is new.
        peaks = size >= over_box(np.maximum, np.where(gaps, 0, size), 3)
        is_apart = np.minimum(size, _STEP * apart) > INLIER * unit
        before, impulses = impulses, is_apart & (impulses | peaks) & ~known
        if not np.any(impulses & ~before & (size > OUTLIER * unit)) and impulses.mean() < _LONELY:
            break
    if sharp and (others := (apart - INLIER * wings)[~(impulses | known)]).size:
        # Specks are part of a scene that defies prediction as much, as often, in other places.
        unit = np.maximum(unit, np.quantile(others, max(1 - _RIVALS * impulses.mean(), 0)) / INLIER)
        impulses &= size > INLIER * unit
    gaps, blank = impulses | known, None
    if np.isrealobj(values):  # beside a bright star, a prediction may swing under the sky
        prediction = np.maximum(prediction, values[seen].min(initial=values.max()))
    if CROWDED < gaps.mean() < 1:
        white = np.random.default_rng(0).standard_normal(gaps.shape).astype(values.dtype)
        blank = predicted(white * ~gaps, gaps, stencil)[0]
    return Screened(np.where(gaps, prediction, values), gaps, jumps, unit * loudness, lines, blank)

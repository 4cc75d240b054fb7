"""Find the samples that say nothing of the scene, by predicting each from its neighbours."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.boxes import median_of_nearest, over_box, range_over_box
from pyproximal_lpvar._numerics.typing import Array, Map, Shape
from pyproximal_lpvar._numerics.variance import MEDIAN_DEVIATION
from pyproximal_lpvar.noise import INLIER, NEAR, OUTLIER, neighbourhood
from pyproximal_lpvar.restoration._inputs.scene import LEAST_LEVEL, Scene, spatial
from pyproximal_lpvar.restoration._noise.prediction import predicted

#: Texture has heavy tails too, but passes `OUTLIER` at well under this share of the samples. Where
#: no more do, an impulse must stand out twice as far.
_COMMON = 0.004
#: Under this share of impulses, none is likely to hide beside another.
_LONELY = 0.004
#: The part of the local contrast that counts as an error of prediction.
_CONTRAST = 0.15
#: An error counts for less by this multiple of the wings. At a width of 1.4 samples, a star's are a
#: quarter of its height. They fade from this share of impulses on.
_WINGS, _CROWDED = 2.0, 0.04
#: The samples over which the share of impulses is taken.
_REGION = 1000
#: A burst is a run of this many samples, of which most are outliers. Lone ones seldom are.
_RUN = 7
#: The samples of a trace whose median is the first prediction.
_TRACE = 7


def stuck(values: Array, seen: Array, quantum: float) -> Array:
    """Scattered samples that jump to one and the same value, as salt or pepper do."""
    jump = np.where(seen, values - median_of_nearest(values, long_axes(values.shape)), 0)
    found = np.zeros(values.shape, bool)
    large, box = np.quantile(np.abs(jump), 0.9), neighbourhood(values.shape, samples=21)
    large = max(large, OUTLIER * quantum)  # or else, photons
    for side in (jump > large, jump < -large):
        levels, counts = np.unique(values[side], return_counts=True)
        second, first = np.sort(np.append(counts, [0, 0]))[-2:]
        if first > 3 * second + 2:
            at = seen & (values == levels[counts.argmax()])
            at &= ndimage.uniform_filter(at.astype(float), box) < 0.7
            if 2 * np.count_nonzero(jump[at]) > np.count_nonzero(at):
                found |= at
    return found


def bursts(outliers: Array, widths: Shape) -> Array:
    """The runs, along the axes of a wavelet with these ``widths``, that are mostly outliers."""
    box = spatial(_RUN, widths)
    return ndimage.maximum_filter(ndimage.uniform_filter(outliers.astype(float), box) > 0.5, box)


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
    if np.iscomplexobj(values) or not axes:
        return np.zeros_like(size)
    rises = [ndimage.correlate1d(values, [-0.5, 0.5, 0, 0.5, -0.5], a, mode="mirror") for a in axes]
    wings = np.min(rises * np.sign(error), axis=0) - 2 * np.median(np.abs(rises[0]))
    is_peak = size >= over_box(np.maximum, size, 3)
    return over_box(np.maximum, wings.clip(0) * is_peak, 3)


def _median(values: Array) -> Array:
    """Of the nearest neighbours. Along a trace those are too few."""
    if np.iscomplexobj(values):
        return _median(values.real) + 1j * _median(values.imag)
    if len(axes := long_axes(values.shape)) > 1:
        return median_of_nearest(values, axes)
    return ndimage.median_filter(values, neighbourhood(values.shape, _TRACE), mode="mirror")


def find(values: Array, known: Array, floor: float, sharp: bool) -> tuple[Array, Array, Array]:
    """The impulses in one channel, apart from the ``known`` gaps, by predicting each sample.

    Also returns the prediction, and the unit in which its error marks an outlier.
    """
    prediction = _median(values)
    size = np.abs(values - prediction)
    # Medians along one axis after another stand for that of the box, at a fraction of its cost.
    usual, near = size, neighbourhood(values.shape, samples=NEAR)
    for axis, width in enumerate(near):
        usual = ndimage.median_filter(usual, width, axes=axis)
    unit = np.maximum(usual / MEDIAN_DEVIATION, floor)
    wings = _WINGS * _wings(values, values - prediction)
    # Where impulses are many, they lie side by side by chance.
    share = _share(size > OUTLIER * (unit + wings))
    wings /= 1 + (share / _CROWDED) ** 4
    impulses = size > INLIER * (unit + wings)
    clean = np.where(impulses | known, prediction, values)
    # Each round finds the impulses that the larger ones beside them have hidden.
    for _ in range(5):
        gaps = impulses | known
        clean, prediction = predicted(np.where(gaps, clean, values), gaps, floor)
        size = np.abs(values - prediction)
        unit = spread(
            size, ~gaps, max(floor, np.quantile(size[~gaps], 0.1) if (~gaps).any() else 0)
        )
        unit = lenient(unit, np.where(known, 0, size), prediction, impulses, sharp) + wings
        # An impulse spoils the predictions beside it, so only the worst of them is new.
        peaks = size >= over_box(np.maximum, np.where(gaps, 0, size), 3)
        before, impulses = impulses, (size > INLIER * unit) & (impulses | peaks) & ~known
        if not np.any(impulses & ~before & (size > OUTLIER * unit)) and impulses.mean() < _LONELY:
            break
    return impulses, prediction, unit


class Screened(NamedTuple):
    """Data whose impulses have been found."""

    #: The data with a prediction in the place of each of the ``gaps``: impulses, and unseen ones.
    clean: Array
    gaps: Array
    #: The samples that are stuck at one value.
    stuck: Array
    #: The unit in which an error of prediction marks an outlier.
    unit: Array


def screen(scene: Scene) -> Screened:
    """Find the impulses in each channel."""
    channels = []
    for y, seen in zip(scene.y, scene.seen, strict=True):
        jumps = stuck(y, seen, scene.quantum) if np.isrealobj(y) else np.zeros(y.shape, bool)
        floor, sharp = max(LEAST_LEVEL, scene.quantum), not scene.has_operator
        impulses, prediction, unit = find(y, jumps | ~seen, floor, sharp)
        gaps = impulses | jumps | ~seen
        if np.isrealobj(y):  # beside a bright star, a prediction may swing under the sky
            prediction = np.maximum(prediction, y[seen].min(initial=y.max()))
        channels.append((np.where(gaps, prediction, y), gaps, jumps, unit))
    return Screened(*map(np.array, zip(*channels, strict=True)))

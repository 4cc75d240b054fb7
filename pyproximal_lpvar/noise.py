"""Exponents and scales that fit a residual."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.samples import filled, long_axes, samples_and_model
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._numerics.variance import MEDIAN_DEVIATION, fit_camera

__all__ = ["fit_noise"]

#: The fewest samples that give a usable noise level.
FEWEST = 16
#: About this many samples go into each local level, which gives it to 7%.
_SAMPLES = 120
#: And this many into a local mean or spread, which must follow edges: a box five samples wide.
NEAR = 25
#: Between these multiples of the level, a sample turns from Gaussian noise into an outlier.
INLIER, OUTLIER = 3.5, 6.0
#: The exponent of an outlier: as near 1 as leaves the data term a usable gradient.
EXPONENT = 1.05
#: The fewest samples in a window that give a median.
_NARROWEST = 3
#: A sample stands out from a residual that may be mostly zero at this multiple of the median.
_APART = 100.0
#: The others count as zero if they are this many times smaller, by their medians. At the default
#: tolerance, a solver leaves the samples that it interpolates 7,000 to 5e8 times below the rest.
_ZERO = 3000.0
#: If fewer than this share stand out, they are glitches, which may have any size.
_GLITCHES = 0.05
#: Samples come in bursts or regions if this is their correlation with the next along some axis.
#: Runs of three have more. What a fit leaves between its zeros has about 0.1, and up to 0.5.
_CLUSTERED = 0.6
#: Noise reaches this multiple of its median size, as 10% of Gaussian samples do. Impulses from a
#: limited range, such as a detector's, reach twice theirs.
_TAIL = 2.4
#: Noise is quantised if this share of its non-zero samples have one size, which leaves room for
#: many impulses. Sizes are the same if they agree to the next share, as they rarely do by chance.
_AT_ONE_STEP, _SAME_STEP = 0.02, 1e-6

Window = int | Sequence[int] | None


class Noise(NamedTuple):
    """The maps of a `Modular`."""

    p: Array
    scale: Array


def fit_noise(
    residual: ArrayLike, window: int | Sequence[int] | None = None, *, mean: ArrayLike | None = None
) -> Noise:
    """Fit an exponent and a scale to each sample of a residual, robustly.

    Gaussian noise gets the exponent 2, and its local standard deviation as the scale. An outlier
    gets the exponent 1.05, and a scale of its own size, which leaves it little weight. Up to about
    a third of the samples in a window may be outliers.

    Parameters
    ----------
    residual : array_like
        Data minus a first fit, in their 1-D, 2-D or 3-D shape. It may be masked or complex.
    window : int or sequence of int, optional
        The width of the neighbourhood that shares a noise level, in samples: one for all axes, or
        one for each. ``(256, 1)`` gives each column levels of its own. An even width grows by one.
        By default it holds about 120 samples.
    mean : array_like, optional
        That first fit, with any offset. Give it for camera counts: the variance then follows it,
        with a gain and a read noise that come from the residual. If the residual shows no such
        dependence, the maps are those without ``mean``.

    Returns
    -------
    p, scale : numpy.ndarray
        Maps for :class:`Modular`.

    Raises
    ------
    ValueError
        If more than half of the residual is zero beside the rest, as that of a fit which
        interpolates its data. Take the residual from held-out data, or use :func:`invert`.

    Notes
    -----
    Scattered outliers with a tail like that of noise look the same as such a fit, if they are over
    5% of the samples and over 3,000 times the noise. Mask those. A fit that interpolates nearly
    all its data leaves only the solver's error, which looks like weak noise and is not refused.

    Examples
    --------
    >>> import numpy as np, pyproximal_lpvar as lp
    >>> residual = 0.1 * np.random.default_rng(0).standard_normal(500)
    >>> residual[7] = 5
    >>> p, scale = lp.fit_noise(residual)
    >>> p[6:9], scale[6:8].round(1)
    (array([2.  , 1.05, 2.  ]), array([0.1, 5. ]))
    """
    values, seen, _ = samples_and_model(residual, None, "residual")
    check_enough(seen, "residual")
    size, fit = np.abs(values), None
    if _is_mostly_zero(size, seen):
        raise ValueError(
            "residual is mostly zero, as that of a fit which interpolates its data, so it does not "
            "show the noise; take the residual from held-out data, or use lp.invert, which does "
            "that. If its large samples are all outliers, mask them"
        )
    if mean is not None:
        fit = (
            Layout.of(size, "residual")
            .take(checks.clean(mean, "mean", real=True), "mean")
            .reshape(size.shape)
        )
    level, gain = noise_level(size, seen, window, fit)
    floor = max(0 if gain else 1e-3 * level.max(), 1e-6 * size.max())
    level = np.maximum(level, floor)
    return classify(size, level, with_photon_tail(level, gain))


def check_enough(seen: Array, name: str) -> None:
    """Refuse data that cannot show their noise."""
    if (count := np.count_nonzero(seen)) < FEWEST:
        raise ValueError(
            f"{name} is too small to estimate noise from: it has {count} usable samples, and needs "
            f"at least {FEWEST}; set p and scale yourself"
        )


def _is_mostly_zero(size: Array, seen: Array) -> bool:
    """Whether the samples that stand out from a tiny majority are the noise, and not outliers."""
    sizes = size[seen].astype(float)
    median = float(np.median(sizes))
    is_large = sizes / _APART > median
    large = sizes[is_large]
    if not median:
        return not (large.size and (_is_quantised(large) or _is_clustered(size > 0, seen)))
    if large.size < _GLITCHES * sizes.size:
        return False
    typical = np.median(large)
    if typical / _ZERO < np.median(sizes[~is_large]) or large.max() / _TAIL < typical:
        return False
    return not _is_clustered(size >= large.min(), seen)


def _is_quantised(sizes: Array) -> bool:
    """Whether many of these positive sizes are one and the same step."""
    count = np.unique(np.round(np.log(sizes) / _SAME_STEP), return_counts=True)[1].max()
    return bool(count > max(1, _AT_ONE_STEP * sizes.size))


def _is_clustered(flags: Array, seen: Array) -> bool:
    """Whether flagged samples follow one another along some axis."""
    share = flags[seen].mean()
    for axis in long_axes(flags.shape):
        line, known = np.moveaxis(flags, axis, 0), np.moveaxis(seen, axis, 0)
        following = line[1:][line[:-1] & known[:-1] & known[1:]]
        if following.size and following.mean() - share > _CLUSTERED * (1 - share):
            return True
    return False


def neighbourhood(
    shape: tuple[int, ...], window: Window = None, samples: int = _SAMPLES
) -> list[int]:
    """The odd widths of a box of about that many samples."""
    if window is None:
        width = round(samples ** (1 / (len(long_axes(shape)) or 1)))
    elif isinstance(window, tuple | list) or np.ndim(window):
        return _box_of(list(window), shape)  # type: ignore[arg-type]
    else:
        width = checks.count(window, "window", _NARROWEST)
    return [min(width, n) | 1 for n in shape]


def _box_of(widths: list[int], shape: tuple[int, ...]) -> list[int]:
    """The odd widths of a box, from the caller's width for each axis."""
    if len(widths) != len(shape):
        raise ValueError(
            f"window has {len(widths)} width(s), but the residual has shape {shape}; give one for "
            "each axis, or one integer for all"
        )
    widths = [checks.count(width, f"window[{axis}]", 1) for axis, width in enumerate(widths)]
    within = list(map(min, widths, shape))
    if math.prod(within) < _NARROWEST:
        raise ValueError(
            f"window {tuple(widths)} holds {math.prod(within)} sample(s) of a residual of shape "
            f"{shape}, and needs at least {_NARROWEST}; widen it, best to about {_SAMPLES} samples"
        )
    return [width | 1 for width in within]


def noise_level(
    size: Array, seen: Array, window: Window, mean: Array | None
) -> tuple[Array, float]:
    """The standard deviation of residuals of this ``size``, and the camera's gain or else zero."""
    unit = float(size.max()) or 1.0
    local = _local_level(size, seen, window)
    if mean is not None and (camera := fit_camera((size[seen] / unit) ** 2, mean[seen] / unit)):
        level = (unit * np.sqrt(camera.variance(mean / unit))).astype(size.dtype)
        # Noise that differs by region may happen to go with the brightness too.
        if not _is_likelier(np.maximum(local, level.min()), level, size, seen):
            return level, unit * camera.gain
    return local, 0.0


def _is_likelier(local: Array, level: Array, size: Array, seen: Array) -> bool:
    """Whether a local level, at the price of its many parameters, explains the inliers better."""
    inliers = seen & (size < OUTLIER * np.maximum(local, level))
    costs = [
        np.mean(np.log(s[inliers]) + np.minimum(size / s, OUTLIER)[inliers] ** 2 / 2)
        for s in (local, level)
    ]
    return bool(costs[0] + 2 / _SAMPLES < costs[1])


def _local_level(size: Array, seen: Array, window: Window) -> Array:
    """The local root mean square of the samples that are not outliers."""
    box, size = neighbourhood(seen.shape, window), filled(size, seen)
    # The median resists outliers, and the opening removes specks where they form a majority.
    level = ndimage.grey_opening(ndimage.median_filter(size, box), box) / MEDIAN_DEVIATION
    unit = float(level.max()) or 1.0
    for _ in range(3):
        kept = seen & (size <= 3 * level)
        relative = np.where(kept, size, 0).astype(float) / unit
        squares = ndimage.uniform_filter(relative**2, box)
        share = ndimage.uniform_filter(kept.astype(float), box)
        mean = np.maximum(squares, 0) / np.maximum(share, 1e-9) / 0.973  # undoes the truncation
        level = np.where(share > 0.1, unit * np.sqrt(mean), level).astype(size.dtype)
    return level


def with_photon_tail(level: Array, gain: float) -> Array:
    """The unit for outliers. A few photons are many deviations where almost none are expected."""
    return level + gain


def classify(size: Array, level: Map, expected: Array) -> Noise:
    """The maps for residuals of length ``size``. Up to ``expected``, the scale is ``level``."""
    outlier = np.clip((size / expected - INLIER) / (OUTLIER - INLIER), 0, 1)
    return Noise(2 - (2 - EXPONENT) * outlier, level + outlier * (size - level))

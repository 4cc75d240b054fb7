"""Exponents and scales that fit a residual."""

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
_EXPONENT = 1.05


class Noise(NamedTuple):
    """The maps of a `Modular`."""

    p: Array
    scale: Array


def fit_noise(
    residual: ArrayLike, window: int | None = None, *, mean: ArrayLike | None = None
) -> Noise:
    """Fit an exponent and a scale to each sample of a residual, robustly.

    Gaussian noise gets the exponent 2, and its local standard deviation as the scale. An outlier
    gets the exponent 1.05, and a scale of its own size, which leaves it little weight. Up to about
    a third of the samples in a window may be outliers.

    Parameters
    ----------
    residual : array_like
        Data minus a first fit, in their 1-D, 2-D or 3-D shape. It may be masked or complex.
    window : int, optional
        The width of the neighbourhood that shares a noise level, in samples along each axis. By
        default it holds about 120 samples.
    mean : array_like, optional
        That first fit, with any offset. Give it for camera counts: the variance then follows it,
        with a gain and a read noise that come from the residual. If the residual shows no such
        dependence, the maps are those without ``mean``.

    Returns
    -------
    p, scale : numpy.ndarray
        Maps for :class:`Modular`. A residual of zeros gets the scale 1.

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
    if mean is not None:
        fit = (
            Layout.of(size, "residual")
            .take(checks.clean(mean, "mean", real=True), "mean")
            .reshape(size.shape)
        )
    level, gain = noise_level(size, seen, window, fit)
    floor = max(0 if gain else 1e-3 * level.max(), 1e-6 * size.max()) or 1.0
    level = np.maximum(level, floor)
    return classify(size, level, with_photon_tail(level, gain))


def check_enough(seen: Array, name: str) -> None:
    """Refuse data that cannot show their noise."""
    if (count := np.count_nonzero(seen)) < FEWEST:
        raise ValueError(
            f"{name} is too small to estimate noise from: it has {count} usable samples, and needs "
            f"at least {FEWEST}; set p and scale yourself"
        )


def neighbourhood(
    shape: tuple[int, ...], window: int | None = None, samples: int = _SAMPLES
) -> list[int]:
    """The odd widths of a box of about that many samples."""
    axes = len(long_axes(shape)) or 1
    width = round(samples ** (1 / axes)) if window is None else checks.count(window, "window", 3)
    return [min(width, n) | 1 for n in shape]


def noise_level(
    size: Array, seen: Array, window: int | None, mean: Array | None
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


def _local_level(size: Array, seen: Array, window: int | None) -> Array:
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
    return Noise(2 - (2 - _EXPONENT) * outlier, level + outlier * (size - level))

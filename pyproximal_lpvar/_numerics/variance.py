"""A variance that follows the mean, as a camera's does."""

from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.typing import Array

#: The median of the absolute value of a standard normal variable.
MEDIAN_DEVIATION = 0.6745
#: No sample counts as expecting fewer photons than this, or one stray photon would rule a fit.
DARKEST = 0.1
#: A gain must be this many standard errors from zero. As many deviations mark an outlier.
_SIGNIFICANT = 5.0


class Camera(NamedTuple):
    """The variance ``gain * (mean - dark) + read``."""

    gain: float
    read: float
    dark: float

    def variance(self, mean: Array) -> Array:
        """The variance of samples with this mean."""
        read = max(self.read, DARKEST * self.gain**2)
        return self.gain * np.maximum(mean - self.dark, 0) + read


def fit_camera(squares: Array, mean: Array, shared: float = 1.0) -> Camera | None:
    """Regress squared noise on the mean, without the outliers; ``None`` if it does not follow it.

    About ``shared`` of the squares hold the information of one independent sample.
    """
    stride = 1 + squares.size // (1 << 20)
    squares, mean = squares[::stride].astype(float), mean[::stride].astype(float)
    dark = float(np.quantile(mean, 0.1))
    light = np.maximum(mean - dark, 0)
    bright = light > 0.1 * np.partition(light, -min(light.size, 10))[-min(light.size, 10)]
    if not bright.any():
        return None
    gain = np.median(squares[bright] / light[bright]) / MEDIAN_DEVIATION**2
    camera = Camera(float(gain), float(np.median(squares)) / MEDIAN_DEVIATION**2, dark)
    for _ in range(6):
        if not camera.gain > 0:
            return None
        variance = camera.variance(mean)
        inliers = squares < (_SIGNIFICANT * (np.sqrt(variance) + camera.gain / 2)) ** 2
        # The variance of a squared Gaussian or Poisson deviation.
        weights = inliers / (variance * (2 * variance + camera.gain**2))
        centre = np.average(light, weights=weights)
        spread = np.dot(weights, (light - centre) ** 2)
        if not spread > 0:
            return None
        gain = np.dot(weights, (light - centre) * squares) / spread
        camera = Camera(
            float(gain), max(float(np.average(squares, weights=weights) - gain * centre), 0.0), dark
        )
    matters = camera.gain * light.max() > camera.read / 2
    return camera if matters and camera.gain > _SIGNIFICANT * (shared / spread) ** 0.5 else None

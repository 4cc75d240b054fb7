"""The error with which a PSF predicts the data. A fit that takes it for signal rings.

It counts as noise that grows with the scene (Mesarović, Galatsanos and Katsaggelos, 1995).
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from pyproximal_lpvar._numerics.boxes import range_over_box
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._numerics.variance import MEDIAN_DEVIATION
from pyproximal_lpvar.noise import INLIER
from pyproximal_lpvar.restoration._reading.blur import Blur
from pyproximal_lpvar.restoration._reading.scene import spatial

#: No PSF predicts the data better than to this fraction of their local contrast.
_LEAST = 0.01
#: A fit leaves about this share of the error's variance in its residual, and absorbs the rest.
_LEFT = 1 / 40
#: It leaves at least this share of the noise, whatever a probe says of the leverage.
_LEAST_NOISE = 0.04
#: Under the right PSF, TV's bias adds up to this share of the absorbed noise to the residual, and
#: at least the second share of what noise leaves there.
_SHRUNK = 0.4, 0.14


def contrast(clean: Array, blur: Blur) -> Array:
    """The range of the data around each sample, spread as far as the blur would spread an error."""
    squares = range_over_box(clean.real, spatial(5, clean.shape)).astype(float) ** 2
    kernel = np.abs(blur.kernel).mean(axis=0, keepdims=True) ** 2
    padded = np.pad(squares, [(k // 2, (k - 1) // 2) for k in kernel.shape], "edge")
    spread = signal.fftconvolve(padded, kernel / kernel.sum(), "valid", range(1, clean.ndim))
    return np.sqrt(spread.clip(0)).astype(clean.real.dtype)


class PsfError(NamedTuple):
    """A fraction of the local contrast, and no less than some level."""

    fraction: float = _LEAST
    level: float = 0.0

    def at(self, contrasts: Array) -> Array:
        """Its standard deviation at each sample."""
        return np.maximum(self.fraction * contrasts, self.level)

    def at_most(self, passed: float) -> "PsfError":
        """A fraction above the share of detail that the blur has ``passed`` would hide it all."""
        return self._replace(fraction=min(self.fraction, max(passed, _LEAST)))

    @classmethod
    def of(cls, residual: Array, scale: Array, leverage: Array, contrasts: Array) -> "PsfError":
        """What the inliers' residual shows beyond the noise that their ``leverage`` leaves."""
        sizes, weights = np.abs(residual) / scale, (contrasts / scale).astype(float) ** 2
        total, steepness = weights.sum(), np.sum(weights**2)
        if not total:
            return cls()
        expected = max(np.sum(weights * (1 - leverage)), _LEAST_NOISE * total)
        excess = np.sum(weights * np.minimum(sizes, INLIER) ** 2) / expected - 1
        # TV shrinks edges, which leaves an excess under the right PSF too.
        shrunk = max(_SHRUNK[0] * (total / expected - 1), _SHRUNK[1])
        excess = max(excess - max(shrunk, np.sqrt(2 * steepness) / total), 0)
        fraction = np.sqrt(_LEAST**2 + excess * total / steepness / _LEFT)
        # The haze of a wide PSF errs where there is no contrast too.
        is_everywhere = np.median(sizes) > 2 * MEDIAN_DEVIATION
        level = np.median(np.abs(residual)) / MEDIAN_DEVIATION if is_everywhere else 0.0
        return cls(float(fraction), float(level))

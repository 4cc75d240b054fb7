"""From the sizes of a residual to the maps."""

from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import EXPONENT
from pyproximal_lpvar.tuning._path import typical

#: In noise levels: how far outliers must lie beyond the Gaussian samples of their rank, the least
#: size of one, and how much further one of them must reach before any is believed.
_MARGIN, _LEAST, _PROOF = 0.7, 2.5, 0.5
#: Over so many levels more, a sample turns from Gaussian noise into an outlier.
_RAMP = 1.5
#: The fewest samples in a line that can have a level of its own, or be found dead.
LINE = 8
#: Data with no more values than this show no step, since those may be the values of impulses.
_VALUES = 3
#: No level is below this share of a typical sample. The solves do not resolve less.
_FINEST = 1e-4


class Noise(NamedTuple):
    """Gaussian noise of some ``level``, and outliers of their own ``sizes``."""

    level: Map
    sizes: Map = 0.0
    #: From 0 for an ordinary sample to 1 for an outlier.
    outlier: Map = 0.0

    @classmethod
    def of(cls, sizes: Array, seen: Array, level: Map, expected: Map = 0.0) -> "Noise":
        """Find the outliers among residuals, of which none up to the ``expected`` level is one.

        The bar falls as more samples pass it (Benjamini and Hochberg, 1995).
        """
        scores = sizes / np.maximum(level, expected)
        falling = np.sort(scores[seen])[::-1]
        gaussian = np.sqrt(2 * np.log(falling.size / np.arange(1, falling.size + 1)))
        bars = np.maximum(gaussian + _MARGIN, _LEAST)
        if not (above := np.flatnonzero(falling > bars + _PROOF)).size:
            return cls(level)
        return cls(level, sizes, np.clip((scores - bars[above[-1]]) / _RAMP, 0, 1))

    @property
    def maps(self) -> tuple[Map, Map]:
        """The ``p`` and the ``scale`` of a `Modular`."""
        p = 2 - (2 - EXPONENT) * self.outlier
        return p, self.level + self.outlier * (self.sizes - self.level)


def stuck_lines(y: Array, seen: Array) -> list[Array]:
    """For each axis with such lines, the samples of those that hold one value in noisy data."""
    axes, found = long_axes(y.shape), []
    for axis in axes if len(axes) > 1 else ():
        first = np.take_along_axis(y, seen.argmax(axis, keepdims=True), axis)
        is_long = seen.sum(axis, keepdims=True) >= LINE
        if (is_stuck := is_long & np.all((y == first) | ~seen, axis, keepdims=True)).any():
            found.append(is_stuck & seen)
    alive = y[seen & ~np.any(found, axis=0)]
    is_noisy = np.count_nonzero(np.diff(alive)) > max(alive.size / 2, LINE**2)
    return found if is_noisy else []


def between(samples: Array, alive: Array) -> Array:
    """Those of the ``samples`` that have live ones on both sides."""
    inner = np.zeros_like(samples)
    for axis in long_axes(samples.shape):
        before = np.logical_or.accumulate(alive, axis)
        inner |= before & np.flip(np.logical_or.accumulate(np.flip(alive, axis), axis), axis)
    return samples & inner


def least_level(y: Array, seen: Array) -> float:
    """Half the step between the values of the data, such as one photon, but never zero."""
    values = np.unique(y.real[seen])
    step = np.diff(values).min() if values.size > _VALUES else 0.0
    return float(max(step / 2, _FINEST * typical(np.abs(y[seen])))) or 1.0

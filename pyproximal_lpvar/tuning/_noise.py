"""From the sizes of a residual to the maps."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import EXPONENT

#: In noise levels: how far outliers must lie beyond the Gaussian samples of their rank, the least
#: size of one, and how much further one of them must reach before any is believed.
_MARGIN, _LEAST, _PROOF = 0.7, 2.5, 0.5
#: Over so many levels more, a sample turns from Gaussian noise into an outlier.
_RAMP = 1.5
#: Outliers come in bursts if, of those beyond so many levels, more than this share have another one
#: next. Scattered ones that dense could not be told from the signal. What a fit leaves of an edge
#: is clustered too, but smaller.
_BURST, _IN_BURSTS = 6.0, 0.5
#: A fit follows a part of each burst, so samples this near to an outlier then count as ones.
_BURST_REACH = 2
#: New maps must lower the score by this factor, and by more for each share of the data that they
#: reject, since what they reject is not scored.
_BETTER, _PRICE = 0.98, 6.0
#: The width of a sample's neighbourhood, and how many widths it reaches over a cluster of outliers.
_WIDTH, _REACH = 1.5, 8.0
#: The detail of a photograph is seldom missed by more than this multiple of the errors around it.
DETAIL = 20.0
#: A neighbourhood holds such detail if its errors are this multiple of the usual ones.
BUSY = 1.5
#: Data with no more values than this show no step, since those may be the values of impulses.
_VALUES = 3
#: The share of the spread of a fit that the solves resolve.
_FINEST = 1e-3


class Noise(NamedTuple):
    """Gaussian noise of some ``level``, and outliers of their own ``sizes``."""

    level: Map
    sizes: Map = 0.0
    #: From 0 for an ordinary sample to 1 for an outlier.
    outlier: Map = 0.0
    #: The size of each outlier, or of the largest near it in a burst.
    peaks: Map = 0.0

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
        outlier = np.clip((scores - bars[above[-1]]) / _RAMP, 0, 1)
        box = [1 + 2 * _BURST_REACH * _has_bursts(scores > _BURST, a) for a in range(seen.ndim)]
        wide, peaks = (ndimage.maximum_filter(v, box) for v in (outlier, sizes * (outlier > 0)))
        return cls(level, sizes, wide * seen, np.maximum(peaks, level))

    def where(self, condition: Array, other: "Noise") -> "Noise":
        """This noise where the condition holds, and elsewhere the outliers of the other."""
        pairs = zip(self[1:], other[1:], strict=True)
        return Noise(self.level, *(np.where(condition, ours, theirs) for ours, theirs in pairs))

    @property
    def maps(self) -> tuple[Map, Map]:
        """The ``p`` and the ``scale`` of a `Modular`."""
        p = 2 - (2 - EXPONENT) * self.outlier
        return p, self.level + self.outlier * (self.peaks - self.level)


def is_better(new: Noise, after: float, old: Noise, before: float) -> bool:
    """Whether new maps are worth taking, from the scores of both on the same samples."""
    rejected = np.mean(new.outlier) - np.mean(old.outlier)
    return bool(after * (1 + _PRICE * rejected) <= _BETTER * before)


def local_errors(sizes: Array, usable: Array) -> Array:
    """The geometric mean of the usable errors around each sample, or infinity if there are none."""
    usable = usable & (sizes > 0)
    logs, count = (
        ndimage.gaussian_filter(v, _WIDTH, mode="wrap", truncate=_REACH)
        for v in (np.log(np.where(usable, sizes, 1.0)), usable * 1.0)
    )
    return np.exp(np.divide(logs, count, out=np.full(sizes.shape, np.inf), where=count > 0))


def _has_bursts(is_outlier: Array, axis: int) -> bool:
    along = np.moveaxis(is_outlier, axis, 0)
    return bool(np.count_nonzero(along[1:] & along[:-1]) > _IN_BURSTS * np.count_nonzero(along))


class Resolution(NamedTuple):
    """Half the step between the data's values, such as a photon, and what a solve resolves."""

    half_step: float
    finest: float

    @classmethod
    def of(cls, y: Array, spread: float) -> "Resolution":
        """For data whose signal has that spread."""
        values = np.unique(y.real)
        step = np.diff(values).min() if values.size > _VALUES else 0.0
        return cls(float(step / 2), _FINEST * spread)

    @property
    def least(self) -> float:
        """The lowest level that is taken for noise."""
        return max(self)

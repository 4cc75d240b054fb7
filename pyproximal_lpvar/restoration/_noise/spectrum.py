"""The spectrum of the noise, from the cosine transform of the quietest patches.

Demosaicing, resampling and compression empty the highest frequencies, where white noise shows
best. The middle ones then tell the level.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.noise import NEAR, OUTLIER
from pyproximal_lpvar.restoration._inputs.blur import Blur

#: The share of the patches that count as quiet.
_QUIET = 0.2
#: The middle frequencies, as fractions of Nyquist's. The low ones are an octave below.
_MIDDLE = 0.29, 0.52


class Spectrum(NamedTuple):
    """The variance of each cosine of a patch. The first axis counts the channels' cosines."""

    variances: Array
    #: The mean fourth power of the middle ones, in their own units: 3 for Gaussian noise.
    kurtosis: float

    @property
    def _radii(self) -> Array:
        grids = np.meshgrid(*(np.arange(k) / k for k in self.variances.shape[1:]), indexing="ij")
        return np.sqrt(sum(grid**2 for grid in grids))

    def ring(self, octave: int = 0) -> Array:
        """Which frequencies are the middle ones, or so many octaves below them."""
        low, high = np.divide(_MIDDLE, 2**octave)
        return (low <= self._radii) & (self._radii <= high)

    @property
    def middle(self) -> Array:
        """The variance at the middle frequencies, for each of the channels' cosines."""
        return np.median(self.variances[:, self.ring()], axis=1)

    @property
    def top(self) -> Array:
        """The same at the highest quarter of the frequencies."""
        return self.variances[:, self._radii >= np.quantile(self._radii, 0.75)].mean(axis=1)

    def beyond(self, blur: Blur) -> float:
        """The variance, in the highest ring that has any, that a blurred scene cannot account for.

        Each ring bounds what the scene can put into the octave above it. A scene may be white at
        low frequencies, but by the middle ones its power falls at least as one over the frequency.
        """
        variances, octave = self.variances.mean(axis=0), 0
        while np.count_nonzero(below := self.ring(octave + 1)) > 2 or (not octave and below.any()):
            ring = self.ring(octave)
            scene = _of_blurred_scene(blur, variances.shape, is_white=octave > 0)
            strength = np.mean(variances[below] / scene[below])
            rest = np.median((variances - strength * scene)[ring])
            if rest > max(np.median(variances[ring]) / 2, 2 * self.top.mean()):
                return float(rest)
            octave += 1
        return 0.0

    def of_noise(self) -> Array:
        """The variances, with those that a scene would swamp no higher than the ring above them."""
        lowest = self._radii < _MIDDLE[0] / 2
        limit = self.variances[:, ~lowest].max(axis=1).reshape(-1, *(1,) * self._radii.ndim)
        return np.where(lowest, limit, self.variances)


def _gains(narrow: int, wide: int) -> Array:
    """How much of each cosine of a wide patch gets into each of a narrow one inside it."""
    small, large = (scipy.fft.dct(np.eye(k), norm="ortho", axis=0) for k in (narrow, wide))
    return np.mean((sliding_window_view(large, narrow, 1) @ small.T) ** 2, axis=1).T


def in_bands(variances: Array, patch: Shape) -> Array:
    """The variances of the cosines of another patch, which is no wider."""
    for narrow, wide in zip(patch, variances.shape, strict=True):
        variances = np.tensordot(variances, _gains(narrow, wide), (0, 1))
    return variances


def _of_blurred_scene(blur: Blur, patch: Shape, is_white: bool) -> Array:
    lengths = [max(4 * w, k) if w > 1 else k for w, k in zip(patch, blur.widths[1:], strict=True)]
    squares = functools.reduce(np.add.outer, [scipy.fft.fftfreq(n) ** 2 for n in lengths])
    squares.flat[0] = 1
    power = np.mean(np.abs(scipy.fft.fftn(blur.kernel, lengths)) ** 2, axis=0)
    power /= 1 if is_white else squares**0.5
    for width, n in zip(patch, lengths, strict=True):
        cosines = scipy.fft.dct(np.eye(width), norm="ortho", axis=0)
        power = np.tensordot(power, np.abs(scipy.fft.fft(cosines, n)) ** 2, (0, 1))
    return power + np.finfo(float).tiny


def measure(values: Array, usable: Array, width: int) -> Spectrum | None:
    """The spectrum in patches of this width, or ``None`` if too few of them are usable."""
    axes = long_axes(values.shape, 1)
    patch = [min(len(values), 3), *(min(width, n // 2) or 1 for n in values.shape[1:])]
    steps = tuple(slice(None, None, max(k // 2, 1)) for k in patch)
    within = tuple(range(values.ndim, 2 * values.ndim))
    whole = sliding_window_view(usable, patch)[steps].all(axis=within)
    if whole.sum() * _QUIET < NEAR / 5 or math.prod(patch[1:]) < NEAR:
        return None
    windows = sliding_window_view(values, patch)[steps]
    squares = np.abs(scipy.fft.dctn(windows, axes=within, norm="ortho")) ** 2
    spectrum = Spectrum(np.zeros(patch), 3.0)
    # Neighbours that do not overlap a patch say how busy it is, so that its own noise has no say.
    energy = squares[..., spectrum.ring() | spectrum.ring(1)].sum(axis=(-1, -2)) * whole
    around = np.ones([5 if axis in axes else 1 for axis in range(values.ndim)])
    around[tuple(slice(1, 4) if k > 1 else slice(None) for k in around.shape)] = 0
    total, count = (ndimage.correlate(a * 1.0, around, mode="constant") for a in (energy, whole))
    busy = np.where(count > 0, total / np.maximum(count, 1), energy)
    # A patch may hold an edge although its neighbours are calm.
    busy[~whole | (energy > OUTLIER**2 * np.quantile(energy[whole], _QUIET))] = np.inf
    quiet = squares[busy <= np.quantile(busy[np.isfinite(busy)], _QUIET)].astype(float)
    variances = quiet.mean(axis=0) + np.finfo("f4").tiny
    return Spectrum(variances, float(np.mean((quiet / variances)[..., spectrum.ring()] ** 2)))

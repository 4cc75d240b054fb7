"""The cosine transforms of half-overlapping patches, in which the noise is measured."""

import functools
import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape

#: The width of a patch, by the number of axes. Wider ones would seldom miss every edge.
_WIDTHS = {1: 16, 2: 8, 3: 4}
#: The patches on each side that count as near, likewise. They hold a few hundred samples.
_REACH = {1: 7, 2: 1, 3: 1}
#: The share of a patch that must be no gap, if it is to show the noise.
_LEAST_MEASURED = 0.15
#: This quantile of the steps between neighbours lies among the flats, even in small print.
_FLATS = 0.3
#: Between these ratios of the flats' variance to that of all steps, a patch turns from edges into
#: noise. Gaussian noise has a ratio of one, which chance seldom takes under the second.
_GAUSSIAN = 0.06, 0.2


@functools.cache
def basis(width: int) -> Array:
    """The cosines along one axis, as the rows of an orthogonal matrix."""
    return scipy.fft.dct(np.eye(width), norm="ortho", axis=0)


def radii(patch: Shape) -> Array:
    """The frequency of each cosine, where 1 is Nyquist's along one axis."""
    return np.linalg.norm(np.indices(patch).T / patch, axis=-1).T


def patch_of(shape: Shape, samples: int) -> Shape:
    """A patch of about so many ``samples``."""
    width = round(samples ** (1 / max(len(long_axes(shape)), 1)))
    return tuple(min(width, n) for n in shape)


def in_patch(spectrum: Array, patch: Shape) -> Array:
    """The variances of the cosines of another patch, by how much each shares with each."""
    for new, old in zip(patch, spectrum.shape, strict=True):
        narrow, wide = sorted((new, old))
        shared = np.mean((sliding_window_view(basis(wide), narrow, 1) @ basis(narrow).T) ** 2, 1)
        shared = shared if old == wide else shared.T
        spectrum = np.tensordot(spectrum, shared / shared.sum(axis=0), (0, 0))
    return spectrum


class Patches:
    """The patches of one channel, whose ``gaps`` hold predictions.

    Steps of less than the ``least`` are rounding. A ``blank`` is white noise with the same gaps,
    filled in the same way, and shows how much of the noise the predictions lack.
    """

    def __init__(
        self, values: Array, gaps: Array, least: float, blank: Array | None, is_blurred: bool
    ) -> None:
        self._shape, axes = values.shape, len(long_axes(values.shape))
        self.patch = tuple(max(min(_WIDTHS.get(axes, 2), n // 2), 1) for n in values.shape)
        self._steps = [max(k // 2, 1) for k in self.patch]
        #: The box of patches that count as near one.
        self.reach = [2 * _REACH.get(axes, 1) * (k > 1) + 1 for k in self.patch]
        self.means = self.mean_of(values.real) * np.isrealobj(values)
        measured = np.maximum(self.mean_of(~gaps), _LEAST_MEASURED)
        #: Of each patch's cosines without its mean, on the last axis.
        self.squares = self._squares(values)
        #: A patch shows no noise if it is constant, as where it is clipped, or mostly gaps.
        self.usable = (measured > _LEAST_MEASURED) & (self.squares.sum(axis=-1) > least**2 / 100)
        self.squares /= measured[..., None]
        if blank is not None and self.usable.any():
            left = (self._squares(blank) / measured[..., None])[self.usable].mean(axis=0)
            self.squares /= self.smoothed(left)
        self.squares += least**2 / 100
        #: Whether a patch is mostly flat, but for some edges.
        self.has_edges = np.zeros_like(self.usable)
        if not is_blurred and long_axes(self.patch):
            flats, weight = (
                v[..., None].astype(self.squares.dtype) for v in self._flats(values, gaps, least)
            )
            self.squares = self.squares ** (1 - weight) * flats**weight
            self.has_edges = weight[..., 0] > 0.5

    def _windows(self, values: Array) -> Array:
        starts = tuple(slice(None, None, step) for step in self._steps)
        return sliding_window_view(values, self.patch)[starts]

    def _squares(self, values: Array) -> Array:
        bands = scipy.fft.dctn(self._windows(values), axes=range(-values.ndim, 0), norm="ortho")
        return np.abs(bands.reshape(*self.means.shape, -1)[..., 1:]) ** 2

    def _flats(self, values: Array, gaps: Array, least: float) -> tuple[Array, Array]:
        """The variance between the edges of each patch, and how far it is flat but for those."""
        windows = self._windows(np.where(gaps, np.nan, values.real + values.imag))
        parts = [np.diff(windows, axis=values.ndim + axis) for axis in long_axes(self.patch)]
        steps = np.concatenate([part.reshape(*self.means.shape, -1) for part in parts], axis=-1)
        steps = np.sort(np.abs(steps, out=steps))
        count = np.maximum(np.isfinite(steps).sum(axis=-1), 1)
        flat = np.take_along_axis(steps, (_FLATS * count[..., None]).astype(int), -1)[..., 0]
        flat = np.maximum(flat, least) / special.ndtri((1 + _FLATS) / 2)
        ratio = np.fmin(flat**2 * count / (np.nansum(steps**2, axis=-1) + least**2), 1)
        return np.nan_to_num(flat**2 / 2, nan=1), np.interp(ratio, _GAUSSIAN, (1, 0))

    def smoothed(self, spectra: Array) -> Array:
        """The mean of each cosine's entry and those of the next frequencies."""
        whole = np.pad(spectra.reshape(-1, spectra.shape[-1]), [(0, 0), (1, 0)])
        total, count = (
            ndimage.uniform_filter(v.reshape(-1, *self.patch), (1, *[3] * len(self.patch)))
            for v in (whole, np.sign(np.arange(math.prod(self.patch)), dtype=float))
        )
        return (total / count).reshape(whole.shape)[:, 1:].reshape(spectra.shape)

    def mean_of(self, values: Array) -> Array:
        """The mean of a map over each patch."""
        values = np.broadcast_to(values.astype(np.result_type(values, "f4")), self._shape)
        for axis, (k, step) in enumerate(zip(self.patch, self._steps, strict=True)):
            windows = sliding_window_view(values, k, axis)
            values = windows[(slice(None),) * axis + (slice(None, None, step),)].mean(axis=-1)
        return values

    def near(self, values: Array) -> Array:
        """The geometric mean over each patch and the usable ones near it."""
        logs = np.log(values, dtype=float)
        total, count = (ndimage.uniform_filter(v * self.usable, self.reach) for v in (logs, 1.0))
        return np.exp(np.where(count > 1e-6, total / np.maximum(count, 1e-6), logs))

    def at_samples(self, values: Array) -> Array:
        """A map of the patches, interpolated between their centres."""
        for axis, (n, k, step) in enumerate(zip(self._shape, self.patch, self._steps, strict=True)):
            places = np.clip((np.arange(n) - (k - 1) / 2) / step, 0, values.shape[axis] - 1)
            below, above = (values.take(f(places).astype(int), axis) for f in (np.floor, np.ceil))
            share = (places % 1).astype(values.dtype).reshape(-1, *[1] * (values.ndim - axis - 1))
            values = below + share * (above - below)
        return values

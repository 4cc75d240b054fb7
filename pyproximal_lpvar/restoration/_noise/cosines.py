"""The cosine transforms of half-overlapping patches, in which all of the noise is measured."""

import functools

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.restoration._inputs.scene import LEAST_LEVEL

#: A bright patch is clipped if over this share of it lies at the largest value of all.
_CLIPPED = 0.02
#: The share of a patch that must be no gap, if it is to show the noise.
_LEAST_MEASURED = 0.25
#: Samples that differ by less than this are equal but for rounding.
_TIE = LEAST_LEVEL / 100


def patch_of(shape: Shape, samples: int, count: int = 1) -> Shape:
    """A patch of about so many ``samples``, or a smaller one of which ``count`` fit each axis."""
    width = round(samples ** (1 / max(len(long_axes(shape)), 1)))
    return tuple(max(min(width, n // count), 1) for n in shape)


def frequencies(patch: Shape) -> Array:
    """Those of each cosine along each axis, where 1 is Nyquist's."""
    return (np.indices(patch).T / patch).T


def radii(patch: Shape) -> Array:
    """The frequency of each cosine."""
    return np.linalg.norm(frequencies(patch), axis=0)


@functools.cache
def basis(width: int) -> Array:
    """The cosines along one axis, as the rows of an orthogonal matrix."""
    return scipy.fft.dct(np.eye(width), norm="ortho", axis=0)


class Cosines:
    """The patches of one channel, whose ``gaps`` hold predictions."""

    def __init__(self, values: Array, gaps: Array, patch: Shape) -> None:
        self.patch, self._shape = patch, values.shape
        self._steps = [max(k // 2, 1) for k in patch]
        self._within = tuple(range(values.ndim, 2 * values.ndim))
        bands = scipy.fft.dctn(self._windows(values), axes=self._within, norm="ortho")
        bands = bands.reshape(*bands.shape[: values.ndim], -1)
        self.means = bands[..., 0].real / bands.shape[-1] ** 0.5 * np.isrealobj(values)
        bands[..., 0] = 0
        measured = 1 - self.mean_of(gaps)
        #: Of each patch's cosines, on the last axis. Predictions lack their share of the noise.
        self.squares = np.abs(bands) ** 2 / np.maximum(measured, _LEAST_MEASURED)[..., None]
        top, along = values.real.max(), np.argmax(values.shape)
        is_clipped = self.mean_of(values.real == top) > _CLIPPED
        is_clipped &= self.means > (top + values.real.min()) / 2
        changes = np.abs(np.diff(values, axis=along, prepend=values.take([0], along))) > _TIE
        #: The share of each patch's samples that differ from the one before them.
        self.changes = self.mean_of(changes & ~gaps & ~np.roll(gaps, 1, along))
        #: A patch shows no noise if it is mostly gaps, clipped, or constant.
        self.shown = (measured > _LEAST_MEASURED) & ~is_clipped
        self.usable = self.shown & (self.changes > 0) & (self.squares.max(axis=-1) > _TIE**2)

    def _windows(self, values: Array) -> Array:
        starts = tuple(slice(None, None, step) for step in self._steps)
        return sliding_window_view(values, self.patch)[starts]

    def mean_of(self, values: Array) -> Array:
        """The mean of a map over each patch."""
        values = values.astype(np.result_type(values, np.float32), copy=False)
        for axis, (k, step) in enumerate(zip(self.patch, self._steps, strict=True)):
            windows = sliding_window_view(values, k, axis)
            values = windows[(slice(None),) * axis + (slice(None, None, step),)].mean(axis=-1)
        return values

    def near(self, values: Array) -> Array:
        """The mean over each patch and those that overlap it."""
        return self._mean(values, np.ones((3,) * values.ndim))

    def around(self, values: Array) -> Array:
        """The mean over the next patches that share no sample, and so no noise, with a patch."""
        ring = np.zeros((5,) * values.ndim)
        ring[(slice(None, None, 2),) * values.ndim] = 1
        ring[(2,) * values.ndim] = 0
        return self._mean(values, ring)

    def _mean(self, values: Array, box: Array) -> Array:
        total, count = (
            ndimage.correlate(v * self.usable, box, mode="constant") for v in (values, 1.0)
        )
        return np.where(count > 0, total / np.maximum(count, 1), values)

    def at_samples(self, values: Array) -> Array:
        """A map of the patches, interpolated between their centres."""
        for axis, (n, k, step) in enumerate(zip(self._shape, self.patch, self._steps, strict=True)):
            places = np.clip((np.arange(n) - (k - 1) / 2) / step, 0, values.shape[axis] - 1)
            below, above = (values.take(f(places).astype(int), axis) for f in (np.floor, np.ceil))
            share = (places % 1).astype(values.dtype).reshape(-1, *[1] * (values.ndim - axis - 1))
            values = below + share * (above - below)
        return values

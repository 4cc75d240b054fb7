"""The operator of a restoration, and what it takes to lie outside the frame."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops
import scipy.fft
from pylops.signalprocessing import ConvolveND

from pyproximal_lpvar._numerics.typing import Array, Shape, Slices
from pyproximal_lpvar._upstream.convolutions import as_convolution
from pyproximal_lpvar.operators import valid_convolution

BOUNDARIES = ("zero", "periodic", "unknown")


@dataclass(frozen=True, eq=False)
class Blur:
    """``y[i] = sum_j kernel[j] * x[i + centre - j]``, with the centre inside the kernel.

    The first axis holds the channels, which are never mixed. It has one kernel, or one for each.
    """

    kernel: Array
    centre: Shape

    @classmethod
    def of_operator(cls, Op: Any, shape: Shape) -> "Blur | None":
        """The blur of a PyLops convolution on a channel of this shape, confirmed by a probe."""
        band = as_convolution(Op)
        if band is None or [n for n in band.dims if n > 1] != [n for n in shape if n > 1]:
            return None
        sides = zip(band.shift, band.kernel.shape, strict=True)
        pads = [(max(-shift, 0), max(shift + 1 - k, 0)) for shift, k in sides]
        kernel = np.pad(band.kernel, pads)
        taps = iter(
            (k, max(s, 0))
            for k, s, n in zip(kernel.shape, band.shift, band.dims, strict=True)
            if n > 1
        )
        widths, centre = zip(*(next(taps) if n > 1 else (1, 0) for n in shape), strict=True)
        if math.prod(widths) != kernel.size:
            return None
        blur = cls(kernel.reshape(1, *widths), (0, *centre))
        x = np.random.default_rng(0).standard_normal(Op.shape[1])
        theirs = Op.matvec(x)
        error = np.linalg.norm(blur.operator((1, *shape), "zero", kernel.dtype).matvec(x) - theirs)
        return blur if error <= 1e-5 * np.linalg.norm(theirs) else None

    @property
    def widths(self) -> Shape:
        """How many samples it mixes along each axis."""
        return (1, *self.kernel.shape[1:])

    @property
    def keeps_the_mean(self) -> bool:
        """False for a wavelet, whose data cannot show the levels of a picture."""
        return bool(abs(self.kernel.sum()) > 0.1 * np.abs(self.kernel).sum())

    def frame(self, shape: Shape) -> Slices:
        """Where a frame lies in the scene that contributes to it."""
        starts = (k - 1 - c for k, c in zip(self.widths, self.centre, strict=True))
        return tuple(slice(start, start + n) for start, n in zip(starts, shape, strict=True))

    def operator(self, shape: Shape, boundary: str, dtype: np.dtype) -> pylops.LinearOperator:
        """The operator to a frame of this shape from its scene, which known borders leave as is."""
        if len(self.kernel) > 1:
            parts = [
                Blur(kernel[None], self.centre).operator((1, *shape[1:]), boundary, dtype)
                for kernel in self.kernel
            ]
            dims = (len(parts), *parts[0].dims[1:])
            return pylops.LinearOperator(pylops.BlockDiag(parts), dims=dims, dimsd=shape)
        kernel = self.kernel.astype(
            dtype if self.kernel.dtype.kind == "c" else np.finfo(dtype).dtype
        )
        if boundary == "zero":
            return ConvolveND(shape, kernel, self.centre, tuple(range(len(shape))), dtype=dtype)
        Op = valid_convolution(shape, kernel)
        if boundary == "periodic":
            for axis, (n, part) in enumerate(zip(shape, self.frame(shape), strict=True)):
                if Op.dims[axis] > n:
                    rows = (np.arange(Op.dims[axis]) - part.start) % n
                    narrower = (*Op.dims[:axis], n, *Op.dims[axis + 1 :])
                    Op = Op @ pylops.Restriction(narrower, rows, axis=axis, dtype=dtype)
        return Op


class CachedBlur(pylops.LinearOperator):
    """`Blur.operator` on the least grid, with the kernel's spectrum kept.

    It transforms one axis at a time, and so skips the padding of the others.
    """

    def __init__(self, blur: Blur, shape: Shape, boundary: str, dtype: np.dtype) -> None:
        whole = tuple(n + k - 1 for n, k in zip(shape, blur.widths, strict=True))
        super().__init__(dtype=dtype, dims=whole if boundary == "unknown" else shape, dimsd=shape)
        centre = np.subtract(blur.widths, 1) if boundary == "unknown" else np.array(blur.centre)
        reach = np.maximum(centre, np.subtract(blur.widths, 1) - centre)
        grid = [scipy.fft.next_fast_len(int(n), real=True) for n in shape + reach]
        grid = list(shape) if boundary == "periodic" else grid
        axes = [axis for axis, k in enumerate(blur.widths) if k > 1] or [len(shape) - 1]
        #: The length of the transform along each axis, in the order in which they are taken.
        self._lengths = {axis: grid[axis] for axis in reversed(axes)}
        sides = list(zip(blur.kernel.shape, centre, grid, strict=True))
        wrapped = np.zeros([n if k > 1 else 1 for k, _, n in sides], dtype)
        np.add.at(wrapped, np.ix_(*((np.arange(k) - c) % n for k, c, n in sides)), blur.kernel)
        self._spectrum = self._transform(wrapped)

    def _transform(self, values: Array) -> Array:
        for axis, n in self._lengths.items():
            values = (scipy.fft.rfft if np.isrealobj(values) else scipy.fft.fft)(values, n, axis)
        return values

    def _filter(self, values: Array, response: Array, shape: Shape) -> Array:
        values = self._transform(values.astype(self.dtype, copy=False))
        values *= response
        for left, (axis, n) in reversed(list(enumerate(self._lengths.items()))):
            inverse = scipy.fft.ifft if left or self.dtype.kind == "c" else scipy.fft.irfft
            values = inverse(values, n, axis, overwrite_x=True)
            values = values[(slice(None),) * axis + (slice(shape[axis]),)]
        return values.ravel()

    def _matvec(self, x: Array) -> Array:
        return self._filter(x.reshape(self.dims), self._spectrum, self.dimsd)

    def _rmatvec(self, y: Array) -> Array:
        return self._filter(y.reshape(self.dimsd), self._spectrum.conj(), self.dims)

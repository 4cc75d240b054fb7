"""Shift-invariant filters, and their application on a periodic grid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.signal

from pyproximal_lpvar._numerics.typing import Array, Shape, Slices


@dataclass(frozen=True, eq=False)
class Filter:
    """``out[i] = sum_j kernel[j] * x[i + shift - j]`` for ``i`` in ``window``, and zero elsewhere.

    Outside ``dims``, ``x`` is zero, or along ``periodic`` axes repeats. Last, the flat ``out`` is
    multiplied by ``weights``, and only the entries ``index`` are kept. If it is ``batched``, the
    first axis of the kernel holds one kernel for each entry of that axis of ``x``.
    """

    dims: Shape
    kernel: Array
    shift: Shape
    shape: Shape
    window: Slices
    periodic: tuple[bool, ...]
    weights: Array | None = None
    index: Array | None = None
    batched: bool = False

    @classmethod
    def identity(cls, dims: Shape) -> "Filter":
        """The filter that changes nothing."""
        axes, whole = len(dims), tuple(slice(0, n) for n in dims)
        return cls(dims, np.ones((1,) * axes), (0,) * axes, dims, whole, (False,) * axes)

    @classmethod
    def batch(cls, bands: Sequence["Filter"]) -> "Filter | None":
        """One filter that applies each of these to its own part of the model, if they are alike."""
        first = bands[0]
        geometries = [(b.dims, b.shape, b.window, b.periodic) for b in bands]
        plain = all(b.weights is None and b.index is None and not b.batched for b in bands)
        if not plain or geometries.count(geometries[0]) < len(bands):
            return None
        shift = np.max([b.shift for b in bands], axis=0)
        ends = np.max([shift - b.shift + b.kernel.shape for b in bands], axis=0)
        pads = (np.c_[shift - b.shift, ends - (shift - b.shift) - b.kernel.shape] for b in bands)
        kernel = np.array([np.pad(b.kernel, pad) for b, pad in zip(bands, pads, strict=True)])
        count = len(bands)
        return cls(
            (count, *first.dims),
            kernel,
            (0, *shift.tolist()),
            (count, *first.shape),
            (slice(0, count), *first.window),
            (False, *first.periodic),
            batched=True,
        )

    @property
    def widths(self) -> Shape:
        """How many entries it mixes along each axis."""
        return (1, *self.kernel.shape[1:]) if self.batched else self.kernel.shape

    @property
    def size(self) -> int:
        """The number of entries that it returns."""
        return math.prod(self.shape) if self.index is None else self.index.size

    @property
    def is_whole(self) -> bool:
        """Whether the window leaves nothing out."""
        return self.window == tuple(slice(0, n) for n in self.shape)

    @property
    def is_complex(self) -> bool:
        """Whether it turns real entries into complex ones."""
        return any(a is not None and a.dtype.kind == "c" for a in (self.kernel, self.weights))

    @property
    def is_pointwise(self) -> bool:
        """Whether it mixes and moves no entries, so that their shape does not matter."""
        return self.kernel.size == 1 and self.shape == self.dims and not any(self.shift)

    def reshaped(self, dims: Shape) -> "Filter":
        """A pointwise filter, for the same entries in another shape."""
        kernel = self.kernel.reshape((1,) * len(dims))
        return replace(Filter.identity(dims), kernel=kernel, weights=self.weights, index=self.index)

    def then(self, other: "Filter") -> "Filter":
        """This filter followed by ``other``, but for what lies near an edge between the two."""
        window = []
        for own, outer, shift, k in zip(
            self.window, other.window, other.shift, other.kernel.shape, strict=True
        ):
            cut = k == 1 and not any(other.periodic)
            start, stop = max(own.start - shift, outer.start), min(own.stop - shift, outer.stop)
            window.append(slice(start, max(start, stop)) if cut else outer)
        dtype = np.result_type(self.kernel, other.kernel)
        return Filter(
            self.dims,
            # With two types, SciPy casts memory that it has not set, and warns now and then.
            scipy.signal.convolve(self.kernel.astype(dtype), other.kernel.astype(dtype)),
            tuple(np.add(self.shift, other.shift).tolist()),
            other.shape,
            tuple(window),
            tuple(np.logical_or(self.periodic, other.periodic).tolist()),
        )

    def adjoint(self) -> "Filter":
        """The adjoint, as if the window were whole."""
        shift = tuple(k - 1 - s for k, s in zip(self.kernel.shape, self.shift, strict=True))
        kernel, whole = np.flip(self.kernel).conj(), Filter.identity(self.dims)
        return replace(whole, dims=self.shape, kernel=kernel, shift=shift)

    def with_columns(self, count: int) -> "Filter":
        """The filter for that many right-hand sides on a last axis."""
        index = (
            None if self.index is None else (count * self.index[:, None] + np.arange(count)).ravel()
        )
        return Filter(
            (*self.dims, count),
            self.kernel[..., None],
            (*self.shift, 0),
            (*self.shape, count),
            (*self.window, slice(0, count)),
            (*self.periodic, False),
            None if self.weights is None else np.repeat(self.weights, count),
            index,
            self.batched,
        )

    def reads(self, axis: int) -> tuple[int, int]:
        """The range of the entries of ``x`` that it uses."""
        window, shift = self.window[axis], self.shift[axis]
        return window.start + shift - self.widths[axis] + 1, window.stop + shift

    def leaves(self, axis: int) -> bool:
        """Whether it uses entries outside ``dims``."""
        start, stop = self.reads(axis)
        return start < 0 or stop > self.dims[axis]

    def taps(self) -> Iterator[tuple[complex, Slices]]:
        """Each coefficient, with the part of ``x`` that it multiplies."""
        for place in np.argwhere(self.kernel):
            moves = zip(self.window, np.subtract(self.shift, place), strict=True)
            yield (
                self.kernel[tuple(place)].item(),
                tuple(slice(w.start + m, w.stop + m) for w, m in moves),
            )

    def select(self, out: Array) -> Array:
        """Apply the weights and the index to the flat ``out``, which it may overwrite."""
        if self.weights is not None:
            out *= self.weights
        return out if self.index is None else out[self.index]

    def unselect(self, y: Array) -> Array:
        """The adjoint of `select`, in the filter's shape."""
        if self.index is not None:
            y, kept = np.zeros(math.prod(self.shape), y.dtype), y
            y[self.index] = kept
        if self.weights is not None:
            y = (y * self.weights.conj()).astype(y.dtype, copy=False)
        return y.reshape(self.shape)


def around(window: Slices, shape: Shape) -> list[Slices]:
    """The slabs that make up all of an array but a window."""
    return [
        (*window[:axis], slice(start, stop))
        for axis, (part, n) in enumerate(zip(window, shape, strict=True))
        for start, stop in ((0, part.start), (part.stop, n))
        if start < stop
    ]


class Grid:
    """A periodic grid around ``dims``, so wide that none of ``filters`` feels it wrap.

    It transforms along their axes and along ``more``. A ``rotation`` is an axis of components that
    they leave alone, and a unitary matrix in whose columns the spectra are taken.
    """

    def __init__(
        self,
        dims: Shape,
        filters: Sequence[Filter],
        dtype: np.dtype,
        more: Sequence[int] = (),
        rotation: tuple[int, Array] | None = None,
    ) -> None:
        self.rotation = rotation
        self.dims, self.dtype, self.inside = dims, dtype, tuple(slice(0, n) for n in dims)
        every, self._real = range(len(dims)), dtype.kind == "f"
        self.axes = [
            a
            for a in every
            if a in more
            or any(f.widths[a] > 1 or f.shift[a] or f.shape[a] > dims[a] for f in filters)
        ]
        #: Whether some filter uses the margin, which must then be zero.
        self.is_padded = False
        shape = list(dims)
        for axis in self.axes:
            # An operator that we have only probed may be periodic, so it gets no needless margin.
            if axis in more and not any(
                f.leaves(axis) or f.shape[axis] > dims[axis] for f in filters
            ):
                continue
            if not any(f.periodic[axis] for f in filters):
                self.is_padded |= any(f.leaves(axis) for f in filters)
                ends = [
                    (dims[axis] - min(f.reads(axis)[0], 0), f.reads(axis)[1], f.shape[axis])
                    for f in filters
                ]
                shape[axis] = scipy.fft.next_fast_len(int(np.max(ends)), real=True)
        self.shape = tuple(shape)
        #: The slabs around ``dims``.
        self.margin = around(self.inside, self.shape)
        self._lengths = [shape[axis] for axis in self.axes]

    def holds(self, band: Filter) -> bool:
        """Whether the output of a filter fits, as it may not along a periodic axis."""
        return all(n <= room for n, room in zip(band.shape, self.shape, strict=True))

    def _rotated(self, x: Array, back: bool = False) -> Array:
        if self.rotation is None:
            return x
        axis, matrix = self.rotation
        table = x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1)
        return np.matmul(matrix if back else matrix.conj().T, table).reshape(x.shape)

    def fft(self, x: Array) -> Array:
        """The Fourier transform of an array, with zeros up to the size of the grid."""
        return (scipy.fft.rfftn if self._real else scipy.fft.fftn)(x, self._lengths, self.axes)

    def transform(self, x: Array) -> Array:
        """The spectrum of an array on the grid."""
        *others, last = self.axes
        spectrum = (scipy.fft.rfft if self._real else scipy.fft.fft)(self._rotated(x), axis=last)
        for axis in others:
            spectrum = scipy.fft.fft(spectrum, axis=axis, overwrite_x=True)
        return spectrum

    def inverse(self, spectrum: Array) -> Array:
        """The array on the grid that has this spectrum, which it may overwrite."""
        # Axis by axis, since irfftn would copy its input, and takes longer over its arguments.
        *others, last = self.axes
        for axis in others:
            spectrum = scipy.fft.ifft(spectrum, axis=axis, overwrite_x=True)
        back = scipy.fft.irfft if self._real else scipy.fft.ifft
        return self._rotated(back(spectrum, self.shape[last], last, overwrite_x=True), back=True)

    def filtered(self, x: Array, symbol: Array) -> Array:
        """An array on the grid, through a circulant."""
        return self.inverse(self.transform(x) * symbol)

    def convolved(self, x: Array, response: Array) -> Array:
        """An array of ``dims`` through a filter, flat. It transforms no row of the margin."""
        *others, last = self.axes
        spectrum = (scipy.fft.rfft if self._real else scipy.fft.fft)(x, self.shape[last], last)
        for axis in others:
            spectrum = scipy.fft.fft(spectrum, self.shape[axis], axis, overwrite_x=True)
        spectrum *= response
        for axis in others:
            kept = (*[slice(None)] * axis, self.inside[axis])
            spectrum = scipy.fft.ifft(spectrum, axis=axis, overwrite_x=True)[kept]
        back = scipy.fft.irfft if self._real else scipy.fft.ifft
        return self.crop(back(spectrum, self.shape[last], last, overwrite_x=True))

    def power(self, spectrum: Array) -> Array:
        """Each frequency's part in the squared norm of the array that has this spectrum."""
        power = np.square(np.abs(spectrum), dtype=float)
        power *= (1 + self._real) / math.prod(self._lengths)
        if self._real:  # all frequencies but these stand for a pair
            lone = np.swapaxes(power, self.axes[-1], 0)
            lone[0] /= 2
            lone[(self._lengths[-1] + 1) // 2 :] /= 2
        return power

    def embed(self, x: Array) -> Array:
        """A flat array of ``dims`` on the grid."""
        return self.place(x.reshape(self.dims), self.inside, self.margin)

    def place(self, values: Array, window: Slices, rest: list[Slices]) -> Array:
        """An array on the grid with these ``values``, and zeros in the slabs `around` them."""
        out = np.empty(self.shape, self.dtype)
        out[window] = values
        for part in rest:
            out[part] = 0
        return out

    def crop(self, x: Array) -> Array:
        """The adjoint of `embed`. It may share memory with ``x``."""
        return x[self.inside].reshape(-1)

    def response(self, band: Filter) -> Array:
        """The spectrum of the kernel, placed so that the output starts at the grid's origin."""
        shape = [n if axis in self.axes else 1 for axis, n in enumerate(self.shape)]
        shape[0] = self.shape[0] if band.batched else shape[0]
        sides = zip(band.kernel.shape, band.shift, shape, strict=True)
        placed = np.zeros(shape, self.dtype)
        np.add.at(placed, np.ix_(*((np.arange(k) - s) % n for k, s, n in sides)), band.kernel)
        return self.fft(placed)

"""The problem of a restoration, in units in which the data and the operator have size one."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pylops
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import filled, long_axes
from pyproximal_lpvar._numerics.boxes import median_of_nearest
from pyproximal_lpvar._numerics.typing import Array, Map, Shape, Slices
from pyproximal_lpvar.restoration._reading import gaps
from pyproximal_lpvar.restoration._reading.blur import Blur, CachedBlur
from pyproximal_lpvar.restoration._reading.data import Inputs
from pyproximal_lpvar.restoration._reading.quanta import counter, quantum_of

#: No noise level counts as less than this fraction of the data's spread.
LEAST_LEVEL = 2e-3
#: Single precision is twice as fast. It serves while it rounds by less than this part of that.
_ROUNDING = 0.04


def spatial(width: int, shape: Shape) -> list[int]:
    """A box of that width within one channel."""
    return [1, *(width if n > 1 else 1 for n in shape[1:])]


def taken(values: Any, index: tuple[Any, ...]) -> Any:
    """The entries of a map at ``index``. One number stands for them all."""
    return np.ascontiguousarray(values[index]) if np.ndim(values) else values


def _spread(y: Array, seen: Array) -> float:
    """The size of a channel, which neither an offset, nor impulses, nor a bright star changes."""
    median = median_of_nearest(y.real + y.imag, long_axes(y.shape))[seen if seen.any() else ...]
    distance = np.abs(median - np.median(median))
    usual = np.minimum(distance, np.quantile(distance, 0.9))
    spreads = (usual, distance, np.abs(y - y.mean()), np.abs(y))
    rounding = 8 * np.finfo("f4").eps * np.abs(y).max()
    return next((float(s.mean()) for s in spreads if s.mean() > rounding), 0.0)


class Scene:
    """Data ``y``, a blur ``Op`` and bounds, for one choice of what lies outside the frame."""

    boundary: str | None
    #: The scene from which this one was `cropped`, and where it lies in that.
    cut_from: "tuple[Scene, Slices] | None" = None

    def __init__(
        self, inputs: Inputs, tick: Callable[[int], object], spreads: Array | None = None
    ) -> None:
        self.inputs, self.blur, self.tick = inputs, inputs.blur, tick
        #: The filled margin and the saturated samples. Neither is ``seen``.
        self.margin, self.saturated = self._gaps()
        self.seen = inputs.seen & ~self.margin & ~self.saturated
        y = filled(inputs.y, self.seen)
        #: The size of the data, in the caller's units.
        spreads = np.array(list(map(_spread, y, self.seen))) if spreads is None else spreads
        self.unit = float(spreads.max()) or 1.0
        #: That of each channel. Tiles share these.
        self.spreads = spreads = np.where(spreads > 0, spreads, self.unit)
        is_single = np.finfo("f4").eps * np.abs(y).max() < _ROUNDING * LEAST_LEVEL * self.unit
        self.real = np.dtype("f4" if is_single else "f8")
        self.y = (y / self.unit).astype(self._like(y.dtype))
        #: For each channel, the law of its photons if they come singly.
        self.counters = list(map(counter, self.y, self.seen))
        quanta = list(map(quantum_of, y.real, self.seen))
        quanta = [
            c.gain * self.unit if c else q for c, q in zip(self.counters, quanta, strict=True)
        ]
        #: For each channel, the least noise level and the step between its values.
        self.least, self.quanta = (
            np.reshape(v, (-1, *[1] * (y.ndim - 1))).astype(self.real) / self.unit
            for v in (LEAST_LEVEL * spreads, quanta)
        )
        self.dtype = self._like(inputs.model.dtype)
        #: The operator's norm in the caller's units, and the share of that by which it scales
        #: white noise.
        self.norm, self.gain = self._measure()
        #: The caller's maps, in these units.
        per_unit = dict.fromkeys(("lower", "upper"), self.unit / self.norm) | {"p": 1.0}
        self.maps = {k: v / per_unit.get(k, self.unit) for k, v in inputs.maps.items()}
        self._set_boundary("zero" if self.blur else None)

    def _gaps(self) -> tuple[Array, Array]:
        y, seen = self.inputs.y, self.inputs.seen
        margin, saturated = np.zeros((2, *y.shape), bool)
        if np.isrealobj(y) and not self.is_fixed:
            for c in np.flatnonzero(seen.reshape(len(y), -1).any(axis=1)):
                if self.blur and self.blur.kernel.size > 1:
                    saturated[c] = gaps.saturated(y[c], seen[c], self.blur.widths[1:])
                margin[c] = not self.has_wavelet and gaps.zero_margin(y[c], seen[c])
        return margin, saturated

    def _like(self, dtype: np.dtype) -> np.dtype:
        return np.result_type(self.real, np.complex64) if dtype.kind == "c" else self.real

    def _measure(self) -> tuple[float, float]:
        if self.blur:
            kernel, axes = self.blur.kernel, range(1, self.blur.kernel.ndim)
            if np.isrealobj(kernel) and kernel.min() >= 0:
                norm = float(kernel.sum(tuple(axes)).max())
            else:
                lengths = [2 * k - 1 for k in kernel.shape[1:]]
                norm = float(np.abs(np.fft.fftn(kernel, lengths, axes)).max())
            return norm, float(np.linalg.norm(kernel)) / len(kernel) ** 0.5 / norm
        return 1.0, 1.0

    def _set_boundary(self, boundary: str | None) -> None:
        self.boundary, self._applied = boundary, dict[np.dtype, Any]()
        self.shape = self.y.shape
        #: Where the frame lies in the model, which has ``shape``.
        self.frame = tuple(slice(0, n) for n in self.shape)
        self.Op: Any = pylops.Identity(self.shape, dtype=self.dtype)
        if self.blur and boundary:
            self.unit_blur = replace(self.blur, kernel=self.blur.kernel / self.norm)
            self.Op = self.unit_blur.operator(self.shape, boundary, self.dtype)
            if boundary == "unknown":
                self.frame, self.shape = self.blur.frame(self.shape), tuple(self.Op.dims)

    def with_boundary(self, boundary: str | None) -> "Scene":
        """The same data under another assumption."""
        other = copy.copy(self)
        other._set_boundary(boundary)
        return other

    def with_samples(self, index: tuple[Any, ...], gaps: Array | np.bool_) -> "Scene":
        """The scene of the samples at ``index``, less the ``gaps``. Its first entry is a slice."""
        other, take = copy.copy(self), partial(taken, index=index)
        if self.blur and len(self.blur.kernel) > 1:
            other.blur = replace(self.blur, kernel=self.blur.kernel[index[0]])
        other.y, other.seen = take(self.y), take(self.seen) & ~gaps
        other.least, other.quanta = self.least[index[0]], self.quanta[index[0]]
        other.margin, other.saturated = take(self.margin), take(self.saturated)
        other.maps = {name: take(values) for name, values in self.maps.items()}
        other._set_boundary(self.boundary)
        return other

    def cropped(self) -> "Scene":
        """Without the rows that are all margin. A penalty there would bend the edges beside it."""
        if not self.margin.any():
            return self
        box = slice(0, len(self.y)), *ndimage.find_objects(1 - self.margin.all(axis=0))[0]
        other = self.with_samples(box, np.False_)
        other.cut_from = self, box
        return other

    def extended(self, values: Map) -> Any:
        """A map of the frame, continued over the whole model."""
        if not np.ndim(values):
            return values
        sides = list(zip(self.frame, self.shape, strict=True))
        whole = np.broadcast_to(values, [part.stop - part.start for part, _ in sides])
        return np.pad(whole, [(part.start, n - part.stop) for part, n in sides], "edge")

    @property
    def is_fixed(self) -> bool:
        """Whether the caller has said all about the noise."""
        return {"p", "scale"} <= set(self.inputs.maps)

    @property
    def kernels(self) -> Array:
        """That of all channels or of each, on the first axis."""
        return self.blur.kernel if self.blur else np.ones((1,) * self.y.ndim)

    @property
    def has_wavelet(self) -> bool:
        """Whether the operator is a convolution that cannot show the levels of a picture."""
        return self.blur is not None and not self.blur.keeps_the_mean

    @property
    def is_picture(self) -> bool:
        """Whether the data have several axes."""
        return len(long_axes(self.shape, 1)) > 1

    @property
    def has_operator(self) -> bool:
        """False for denoising."""
        return self.gain < 1 - 1e-6

    @property
    def resolution(self) -> float:
        """The side, in samples, of the box that averages noise as much as the operator does."""
        return float(self.gain ** (-2 / max(len(long_axes(self.shape, 1)), 1)))

    @property
    def response(self) -> Any:
        """What the operator makes of the constant one, in each channel."""
        if not self.blur:
            return 1.0
        return self.unit_blur.kernel.sum(tuple(range(1, self.y.ndim)), keepdims=True)

    def applied(self, dtype: np.dtype) -> Any:
        """``Op`` for whoever only applies it, in that precision."""
        if self.blur and self.boundary and dtype not in self._applied:
            self._applied[dtype] = CachedBlur(self.unit_blur, self.y.shape, self.boundary, dtype)
        return self._applied.get(dtype, self.Op)

    def fit(self, x: Array) -> Array:
        """The data that a model predicts."""
        image = self.applied(self.dtype).matvec(x.reshape(-1)).reshape(self.y.shape)
        return (image if self.y.dtype.kind == "c" else image.real).astype(self.y.dtype)

    def back(self, values: Array) -> Array:
        """The adjoint of `fit`."""
        model = self.applied(self.dtype).rmatvec(values.reshape(-1)).reshape(self.shape)
        return (model if self.dtype.kind == "c" else model.real).astype(self.dtype)

    def precision(self, weights: Array) -> Array:
        """For each unknown, the sum of ``weights`` times the squares of its column."""
        if self.blur and self.boundary:
            squares = Blur(np.abs(self.unit_blur.kernel) ** 2, self.blur.centre)
            Op = CachedBlur(squares, self.y.shape, self.boundary, np.dtype(float))
            return np.maximum(Op.rmatvec(weights.astype(float).reshape(-1)).reshape(self.shape), 0)
        return weights

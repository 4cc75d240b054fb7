"""The problem of a restoration, in units in which the data and the operator have size one."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pylops
from scipy import ndimage

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._arrays.samples import filled
from pyproximal_lpvar._numerics.typing import Array, Map, Shape
from pyproximal_lpvar.optimization._problem.scaling import squared_norm
from pyproximal_lpvar.restoration._blur import Blur, CachedBlur
from pyproximal_lpvar.restoration._inputs import Inputs

#: No noise level counts as less than this fraction of the data's spread.
FLOOR = 2e-3
#: Up to this ratio of their peak to their spread, single precision holds the data well below
#: that floor, and it is twice as fast.
_SINGLE = 1e3
#: Probes that give the lengths of an unknown operator's columns to about 10%.
_PROBES = 48


def spatial(width: int, shape: Shape) -> list[int]:
    """A box of that width within one channel."""
    return [1, *(width if n > 1 else 1 for n in shape[1:])]


class Scene:
    """Data ``y``, an operator ``Op`` and bounds, for one choice of what lies outside the frame."""

    boundary: str | None

    def __init__(
        self, inputs: Inputs, lower: Map, upper: Map, tick: Callable[[int], object]
    ) -> None:
        self._inputs, self.blur, self.seen, self.tick = inputs, inputs.blur, inputs.seen, tick
        y = filled(inputs.y, inputs.seen)
        median = ndimage.median_filter(y.real, spatial(3, y.shape))
        spreads = (
            np.abs(median - np.median(median)).mean(),
            np.abs(y - y.mean()).mean(),
            np.abs(y).mean(),
            1,
        )
        peak = float(np.abs(y).max())
        #: The size of the data, in the caller's units.
        self.unit = float(next(s for s in spreads if s > 1e-6 * peak or s == 1))
        self.real = np.dtype("f4" if peak < _SINGLE * self.unit else inputs.data.real)
        self.y = (y / self.unit).astype(self._like(y.dtype))
        self.dtype = self._like(inputs.model.dtype)
        #: Whether the operator keeps neighbours together, so that the data resemble the model.
        self.is_local = inputs.Op is None
        #: The operator's norm in the caller's units, and the share of that by which it scales
        #: white noise.
        self.norm, self.gain = self._measure()
        self._limits = [limit * (self.norm / self.unit) for limit in (lower, upper)]
        self._set_boundary("zero" if self.blur else None)

    def _like(self, dtype: np.dtype) -> np.dtype:
        return np.result_type(self.real, np.complex64) if dtype.kind == "c" else self.real

    def _measure(self) -> tuple[float, float]:
        inputs = self._inputs
        if self.blur:
            kernel = self.blur.kernel
            norm = float(
                np.abs(
                    np.fft.fftn(kernel, [2 * k - 1 for k in kernel.shape], range(kernel.ndim))
                ).max()
            )
            return norm, float(np.linalg.norm(kernel)) / norm
        if inputs.Op is None:
            return 1.0, 1.0
        model = Layout.of(np.zeros(inputs.frame, np.result_type(inputs.model.dtype, float)), "x")
        operator = BoundOperator(
            inputs.Op, model, Layout.of(inputs.y.astype(np.result_type(inputs.y, float)), "y")
        )
        x = model.noise(np.random.default_rng(0))
        white = float(np.linalg.norm(operator.forward(x)) / np.linalg.norm(x))
        if not 0 < white < np.inf:
            raise ValueError(f"Op scales a random model by {white}; it must be finite and not zero")
        norm = max(squared_norm(operator) ** 0.5, white)
        return norm, white / norm

    def _set_boundary(self, boundary: str | None) -> None:
        self.boundary, self.shape = boundary, self._inputs.frame
        #: Where the frame lies in the model, which has ``shape``.
        self.frame = tuple(slice(0, n) for n in self.shape)
        self.Op: Any = pylops.Identity(self.shape, dtype=self.dtype)
        if self.blur and boundary:
            self.unit_blur = Blur(self.blur.kernel / self.norm, self.blur.centre)
            self.Op = self.unit_blur.operator(self.shape, boundary, self.dtype)
            if boundary == "unknown":
                self.frame, self.shape = self.blur.frame(self.shape), tuple(self.Op.dims)
        elif not self.is_local:
            self.Op = _rescaled(self._inputs.Op, self.norm, self.shape, self.y.shape, self.y.dtype)
        margins = [
            (part.start, n - part.stop) for part, n in zip(self.frame, self.shape, strict=True)
        ]
        self.lower, self.upper = (
            np.pad(b, margins, "edge") if np.ndim(b) else b for b in self._limits
        )

    def with_boundary(self, boundary: str) -> "Scene":
        """The same data under another assumption."""
        other = copy.copy(self)
        other._set_boundary(boundary)
        return other

    @property
    def has_wavelet(self) -> bool:
        """Whether the operator is a convolution that cannot show the levels of a picture."""
        return self.blur is not None and not self.blur.keeps_the_mean

    @property
    def has_operator(self) -> bool:
        """False for denoising."""
        return self.gain < 1 - 1e-6 or not self.is_local

    def in_double(self) -> Any:
        """``Op`` for a method that only applies it, in double precision."""
        if not (self.blur and self.boundary):
            return self.Op
        dtype = np.result_type(self.dtype, float)
        return CachedBlur(self.unit_blur, self.y.shape, self.boundary, dtype)

    def fit(self, x: Array) -> Array:
        """The data that a model predicts."""
        image = self.Op.matvec(x.reshape(-1)).reshape(self.y.shape)
        return (image if self.y.dtype.kind == "c" else image.real).astype(self.y.dtype)

    def back(self, values: Array) -> Array:
        """The adjoint of `fit`."""
        model = self.Op.rmatvec(values.reshape(-1)).reshape(self.shape)
        return (model if self.dtype.kind == "c" else model.real).astype(self.dtype)

    def precision(self, weights: Array) -> Array:
        """For each unknown, the sum of ``weights`` times the squares of its column."""
        if self.blur and self.boundary:
            squares = Blur(np.abs(self.unit_blur.kernel) ** 2, self.blur.centre)
            Op = CachedBlur(squares, self.y.shape, self.boundary, np.dtype(float))
            return np.maximum(Op.rmatvec(weights.astype(float).reshape(-1)).reshape(self.shape), 0)
        if self.is_local:
            return weights
        rng, root = np.random.default_rng(0), np.sqrt(weights).astype(self.y.dtype)
        probes = (
            self.back(root * rng.choice([-1, 1], root.shape).astype(self.real))
            for _ in range(_PROBES)
        )
        return sum((np.abs(probe) ** 2 for probe in probes), np.zeros(self.shape)) / _PROBES

    @cached_property
    def quantum(self) -> float:
        """The step between the values that the data take, which for counts is one photon."""
        steps = np.diff(np.unique(self.y.real[self.seen]))
        return float(steps.min()) if steps.size > 2 else 0.0


def _rescaled(Op: Any, norm: float, dims: Shape, dimsd: Shape, dtype: np.dtype) -> Any:
    """``Op / norm`` between these shapes. It is applied in its own units and precision."""
    own = np.result_type(Op.dtype, float)

    def widened(product: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda v: (
            product(v.astype(np.result_type(v, own if getattr(Op, "clinear", True) else float)))
            / norm
        )

    scaled = pylops.FunctionOperator(
        widened(Op.matvec), widened(Op.rmatvec), *Op.shape, dtype=dtype
    )
    scaled.dims, scaled.dimsd = dims, dimsd
    return scaled

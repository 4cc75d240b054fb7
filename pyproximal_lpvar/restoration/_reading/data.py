"""From the caller's data and operator to arrays with any channels on the first axis."""

import operator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pylops

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.containers import as_array, is_pandas
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import as_operator
from pyproximal_lpvar._arrays.samples import filled, samples_and_model
from pyproximal_lpvar._numerics.typing import Array, Input, Map, Shape
from pyproximal_lpvar.bregman import BregmanBox
from pyproximal_lpvar.restoration._reading.blur import Blur
from pyproximal_lpvar.restoration._reading.psf import read_psf


@dataclass(frozen=True, eq=False)
class Inputs:
    """Data and their operator. Data and model have an axis of channels first, if only of one."""

    y: Array
    seen: Array
    #: A convolution, or else any other operator, or neither.
    blur: Blur | None
    Op: Any
    #: The caller's arrays, and the axis of them that holds channels.
    data: Layout
    model: Layout
    channel_axis: int | None
    #: Those of ``p``, ``scale``, ``background``, ``lower`` and ``upper`` that the caller has fixed.
    maps: dict[str, Map] = field(default_factory=dict)

    def inward(self, values: Array) -> Array:
        """An array of the caller's shape, with the channels first."""
        return (
            values[None] if self.channel_axis is None else np.moveaxis(values, self.channel_axis, 0)
        )

    def outward(self, values: Array) -> Array:
        """The inverse of `inward`."""
        moved = (
            values[0] if self.channel_axis is None else np.moveaxis(values, 0, self.channel_axis)
        )
        return np.ascontiguousarray(moved)

    @property
    def frame(self) -> Shape:
        """The shape of the model, with the channels first."""
        return self.inward(np.empty(self.model.shape, bool)).shape

    def _map(self, clean: Input, name: str, layout: Layout) -> Map:
        """A caller's map as one number, or as an array with the channels first."""
        if self.channel_axis is not None and np.ndim(clean) == len(layout.shape) - 1 > 0:
            one_channel = np.shape(clean) == self.inward(np.empty(layout.shape, bool)).shape[1:]
            clean = np.expand_dims(clean, self.channel_axis) if one_channel else clean
        flat = layout.spread(clean, name, broadcast=self.channel_axis is not None)
        return self.inward(layout.wrap(flat)) if isinstance(flat, np.ndarray) else flat

    def with_maps(self, given: dict[str, Input]) -> "Inputs":
        """These inputs, with the caller's maps checked."""
        maps = {}
        if "p" in given:
            maps["p"] = self._map(checks.exponent(given["p"], "p"), "p", self.data)
        if "scale" in given:
            maps["scale"] = self._scale(given["scale"])
        if "background" in given:
            clean = checks.clean(given["background"], "background", real=np.isrealobj(self.y))
            maps["background"] = self._map(clean, "background", self.data)
        if bounds := {name: given[name] for name in ("lower", "upper") if name in given}:
            if self.model.dtype.kind == "c":
                raise TypeError(
                    "lower and upper need a real model, but y or Op is complex; leave them out"
                )
            box = BregmanBox(**bounds)
            maps |= {name: self._map(getattr(box, name), name, self.model) for name in bounds}
            checks.ordered(maps.get("lower", -np.inf), maps.get("upper", np.inf))
        return replace(self, maps=maps)

    def _scale(self, scale: Input) -> Map:
        """An error map, which may hold anything where the data are masked."""
        values = as_array(scale)
        if values.ndim == 0 or values.dtype.kind not in "iuf":
            return self._map(checks.positive(scale, "scale"), "scale", self.data)
        values = np.ma.filled(values.astype(checks.float_type(values.dtype)), np.nan)
        spread = self._map(np.where(np.isfinite(values), values, 0), "scale", self.data)
        if bad := np.count_nonzero(self.seen & ~(np.asarray(spread) > 0)):
            raise ValueError(
                f"scale must be positive and finite, but is not at {bad} sample(s) that are not "
                "masked; mask them in y with numpy.ma"
            )
        return filled(spread, self.seen) if isinstance(spread, np.ndarray) else spread


def read_blur(psf: Input, shape: Shape, axis: int | None) -> Blur:
    """The blur of data of this shape, with their channels on ``axis``."""
    frame = tuple(n for a, n in enumerate(shape) if a != axis)
    return read_psf(psf, frame, axis, 1 if axis is None else shape[axis])


def read_inputs(y: Input, Op: Any, blur: Blur | None, axis: int | None) -> Inputs:
    """Check the data against the operator or the blur."""
    data, seen, zero = samples_and_model(y, None, "y")
    _refuse_kernel(Op, data, 1 if axis is None else data.shape[axis])
    Op = as_operator(Op)
    if blur:
        if blur.kernel.dtype.kind == "c":
            data = zero = data.astype(np.result_type(data, np.complex64))
    elif Op is not None and axis is not None and Op.shape[0] != data.size:
        zero, blur, Op = _for_each_channel(Op, data, axis)
    elif Op is not None:
        data, seen, zero = samples_and_model(y, Op, "y")
        if data.size != Op.shape[0]:
            raise ValueError(
                f"y has shape {data.shape} but Op returns shape {Op.dimsd}; restore one "
                "right-hand side at a time, or name their axis in channel_axis"
            )
        blur, Op = _for_all_channels(Op, data.shape, zero.shape, axis)
    first = (a[None] if axis is None else np.moveaxis(a, axis, 0) for a in (data, seen))
    values, seen = map(np.ascontiguousarray, first)
    return Inputs(
        values,
        seen,
        blur,
        None if blur else Op,
        Layout.of(data, "y"),
        Layout.of(zero, "the model"),
        axis,
    )


def checked_axis(channel_axis: Any, shape: Shape) -> int | None:
    """The axis of channels, counted from the front."""
    if channel_axis is None:
        return None
    if not hasattr(channel_axis, "__index__") or isinstance(channel_axis, bool):
        raise TypeError(f"channel_axis must be an integer or None, got {channel_axis!r}")
    if len(shape) < 2 or not -len(shape) <= channel_axis < len(shape):
        raise ValueError(
            f"channel_axis={channel_axis} does not name one of several axes of y, of shape {shape}"
        )
    return operator.index(channel_axis) % len(shape)


def _refuse_kernel(Op: Any, data: Array, channels: int) -> None:
    """An array that cannot be the matrix of these data is most likely a PSF."""
    if isinstance(Op, np.ndarray | list | tuple) or is_pandas(Op):
        shape = np.shape(Op)
        if len(shape) != 2 or shape[0] not in (data.size, data.size // channels):
            raise ValueError(
                f"y has shape {data.shape}, so a matrix Op needs {data.size // channels} rows, but "
                f"it has shape {shape}; if it is a point-spread function, pass it as psf="
            )


def _for_each_channel(Op: Any, data: Array, axis: int) -> tuple[Array, Blur | None, Any]:
    """A zero model, the blur and the operator, where ``Op`` acts on one channel."""
    one, _, zero = samples_and_model(data.take(0, axis), Op, "one channel of y")
    blur, count = Blur.of_operator(Op, one.shape), data.shape[axis]
    if blur and one.shape != tuple(np.delete(data.shape, axis)):
        blur = None
    zero = np.stack([zero] * count, axis=min(axis, zero.ndim))
    if zero.ndim != data.ndim and axis:
        raise ValueError(f"Op maps shape {Op.dims} to {Op.dimsd}, so channel_axis must be 0")
    return zero, blur, pylops.BlockDiag([Op] * count)


def _for_all_channels(
    Op: Any, data: Shape, model: Shape, axis: int | None
) -> tuple[Blur | None, Any]:
    """The blur and the operator, where ``Op`` acts on the whole of the caller's arrays."""
    blur = Blur.of_operator(Op, data) if data == model else None
    if axis is None:
        return blur, Op
    if len(model) != len(data) or model[axis] != data[axis]:
        raise ValueError(f"Op maps shape {model} to {data}, which do not share channel_axis={axis}")
    order = (axis, *(a for a in range(len(data)) if a != axis))
    if blur and blur.widths[axis + 1] == 1:
        return Blur(blur.kernel[0].transpose(order), tuple(blur.centre[a + 1] for a in order)), Op
    before, after = (pylops.Transpose(shape, order, dtype=Op.dtype) for shape in (model, data))
    return None, after @ Op @ before.H

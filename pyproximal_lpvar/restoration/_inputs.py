"""From the caller's data and operator to arrays with any channels on the first axis."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops

from pyproximal_lpvar._arrays.containers import is_pandas
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import as_operator
from pyproximal_lpvar._arrays.samples import samples_and_model
from pyproximal_lpvar._numerics.errors import warn
from pyproximal_lpvar._numerics.typing import Array, Input, Map, Shape
from pyproximal_lpvar.restoration._blur import Blur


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

    def map_of(self, clean: Input, name: str, layout: Layout) -> Map:
        """A caller's map as one number, or as an array with the channels first."""
        if self.channel_axis is not None and np.ndim(clean) == len(layout.shape) - 1 > 0:
            one_channel = np.shape(clean) == self.inward(np.empty(layout.shape, bool)).shape[1:]
            clean = np.expand_dims(clean, self.channel_axis) if one_channel else clean
        flat = layout.spread(clean, name, broadcast=self.channel_axis is not None)
        return self.inward(layout.wrap(flat)) if isinstance(flat, np.ndarray) else flat


def read_inputs(y: Input, Op: Any, psf: Input, channel_axis: int | None) -> Inputs:
    """Check the data against the operator or the PSF."""
    if Op is not None and psf is not None:
        raise ValueError("Op and psf are both given; pass only one of them")
    data, seen, zero = samples_and_model(y, None, "y")
    axis = _checked_axis(channel_axis, data.shape)
    _refuse_kernel(Op, data, 1 if axis is None else data.shape[axis])
    Op, blur = as_operator(Op), None
    if psf is not None:
        blur = Blur.of_psf(psf, data.ndim - (axis is not None)).for_channels()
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
    if axis is None and data.ndim == 3 and data.shape[-1] in (3, 4):
        warn(
            f"y has shape {data.shape}, and is restored as a volume; if it is a colour picture, "
            "pass channel_axis=-1"
        )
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


def _checked_axis(channel_axis: Any, shape: Shape) -> int | None:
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
    return zero, blur and blur.for_channels(), pylops.BlockDiag([Op] * count)


def _for_all_channels(
    Op: Any, data: Shape, model: Shape, axis: int | None
) -> tuple[Blur | None, Any]:
    """The blur and the operator, where ``Op`` acts on the whole of the caller's arrays."""
    blur = Blur.of_operator(Op, data) if data == model else None
    if axis is None:
        return blur and blur.for_channels(), Op
    if len(model) != len(data) or model[axis] != data[axis]:
        raise ValueError(f"Op maps shape {model} to {data}, which do not share channel_axis={axis}")
    order = (axis, *(a for a in range(len(data)) if a != axis))
    if blur and blur.kernel.shape[axis] == 1:
        return Blur(blur.kernel.transpose(order), tuple(blur.centre[a] for a in order)), Op
    before, after = (pylops.Transpose(shape, order, dtype=Op.dtype) for shape in (model, data))
    return None, after @ Op @ before.H

"""The caller's arrays before they are read. They may be far larger than the memory."""

import contextlib
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.containers import (
    as_array,
    is_astropy,
    is_dask,
    is_pandas,
    refuse_foreign,
)
from pyproximal_lpvar._arrays.layout import agree, squeezed
from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Input, Shape, Slices
from pyproximal_lpvar.restoration._reading.blur import Blur

#: For each axis, the ranges of it that are read and put side by side.
Runs = Sequence[list[slice]]


def sliceable(value: Input, name: str) -> Any:
    """An array that is read only where it is sliced, as those of NumPy, Zarr and Dask are."""
    refuse_foreign(value, name)
    if ranks.is_mpi(value):
        raise TypeError(f"{name} is distributed; call this on each rank's local_array")
    if is_astropy(value):
        return as_array(value)
    # xarray has a graph only if it wraps a Dask array. Otherwise, `data` would read a whole file.
    has_graph = getattr(value, "__dask_graph__", lambda: None)() is not None
    if has_graph and is_dask(getattr(value, "data", None)):
        return value.data
    is_array = all(hasattr(value, key) for key in ("shape", "dtype", "__getitem__"))
    if is_array and not is_pandas(value):
        return value
    with contextlib.suppress(ValueError):  # only the type: values are checked where they are read
        checks.clean(value, name)
    return as_array(value)


def in_order_of(y: Input, value: Input, name: str) -> Input:
    """An array of xarray's with the axes of ``y``, in their order, if it shares any name."""
    axes, own = (getattr(v, "dims", ()) if hasattr(v, "isel") else () for v in (y, value))
    if not {axis for axis in own if axis in axes and not str(axis).startswith("dim_")}:
        return value
    if foreign := set(own) - set(axes):
        raise ValueError(
            f"{name} has the dimension {foreign.pop()!r}, which y lacks: y has {axes}; rename it, "
            "or pass a plain array"
        )
    return value.expand_dims([axis for axis in axes if axis not in own]).transpose(*axes)


def computed(arrays: Any) -> Any:
    """Nested lists and dicts of arrays, with all Dask arrays among them computed together."""
    return sys.modules["dask"].compute(arrays)[0] if _holds_dask(arrays) else arrays


def _holds_dask(value: Any) -> bool:
    items = list(value.values()) if isinstance(value, dict) else value
    return any(map(_holds_dask, items)) if isinstance(items, list) else is_dask(value)


class Reshaped:
    """An array that has no ``reshape``, in another shape. It is read only where it is sliced."""

    def __init__(self, values: Any, shape: Shape) -> None:
        self.whole, self.shape, self.dtype = values, shape, values.dtype

    def __getitem__(self, index: Slices) -> Array:
        own = tuple(self.whole.shape)
        ranges = [range(n)[run] for run, n in zip(index, self.shape, strict=True)]
        if squeezed(own) == squeezed(self.shape):
            runs = (index[axis] for axis in long_axes(self.shape))
            part = self.whole[tuple(next(runs) if n > 1 else slice(None) for n in own)]
            return as_array(part).reshape([len(r) for r in ranges])
        # One of the two shapes is flat. Stores take a sorted list of indices along one axis.
        first = long_axes(own)[0]
        flat = np.ravel_multi_index(np.ix_(*ranges), self.shape)
        row, column = np.divmod(flat, math.prod(own[first + 1 :]))
        rows, row = np.unique(row, return_inverse=True)
        part = as_array(self.whole[(slice(None),) * first + (rows,)])
        return part.reshape(len(rows), -1)[row.reshape(flat.shape), column]


@dataclass(frozen=True, eq=False)
class Source:
    """Data, their blur if they have one, and the maps that the caller has fixed."""

    y: Any
    blur: Blur | None
    channel_axis: int | None
    #: Numbers, and `sliceable` arrays.
    maps: dict[str, Any]

    def per_axis(self, values: Any, for_channels: Any) -> tuple[Any, ...]:
        """One value for each axis of ``y``, from those for the axes of a channel."""
        values, axis = list(values), self.channel_axis
        return tuple(values if axis is None else [*values[:axis], for_channels, *values[axis:]])

    def of_channel(self, values: Any) -> tuple[Any, ...]:
        """The inverse of `per_axis`."""
        return tuple(v for axis, v in enumerate(values) if axis != self.channel_axis)

    @property
    def widths(self) -> Shape:
        """How many samples the blur mixes along each axis of a channel."""
        return self.blur.widths[1:] if self.blur else (1,) * len(self.of_channel(self.y.shape))

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """``y`` and the maps that vary. Each axis of a map is that of ``y``, or has length one."""
        maps = {name: values for name, values in self.maps.items() if values.shape}
        return {"y": self.y} | {name: self._aligned(values, name) for name, values in maps.items()}

    def _aligned(self, values: Any, name: str) -> Any:
        """The map with the axes of ``y``. Its shape means what it means to a solve in one piece."""
        own, shape = tuple(values.shape), tuple(self.y.shape)
        padded = (1,) * (len(shape) - len(own)) + own
        fits = len(own) <= len(shape) and all(
            k in (1, n) for k, n in zip(padded, shape, strict=True)
        )
        if own == self.of_channel(shape):
            aligned = self.per_axis(own, 1)
        elif agree(own, shape):
            aligned = shape
        elif own == shape[:-1] and not (fits and self.channel_axis is not None):
            aligned = (*own, 1)
        elif fits:
            aligned = padded
        else:
            raise ValueError(
                f"{name} has shape {own} but y has shape {shape}; pass one number, or one "
                "per sample"
            )
        if aligned == own:
            return values
        if is_dask(values):
            return values.reshape(aligned)
        is_numpy = isinstance(values, np.ndarray)
        return as_array(values).reshape(aligned) if is_numpy else Reshaped(values, aligned)

    def runs_in(self, name: str, runs: Runs) -> Runs:
        """The runs of one of `arrays` that go with these runs of a channel."""
        shape = self.arrays[name].shape
        sides = zip(self.per_axis(runs, None), shape, self.y.shape, strict=True)
        return [along if along and k == n else [slice(0, k)] for along, k, n in sides]

    def read(self, runs: Runs) -> dict[str, Array]:
        """Each of `arrays`, with these runs of each axis of a channel side by side."""
        pieces = {
            name: nested(values.__getitem__, self.runs_in(name, runs))
            for name, values in self.arrays.items()
        }
        return {name: joined(nest) for name, nest in computed(pieces).items()}


def nested(take: Callable[[Any], Any], runs: Sequence[list[Any]], index: tuple = ()) -> Any:
    """Nested lists of what ``take`` gives for each choice of one run from each axis."""
    return [nested(take, runs[1:], (*index, run)) for run in runs[0]] if runs else take(index)


def joined(nest: Any, axis: int = 0) -> Array:
    """One array from the `nested` pieces of it."""
    if not isinstance(nest, list):
        return as_array(nest)
    parts = [joined(part, axis + 1) for part in nest]
    return parts[0] if len(parts) == 1 else np.ma.concatenate(parts, axis)

"""The caller's arrays before they are read. They may be far larger than the memory."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.containers import as_array, is_pandas, refuse_foreign
from pyproximal_lpvar._arrays.layout import squeezed
from pyproximal_lpvar._numerics.typing import Input, Shape
from pyproximal_lpvar.restoration._inputs.blur import Blur


def is_dask(value: Input) -> bool:
    """Whether it is a Dask array. Whoever has one has imported Dask."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def sliceable(value: Input, name: str) -> Any:
    """An array that is read only where it is sliced, as those of NumPy, Zarr and Dask are."""
    refuse_foreign(value, name)
    if ranks.is_mpi(value):
        raise TypeError(f"{name} is distributed; call this on each rank's local_array")
    is_array = all(hasattr(value, key) for key in ("shape", "dtype", "__getitem__"))
    if is_array and not is_pandas(value):
        return value
    checks.clean(value, name, finite=False)
    return as_array(value)


@dataclass(frozen=True, eq=False)
class Source:
    """Data, their blur if they have one, and the maps that the caller has fixed."""

    y: Any
    blur: Blur | None
    channel_axis: int | None
    maps: dict[str, Input]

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

    def arrays(self) -> dict[str, Any]:
        """``y`` and the maps that vary, each in the shape of ``y``."""
        maps = {name: value for name, value in self.maps.items() if np.ndim(value)}
        return {"y": self.y} | {
            name: self._spread(sliceable(v, name), name) for name, v in maps.items()
        }

    def _spread(self, values: Any, name: str) -> Any:
        shape = tuple(self.y.shape)
        if tuple(values.shape) == self.of_channel(shape) != shape:
            values = np.expand_dims(values, self.channel_axis or 0)
        elif len(squeezed(values.shape)) == 1 and math.prod(values.shape) == math.prod(shape):
            values = values.reshape(shape)
        if tuple(values.shape) == shape:
            return values
        try:
            return np.broadcast_to(values, shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {values.shape} but y has shape {shape}; pass one number, or one "
                "per sample"
            ) from None

    def read(self, runs: list[list[slice]]) -> dict[str, Any]:
        """Each of `arrays`, with these runs of each axis of a channel side by side."""
        whole = self.per_axis(runs, [slice(None)])
        pieces = {name: _nested(array.__getitem__, whole) for name, array in self.arrays().items()}
        if any(map(is_dask, self.arrays().values())):
            (pieces,) = sys.modules["dask"].compute(pieces)
        return {name: _joined(nest) for name, nest in pieces.items()}


def _nested(take: Callable[[Any], Any], runs: tuple[list[slice], ...], index: tuple = ()) -> Any:
    return [_nested(take, runs[1:], (*index, run)) for run in runs[0]] if runs else take(index)


def _joined(nest: Any, axis: int = 0) -> Any:
    if not isinstance(nest, list):
        return as_array(nest)
    parts = [_joined(part, axis + 1) for part in nest]
    return parts[0] if len(parts) == 1 else np.ma.concatenate(parts, axis)

"""Data as the functions that look at neighbouring samples need them: whole, and in shape."""

from typing import Any

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.containers import mask_of
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import as_operator, fit_side
from pyproximal_lpvar._numerics.typing import Array, Input, Shape


def samples_and_model(y: Input, Op: Any, name: str) -> tuple[Array, Array, Array]:
    """Clean data, where they are not masked, and a zero model that ``Op`` maps to them."""
    if ranks.is_mpi(y) or ranks.is_operator(Op):
        raise TypeError(f"{name} or Op is distributed; call this on each rank's local_array")
    data, mask = checks.clean(y, name), mask_of(y)
    if not (data.ndim and data.size):
        raise ValueError(f"{name} has shape {data.shape}; it must be an array of samples")
    seen = np.ones(data.shape, bool) if mask is None else ~mask
    if not seen.any():
        raise ValueError(f"all {data.size} samples of {name} are masked; unmask some")
    if (Op := as_operator(Op)) is None:
        return data, seen, np.zeros_like(data)
    layout = fit_side(Layout.of(data, name), Op.dimsd, "returns")
    columns = (layout.columns,) if layout.columns > 1 else ()
    shape = (*layout.dims, *columns)
    # An operator without shapes of its own, such as a square matrix, keeps that of the data.
    flat_square = len(Op.dims) == 1 and Op.shape[0] == Op.shape[1]
    model_shape = shape if flat_square else (*Op.dims, *columns)
    complex_model = data.dtype.kind == "c" and getattr(Op, "clinear", True)
    model = np.zeros(model_shape, data.dtype if complex_model else data.real.dtype)
    return data.reshape(shape), seen.reshape(shape), model


def filled(values: Array, seen: Array) -> Array:
    """``values`` with the nearest sample in the place of each masked one."""
    if seen.all():
        return values
    nearest = ndimage.distance_transform_edt(~seen, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def long_axes(shape: Shape, first: int = 0) -> list[int]:
    """The axes, from the ``first`` on, along which a sample has neighbours."""
    return [axis for axis in range(first, len(shape)) if shape[axis] > 1]

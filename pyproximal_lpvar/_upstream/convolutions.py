"""Which PyLops operators are convolutions.

They are told by their classes, so what this returns must be confirmed by a probe.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pylops
from pylops.signalprocessing import Convolve1D, ConvolveND
from pylops.signalprocessing.convolve1d import _Convolve1Dshort

from pyproximal_lpvar._arrays.filter_bank import FilterBank
from pyproximal_lpvar._numerics.filters import Filter
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar._upstream.operators import factors

#: By kind and order: the taps of a first derivative, and the rows that it leaves zero at each end.
_DIFFERENCES: dict[tuple[str, int], tuple[list[float], int, int]] = {
    ("forward", 3): ([1, -1], 0, 1),
    ("backward", 3): ([1, -1], 1, 0),
    ("centered", 3): ([1 / 2, 0, -1 / 2], 1, 1),
    ("centered", 5): ([-1 / 12, 2 / 3, 0, -2 / 3, 1 / 12], 2, 2),
}


def as_filters(Op: Any, size: int) -> list[Filter] | None:
    """The bands that ``Op`` stacks, for a model of ``size`` entries; ``None`` if unknown."""
    start = Filter.identity((size,))
    return [start] if Op is None else _through(Op, start)


def as_convolution(Op: Any) -> Filter | None:
    """``Op`` as one plain convolution from a frame to itself, which takes the outside as zero."""
    bands = as_filters(Op, Op.shape[1])
    if bands is None or len(bands) > 1:
        return None
    band = bands[0]
    plain = band.weights is None and band.index is None and not (any(band.periodic) or band.batched)
    whole = band.shape == band.dims and band.is_whole
    return band if plain and whole and band.kernel.size > 1 else None


def squared_norm_of_differences(Op: Any) -> float | None:
    """A close bound on the squared norm of the identity, a gradient, or a block diagonal of one."""
    if type(Op) is pylops.BlockDiag and all(block is Op.ops[0] for block in Op.ops):
        return squared_norm_of_differences(Op.ops[0])
    if Op is None or (type(Op) is pylops.Gradient and Op.kind != "centered"):
        bands = as_filters(Op, 1 if Op is None else Op.shape[1])
        return (bands and float(sum(np.abs(band.kernel).sum() ** 2 for band in bands))) or None
    return None


def _through(Op: Any, band: Filter) -> list[Filter] | None:
    bands = [band]
    for factor, adjoint in factors(Op):
        if np.isscalar(factor):
            number: Any = np.conj(factor) if adjoint else factor
            bands = [replace(band, kernel=number * band.kernel) for band in bands]
        elif len(bands) > 1 or (after := _after(bands[0], factor, adjoint)) is None:
            return None
        else:
            bands = after
    return bands


def _after(band: Filter, Op: Any, adjoint: bool) -> list[Filter] | None:
    """The bands that one more factor makes of ``band``."""
    if isinstance(Op, pylops.VStack) and not adjoint:
        rows = [_through(row, band) for row in Op.ops]
        return None if None in rows else [band for row in rows for band in row or ()]
    if band.batched:
        return None
    if type(Op) is pylops.BlockDiag and not adjoint:
        return _batched(band, Op)
    if isinstance(Op, pylops.Identity) and Op.shape[0] == Op.shape[1]:
        return [band]
    if isinstance(Op, pylops.Diagonal):
        return [_weighted(band, np.broadcast_to(Op.diag.conj() if adjoint else Op.diag, Op.dims))]
    filters = _leaf(Op)
    if filters and band.index is None and not (adjoint and len(filters) > 1):
        filters = [filters[0].adjoint()] if adjoint else filters
        shaped = band.reshaped(filters[0].dims) if band.is_pointwise else band
        if shaped.shape == filters[0].dims and band.weights is None:
            return [shaped.then(following) for following in filters]
    if isinstance(Op, pylops.Restriction) and not adjoint:
        kept = np.arange(band.size) if band.index is None else band.index
        index = kept.reshape(Op.dims).take(Op.iava, Op.axis).ravel()
        return [replace(band, index=index)] if np.unique(Op.iava).size == len(Op.iava) else None
    return None


def _batched(band: Filter, Op: Any) -> list[Filter] | None:
    """A convolution with a kernel of its own for each block of the model."""
    parts = [as_filters(block, block.shape[1]) or [] for block in Op.ops]
    if not band.is_pointwise or band.weights is not None or band.index is not None:
        return None
    if any(len(part) != 1 for part in parts) or not (whole := Filter.batch([p[0] for p in parts])):
        return None
    if whole.dims[1] == whole.shape[1] == whole.kernel.shape[1] == 1 < len(whole.dims) - 1:
        # Blocks that have a first axis of one entry are stacked along that.
        names = "dims", "shift", "shape", "window", "periodic"
        axes: Any = {name: (getattr(whole, name)[0], *getattr(whole, name)[2:]) for name in names}
        whole = replace(whole, kernel=whole.kernel[:, 0], **axes)
    return [replace(whole, kernel=band.kernel.item() * whole.kernel)]


def _weighted(band: Filter, diagonal: Array) -> Filter:
    if np.all(diagonal == diagonal.flat[0]):
        return replace(band, kernel=diagonal.flat[0] * band.kernel)
    weights = np.zeros(np.prod(band.shape), np.result_type(diagonal, np.float32))
    weights[slice(None) if band.index is None else band.index] = diagonal.ravel()
    return replace(band, weights=weights if band.weights is None else weights * band.weights)


def _leaf(Op: Any) -> list[Filter] | None:
    """The filters of an operator that is not composed of others."""
    dims: Shape = tuple(map(int, getattr(Op, "dims", ())))
    same = Filter.identity(dims)
    if isinstance(Op, Convolve1D):
        short = Op.Op
        one_kernel = (
            isinstance(short, _Convolve1Dshort) and short.h.size == short.h.shape[short.axis]
        )
        return [_centred(same, short.h)] if one_kernel else None
    if isinstance(Op, ConvolveND):
        return [_centred(same, Op.h)]
    if isinstance(Op, pylops.FirstDerivative):
        return _difference(Op, *_DIFFERENCES[Op.kind, Op.order if Op.kind == "centered" else 3], 1)
    if isinstance(Op, pylops.SecondDerivative):
        before = {"forward": 0, "centered": 1, "backward": 2}[Op.kind]
        return _difference(Op, [1, -2, 1], before, 2 - before, 2)
    if isinstance(Op, pylops.Pad):
        shift = tuple(-int(before) for before, _ in Op.pad)
        return [replace(Filter.identity(tuple(map(int, Op.dimsd))), dims=dims, shift=shift)]
    if isinstance(Op, pylops.Restriction):
        return _run(Op, dims)
    if isinstance(Op, FilterBank):
        shift = tuple(k - 1 for k in Op.kernels.shape[1:])
        valid = replace(Filter.identity(tuple(Op.dimsd[1:])), dims=dims, shift=shift)
        return [replace(valid, kernel=np.flip(kernel)) for kernel in Op.kernels]
    return None


def _difference(Op: Any, taps: list[float], before: int, after: int, order: int) -> list[Filter]:
    same, axis = Filter.identity(tuple(map(int, Op.dims))), Op.axis
    kernel = np.reshape(taps, _along(same.kernel.shape, axis, -1)) / Op.sampling**order
    window = _along(same.window, axis, slice(before, max(before, same.dims[axis] - after)))
    return [replace(same, kernel=kernel, shift=_along(same.shift, axis, after), window=window)]


def _along(values: tuple[Any, ...], axis: int, value: Any) -> tuple[Any, ...]:
    return (*values[:axis], value, *values[axis + 1 :])


def _centred(same: Filter, padded: Array) -> Filter:
    """PyLops pads a kernel with zeros until its offset lies at the centre."""
    places = np.argwhere(padded) if padded.any() else np.zeros((1, padded.ndim), int)
    first, last = places.min(axis=0), places.max(axis=0)
    kernel = padded[tuple(slice(a, b + 1) for a, b in zip(first, last, strict=True))]
    shift = (np.array(padded.shape) - 1) // 2 - first
    return replace(same, kernel=np.asarray(kernel), shift=tuple(shift.tolist()))


def _run(Op: Any, dims: Shape) -> list[Filter] | None:
    """A restriction to consecutive entries is a crop, or if they wrap, a periodic extension."""
    rows, n = np.asarray(Op.iava), dims[Op.axis]
    if not rows.size or ((rows - rows[0]) % n != np.arange(rows.size) % n).any():
        return None
    out = Filter.identity(_along(dims, Op.axis, rows.size))
    periodic = _along(out.periodic, Op.axis, bool(rows[0] + rows.size > n))
    return [
        replace(out, dims=dims, shift=_along(out.shift, Op.axis, int(rows[0])), periodic=periodic)
    ]

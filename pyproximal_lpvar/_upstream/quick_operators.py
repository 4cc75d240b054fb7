"""PyLops's operators, with the same results sooner.

A convolution is a product of banded matrices, or keeps the transform of its kernel. A difference
takes one pass over memory.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pylops
from pylops import linearoperator
from pylops.signalprocessing import Convolve1D, Convolve2D, ConvolveND

from pyproximal_lpvar._numerics.filters import Filter, Grid, around
from pyproximal_lpvar._numerics.stencil import Stencil
from pyproximal_lpvar._numerics.toeplitz import Toeplitz, factors_of
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream.convolutions import as_filters
from pyproximal_lpvar._upstream.twins import twin, with_parts

Product = Callable[[Array], Array]

_CONVOLUTIONS = Convolve1D, Convolve2D, ConvolveND
_DIFFERENCES = pylops.FirstDerivative, pylops.SecondDerivative, pylops.Gradient
#: The operators that only combine others, and where they keep those.
_PARTS = {
    **dict.fromkeys((pylops.LinearOperator, pylops.Laplacian), "Op"),
    **dict.fromkeys((pylops.VStack, pylops.HStack, pylops.BlockDiag), "ops"),
    linearoperator._AdjointLinearOperator: "A",
    linearoperator._TransposedLinearOperator: "A",
    linearoperator._ScaledLinearOperator: "args",
    linearoperator._ProductLinearOperator: "args",
    linearoperator._SumLinearOperator: "args",
}
#: Along one trace, NumPy applies up to this many taps directly sooner than an FFT does.
_DIRECT = 128
#: Results that differ by less than this times the precision differ by rounding.
_ROUNDING = 100


def quick_operator(Op: Any) -> Any:
    """A twin of ``Op``, or itself if we have nothing faster."""
    members: dict[str, Any] = {}
    if type(Op) in _CONVOLUTIONS + _DIFFERENCES:
        kernel = getattr(Op.Op if type(Op) is Convolve1D else Op, "h", np.zeros(0))
        if type(kernel) is np.ndarray and (bands := as_filters(Op, Op.shape[1])):
            members["_matvec"] = _Checked(Op, bands, is_adjoint=False)
            members["_rmatvec"] = _Checked(Op, bands, is_adjoint=True)
    elif type(Op) in _PARTS and getattr(Op, "nproc", 1) == 1:
        members = with_parts(Op, quick_operator, _PARTS[type(Op)])
    return twin(Op, quick_operator, **members) if members else Op


class _Checked:
    """One of an operator's products, which is ours for each type where a probe has agreed.

    It does not, for example, where a derivative has one-sided rows at its edges.
    """

    def __init__(self, Op: Any, bands: list[Filter], is_adjoint: bool) -> None:
        self._stock = Op._rmatvec if is_adjoint else Op._matvec
        self._holder, self._bands = Op.Op if type(Op) is Convolve1D else Op, bands
        self._build = partial(_convolution if type(Op) in _CONVOLUTIONS else _differences, bands)
        self._is_adjoint, self._kernel = is_adjoint, self._present_kernel()
        self._products: dict[np.dtype, Product] = {}

    def _present_kernel(self) -> list[bytes]:
        held = (getattr(self._holder, name, b"") for name in ("h", "hstar"))
        return [np.asarray(kernel).tobytes() for kernel in held]

    def __call__(self, x: Any) -> Any:
        if type(x) is not np.ndarray or self._present_kernel() != self._kernel:
            return self._stock(x)
        if x.dtype not in self._products:
            self._products[x.dtype] = self._probed(x.dtype, x.size)
        return self._products[x.dtype](x)

    def _probed(self, dtype: np.dtype, size: int) -> Product:
        if dtype.char not in "fdFD":
            return self._stock
        parts = np.random.default_rng(0).random(size * (1 + (dtype.kind == "c")))
        x = parts.astype(np.finfo(dtype).dtype).view(dtype)
        wanted = self._stock(x)
        is_complex = any(band.is_complex for band in self._bands)
        if not np.can_cast(np.result_type(dtype, 1j if is_complex else 1), wanted.dtype):
            return self._stock
        if (product := self._build(wanted.dtype, self._is_adjoint)) is None:
            return self._stock
        allowed = _ROUNDING * np.finfo(dtype).eps * sum(np.abs(b.kernel).sum() for b in self._bands)
        return product if np.abs(product(x) - wanted).max() <= allowed else self._stock


def _convolution(bands: list[Filter], dtype: np.dtype, is_adjoint: bool) -> Product | None:
    (band,) = bands
    applied = band.adjoint() if is_adjoint else band
    if len(band.dims) == 1 and band.kernel.size <= _DIRECT:
        return _along_a_trace(applied, dtype)
    if product := _by_axes(applied, dtype):
        return product
    if not (grid := Grid(band.dims, bands, dtype)).axes:
        return None
    response = grid.response(band).conj() if is_adjoint else grid.response(band)
    return lambda x: grid.convolved(x.astype(dtype, copy=False).reshape(band.dims), response)


def _along_a_trace(band: Filter, dtype: np.dtype) -> Product | None:
    kernel, (start,), (size,) = band.kernel.astype(dtype), band.shift, band.dims
    if not 0 <= start < kernel.size:
        return None
    return lambda x: np.convolve(x.reshape(-1), kernel)[start : start + size]


def _by_axes(band: Filter, dtype: np.dtype) -> Product | None:
    factors = enumerate(factors_of(band.kernel) or ())
    kernels = {axis: taps.astype(dtype) for axis, taps in factors if taps.size > 1}
    if not (kernels and all(Toeplitz.pays(kernels[axis], band.dims, axis) for axis in kernels)):
        return None
    passes = [Toeplitz(kernels[axis], band.shift[axis], band.dims, axis) for axis in kernels]
    return lambda x: reduce(lambda x, step: step(x), passes, x.astype(dtype, copy=False))


def _differences(bands: list[Filter], dtype: np.dtype, is_adjoint: bool) -> Product:
    dims = bands[0].dims
    stencils = [Stencil(list(band.taps()), band.window, (dims, dims)) for band in bands]
    edges: list[Any] = [
        (k, *part) for k, band in enumerate(bands) for part in around(band.window, dims)
    ]

    def forward(x: Array) -> Array:
        out, x = np.empty((len(bands), *dims), dtype), x.astype(dtype, copy=False).reshape(dims)
        for edge in edges:
            out[edge] = 0
        for stencil, rows in zip(stencils, out, strict=True):
            stencil.apply(rows, x)
        return out.reshape(-1)

    def adjoint(y: Array) -> Array:
        x, y = np.zeros(dims, dtype), y.astype(dtype, copy=False).reshape(-1, *dims)
        for stencil, rows in zip(stencils, y, strict=True):
            stencil.add_adjoint(rows, x)
        return x.reshape(-1)

    return adjoint if is_adjoint else forward

"""The blocks of a problem on a periodic grid, each with a bound on its spectrum."""

from abc import ABC, abstractmethod

import numpy as np

from pyproximal_lpvar._arrays.filter_bank import FilterBank
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics.filters import Filter, Grid
from pyproximal_lpvar._numerics.kernels import squared_distance
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream import operators
from pyproximal_lpvar._upstream.convolutions import as_filters
from pyproximal_lpvar.optimization._methods.primal_dual import MARGIN
from pyproximal_lpvar.optimization._problem.scaling import largest_eigenvalue, squared_norm
from pyproximal_lpvar.optimization._problem.split import SplitProblem

#: Up to this many taps, slices are cheaper than FFTs.
_FEW_TAPS = 4
#: What an edge inside a product of convolutions leaks into their stop band, at a first guess.
_LEAK = 0.03


class GridOperator(ABC):
    """An operator ``K`` on the grid, whose ``K.H K`` is at most the circulant ``symbol``."""

    symbol: Map

    @abstractmethod
    def forward(self, x: Array, spectrum: Array) -> Array:
        """``K @ x``, flat. It may be valid only until the next application."""

    @abstractmethod
    def add_adjoint(self, y: Array, total: Array, spectra: list[Array]) -> None:
        """Add ``K.H @ y`` to ``total``, or its spectrum to the list."""


def _symbol(grid: Grid, bands: list[Filter]) -> Array:
    gains = (1.0 if band.weights is None else float(np.abs(band.weights).max()) for band in bands)
    powers = (
        np.abs(gain * grid.response(band)) ** 2 for gain, band in zip(gains, bands, strict=True)
    )
    return sum(powers, np.zeros((), np.finfo(grid.dtype).dtype))


class _Bands(GridOperator):
    """Stacked filters: the short ones by slices, and the others by FFT."""

    def __init__(self, grid: Grid, bands: list[Filter]) -> None:
        self._grid, self._bands, self.symbol = grid, bands, _symbol(grid, bands)
        self._ends = np.cumsum([band.size for band in bands]).tolist()
        self._taps = [list(band.taps()) if self._is_short(band) else [] for band in bands]
        self._responses = [
            None if taps else grid.response(band)
            for taps, band in zip(self._taps, bands, strict=True)
        ]

    @staticmethod
    def _is_short(band: Filter) -> bool:
        leaves = any(map(band.leaves, range(len(band.dims))))
        return band.kernel.size <= _FEW_TAPS and not (leaves or band.batched)

    def forward(self, x: Array, spectrum: Array) -> Array:
        band, response = self._bands[0], self._responses[0]
        if len(self._bands) == 1 and response is not None and band.is_whole:
            return band.select(self._grid.inverse(spectrum * response)[band.window].reshape(-1))
        out = np.zeros(self._ends[-1], x.dtype)
        for band, taps, response, end in zip(
            self._bands, self._taps, self._responses, self._ends, strict=True
        ):
            own = out[end - band.size : end]
            whole = own.reshape(band.shape) if band.index is None else np.zeros(band.shape, x.dtype)
            window = whole[band.window]
            if response is not None:
                window[...] = self._grid.inverse(spectrum * response)[band.window]
            for tap, part in taps:
                _add_multiple(window, tap, x[part])
            if band.weights is not None or band.index is not None:
                own[:] = band.select(whole.reshape(-1))
        return out

    def add_adjoint(self, y: Array, total: Array, spectra: list[Array]) -> None:
        for band, taps, response, end in zip(
            self._bands, self._taps, self._responses, self._ends, strict=True
        ):
            window = band.unselect(y[end - band.size : end])[band.window]
            if response is not None:
                placed = np.zeros_like(total)
                placed[band.window] = window
                spectra.append(self._grid.transform(placed))
                spectra[-1] *= response.conj()
            for tap, part in taps:
                _add_multiple(total[part], tap.conjugate(), window)


def _add_multiple(out: Array, factor: complex, x: Array) -> None:
    if factor == -1:
        out -= x
    else:
        out += x if factor == 1 else factor * x


class _Applied(GridOperator):
    """The caller's own operator, on the model's part of the grid."""

    def __init__(self, grid: Grid, operator: BoundOperator, symbol: Map) -> None:
        self._grid, self._operator, self.symbol = grid, operator, symbol

    def forward(self, x: Array, spectrum: Array) -> Array:
        return self._operator.forward(self._grid.crop(x), keep=False)

    def add_adjoint(self, y: Array, total: Array, spectra: list[Array]) -> None:
        total[self._grid.inside] += self._operator.adjoint(y).reshape(self._grid.dims)


class Circulant:
    """What the operators' classes tell of a problem, before any of it is confirmed.

    If the one operator is a convolution of ``Q @ x`` with a unitary ``Q``, such as an inverse
    wavelet transform, the grid holds ``Q @ x``, and `basis` is ``Q``.
    """

    def __init__(self, problem: SplitProblem) -> None:
        self.layout, self.operators = problem.layout, [block.operator for block in problem.blocks]
        self.basis: BoundOperator | None = None
        self._filters = [self._recognised(operator) for operator in self.operators]
        if self._filters == [None] and not self.layout.distributed:
            self._factor_out_basis()
        #: The shape in which the convolutions see the model, if there are any.
        self.dims = next(
            (b.dims for bands in self._filters for b in bands or () if b.kernel.size > 1), None
        )
        if self.dims is not None:
            self._filters = [self._in_dims(bands) for bands in self._filters]

    def _recognised(self, operator: BoundOperator) -> list[Filter] | None:
        if self.layout.distributed or operator.data.dtype != self.layout.dtype:
            return None
        bands = as_filters(operator.Op, self.layout.size // self.layout.columns)
        if bands is None or (self.layout.dtype.kind == "f" and any(b.is_complex for b in bands)):
            return None
        columns = self.layout.columns
        return bands if columns == 1 else [band.with_columns(columns) for band in bands]

    def _in_dims(self, bands: list[Filter] | None) -> list[Filter] | None:
        assert self.dims is not None
        shaped = [band.reshaped(self.dims) if band.is_pointwise else band for band in bands or ()]
        return shaped if shaped and all(band.dims == self.dims for band in shaped) else None

    def _factor_out_basis(self) -> None:
        whole, layout = self.operators[0], self.layout
        if whole.Op is None or whole.data.dtype != layout.dtype:
            return
        first, *rest = operators.factors(whole.Op)
        if all(np.isscalar(factor) for factor, _ in rest) or first[0].shape[0] != first[0].shape[1]:
            return
        outer = BoundOperator(operators.product(rest), layout, whole.data)
        basis = BoundOperator(operators.product([first]), layout, layout)
        if (bands := self._recognised(outer)) and any(band.kernel.size > 1 for band in bands):
            x = layout.noise(np.random.default_rng(0))
            if _agree(basis.adjoint(basis.forward(x)), x, layout.eps):
                self.operators, self.basis, self._filters = [outer], basis, [bands]

    @property
    def is_suitable(self) -> bool:
        """Whether the metric would catch all operators, or at least a blur."""
        if self.dims is None:
            return False
        blurs = (
            len(bands) == 1 and bands[0].kernel.size > _FEW_TAPS for bands in self._filters if bands
        )
        return all(self._filters) or any(blurs)

    def on_grid(self) -> tuple[Grid, list[GridOperator]]:
        """The grid, and each block's operator on it."""
        assert self.dims is not None
        grid = Grid(
            self.dims, [band for bands in self._filters for band in bands or ()], self.layout.dtype
        )
        return grid, [
            self._confirmed(grid, *pair) for pair in zip(self.operators, self._filters, strict=True)
        ]

    def _confirmed(
        self, grid: Grid, operator: BoundOperator, bands: list[Filter] | None
    ) -> GridOperator:
        if bands is None:
            return _Applied(grid, operator, MARGIN * squared_norm(operator) or 1.0)
        if type(operator.Op) is FilterBank:
            return _Applied(grid, operator, _symbol(grid, bands))
        if all(map(grid.holds, bands)):
            fast, x = _Bands(grid, bands), self.layout.noise(np.random.default_rng(0))
            placed = grid.embed(x)
            if _agree(
                fast.forward(placed, grid.transform(placed)), operator.forward(x), self.layout.eps
            ):
                return fast
        return _Applied(grid, operator, self._dominating(grid, operator, _symbol(grid, bands)))

    def _dominating(self, grid: Grid, operator: BoundOperator, symbol: Array) -> Array:
        """A bound for an operator that is only nearly circulant, as in Ryu, Ko and Won (2020)."""
        symbol = symbol + (_LEAK * float(symbol.max()) or 1.0)
        root = symbol**-0.5

        def whiten(x: Array) -> Array:
            return grid.inverse(grid.transform(x.reshape(grid.shape)) * root)

        def normal(x: Array) -> Array:
            back = operator.adjoint(operator.forward(grid.crop(whiten(x)), keep=False))
            return whiten(grid.embed(back)).reshape(-1)

        flat = Layout.of(np.zeros(grid.shape, grid.dtype), "the grid")
        return MARGIN * (largest_eigenvalue(normal, flat) or 1.0) * symbol


def _agree(a: Array, b: Array, eps: float) -> bool:
    return a.size == b.size and squared_distance(a, b) <= eps * squared_distance(b, 0.0)

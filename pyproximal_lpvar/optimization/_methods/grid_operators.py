"""Operators on a periodic grid, each with a bound on its spectrum."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics.filters import Filter, Grid, clear_around
from pyproximal_lpvar._numerics.kernels import times
from pyproximal_lpvar._numerics.typing import Array, Map

#: Up to this many taps, slices are cheaper than FFTs.
FEW_TAPS = 4


class GridOperator(ABC):
    """An operator ``K`` on the grid, whose ``K.H K`` is at most the circulant ``symbol``."""

    symbol: Map
    #: Whether that bound is only an estimate, which the iteration must watch.
    is_estimated = False

    @abstractmethod
    def forward(self, x: Array, spectrum: Array) -> Array:
        """``K @ x``, flat. It may be valid only until the next application."""

    @abstractmethod
    def add_adjoint(self, y: Array, total: Array, spectra: list[Array]) -> None:
        """Add ``K.H @ y`` to ``total``, or its spectrum to the list."""


def symbol_of(grid: Grid, bands: list[Filter]) -> Array:
    """The circulant that bounds a stack of filters."""
    gains = (1.0 if band.weights is None else float(np.abs(band.weights).max()) for band in bands)
    powers = (
        np.abs(gain * grid.response(band)) ** 2 for gain, band in zip(gains, bands, strict=True)
    )
    return sum(powers, np.zeros((), np.finfo(grid.dtype).dtype))


class Bands(GridOperator):
    """Stacked filters: the short ones by slices, and the others by FFT."""

    def __init__(self, grid: Grid, bands: list[Filter]) -> None:
        self._grid, self._bands, self.symbol = grid, bands, symbol_of(grid, bands)
        self._ends = np.cumsum([band.size for band in bands]).tolist()
        self._taps = [list(band.taps()) if self._is_short(band) else [] for band in bands]
        self._responses = [
            None if taps else grid.response(band)
            for taps, band in zip(self._taps, bands, strict=True)
        ]
        self._conjugates = [None if r is None else r.conj() for r in self._responses]

    def on(self, grid: Grid) -> "Bands":
        """The same filters on a grid of another precision."""
        return Bands(grid, self._bands)

    @staticmethod
    def _is_short(band: Filter) -> bool:
        leaves = any(map(band.leaves, range(len(band.dims))))
        return band.kernel.size <= FEW_TAPS and not (leaves or band.batched)

    def forward(self, x: Array, spectrum: Array) -> Array:
        band, response = self._bands[0], self._responses[0]
        if len(self._bands) == 1 and response is not None and band.is_whole:
            return band.select(self._grid.inverse(spectrum * response)[band.window].reshape(-1))
        out = np.empty(self._ends[-1], x.dtype)
        for band, taps, response, end in zip(
            self._bands, self._taps, self._responses, self._ends, strict=True
        ):
            own = out[end - band.size : end]
            whole = own.reshape(band.shape) if band.index is None else np.empty(band.shape, x.dtype)
            clear_around(whole, band.window)
            if response is None:
                _combine(whole[band.window], [(tap, x[part]) for tap, part in taps])
            else:
                whole[band.window] = self._grid.inverse(spectrum * response)[band.window]
            if band.weights is not None or band.index is not None:
                own[:] = band.select(whole.reshape(-1))
        return out

    def add_adjoint(self, y: Array, total: Array, spectra: list[Array]) -> None:
        for band, taps, conjugate, end in zip(
            self._bands, self._taps, self._conjugates, self._ends, strict=True
        ):
            window = band.unselect(y[end - band.size : end])[band.window]
            if conjugate is not None:
                spectra.append(self._grid.transform(self._grid.place(window, band.window)))
                spectra[-1] *= conjugate
            for tap, part in taps:
                _add_multiple(total[part], tap.conjugate(), window)


def _combine(out: Array, terms: list[tuple[Any, Array]]) -> None:
    """Write a linear combination. A difference takes one pass."""
    (first, a), *rest = terms
    if len(rest) == 1 and rest[0][0] == -first:
        np.subtract(a, rest[0][1], out=out)
        times(out, first)
        return
    np.multiply(a, first, out=out)
    for factor, x in rest:
        _add_multiple(out, factor, x)


def _add_multiple(out: Array, factor: complex, x: Array) -> None:
    if factor == -1:
        out -= x
    else:
        out += x if factor == 1 else factor * x


class Applied(GridOperator):
    """The caller's own operator, on the model's part of the grid."""

    def __init__(
        self, grid: Grid, operator: BoundOperator, symbol: Map, is_estimated: bool = False
    ) -> None:
        self._grid, self._operator, self.symbol = grid, operator, symbol
        self.is_estimated = is_estimated

    def forward(self, x: Array, spectrum: Array) -> Array:
        return self._operator.forward(self._grid.crop(x), keep=False)

    def add_adjoint(self, y: Array, total: Array, spectra: list[Array]) -> None:
        total[self._grid.inside] += self._operator.adjoint(y).reshape(self._grid.dims)

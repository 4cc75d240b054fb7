"""Operators on a periodic grid, each with a bound on its spectrum."""

import itertools
from abc import ABC, abstractmethod

import numpy as np

from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics.filters import Filter, Grid, around
from pyproximal_lpvar._numerics.stencil import Stencil
from pyproximal_lpvar._numerics.typing import Array, Map

#: Up to this many taps, slices are cheaper than FFTs.
FEW_TAPS = 4


class GridOperator(ABC):
    """An operator ``K`` on the grid, whose ``K.H K`` is at most the circulant ``symbol``."""

    symbol: Map
    #: Whether that bound is only an estimate, which the iteration must watch.
    is_estimated = False
    #: The entries that `forward` needs in its ``room``.
    room_size = 0

    @abstractmethod
    def forward(self, x: Array, spectrum: Array, room: Array) -> Array:
        """``K @ x``, flat and perhaps in that ``room``. The next application may overwrite it."""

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


class _Band:
    """One filter on the grid: a short one by slices, and any other by FFT."""

    def __init__(self, grid: Grid, band: Filter, start: int) -> None:
        self.grid, self.filter, self.rows = grid, band, slice(start, start + band.size)
        self._outside, self._margin = (around(band.window, s) for s in (band.shape, grid.shape))
        leaves = any(map(band.leaves, range(len(band.dims))))
        is_short = band.kernel.size <= FEW_TAPS and not (leaves or band.batched)
        taps = list(band.taps()) if is_short else []
        self._stencil = Stencil(taps, band.window, (band.shape, grid.shape)) if taps else None
        if not taps:
            self._response = grid.response(band)
            self._conjugate = self._response.conj()

    def forward(self, out: Array, x: Array, spectrum: Array) -> None:
        band = self.filter
        whole = out.reshape(band.shape) if band.index is None else np.empty(band.shape, x.dtype)
        for part in self._outside:
            whole[part] = 0
        if self._stencil:
            self._stencil.apply(whole, x)
        else:
            whole[band.window] = self.grid.inverse(spectrum * self._response)[band.window]
        if band.weights is not None or band.index is not None:
            out[:] = band.select(whole.reshape(-1))

    def add_adjoint(self, y: Array, total: Array, spectra: list[Array]) -> None:
        grid, window, whole = self.grid, self.filter.window, self.filter.unselect(y)
        if self._stencil:
            self._stencil.add_adjoint(whole, total)
        else:
            spectra.append(grid.transform(grid.place(whole[window], window, self._margin)))
            spectra[-1] *= self._conjugate


class Bands(GridOperator):
    """Stacked filters."""

    def __init__(self, grid: Grid, bands: list[Filter]) -> None:
        self.symbol = symbol_of(grid, bands)
        *starts, self.room_size = itertools.accumulate((band.size for band in bands), initial=0)
        self._bands = [_Band(grid, *pair) for pair in zip(bands, starts, strict=True)]

    def on(self, grid: Grid) -> "Bands":
        """The same filters on a grid of another precision."""
        return Bands(grid, [band.filter for band in self._bands])

    def forward(self, x: Array, spectrum: Array, room: Array) -> Array:
        out = room[: self.room_size]
        for band in self._bands:
            band.forward(out[band.rows], x, spectrum)
        return out

    def add_adjoint(self, y: Array, total: Array, spectra: list[Array]) -> None:
        for band in self._bands:
            band.add_adjoint(y[band.rows], total, spectra)


class Applied(GridOperator):
    """The caller's own operator, on the model's part of the grid."""

    def __init__(
        self, grid: Grid, operator: BoundOperator, symbol: Map, is_estimated: bool = False
    ) -> None:
        self._grid, self._operator, self.symbol = grid, operator, symbol
        self.is_estimated = is_estimated

    def forward(self, x: Array, spectrum: Array, room: Array) -> Array:
        return self._operator.forward(self._grid.crop(x), keep=False)

    def add_adjoint(self, y: Array, total: Array, spectra: list[Array]) -> None:
        total[self._grid.inside] += self._operator.adjoint(y).reshape(self._grid.dims)

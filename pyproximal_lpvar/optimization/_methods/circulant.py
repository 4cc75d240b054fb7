"""A circulant bound for each block of a problem: from its operator's class, or from a probe."""

import math

import numpy as np

from pyproximal_lpvar._arrays.filter_bank import FilterBank
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics.filters import Filter, Grid
from pyproximal_lpvar._numerics.kernels import inner, squared_distance
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar._upstream import operators
from pyproximal_lpvar._upstream.convolutions import as_filters, squared_norm_of_differences
from pyproximal_lpvar.optimization._methods import probing
from pyproximal_lpvar.optimization._methods.grid_operators import (
    FEW_TAPS,
    Applied,
    Bands,
    GridOperator,
    symbol_of,
)
from pyproximal_lpvar.optimization._methods.primal_dual import MARGIN
from pyproximal_lpvar.optimization._problem.scaling import largest_eigenvalue, squared_norm
from pyproximal_lpvar.optimization._problem.split import SplitProblem

#: What the borders of an operator that is only nearly circulant leak into its stop band.
_LEAK = 0.03
#: No component's symbol is below this share of the largest, so that all can be inverted.
_WEAKEST = 8.1e-7
#: A probed bound is worth its FFTs if it is this many times below the norm, as a geometric mean.
_WORTHWHILE = 2.0
#: With fewer unknowns than this, iterations are too cheap for a probe to gain time.
_PROBED_FROM = 1024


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
            self._filters = [self._in_dims(bands, self.dims) for bands in self._filters]

    def _recognised(self, operator: BoundOperator) -> list[Filter] | None:
        if self.layout.distributed or operator.data.dtype != self.layout.dtype:
            return None
        bands = as_filters(operator.Op, self.layout.size // self.layout.columns)
        if bands is None or (self.layout.dtype.kind == "f" and any(b.is_complex for b in bands)):
            return None
        columns = self.layout.columns
        return bands if columns == 1 else [band.with_columns(columns) for band in bands]

    @staticmethod
    def _in_dims(bands: list[Filter] | None, dims: Shape) -> list[Filter] | None:
        shaped = [band.reshaped(dims) if band.is_pointwise else band for band in bands or ()]
        return shaped if shaped and all(band.dims == dims for band in shaped) else None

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
            len(bands) == 1 and bands[0].kernel.size > FEW_TAPS for bands in self._filters if bands
        )
        return all(self._filters) or any(blurs)

    def on_grid(
        self, is_forced: bool
    ) -> tuple[Grid, list[GridOperator], BoundOperator | None] | None:
        """The grid, each block's operator on it and `basis`, if the metric is forced or pays."""
        layout, bands = self.layout, [band for bands in self._filters for band in bands or ()]
        dims = self.dims or (*layout.dims, *[layout.columns] * (layout.columns > 1))
        responses: dict[int, probing.Response] = {}
        if not layout.distributed and (is_forced or layout.size >= _PROBED_FROM):
            used = Grid(dims, bands if self.dims else [], layout.dtype).axes
            free = [] if any(b.batched for b in bands) else list(set(range(len(dims))) - set(used))
            for k, operator in enumerate(self.operators):
                if self._filters[k] is None and (
                    is_forced or squared_norm_of_differences(operator.Op) is None
                ):
                    responses[k] = probing.respond(operator, dims, [] if responses else free)
        rotation = next((r.rotation for r in responses.values() if r.rotation), None)
        more = [axis for response in responses.values() for axis in response.axes]
        if not (self.dims or more):
            return None
        if self.dims is None:
            self.dims, self._filters = dims, [self._in_dims(b, dims) for b in self._filters]
        grid = Grid(
            dims, [b for bands in self._filters for b in bands or ()], layout.dtype, more, rotation
        )
        probed = {k: self._probed(grid, self.operators[k], r) for k, r in responses.items()}
        if not (is_forced or self.is_suitable or any(probed.values())):
            return None
        pairs = enumerate(zip(self.operators, self._filters, strict=True))
        return (
            grid,
            [probed.get(k) or self._confirmed(grid, *pair) for k, pair in pairs],
            self.basis,
        )

    def _probed(
        self, grid: Grid, operator: BoundOperator, response: probing.Response
    ) -> Applied | None:
        """The operator with the bound that its response suggests, unless that fits badly."""
        if not (response.axes or response.rotation):
            return None
        x = self.layout.noise(np.random.default_rng(0))
        normal = operator.adjoint(operator.forward(x, keep=False))
        exact, symbol = (response.symbol(grid, tapered) for tapered in (False, True))
        if _agree(grid.crop(grid.filtered(grid.embed(x), exact)), normal, self.layout.eps):
            return Applied(grid, operator, exact)
        norm, symbol = float(symbol.max()), _with_leak(grid, symbol)
        if not 0 < _WORTHWHILE * _geometric_mean(symbol) < norm < math.inf:
            return None
        # A quotient that one probe shows is a lower bound on what domination will cost.
        whitened = grid.crop(grid.filtered(grid.embed(normal), 1 / symbol))
        least = _geometric_mean(symbol) * inner(whitened, normal)
        if _WORTHWHILE * least > norm * inner(x, normal):
            return None
        symbol = self._dominating(grid, operator, symbol)
        is_worthwhile = _WORTHWHILE * _geometric_mean(symbol) < norm
        return Applied(grid, operator, symbol, True) if is_worthwhile else None

    def _confirmed(
        self, grid: Grid, operator: BoundOperator, bands: list[Filter] | None
    ) -> GridOperator:
        if bands is None:
            return Applied(grid, operator, MARGIN * squared_norm(operator) or 1.0, True)
        if type(operator.Op) is FilterBank:
            return Applied(grid, operator, symbol_of(grid, bands))
        if all(map(grid.holds, bands)):
            fast, x = Bands(grid, bands), self.layout.noise(np.random.default_rng(0))
            placed, room = grid.embed(x), np.empty(fast.room_size, grid.dtype)
            image = fast.forward(placed, grid.transform(placed), room)
            if _agree(image, operator.forward(x), self.layout.eps):
                return fast
        symbol = _with_leak(grid, symbol_of(grid, bands))
        return Applied(grid, operator, self._dominating(grid, operator, symbol), True)

    def _dominating(self, grid: Grid, operator: BoundOperator, symbol: Array) -> Array:
        """A bound for an operator that is only nearly circulant, as in Ryu, Ko and Won (2020)."""
        root = symbol**-0.5

        def whiten(x: Array) -> Array:
            return grid.filtered(x.reshape(grid.shape), root)

        def normal(x: Array) -> Array:
            back = operator.adjoint(operator.forward(grid.crop(whiten(x)), keep=False))
            return whiten(grid.embed(back)).reshape(-1)

        flat = Layout.of(np.zeros(grid.shape, grid.dtype), "the grid")
        return MARGIN * (largest_eigenvalue(normal, flat) or 1.0) * symbol


def _with_leak(grid: Grid, symbol: Array) -> Array:
    """A symbol with room for the leak of the borders, in each component."""
    top = np.max(symbol, tuple(grid.axes), keepdims=True)
    return symbol + _LEAK * top + (_WEAKEST * float(top.max()) or 1.0)


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(values, dtype=float).mean()))


def _agree(a: Array, b: Array, eps: float) -> bool:
    return a.size == b.size and squared_distance(a, b) <= eps * squared_distance(b, 0.0)

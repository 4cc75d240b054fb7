"""A first phase in single precision, which takes about half the time on large grids."""

import copy

import numpy as np

from pyproximal_lpvar._numerics.filters import Grid
from pyproximal_lpvar.bregman._modular import BoundModularPenalty
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._methods.grid_operators import Bands, GridOperator
from pyproximal_lpvar.optimization._problem.split import SplitProblem

#: Smaller problems fit the caches in either precision.
_FROM = 1 << 17
#: The phase ends once the model moves by less than this share of its size in an iteration,
#: a hundred times its rounding, or else after so many iterations.
_FINE, _LONGEST = 1e-5, 200
#: Steps and sizes within this factor of one leave room for their products.
_RANGE = 1e8


def in_single(
    problem: SplitProblem, grid: Grid, operators: list[GridOperator]
) -> tuple[Grid, list[GridOperator]] | None:
    """The grid and its operators in single precision, if no code of the caller's would see that."""
    blocks = (
        isinstance(p, BoundL1) or (isinstance(p, BoundModularPenalty) and p.has_conjugate)
        for p in problem.penalties
    )
    filters = [operator for operator in operators if isinstance(operator, Bands)]
    if grid.dtype != np.float64 or problem.layout.size < _FROM:
        return None
    if len(filters) < len(operators) or not all(blocks):
        return None
    single = copy.copy(grid)
    single.dtype = np.dtype(np.float32)
    return single, [operator.on(single) for operator in filters]


def is_in_range(*sizes: float) -> bool:
    """Whether single precision has room for numbers of these sizes, of which zeros say nothing."""
    return all(1 / _RANGE < size < _RANGE for size in sizes if size)


def is_coarse(move: float, size: float, count: int) -> bool:
    """Whether rounding in single precision is still lost in the moves of the model."""
    return count < _LONGEST and move >= _FINE * size

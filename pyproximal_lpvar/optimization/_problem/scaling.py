"""The sizes of operators and of their columns, from random probes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics.typing import Array, Map

#: Probes that show whether columns differ much, and probes that measure them to about 10%.
_FIRST_LOOK, _PROBES = 4, 32
#: With equal columns, the first look practically never gives more than this times the typical
#: squared length, and less than the next for fewer than the share of them that follows.
_LONG, _SHORT, _SHARE = 30.0, 1 / 300, 2e-4
#: No unit is larger than this times the typical one.
_WIDEST = 3e4
_POWER_STEPS = 15


def column_units(operators: Sequence[BoundOperator]) -> Map:
    """The inverse lengths of the stacked columns, near 1 on average; just 1 if they are alike."""
    layout, rng = operators[0].model, np.random.default_rng(0)
    squares = np.zeros(layout.size)
    for count in range(1, _PROBES + 1):
        for operator in operators:
            back = operator.adjoint(operator.data.noise(rng))
            # Each block gets a step of its own, so its units must not count.
            length = layout.norm(back) if len(operators) > 1 else 1.0
            squares += np.square(np.abs(back), dtype=float) / (length or 1.0) ** 2
        if count == _FIRST_LOOK:
            relative = _relative(squares, layout)
            long, short, size = layout.comm.total(
                (relative > _LONG).sum(), (relative < _SHORT).sum(), relative.size
            )
            if not long and short <= _SHARE * size:
                return 1.0
    return np.minimum(_relative(squares, layout) ** -0.5, _WIDEST).astype(layout.real)


def _relative(squares: Array, layout: Layout) -> Array:
    """Over their geometric mean. A column that is only rounding counts as typical."""
    live = squares > (10 * layout.eps) ** 2 * layout.comm.largest(squares.max(initial=0))[0]
    logs, count = layout.comm.total(np.log(squares[live]).sum(), live.sum())
    return np.where(live, squares / math.exp(logs / max(count, 1)), 1.0)


def largest_eigenvalue(normal: Callable[[Array], Array], layout: Layout) -> float:
    """An estimate from below, for a positive semi-definite map on the arrays of ``layout``."""
    x = layout.noise(np.random.default_rng(0)) + 0.5  # the top vector of a blur is near constant
    size = layout.norm(x)
    for _ in range(_POWER_STEPS):
        x = normal(x / size)
        if not 0 < (size := layout.norm(x)) < math.inf:
            break
    return size


def squared_norm(operator: BoundOperator, units: Map = 1.0) -> float:
    """An estimate from below of the squared norm of ``operator`` with its columns in ``units``."""
    return largest_eigenvalue(
        lambda x: units * operator.adjoint(operator.forward(units * x, keep=False)), operator.model
    )

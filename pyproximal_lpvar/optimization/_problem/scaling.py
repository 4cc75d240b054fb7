"""The sizes of operators and of their columns, from random probes, and the offset of an array."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import eigh_tridiagonal

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics.kernels import inner
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream.convolutions import squared_norm_of_differences

#: Probes that show whether columns differ much, and probes that measure them to about 10%.
_FIRST_PROBES, _PROBES = 4, 32
#: With equal columns, the first probes practically never give more than this times the typical
#: squared length, and less than the next for fewer than the share of them that follows.
_LONG, _SHORT, _SHORT_SHARE = 30.0, 1 / 300, 2e-4
#: No unit is larger than this times the typical one.
_WIDEST = 3e4
#: The most steps towards a norm. They end once the estimate is good to this share.
_LANCZOS_STEPS, _CLOSE = 12, 0.03
#: The fewest of them after which that estimate of the error can be trusted.
_FEWEST_STEPS = 4
#: A column below this times the precision, relative to the longest, is only rounding.
_DEAD = 10
#: A mean of this many standard deviations is an offset, and says nothing of an array's variation.
_OFFSET = 10.0


def offset_of(x: Array, layout: Layout) -> Any:
    """The mean of ``x`` if its entries crowd around that, and else zero."""
    total = layout.share * x.sum(dtype=np.result_type(x, float))
    real, imaginary = layout.comm.total(total.real, total.imag)
    count = math.prod(layout.shape)
    mean = (complex(real, imaginary) if np.iscomplexobj(x) else real) / count
    return mean if _OFFSET * layout.norm(x - mean) < abs(mean) * count**0.5 else 0.0


def column_units(operators: Sequence[BoundOperator]) -> Map:
    """The inverse lengths of the stacked columns, near 1 on average; just 1 if they are alike."""
    layout, rng = operators[0].model, np.random.default_rng(0)
    if all(squared_norm_of_differences(operator.Op) is not None for operator in operators):
        return 1.0
    squares = np.zeros(layout.size)
    for count in range(1, _PROBES + 1):
        for operator in operators:
            back = operator.adjoint(operator.data.noise(rng))
            # Each block gets a step of its own, so its units must not count.
            length = layout.norm(back) if len(operators) > 1 else 1.0
            squares += np.square(np.abs(back), dtype=float) / (length or 1.0) ** 2
        if count == _FIRST_PROBES:
            relative = _relative(squares, layout)
            long, short, size = layout.comm.total(
                (relative > _LONG).sum(), (relative < _SHORT).sum(), relative.size
            )
            if not long and short <= _SHORT_SHARE * size:
                return 1.0
    return np.minimum(_relative(squares, layout) ** -0.5, _WIDEST).astype(layout.real)


def _relative(squares: Array, layout: Layout) -> Array:
    """Over their geometric mean. A column that is only rounding counts as typical."""
    live = squares > (_DEAD * layout.eps) ** 2 * layout.comm.largest(squares.max(initial=0))[0]
    logs, count = layout.comm.total(np.log(squares[live]).sum(), live.sum())
    return np.where(live, squares / math.exp(logs / max(count, 1)), 1.0)


def largest_eigenvalue(normal: Callable[[Array], Array], layout: Layout) -> float:
    """An estimate from below by Lanczos's method, for a positive semi-definite map."""
    x = layout.noise(np.random.default_rng(0)) + 0.5  # the top vector of a blur is near constant
    x /= layout.norm(x)
    before, diagonal, beside, estimate = x, [], [0.0], 0.0
    for _ in range(_LANCZOS_STEPS):
        image = normal(x)
        diagonal.append(layout.comm.total(layout.share * inner(x, image))[0])
        if not math.isfinite(diagonal[-1]):
            return math.inf
        image = image - diagonal[-1] * x - beside[-1] * before
        values, vectors = eigh_tridiagonal(diagonal, beside[1:])
        beside.append(layout.norm(image))
        # Some eigenvalue lies within this error of the estimate.
        estimate, error = float(values[-1]), beside[-1] * abs(vectors[-1, -1])
        if beside[-1] <= layout.eps**0.5 * estimate or (
            len(diagonal) >= _FEWEST_STEPS and error < _CLOSE * estimate
        ):
            break
        before, x = x, image / beside[-1]
    return estimate


def squared_norm(operator: BoundOperator, units: Map = 1.0) -> float:
    """An estimate, mostly from below, of the squared norm of ``operator`` in these ``units``."""
    if not np.ndim(units) and (known := squared_norm_of_differences(operator.Op)) is not None:
        return known * float(units) ** 2
    return largest_eigenvalue(
        lambda x: units * operator.adjoint(operator.forward(units * x, keep=False)), operator.model
    )

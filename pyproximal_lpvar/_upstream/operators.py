"""How PyLops composes its operators."""

import math
from typing import Any

import numpy as np
import pylops
from pylops.linearoperator import (
    _AdjointLinearOperator,
    _ProductLinearOperator,
    _ScaledLinearOperator,
    _TransposedLinearOperator,
)

from pyproximal_lpvar._numerics.typing import Array


def factors(Op: Any, adjoint: bool = False) -> list[tuple[Any, bool]]:
    """The numbers and operators whose product is ``Op``, in the order in which they act.

    With each comes whether its adjoint is meant.
    """
    if isinstance(Op, _AdjointLinearOperator | _TransposedLinearOperator):
        real = isinstance(Op, _AdjointLinearOperator) or np.dtype(Op.dtype).kind != "c"
        return factors(Op.A, not adjoint) if real else [(Op, adjoint)]
    if isinstance(Op, _ScaledLinearOperator):
        return [*factors(Op.args[0], adjoint), (Op.args[1], adjoint)]
    if isinstance(Op, _ProductLinearOperator):
        left, right = (factors(side, adjoint) for side in Op.args)
        return left + right if adjoint else right + left
    wrapper = type(Op) in (pylops.LinearOperator, pylops.Gradient)
    is_wrapped = wrapper and isinstance(getattr(Op, "Op", None), pylops.LinearOperator)
    return factors(Op.Op, adjoint) if is_wrapped else [(Op, adjoint)]


def product(chain: list[tuple[Any, bool]]) -> Any:
    """The inverse of `factors`, for a chain that holds an operator."""
    numbers: list[Any] = [np.conj(f) if adjoint else f for f, adjoint in chain if np.isscalar(f)]
    Op, *later = (f.H if adjoint else f for f, adjoint in chain if not np.isscalar(f))
    for factor in later:
        Op = factor @ Op
    return math.prod(numbers) * Op if numbers else Op


def stacked_rows(Op: Any) -> list[Any]:
    """The operators that ``Op`` stacks, also through multiples and inner stacks."""
    chain = factors(Op)
    (last, adjoint), *_ = (link for link in reversed(chain) if not np.isscalar(link[0]))
    if adjoint or type(last) is not pylops.VStack or isinstance(Op, pylops.Gradient):
        return [Op]
    others = [link for link in chain if link[0] is not last]
    if not all(np.isscalar(factor) for factor, _ in others):
        return [Op]
    rows = (product([(pylops.aslinearoperator(row), False), *others]) for row in last.ops)
    return [part for row in rows for part in stacked_rows(row)]


def stack(rows: list[Any], dtype: np.dtype) -> Any:
    """The inverse of `stacked_rows`. A stack casts its results to its own type."""
    return rows[0] if len(rows) == 1 else pylops.VStack(rows, dtype=dtype)


def dense_matrix(Op: Any) -> Array | None:
    """The entries of a plain ``MatrixMult``."""
    plain = type(Op) is pylops.MatrixMult and isinstance(Op.A, np.ndarray)
    return Op.A if plain and Op.A.shape == Op.shape else None

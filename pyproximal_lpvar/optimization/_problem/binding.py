"""From the caller's functionals to a problem."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import BoundOperator, as_operator, data_layout, fit_side
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar._upstream import functionals, operators
from pyproximal_lpvar._upstream.exact import with_true_gradient
from pyproximal_lpvar.bregman import as_bregman
from pyproximal_lpvar.bregman._foreign import BoundForeignPenalty
from pyproximal_lpvar.bregman._modular import BoundModularPenalty
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.bregman._stack import BoundStack
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.bregman.geometry import BoundGeometry, as_geometry
from pyproximal_lpvar.optimization._problem.composite import CompositeProblem
from pyproximal_lpvar.optimization._problem.problem import Block
from pyproximal_lpvar.optimization._problem.smooth import (
    BoundForeignSmooth,
    BoundModularSmooth,
    BoundSmooth,
)
from pyproximal_lpvar.optimization._problem.split import SplitProblem
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.proximal._bound import BoundModular


class _Tilted(NamedTuple):
    """A modular plus a linear term."""

    modular: BoundModular
    tilt: Array | None


def _as_modular(
    functional: Any, layout: Layout, method: str, transform: bool = False
) -> _Tilted | None:
    """See through multiples and linear terms to a modular whose ``method`` is its own.

    With ``transform``, only a modular of ``Op @ x`` counts, and stock ``TV`` is one.
    """
    base, factor, linear = functional, 1.0, []
    while True:
        if multiple := functionals.as_multiple(base):
            factor, base = factor * multiple[0], multiple[1]
        elif tilted := functionals.as_tilted(base):
            linear.append((factor, tilted[0], "v"))
            base = tilted[1]
        else:
            break
    if functionals.is_l2(base) and (transform or not functionals.omits_linear_term(base)):
        if base.q is not None:
            linear.append((factor * base.alpha, base.q, "q"))
        base = functionals.l2_as_modular(base, layout.comm)
    elif transform and (variation := functionals.tv_as_modular(base, layout.dtype)):
        base = variation
    elif not functionals.inherits(base, Modular, "__call__", method):
        return None
    if transform and base.Op is None:
        return None
    modular = BoundModular(base, layout, factor)
    tilt = sum(weight * modular.model.take(vector, name) for weight, vector, name in linear)
    return _Tilted(modular, tilt if isinstance(tilt, np.ndarray) else None)


def _block(modular: BoundModular, in_g: bool) -> Block:
    return Block(modular.operator, BoundModularPenalty(modular.of_image(), "Modular"), in_g)


def _penalty(functional: Any, layout: Layout, x: Array) -> BoundPenalty:
    with layout.comm.together():
        lifted = as_bregman(functional)
    return lifted._for_solver(layout, x)


def _geometry(p: Input, layout: Layout) -> BoundGeometry:
    with layout.comm.together():
        geometry = as_geometry(p)
    return geometry._bind(layout)


def no_gradient(name: str) -> ValueError:
    """The error for a first term that a forward-backward step cannot take."""
    remedy = "pass it as proxg, or use BregmanPrimalDual"
    if name == "Modular":
        remedy = "keep all its exponents p above 1, or leave the choice of the method to the solver"
    return ValueError(f"proxf needs a gradient, but {name} has none; {remedy}")


def _smooth(proxf: Any, layout: Layout, x: Array) -> BoundSmooth:
    if isinstance(proxf, type) or not (callable(proxf) and hasattr(proxf, "grad")):
        raise TypeError(
            f"proxf must be a functional with a gradient, such as Modular or L2; got {proxf!r}"
        )
    if tilted := _as_modular(proxf, layout, "grad"):
        return BoundModularSmooth(*tilted)
    if name := functionals.without_gradient(proxf):
        raise no_gradient(name)
    return BoundForeignSmooth(proxf, layout, x)


def bind_composite(
    proxf: Any, proxg: Any, layout: Layout, x: Array, p: Input, exact: bool
) -> CompositeProblem:
    """``proxf + epsg * proxg``. If ``exact``, the gradient need not be the one that stock takes."""
    smooth = _smooth(with_true_gradient(proxf) if exact else proxf, layout, x)
    geometry, penalty = _geometry(p, smooth.layout), _penalty(proxg, smooth.layout, x)
    penalty.check(geometry)
    return CompositeProblem(smooth, penalty, geometry)


def split_composite(problem: CompositeProblem, proxg: Any) -> SplitProblem | None:
    """The same problem for a primal-dual method, if its smooth term is a modular."""
    smooth, layout, geometry = problem.smooth, problem.layout, problem.geometry
    if not isinstance(smooth, BoundModularSmooth):
        return None
    data, transform = problem.blocks[0], _as_modular(proxg, layout, "prox", transform=True)
    if transform is None or transform.tilt is not None:
        split = SplitProblem(problem.penalty, True, [data], smooth.tilt, geometry)
    elif data.operator.Op is None and data.penalty.layout.dtype == layout.dtype:
        split = SplitProblem(
            data.penalty, False, [_block(transform.modular, True)], smooth.tilt, geometry
        )
    else:
        blocks = [data, _block(transform.modular, True)]
        split = SplitProblem(_zero(layout), True, blocks, smooth.tilt, geometry)
    assert isinstance(data.penalty, BoundModularPenalty)
    split.data_term = data.penalty.modular
    return split


def _zero(layout: Layout) -> BoundL1:
    return BoundL1(layout, 0.0, None, -np.inf, np.inf, stock=False)


def bind_split(
    proxf: Any, proxg: Any, A: Any, layout: Layout, x: Array, z: Input, p: Input, exact: bool
) -> SplitProblem:
    """``proxf(x) + <z, x> + proxg(A @ x)``.

    If ``exact``, stock's iterates need not be kept. Then each part of a stack becomes a block of
    its own, and so does a ``proxf`` with an operator inside, whose prox is an inner solve.
    """
    with layout.comm.together():
        A = as_operator(A)
    layout = layout if A is None else fit_side(layout, A.dims, "takes")
    tilt = None if z is None else layout.take(z, "z")
    pairs = _matched_rows(proxg, A) if exact and layout.columns == 1 else [(proxg, A)]
    blocks = [_bind_block(functional, Op, layout, exact) for functional, Op in pairs]
    if exact and (transform := _as_modular(proxf, layout, "prox", transform=True)):
        penalty: BoundPenalty = _zero(layout)
        blocks.append(_block(transform.modular, in_g=False))
        if transform.tilt is not None:
            tilt = transform.tilt if tilt is None else tilt + transform.tilt
    else:
        penalty = _penalty(proxf, layout, x)
    geometry = _geometry(p, layout)
    penalty.check(geometry)
    return SplitProblem(penalty, False, blocks, tilt, geometry)


def _bind_block(functional: Any, Op: Any, model: Layout, exact: bool) -> Block:
    data = replace(data_layout(Op, model, functionals.data_of(functional)), is_image=Op is not None)
    zero = np.zeros(data.size, data.dtype)
    parts = functionals.stacked_parts(functional)
    if exact and parts and model.columns == 1 and sum(size for _, size in parts) == data.size:
        layouts = [replace(data, shape=(size,), dims=(size,)) for _, size in parts]
        pairs = zip(parts, layouts, strict=True)
        bound = [_penalty(part, layout, zero[:size]) for (part, size), layout in pairs]
        penalty: BoundPenalty = BoundStack(data, bound)
    else:
        penalty = _penalty(functional, data, zero)
    if penalty.scheduled:
        if exact:
            raise ValueError("a sigma that changes with the iteration needs tau and mu in proxg")
        penalty = BoundForeignPenalty(data, functional, zero)  # its proxdual keeps the first sigma
    penalty.check(_geometry(2.0, data))
    return Block(BoundOperator(Op, model, data), penalty, in_g=True)


def _matched_rows(proxg: Any, A: Any) -> list[tuple[Any, Any]]:
    """Each part of a stacked ``proxg`` with its rows of ``A``, if their ends meet."""
    parts = functionals.stacked_parts(proxg)
    if A is None or parts is None:
        return [(proxg, A)]
    rows, pairs = operators.stacked_rows(A), []
    for part, size in parts:
        ends = np.cumsum([row.shape[0] for row in rows]).tolist()
        if size not in ends:
            return [(proxg, A)]
        count = ends.index(size) + 1
        pairs += _matched_rows(part, operators.stack(rows[:count]))
        rows = rows[count:]
    return [(proxg, A)] if rows else pairs

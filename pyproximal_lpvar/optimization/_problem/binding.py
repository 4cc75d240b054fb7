"""From the caller's functionals to a problem."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import (
    BoundOperator,
    Rows,
    as_operator,
    data_layout,
    fit_side,
)
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar._upstream import functionals, operators
from pyproximal_lpvar._upstream.avo import quicker
from pyproximal_lpvar._upstream.convolutions import as_filters
from pyproximal_lpvar._upstream.exact import with_true_gradient
from pyproximal_lpvar._upstream.quick_operators import quick_operator
from pyproximal_lpvar.bregman import as_bregman
from pyproximal_lpvar.bregman._foreign import BoundForeignPenalty
from pyproximal_lpvar.bregman._modular import BoundModularPenalty
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.bregman._stack import BoundStack
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.bregman.geometry import BoundGeometry, as_geometry
from pyproximal_lpvar.optimization._problem.composite import CompositeProblem
from pyproximal_lpvar.optimization._problem.feasibility import Constraint
from pyproximal_lpvar.optimization._problem.problem import Block
from pyproximal_lpvar.optimization._problem.smooth import (
    BoundForeignSmooth,
    BoundModularSmooth,
    BoundSmooth,
)
from pyproximal_lpvar.optimization._problem.split import SplitProblem
from pyproximal_lpvar.proximal import Modular, Poisson
from pyproximal_lpvar.proximal._bound import BoundModular, BoundPoisson, BoundTerm


class _WithLinearTerm(NamedTuple):
    """A modular plus a linear term."""

    modular: BoundTerm
    linear: Array | None


def _as_modular(
    functional: Any, layout: Layout, method: str, transform: bool = False
) -> _WithLinearTerm | None:
    """See through multiples and linear terms to a modular whose ``method`` is its own.

    With ``transform``, only a modular of ``Op @ x`` counts, and stock ``TV`` is one.
    """
    base, factor, linear = functional, 1.0, []
    while True:
        if multiple := functionals.as_multiple(base):
            factor, base = factor * multiple[0], multiple[1]
        elif summed := functionals.as_sum_with_linear_term(base):
            linear.append((factor, summed[0], "v"))
            base = summed[1]
        else:
            break
    if functionals.is_l2(base) and (transform or not functionals.omits_linear_term(base)):
        if base.q is not None:
            linear.append((factor * base.alpha, base.q, "q"))
        base = functionals.l2_as_modular(base, layout.comm)
    elif transform and (variation := functionals.tv_as_modular(base, layout.dtype)):
        base = variation
    elif not any(functionals.inherits(base, k, "__call__", method) for k in (Modular, Poisson)):
        return None
    if transform and base.Op is None:
        return None
    modular = (BoundPoisson if isinstance(base, Poisson) else BoundModular)(base, layout, factor)
    modular.operator.applied = quick_operator(modular.operator.Op)
    total = sum(weight * modular.model.take(vector, name) for weight, vector, name in linear)
    return _WithLinearTerm(modular, total if isinstance(total, np.ndarray) else None)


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
    if summed := _as_modular(proxf, layout, "grad"):
        return BoundModularSmooth(*summed)
    if name := functionals.without_gradient(proxf):
        raise no_gradient(name)
    return BoundForeignSmooth(proxf, layout, x)


def _warn_if_concave(layout: Layout, *terms: Any) -> None:
    if name := next(filter(None, map(functionals.concave_part, terms)), ""):
        layout.comm.warn(
            f"{name} has a negative weight or eigenvalue, so it is not convex, and the result may "
            "be only a local minimum; check its signs, or try several starts"
        )


def bind_composite(
    proxf: Any, proxg: Any, layout: Layout, x: Array, p: Input, exact: bool, may_split: bool
) -> CompositeProblem:
    """``proxf + epsg * proxg``. If ``exact``, the gradient need not be the one that stock takes."""
    smooth = _smooth(with_true_gradient(proxf) if exact else proxf, layout, x)
    geometry, penalty = _geometry(p, smooth.layout), _penalty(proxg, smooth.layout, x)
    penalty.check(geometry)
    has_counts = isinstance(smooth, BoundModularSmooth) and isinstance(smooth.modular, BoundPoisson)
    if has_counts and not (exact and may_split and penalty.convex and not penalty.scheduled):
        # A gradient step needs the true value, which is infinite outside the domain.
        smooth = BoundForeignSmooth(proxf, smooth.layout, x)
    if exact:
        _warn_if_concave(layout, proxf, proxg)
    return CompositeProblem(smooth, penalty, geometry)


def split_composite(problem: CompositeProblem, proxg: Any) -> SplitProblem | None:
    """The same problem for a primal-dual method, if its smooth term is a modular."""
    smooth, layout, geometry = problem.smooth, problem.layout, problem.geometry
    if not isinstance(smooth, BoundModularSmooth):
        return None
    data, transform = problem.blocks[0], _as_modular(proxg, layout, "prox", transform=True)
    if transform is None or transform.linear is not None:
        split = SplitProblem(problem.penalty, True, [data], smooth.linear, geometry)
    elif data.operator.Op is None and data.penalty.layout.dtype == layout.dtype:
        split = SplitProblem(
            data.penalty, False, [Block.of(transform.modular, True)], smooth.linear, geometry
        )
    else:
        blocks = [data, Block.of(transform.modular, True)]
        split = SplitProblem(_zero(layout), True, blocks, smooth.linear, geometry)
    assert isinstance(data.penalty, BoundModularPenalty)
    split.data_term = data.penalty.modular
    split.offered = problem.offered
    if split.penalty is problem.penalty:  # and so the blocks are the same
        split.survey = problem.survey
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
    linear = None if z is None else layout.take(z, "z")
    pairs = _matched_rows(proxg, A) if exact and layout.columns == 1 else [(proxg, A)]
    blocks = [block for pair in pairs for block in _bind_blocks(*pair, layout, exact)]
    if exact and (transform := _as_modular(proxf, layout, "prox", transform=True)):
        penalty: BoundPenalty = _zero(layout)
        blocks.append(Block.of(transform.modular, in_g=False))
        if transform.linear is not None:
            linear = transform.linear if linear is None else linear + transform.linear
    else:
        penalty = _penalty(proxf, layout, x)
    geometry = _geometry(p, layout)
    penalty.check(geometry)
    if exact:
        _warn_if_concave(layout, proxf, proxg)
    return SplitProblem(penalty, False, blocks, linear, geometry)


def _bind_blocks(functional: Any, Op: Any, model: Layout, exact: bool) -> list[Block]:
    """``functional(Op @ x)``. The parts of a stack may differ in their units, so each is a block.

    Copies of one functional stay together, and so do the rows of a convolution.
    """
    data = replace(data_layout(Op, model, functionals.data_of(functional)), is_image=Op is not None)
    whole, parts = BoundOperator(quicker(Op), model, data), functionals.stacked_parts(functional)
    whole.applied = quick_operator(whole.Op)
    if not (exact and parts and model.columns == 1 and parts[-1][1].stop == data.size):
        return [_bind_block(functional, whole, _bind_term(functional, data, exact))]
    sizes = [(rows.stop - rows.start,) for _, rows in parts]
    layouts = [replace(data, shape=size, dims=size) for size in sizes]
    penalties = [_bind_term(part[0], own, exact) for part, own in zip(parts, layouts, strict=True)]
    if all(part is parts[0][0] for part, _ in parts) or (
        Op is not None and as_filters(Op, model.size)
    ):
        return [_bind_block(functional, whole, BoundStack(data, penalties))]
    pieces = zip(parts, penalties, strict=True)
    return [_bind_block(part, Rows(whole, rows), penalty) for (part, rows), penalty in pieces]


def _bind_term(functional: Any, data: Layout, exact: bool) -> BoundPenalty:
    zero = np.zeros(data.size, data.dtype)
    penalty = _penalty(functional, data, zero)
    if penalty.scheduled:
        if exact:
            raise ValueError(
                "proxg has a sigma that changes with the iteration, so no step can be chosen for "
                "it; pass tau and mu"
            )
        penalty = BoundForeignPenalty(data, functional, zero)  # its proxdual keeps the first sigma
    penalty.check(_geometry(2.0, data))
    return penalty


def _bind_block(functional: Any, operator: BoundOperator, penalty: BoundPenalty) -> Block:
    """A block of ``g``, in which each part of a stack that may be infinite is a constraint."""
    data, constraints = penalty.layout, [Constraint(penalty)] * penalty.is_constraint
    if constraints and data.columns == 1 and (leaves := functionals.stacked_leaves(functional)):
        constraints = []
        for part, rows in leaves:
            layout = replace(data, shape=rows.shape, dims=rows.shape)
            bound = _penalty(part, layout, np.zeros(rows.size, data.dtype))
            constraints += [Constraint(bound, rows)] * bound.is_constraint
    return Block(operator, penalty, True, constraints)


def _matched_rows(proxg: Any, A: Any) -> list[tuple[Any, Any]]:
    """Each part of a stacked ``proxg`` with its rows of ``A``, if their ends meet."""
    parts = functionals.stacked_parts(proxg)
    if A is None or parts is None:
        return [(proxg, A)]
    rows, pairs = operators.stacked_rows(A), []
    for part, own in parts:
        size = own.stop - own.start
        ends = np.cumsum([row.shape[0] for row in rows]).tolist()
        if size not in ends:
            return [(proxg, A)]
        count = ends.index(size) + 1
        pairs += _matched_rows(part, operators.stack(rows[:count], A.dtype))
        rows = rows[count:]
    return [(proxg, A)] if rows else pairs

"""Give any PyProximal penalty the steps of a `BregmanProxOperator`."""

import copy
import functools
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import ranks
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar.bregman._foreign import BoundForeignPenalty, BoundHuber
from pyproximal_lpvar.bregman._modular import BoundModularPenalty, as_penalty
from pyproximal_lpvar.bregman._penalty import BoundMultiple, BoundPenalty
from pyproximal_lpvar.bregman._threshold import BoundScheduledL1
from pyproximal_lpvar.bregman.base import BregmanProxOperator
from pyproximal_lpvar.bregman.l1 import BregmanBox, BregmanL1
from pyproximal_lpvar.proximal import Modular, Poisson
from pyproximal_lpvar.proximal._bound import BoundModular


def _times(factor: float, penalty: BoundPenalty) -> BoundPenalty:
    """A positive multiple of a penalty that has just been bound."""
    if isinstance(penalty, BoundModularPenalty):
        penalty.modular.kernel = penalty.modular.kernel.times(factor)
        return penalty
    return BoundMultiple(penalty, factor)


class _Lifted(BregmanProxOperator):
    """Another penalty, whose steps are derived from its prox."""

    def __init__(self, g: Any) -> None:
        super().__init__(None, False)
        self.g = g

    def __call__(self, x: Input) -> Any:
        return self.g(x)

    def prox(self, x: Input, tau: Input) -> Input:
        return self.g.prox(x, tau)

    def proxdual(self, x: Input, tau: Input) -> Input:
        return self.g.proxdual(x, tau)

    def _bind(self, layout: Layout, x: Array) -> BoundPenalty:
        g = self.g
        if multiple := functionals.as_multiple(g):
            return _times(multiple[0], as_bregman(multiple[1])._for_solver(layout, x))
        if functionals.is_plain(g, "L1"):
            return BoundScheduledL1(layout, functionals.L1Schedule(g))
        if functionals.is_plain(g, "Huber"):
            return BoundHuber(layout, g, x)
        if any(functionals.inherits(g, kind, "__call__", "prox") for kind in (Modular, Poisson)):
            return as_penalty(g._form(g, layout))
        if functionals.is_l2(g) and g.q is None and (g.Op is None or g.b is None):
            source = functionals.l2_as_modular(g, layout.comm)
            return BoundModularPenalty(BoundModular(source, layout), "L2")
        if (ranks.is_stacked(layout.template) or not layout.distributed) and (
            norm := functionals.l21_as_modular(g)
        ):
            return BoundModularPenalty(BoundModular(norm, layout), "L21")
        if layout.distributed and not (
            getattr(g, "separable", False) or functionals.is_plain(g, "L0")
        ):
            raise functionals.not_distributable(type(g).__name__)
        penalty = BoundForeignPenalty(layout, g, x)
        penalty.separable |= functionals.is_plain(g, "L0")
        return penalty


@functools.singledispatch
def as_bregman(g: Any) -> BregmanProxOperator:
    """Lift a penalty to a :class:`BregmanProxOperator`. The solvers call this on ``proxg``.

    ``None``, PyProximal's ``L1`` and ``Box``, and their positive multiples get closed forms. All
    others get steps that are derived from their ``prox``. To supply your own for a class, decorate
    a function that returns it with ``@as_bregman.register(TheClass)``.

    Parameters
    ----------
    g : pyproximal.ProxOperator or None
        The penalty. ``None`` is the zero function.
    """
    if g is None:
        return BregmanL1(0.0)
    if isinstance(g, BregmanProxOperator):
        return g
    if (serial := functionals.unwrapped(g)) is not g:
        return as_bregman(serial)
    if multiple := functionals.as_multiple(g):
        factor, base = multiple[0], as_bregman(multiple[1])
        if isinstance(base, BregmanL1) and type(base) in (BregmanL1, BregmanBox):
            base = copy.copy(base)
            base.sigma = ranks.like(base.sigma, factor * ranks.local(base.sigma))
            return base
    if (moved := functionals.as_moved(g)) and type(base := as_bregman(moved[2])) is BregmanL1:
        factor, offset, _ = moved
        if base.g is None and np.isinf([base.lower, base.upper]).all():
            return BregmanL1(abs(factor) * base.sigma, offset * (-1 / factor))
    closed: BregmanL1
    if functionals.is_plain(g, "L1") and not callable(g.sigma):
        closed = BregmanL1(g.sigma, g.g)
    elif functionals.is_plain(g, "Box"):
        closed = BregmanBox(g.lower, g.upper)
    elif callable(g) and hasattr(g, "prox") and not isinstance(g, type):
        return _Lifted(g)
    else:
        raise TypeError(
            f"proxg must be a ProxOperator instance such as pyproximal.L1(0.1), or None; got {g!r}"
        )
    closed._stock = True
    return closed

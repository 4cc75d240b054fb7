"""Penalties without a closed form, bound to one problem."""

from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.layout import Layout, Shape
from pyproximal_lpvar._numerics.kernels import length, with_length
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.proximal._bound import BoundModular


class BoundForeignPenalty(BoundPenalty):
    """Any functional with a value and a prox. It gets copies, since some change their input."""

    def __init__(self, layout: Layout, functional: Any, x: Array) -> None:
        super().__init__(layout, type(functional).__name__.lstrip("_"))
        self.functional = functional
        self.convex = functionals.is_convex(functional)
        self.separable = bool(getattr(functional, "separable", False))
        self.shape: Shape = functionals.working_shape(functional, layout, x, "proxg")

    def shaped(self, flat: Array) -> Array:
        """A copy in the shape that the functional takes."""
        return flat.reshape(self.shape).copy()

    def steps(self, tau: Map) -> Map:
        """One step, or one for each right-hand side."""
        if not isinstance(tau, np.ndarray):
            return tau
        return tau if len(self.shape) == 1 else tau[: self.shape[-1]]

    def value(self, x: Array) -> float:
        terms = functionals.evaluate(self.functional, self.shaped(x))
        sums = (float(np.sum(term).real) for term in terms if not functionals.is_flag(term))
        return sum((total for total in sums if total != np.inf), 0.0)  # an indicator's infinity

    def outside(self, x: Array) -> bool:
        terms = functionals.evaluate(self.functional, self.shaped(x))
        return any(not t if functionals.is_flag(t) else np.any(t == np.inf) for t in terms)

    def prox(self, v: Array, tau: Map) -> Array:
        if not np.any(tau):  # stock operators refuse a zero step; in the limit, constraints remain
            if not self.outside(v):
                return v
            tau = 1e-30
        if not np.isfinite(v).all():
            return v  # the solver reports the divergence; a bisection in the prox might not end
        return self.layout.cast(self.functional.prox(self.shaped(v), self.steps(tau))).copy()


class BoundHuber(BoundForeignPenalty):
    """Stock ``Huber``.

    Its prox changes branch at ``alpha`` instead of ``alpha + tau``, so that it jumps, and its
    fixed points move with the step. It serves only where we repeat stock iterates.
    """

    scalable = True

    def __init__(self, layout: Layout, functional: Any, x: Array) -> None:
        self.alpha = checks.number(functional.alpha, "alpha")
        super().__init__(layout, functional, x)
        self.separable = True

    def value(self, x: Array) -> float:
        size = np.abs(x)
        inner = np.minimum(size, self.alpha)
        return float(np.sum(inner * (size - inner / 2)) / self.alpha)

    def prox(self, v: Array, tau: Map) -> Array:
        return self.exact_prox(v, tau) if isinstance(tau, np.ndarray) else super().prox(v, tau)

    def exact_prox(self, v: Array, tau: Map) -> Array:
        size, u = length(v), np.empty_like(v)
        with_length(v, size, np.maximum(size - tau, size * (self.alpha / (self.alpha + tau))), u)
        return u


class BoundModularPenalty(BoundPenalty):
    """A `Modular`, or a stock ``L2`` that equals one."""

    def __init__(self, layout: Layout, source: Any, name: str) -> None:
        super().__init__(layout, name)
        self.modular = BoundModular(source, layout)
        self.separable = self.scalable = source.Op is None and source.ndim == 1

    def value(self, x: Array) -> float:
        return self.modular.kernel.value(self.modular.residual(x))

    def prox(self, v: Array, tau: Map) -> Array:
        if not np.any(tau):
            return v
        if isinstance(tau, np.ndarray) and self.modular.operator.Op is None and not self.separable:
            tau = self.modular.per_site(tau, "tau")
        return self.modular.prox(v, tau)

"""Penalties without a closed form, bound to one problem."""

from functools import cached_property
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.kernels import squared_distance
from pyproximal_lpvar._numerics.typing import Array, Map, Shape
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar._upstream.exact import exact_copy, inexact_part, unmet_part
from pyproximal_lpvar._upstream.quick_functionals import quick_functional
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.proximal import Poisson

#: A stock prox that errs by more than this fraction of its move draws a warning.
_INEXACT = 1e-3


class BoundForeignPenalty(BoundPenalty):
    """Any functional with a value and a prox. It gets copies, since some change their input."""

    def __init__(self, layout: Layout, functional: Any, x: Array) -> None:
        super().__init__(layout, type(functional).__name__.lstrip("_"))
        self.functional = functional
        self.convex = functionals.is_convex(functional)
        self.is_constraint = functionals.may_be_infinite(functional)
        self.separable = bool(getattr(functional, "separable", False))
        self._exact, self._inexact = exact_copy(functional), inexact_part(functional)
        self.shape: Shape = functionals.working_shape(functional, layout, x, "proxg", self._exact)
        self.has_true_value = functionals.has_true_value(functional)
        self._has_counts = any(isinstance(part, Poisson) for part in functionals.parts(functional))
        #: The point, step and result of the last call of a stock prox that may be inexact.
        self._last_call: tuple[Array, Map, Array] | None = None

    @cached_property
    def _quick(self) -> Any:
        return quick_functional(self.functional)

    def shaped(self, flat: Array) -> Array:
        """A copy in the shape that the functional takes."""
        return flat.reshape(self.shape).copy()

    def steps(self, tau: Map) -> Map:
        """One step, or one for each right-hand side."""
        if not isinstance(tau, np.ndarray):
            return tau
        return tau if len(self.shape) == 1 else tau[: self.shape[-1]]

    def value(self, x: Array) -> float:
        sums = self._sums(x)
        if np.inf in sums and self._has_counts:  # their value is not that of an indicator
            sums = self._sums(self.project(x, 1.0))
        return sum((total for total in sums if total != np.inf), 0.0)  # an indicator's infinity

    def _sums(self, x: Array) -> list[float]:
        terms = functionals.evaluate(self._exact, self.shaped(x))
        return [float(np.sum(term).real) for term in terms if not functionals.is_flag(term)]

    def outside(self, x: Array) -> bool:
        terms = functionals.evaluate(self._exact, self.shaped(x))
        return any(not t if functionals.is_flag(t) else np.any(t == np.inf) for t in terms)

    def _call(self, functional: Any, v: Array, tau: Map) -> Array:
        if not np.any(tau):  # stock operators refuse a zero step; in the limit, constraints remain
            if not self.outside(v):
                return v
            tau = 1e-30
        if not np.isfinite(v).all():
            return v  # the solver reports the divergence; a bisection in the prox might not end
        return self.layout.own(functional.prox(self.shaped(v), self.steps(tau)))

    def prox(self, v: Array, tau: Map) -> Array:
        u = self._call(self._quick, v, tau)
        if self._inexact:
            self._last_call = v, tau, u
        return u

    def exact_prox(self, v: Array, tau: Map) -> Array:
        return self._call(self._exact, v, tau)

    def proxdual(self, v: Array, tau: float) -> Array:
        if not (hasattr(self.functional, "proxdual") and np.isfinite(v).all()):
            return v - tau * self.prox(v / tau, 1 / tau)
        y = self.layout.own(self._quick.proxdual(self.shaped(v), tau))
        if self._inexact:
            self._last_call = v / tau, 1 / tau, (v - y) / tau
        return y

    def why_empty(self, x: Array) -> str | None:
        if not (name := unmet_part(self._exact, self.shaped(x))):
            return None
        return (
            f"the projection of {name} finds no point that satisfies all its constraints, so the "
            "result violates them; check that they can hold together"
        )

    def warning(self) -> str | None:
        if self._last_call is None:
            return super().warning()
        (v, tau, u), self._last_call = self._last_call, None
        remedy = "omit tau and acceleration to reach the true minimiser"
        if self._inexact == "Huber":
            return (
                "PyProximal's Huber.prox is not the prox of Huber's value, so these iterates, like "
                f"stock's, head for a point that depends on the step; {remedy}"
            )
        exact = self.exact_prox(v, tau)
        error, move = squared_distance(u, exact), squared_distance(v, exact)
        if error <= _INEXACT**2 * move + (10 * self.layout.eps) ** 2 * squared_distance(v, 0.0):
            return None
        return (
            f"the prox of PyProximal's {self._inexact} is approximate, so these iterates, like "
            "stock's, miss the minimiser; allow that functional more inner iterations, "
            f"or {remedy}"
        )


class BoundHuber(BoundForeignPenalty):
    """Stock ``Huber``, whose true prox takes a step for each entry."""

    scalable = True

    def __init__(self, layout: Layout, functional: Any, x: Array) -> None:
        self.alpha = checks.number(functional.alpha, "alpha")
        super().__init__(layout, functional, x)
        self.separable = True

    def steps(self, tau: Map) -> Map:
        return tau

    def value(self, x: Array) -> float:
        size = np.abs(x)
        inner = np.minimum(size, self.alpha)
        return float(np.sum(inner * (size - inner / 2)) / self.alpha)

    def prox(self, v: Array, tau: Map) -> Array:
        return self.exact_prox(v, tau) if isinstance(tau, np.ndarray) else super().prox(v, tau)

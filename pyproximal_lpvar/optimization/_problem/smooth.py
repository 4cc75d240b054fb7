"""The smooth term, bound to one problem."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import ranks
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.kernels import difference_inner, extrapolate, inner
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar.proximal._bound import BoundTerm

_NOTHING: Array = np.empty(0)


@dataclass(slots=True)
class Point:
    """A model, and what is known about the smooth term there."""

    x: Array
    #: This rank's share of the value.
    value: float
    #: For a `BoundModularSmooth` term, ``Op @ x - b`` and the modular's gradient at it.
    residual: Array
    slope: Array
    gradient: Array | None = None

    def bare(self) -> "Point":
        """The point without the arrays that momentum has no use for."""
        return Point(self.x, self.value, self.residual, _NOTHING)


class BoundSmooth(ABC):
    """A smooth term on flat local arrays."""

    #: The layout of the model, with all that the term reveals about it.
    layout: Layout
    #: Whether the term is the same function at every iteration.
    steady = True

    @abstractmethod
    def at(self, x: Array) -> Point:
        """Evaluate the term."""

    @abstractmethod
    def _gradient(self, point: Point) -> Array: ...

    def gradient(self, point: Point) -> Array:
        """The gradient, computed once for each point."""
        if point.gradient is None:
            point.gradient = self._gradient(point)
        return point.gradient

    @abstractmethod
    def beyond(self, point: Point, previous: Point, weight: float) -> Point:
        """The point ``point + weight * (point - previous)``."""

    def excess(self, new: Point, base: Point) -> float:
        """This rank's share of how far the term at ``new`` lies above its tangent at ``base``."""
        linear = inner(self.gradient(base), new.x - base.x)
        return new.value - base.value - self.layout.share * linear

    @abstractmethod
    def curvature(self, new: Point, base: Point) -> float:
        """An estimate of `excess` that survives rounding, exact for quadratic terms."""

    def warning(self) -> str | None:
        """Why steps along its gradient cannot be trusted."""
        return None

    def accept(self, point: Point) -> Point:
        """Tell the term that ``point`` is the new iterate."""
        return point


class BoundModularSmooth(BoundSmooth):
    """A modular of ``Op @ x - b`` plus a linear term, at one application for each evaluation."""

    def __init__(self, modular: BoundTerm, linear: Array | None) -> None:
        self.modular, self.linear, self.layout = modular, linear, modular.model
        self._share = modular.data.share

    def at(self, x: Array, residual: Array | None = None) -> Point:
        residual = self.modular.residual(x) if residual is None else residual
        value, slope = self.modular.kernel.value_and_gradient(residual)
        value *= self._share
        if self.linear is not None:
            value += self.layout.share * inner(self.linear, x)
        return Point(x, value, residual, slope)

    def _gradient(self, point: Point) -> Array:
        gradient = self.modular.adjoint(point.slope)
        return gradient if self.linear is None else gradient + self.linear

    def beyond(self, point: Point, previous: Point, weight: float) -> Point:
        x = extrapolate(point.x, previous.x, weight)
        return self.at(x, extrapolate(point.residual, previous.residual, weight))

    def curvature(self, new: Point, base: Point) -> float:
        return (
            self._share * difference_inner(new.slope, base.slope, new.residual, base.residual) / 2
        )


class BoundForeignSmooth(BoundSmooth):
    """Any functional with a value and a gradient. It gets copies, in the shape that it takes."""

    def __init__(self, functional: Any, layout: Layout, x: Array) -> None:
        self.functional, self.layout = functional, layout
        self.steady = not functionals.is_bilinear(functional)
        self._shape = functionals.working_shape(functional, layout, x, "proxf")

    def _shaped(self, x: Array) -> Any:
        return ranks.like(self.layout.template, x.reshape(self._shape).copy())

    def at(self, x: Array) -> Point:
        # A distributed functional returns the whole value on each rank.
        terms = functionals.evaluate(self.functional, self._shaped(x))
        value = sum(float(np.sum(term).real) for term in terms) / self.layout.comm.size
        return Point(x, value, _NOTHING, _NOTHING)

    def _gradient(self, point: Point) -> Array:
        gradient = self.layout.cast(self.functional.grad(self._shaped(point.x)))
        if gradient.size != point.x.size:
            raise ValueError(
                f"proxf.grad returns {gradient.size} entries for an x0 of {point.x.size}; "
                "check the sizes of proxf"
            )
        return gradient.copy()  # the functional may reuse its buffer

    def beyond(self, point: Point, previous: Point, weight: float) -> Point:
        ahead = self.at(extrapolate(point.x, previous.x, weight))
        return ahead if math.isfinite(ahead.value) else point  # it may have left the domain

    def curvature(self, new: Point, base: Point) -> float:
        if not abs(new.value - base.value) <= self.layout.eps**0.5 * abs(base.value):
            return self.excess(new, base)
        gradients = self.gradient(new), self.gradient(base)
        return self.layout.share * difference_inner(*gradients, new.x, base.x) / 2

    def warning(self) -> str | None:
        parts = list(functionals.parts(self.functional))
        if any(map(functionals.is_asymmetric, parts)):
            return (
                "the operator of Quadratic is not symmetric, so these iterates, like stock's, miss "
                "the minimiser; symmetrise it, or omit tau and acceleration"
            )
        if not any(map(functionals.omits_linear_term, parts)):
            return None
        return (
            "L2(qgrad=False) has q in its value but not in its gradient, so these iterates, like "
            "stock's, ignore q; drop q, or omit tau and acceleration to minimise the value"
        )

    def accept(self, point: Point) -> Point:
        if not self.steady:
            self.functional.updatexy(self._shaped(point.x))
            point.gradient = None
        return point

"""A penalty bound to one problem, and the routes from its prox to a step in any geometry."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pyproximal_lpvar._core.dual import DualAscent
from pyproximal_lpvar._core.errors import warn_unconverged
from pyproximal_lpvar._core.kernels import descend, squared_distance
from pyproximal_lpvar._core.layout import Layout
from pyproximal_lpvar._core.roots import increasing_root
from pyproximal_lpvar._core.stock import not_distributable
from pyproximal_lpvar._core.typing import Array, Map
from pyproximal_lpvar.bregman.geometry import Mirror

#: The inner solve aims at this distance between its two estimates, relative to their size.
_AIM = 1e-11
#: Within an outer iteration it is content with this fraction of the outer step.
_FRACTION = 1e-4
#: A stock prox that is itself iterative stalls it short of its aim. Beyond this, it warns.
_MISS = 1e-4


class Penalty(ABC):
    """A penalty on flat local arrays. No method changes an array that it is given."""

    convex = True
    #: Whether it is a sum over the entries.
    separable = False
    #: Whether `metric_step` takes a metric with one value per entry.
    scalable = False
    #: Whether it changes from one iteration to the next.
    scheduled = False

    def __init__(self, layout: Layout, name: str) -> None:
        self.layout, self.name = layout, name
        #: Set by a solver, whose next iteration corrects what an inner solve leaves.
        self.iterated = False
        self._inner: DualAscent | None = None
        self._last: Array | None = None
        self._warned = False

    @abstractmethod
    def value(self, x: Array) -> float:
        """This rank's sum. Indicators count as zero."""

    @abstractmethod
    def prox(self, v: Array, tau: Map) -> Array:
        """The Euclidean proximal operator, for ``tau >= 0``."""

    def outside(self, x: Array) -> bool:
        """Whether this rank's ``x`` is known to break a constraint."""
        return False

    def advance(self) -> None:  # noqa: B027
        """Begin an iteration."""

    def exact_prox(self, v: Array, tau: Map) -> Array:
        """The prox, where it need not repeat what a stock class returns."""
        return self.prox(v, tau)

    def check(self, mirror: Mirror) -> None:
        """Refuse a geometry, or a distribution, that this penalty cannot work with."""
        if not (self.convex or mirror.euclidean):
            raise ValueError(
                f"proxg is a {self.name}, which is not convex, so its step is known only in the "
                "Euclidean geometry; use p=2"
            )
        if self.layout.distributed and not self.separable:
            raise not_distributable(self.name)

    def metric_step(
        self, y: Array, gradient: Array, tau: float, epsg: float, metric: Map
    ) -> tuple[Array, float, float]:
        """Step from ``y`` with the lengths ``tau * metric``.

        Returns the new point ``u``, the sum of ``|u - y|**2 / metric``, and the value at ``u``.
        """
        steps = tau * metric
        u = self.exact_prox(descend(y, gradient, steps), epsg * steps)
        return u, squared_distance(u, y, metric), self.value(u)

    def bregman_step(self, xstar: Array, tau: Map, mirror: Mirror) -> tuple[Array, Array | None]:
        """Minimise ``rho(u) - <xstar, u> + tau g(u)``. Also gives the dual of ``u``, if known."""
        return self._minimise(0.0, xstar, tau, mirror), None

    def modular_step(self, x: Array, s: Array, tau: Map, mirror: Mirror) -> Array:
        """Minimise ``rho(u - x) + <s, u> + tau g(u)``."""
        return self._minimise(x, -s, tau, mirror)

    def _minimise(self, centre: Map, xstar: Array, tau: Map, mirror: Mirror) -> Array:
        """Minimise ``rho(u - centre) - <xstar, u> + tau g(u)``, which covers both steps."""
        if mirror.euclidean:
            square = mirror.scale**2
            return self.prox(centre + square * xstar, square * tau)
        if not xstar.size:
            return xstar
        if self.separable and xstar.dtype.kind == "f":
            return self._by_roots(centre, xstar, tau, mirror)
        return self._by_ascent(centre, xstar, tau, mirror)

    def _by_roots(self, centre: Map, xstar: Array, tau: Map, mirror: Mirror) -> Array:
        """One root per entry.

        With ``u = prox(v)``, ``v - u`` is a subgradient at ``u``. Both rise with ``v``, so the
        optimality condition is an increasing function of it.
        """
        square, eps = float(np.mean(mirror.scale)) ** 2, self.layout.eps

        def residual(v: Array) -> tuple[Array, Array]:
            u = self.exact_prox(v, square * tau)
            size = np.abs(u) + np.abs(centre)
            small = 32 * eps * size + eps * (size.mean() + np.abs(v).mean())
            return u - centre - mirror.inverse(xstar - (v - u) / square), small

        start = centre + square * xstar if self._last is None else self._last
        self._last = increasing_root(residual, start)
        return self.exact_prox(self._last, square * tau)

    def _by_ascent(self, centre: Map, xstar: Array, tau: Map, mirror: Mirror) -> Array:
        """Solve the dual problem, whose smooth part is the conjugate modular.

        The modular and the penalty each imply a primal point; they meet at the solution.
        """
        if self._inner is None:
            self._inner = DualAscent(np.zeros_like(xstar), float(np.mean(mirror.scale)) ** -2)
        aim = max(_AIM, 20 * self.layout.eps)
        u, apart, size = xstar, 0.0, 0.0
        # An answer of zero has no size of its own, and `v` below shrinks as the step grows.
        with np.errstate(over="ignore", invalid="ignore"):
            moves = mirror.inverse(xstar), mirror.scale**2 * xstar
            least = aim * min(squared_distance(move, 0.0) for move in moves)

        def backward(dual: Array, smooth: Array, step: float) -> Array:
            nonlocal u, apart, size
            v = smooth + dual / step
            u = self.exact_prox(v, tau / step)
            apart = math.sqrt(squared_distance(u, smooth))
            size = math.sqrt(max(squared_distance(u, 0.0), aim * squared_distance(v, 0.0), least))
            return step * (v - u)

        def error(*_: object) -> float:
            allowed = aim * size
            if self.iterated and self._last is not None:
                allowed += _FRACTION * math.sqrt(squared_distance(u, self._last))
            return apart / allowed if apart else 0.0

        with np.errstate(over="ignore", invalid="ignore"):
            left = self._inner.solve(lambda y: centre + mirror.inverse(xstar - y), backward, error)
        if not (left <= 1 or apart <= _MISS * size or self._warned):
            self._warned = True
            warn_unconverged(
                f"the inner solve for {self.name} missed its tolerance, with a relative error of "
                f"{apart / size:.1e}; make that prox more accurate, or use p=2"
            )
        self._last = u
        return u


class Multiple(Penalty):
    """A positive multiple of another penalty."""

    def __init__(self, base: Penalty, factor: float) -> None:
        super().__init__(base.layout, base.name)
        self.base, self.factor = base, factor
        self.convex, self.separable = base.convex, base.separable
        self.scalable, self.scheduled = base.scalable, base.scheduled

    def value(self, x: Array) -> float:
        return self.factor * self.base.value(x)

    def outside(self, x: Array) -> bool:
        return self.base.outside(x)

    def advance(self) -> None:
        self.base.iterated = self.iterated
        self.base.advance()

    def prox(self, v: Array, tau: Map) -> Array:
        return self.base.prox(v, self.factor * tau)

    def exact_prox(self, v: Array, tau: Map) -> Array:
        return self.base.exact_prox(v, self.factor * tau)

    def bregman_step(self, xstar: Array, tau: Map, mirror: Mirror) -> tuple[Array, Array | None]:
        return self.base.bregman_step(xstar, self.factor * tau, mirror)

    def modular_step(self, x: Array, s: Array, tau: Map, mirror: Mirror) -> Array:
        return self.base.modular_step(x, s, self.factor * tau, mirror)

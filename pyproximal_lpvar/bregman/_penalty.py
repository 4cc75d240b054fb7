"""A penalty bound to one problem, and the routes from its prox to a step in any geometry."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.ascent import DualAscent
from pyproximal_lpvar._numerics.kernels import descend, relax, squared_distance
from pyproximal_lpvar._numerics.roots import increasing_root
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream.functionals import not_distributable
from pyproximal_lpvar.bregman.geometry import BoundGeometry

#: The inner solve aims at this distance between its two estimates, relative to their size.
_AIM = 1e-11
#: Within an outer iteration it is content with this fraction of the outer step.
_FRACTION = 1e-4
#: A stock prox that is itself iterative stalls it short of its aim. Beyond this, it warns.
_MISS = 1e-4
#: By precision, a step that is long in any units, and whose products still fit.
_LONGEST = {"f": 1e20, "d": 1e60}
#: A prox at this fraction of a usual step is the projection onto the domain.
_SHORTEST = 1e-14


class BoundPenalty(ABC):
    """A penalty on flat local arrays. Only `dual_step` changes an argument."""

    convex = True
    #: Whether it is a sum over the entries.
    separable = False
    #: Whether `metric_step` takes a metric with one value per entry.
    scalable = False
    #: Whether it changes from one iteration to the next.
    scheduled = False
    #: Whether `value` is that of the function whose prox it has.
    has_true_value = True
    #: Whether it has `is_coercive`, `overshoot` and `conjugate`, which a duality gap needs.
    has_conjugate = False
    #: Whether it may be infinite somewhere.
    is_constraint = False

    def __init__(self, layout: Layout, name: str) -> None:
        self.layout, self.name = layout, name
        #: Set by a solver, whose next iteration corrects what an inner solve leaves.
        self.iterated = False
        #: Set by a method whose iterates need not be exact, so that roots may start warm.
        self.warm = False
        self._inner: DualAscent | None = None
        self._last: Array | None = None
        self._miss: str | None = None
        self._centre: Array | None = None

    @abstractmethod
    def value(self, x: Array) -> float:
        """This rank's sum. Indicators count as zero."""

    def values(self, x: Array) -> list[float]:
        """The `value` of each of its parts."""
        return [self.value(x)]

    @abstractmethod
    def prox(self, v: Array, tau: Map) -> Array:
        """The Euclidean proximal operator, for ``tau >= 0``."""

    @property
    def is_local(self) -> bool:
        """Whether it couples no entries that lie on different ranks."""
        return self.separable

    def outside(self, x: Array) -> bool:
        """Whether this rank's ``x`` is known to violate a constraint."""
        return False

    def unexplained(self, x: Array) -> Array | None:
        """The counts whose mean is zero, if any rank has one. The true value is then infinite."""
        return None

    def advance(self) -> None:  # noqa: B027
        """Begin an iteration."""

    def exact_prox(self, v: Array, tau: Map) -> Array:
        """The prox, where it need not repeat what a stock class returns."""
        return self.prox(v, tau)

    def project(self, v: Array, dual_step: float) -> Array:
        """The nearest point where it is finite. A usual ``dual_step`` shows its units."""
        return self.exact_prox(v, _SHORTEST / dual_step)

    def proxdual(self, v: Array, tau: float) -> Array:
        """The proximal operator of the conjugate."""
        return v - tau * self.prox(v / tau, 1 / tau)

    def exact_proxdual(self, v: Array, tau: float) -> Array:
        """The same, where it need not repeat what a stock class returns."""
        return v - tau * self.exact_prox(v / tau, 1 / tau)

    def dual_step(
        self, dual: Array, image: Array, step: float, factor: float
    ) -> tuple[Array, Array]:
        """The new dual, and the old one's reflection in it.

        It moves ``dual`` in place by ``factor`` times its way to the new one.
        """
        y = self.exact_proxdual(descend(dual, image, -step), step)
        return y, relax(dual, y, factor)

    def centre(self) -> Array:
        """A point where the penalty is low, which shows the size of its arguments."""
        if self._centre is None:
            self._centre = self.lowest(np.zeros(self.layout.size, self.layout.dtype))
        return self._centre

    def lowest(self, linear: Array) -> Array:
        """A minimiser of the penalty plus ``<linear, x>``, or without one a feasible point."""
        # The prox tends to a minimiser as its step grows.
        longest = _LONGEST[self.layout.real.char]
        far, further = (self.exact_prox(-step * linear, step) for step in (longest / 1e3, longest))
        has_arrived = self.layout.norm(further - far) <= self.layout.norm(far) / 2 < math.inf
        return further if has_arrived else self.exact_prox(0 * linear, 1 / longest)

    def is_coercive(self, weight: float) -> bool:
        """Whether the conjugate of ``weight`` times the penalty is finite around zero."""
        raise NotImplementedError

    def overshoot(self, dual: Array, weight: float) -> float:
        """By what factor ``dual`` lies outside the domain of that conjugate."""
        raise NotImplementedError

    def conjugate(self, dual: Array, weight: float) -> float:
        """This rank's sum of that conjugate, at a ``dual`` in its domain."""
        raise NotImplementedError

    def warning(self) -> str | None:
        """Why the steps so far cannot be trusted, on this rank. It is told once."""
        miss, self._miss = self._miss, None
        return miss

    def why_empty(self, x: Array) -> str | None:
        """A warning if its prox, which is an inner solve, finds no feasible point near ``x``."""
        return None

    def check(self, geometry: BoundGeometry) -> None:
        """Refuse a geometry, or a distribution, that this penalty cannot work with."""
        if not (self.convex or geometry.euclidean):
            raise ValueError(
                f"proxg is a {self.name}, which is not convex, so its step is known only in the "
                "Euclidean geometry; use p=2"
            )
        if self.layout.distributed and not self.is_local:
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

    def bregman_step(
        self, xstar: Array, tau: Map, geometry: BoundGeometry
    ) -> tuple[Array, Array | None]:
        """Minimise ``rho(u) - <xstar, u> + tau g(u)``. Also gives the dual of ``u``, if known."""
        return self._minimise(0.0, xstar, tau, geometry), None

    def modular_step(self, x: Array, s: Array, tau: Map, geometry: BoundGeometry) -> Array:
        """Minimise ``rho(u - x) + <s, u> + tau g(u)``."""
        return self._minimise(x, -s, tau, geometry)

    def _minimise(self, centre: Map, xstar: Array, tau: Map, geometry: BoundGeometry) -> Array:
        """Minimise ``rho(u - centre) - <xstar, u> + tau g(u)``, which covers both steps."""
        if geometry.euclidean:
            square = geometry.scale**2
            return self.prox(centre + square * xstar, square * tau)
        if not xstar.size:
            return xstar
        if self.separable and xstar.dtype.kind == "f":
            return self._by_roots(centre, xstar, tau, geometry)
        return self._by_ascent(centre, xstar, tau, geometry)

    def _by_roots(self, centre: Map, xstar: Array, tau: Map, geometry: BoundGeometry) -> Array:
        """One root per entry.

        With ``u = prox(v)``, ``v - u`` is a subgradient at ``u``. Both rise with ``v``, so the
        optimality condition is an increasing function of it.
        """
        square, eps = float(np.mean(geometry.scale)) ** 2, self.layout.eps

        def residual(v: Array) -> tuple[Array, Array]:
            u = self.exact_prox(v, square * tau)
            size = np.abs(u) + np.abs(centre)
            small = 32 * eps * size + eps * (size.mean() + np.abs(v).mean())
            return u - centre - geometry.inverse(xstar - (v - u) / square), small

        start = centre + square * xstar if self._last is None else self._last
        self._last = increasing_root(residual, start)
        return self.exact_prox(self._last, square * tau)

    def _by_ascent(self, centre: Map, xstar: Array, tau: Map, geometry: BoundGeometry) -> Array:
        """Solve the dual problem, whose smooth part is the conjugate modular.

        The modular and the penalty each imply a primal point; they meet at the solution.
        """
        if self._inner is None:
            with np.errstate(over="ignore", invalid="ignore"):
                moved = squared_distance(geometry.inverse(xstar), 0.0)
            step = math.sqrt(squared_distance(xstar, 0.0) / moved) if 0 < moved < math.inf else 1.0
            self._inner = DualAscent(np.zeros_like(xstar), step)
        # The conjugate is flat at the centre, so the ascent would only creep towards that answer.
        # It is the answer if `xstar` is a subgradient there.
        length = float(np.mean(geometry.scale)) ** 2
        still = self.exact_prox(centre + length * xstar, length * tau)
        if np.all(still == centre):
            return still
        aim = max(_AIM, 20 * self.layout.eps)
        u, apart, size = xstar, 0.0, 0.0

        def backward(dual: Array, smooth: Array, step: float) -> Array:
            nonlocal u, apart, size
            v = smooth + dual / step
            u = self.exact_prox(v, tau / step)
            apart = math.sqrt(squared_distance(u, smooth))
            size = math.sqrt(max(squared_distance(u, 0.0), aim * squared_distance(v, 0.0)))
            return step * (v - u)

        def error(*_: object) -> float:
            allowed = aim * size
            if self.iterated and self._last is not None:
                allowed += _FRACTION * math.sqrt(squared_distance(u, self._last))
            return apart / allowed if apart else 0.0

        with np.errstate(over="ignore", invalid="ignore"):
            left = self._inner.solve(
                lambda y: centre + geometry.inverse(xstar - y), backward, error
            )
        if not (left <= 1 or apart <= _MISS * size):
            self._miss = (
                f"the inner solve for {self.name} missed its tolerance, with a relative error of "
                f"{apart / size:.1e}; use p=2, or check that prox"
            )
        self._last = u
        return u


class BoundMultiple(BoundPenalty):
    """A positive multiple of another penalty."""

    def __init__(self, base: BoundPenalty, factor: float) -> None:
        super().__init__(base.layout, base.name)
        self.base, self.factor = base, factor
        self.convex, self.separable = base.convex, base.separable
        self.scalable, self.scheduled = base.scalable, base.scheduled
        self.has_true_value, self.is_constraint = base.has_true_value, base.is_constraint

    def value(self, x: Array) -> float:
        return self.factor * self.base.value(x)

    def outside(self, x: Array) -> bool:
        return self.base.outside(x)

    def warning(self) -> str | None:
        return self.base.warning()

    def why_empty(self, x: Array) -> str | None:
        return self.base.why_empty(x)

    def centre(self) -> Array:
        return self.base.centre()

    def advance(self) -> None:
        self.base.iterated = self.iterated
        self.base.advance()

    def prox(self, v: Array, tau: Map) -> Array:
        return self.base.prox(v, self.factor * tau)

    def exact_prox(self, v: Array, tau: Map) -> Array:
        return self.base.exact_prox(v, self.factor * tau)

    def project(self, v: Array, dual_step: float) -> Array:
        return self.base.project(v, dual_step / self.factor)

    def bregman_step(
        self, xstar: Array, tau: Map, geometry: BoundGeometry
    ) -> tuple[Array, Array | None]:
        return self.base.bregman_step(xstar, self.factor * tau, geometry)

    def modular_step(self, x: Array, s: Array, tau: Map, geometry: BoundGeometry) -> Array:
        return self.base.modular_step(x, s, self.factor * tau, geometry)

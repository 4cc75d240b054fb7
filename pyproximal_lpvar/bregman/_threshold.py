"""The closed forms: a weighted, shifted and bounded L1 norm, and the paper's thresholding."""

from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics import dual_steps
from pyproximal_lpvar._numerics.blocks import blockwise, compiled_as
from pyproximal_lpvar._numerics.kernels import inner, squared_distance, weighted_sum
from pyproximal_lpvar._numerics.modular import signed_power
from pyproximal_lpvar._numerics.typing import Array, Input, Map
from pyproximal_lpvar._upstream.functionals import L1Schedule
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.bregman.geometry import BoundGeometry

# In the kernels, ``None`` stands for a shift or a bound that is absent.


def _clip(u: Array, lower: Map | None, upper: Map | None) -> None:
    if lower is not None:
        np.maximum(u, lower, out=u)
    if upper is not None:
        np.minimum(u, upper, out=u)


def _shrink(out: Array, v: Array, threshold: Map, shift: Map | None) -> None:
    d = v if shift is None else v - shift
    if v.dtype.kind == "c":
        size = np.abs(d)
        kept = np.maximum(size - threshold, 0)
        kept /= np.maximum(size, np.finfo(size.dtype).tiny, out=size)
        np.multiply(d, kept, out=out)
    elif isinstance(threshold, np.ndarray):
        np.maximum(d, np.negative(threshold, out=out), out=out)
        np.subtract(d, np.minimum(out, threshold, out=out), out=out)
    else:
        np.subtract(d, d.clip(-threshold, threshold, out=out), out=out)
    if shift is not None:
        out += shift


def _value(x: Array, sigma: Map, shift: Map | None) -> float:
    return weighted_sum(np.abs(x if shift is None else x - shift), sigma)


@compiled_as("shrink")
def _prox(out: Array, v: Array, tau: Map, sigma: Map, shift: Map | None, *bounds: Any) -> None:
    _shrink(out, v, tau * sigma, shift)
    _clip(out, *bounds)


@compiled_as("metric_step")
def _metric_step(
    out: Array, y: Array, gradient: Array, tau: float, epsg: float, metric: Map, *terms: Any
) -> tuple[float, float]:
    sigma, shift, *bounds = terms
    steps = tau * metric
    work = gradient * steps
    np.subtract(y, work, out=work)
    _prox(out, work, steps, epsg * sigma, shift, *bounds)
    np.subtract(out, y, out=work)
    return squared_distance(work, 0.0, metric), _value(out, sigma, shift)


def _dual_step(
    out: Array, dual: Array, xstar: Array, tau: Map, sigma: Map, shift: Map | None, *inverse: Map
) -> None:
    _shrink(dual, xstar, tau * sigma, shift)
    signed_power(out, dual, *inverse)


def _primal_step(
    out: Array, x: Array, s: Array, tau: Map, sigma: Map, shift: Map | None, *inverse: Map
) -> None:
    # The kink, unless it lies outside the two points that the slopes s + t and s - t lead to.
    threshold, other = tau * sigma, np.empty_like(out)
    signed_power(out, s + threshold, *inverse)
    signed_power(other, s - threshold, *inverse)
    np.subtract(x, out, out=out)
    np.maximum(out, 0 if shift is None else shift, out=out)
    np.minimum(out, x - other, out=out)


def _present(values: Map, absent: float) -> Map | None:
    return None if not isinstance(values, np.ndarray) and values == absent else values


class BoundL1(BoundPenalty):
    """``sum(sigma * |x - shift|)`` between two bounds. Any of the three may be absent."""

    separable = scalable = has_conjugate = True

    def __init__(
        self, layout: Layout, sigma: Input, shift: Input, lower: Input, upper: Input, stock: bool
    ) -> None:
        super().__init__(layout, "BregmanL1")
        self.sigma = layout.spread(sigma, "sigma", stock)
        self.shift = None if shift is None else _present(layout.spread(shift, "g", stock), 0)
        low, high = layout.spread(lower, "lower", stock), layout.spread(upper, "upper", stock)
        self.lower, self.upper = low, high
        self._bounds = _present(low, -np.inf), _present(high, np.inf)
        self.bounded = any(bound is not None for bound in self._bounds)
        self.is_constraint = layout.comm.any(self.bounded)
        with layout.comm.together():
            checks.ordered(low, high)
            if self.bounded and layout.dtype.kind == "c":
                raise TypeError(
                    f"lower and upper need a real model, but {layout.name} is complex; leave the "
                    "bounds out, or pass its real part"
                )
            if np.asarray(self.shift).dtype.kind == "c" and layout.dtype.kind != "c":
                raise TypeError(
                    f"the shift g is complex but {layout.name} is real; pass a complex one"
                )
        #: Whether it is the zero function.
        self.vanishes = not (self.bounded or np.any(self.sigma) or self.scheduled)
        self._terms = self.shift, *self._bounds

    def value(self, x: Array) -> float:
        return blockwise(_value, x, self.sigma, self.shift)

    def outside(self, x: Array) -> bool:
        return self.bounded and bool((x < self.lower).any() or (x > self.upper).any())

    def prox(self, v: Array, tau: Map) -> Array:
        u = np.empty_like(v)
        blockwise(_prox, u, v, tau, self.sigma, *self._terms)
        return u

    def project(self, v: Array, dual_step: float) -> Array:
        return np.clip(v, self.lower, self.upper) if self.bounded else v

    def metric_step(
        self, y: Array, gradient: Array, tau: float, epsg: float, metric: Map
    ) -> tuple[Array, float, float]:
        u = np.empty_like(y)
        sums = blockwise(_metric_step, u, y, gradient, tau, epsg, metric, self.sigma, *self._terms)
        return u, sums[0], sums[1]

    def bregman_step(
        self, xstar: Array, tau: Map, geometry: BoundGeometry
    ) -> tuple[Array, Array | None]:
        if self.shift is not None and xstar.dtype.kind == "c":
            return super().bregman_step(xstar, tau, geometry)  # the phases do not line up
        u, dual = np.empty_like(xstar), np.empty_like(xstar)
        kink = None if self.shift is None else geometry.gradient(np.full_like(xstar, self.shift))
        blockwise(_dual_step, u, dual, xstar, tau, self.sigma, kink, *geometry.inverse_terms)
        if self.shift is not None:
            np.copyto(u, self.shift, where=dual == kink)
        _clip(u, *self._bounds)
        return u, None if self.bounded else dual

    def modular_step(self, x: Array, s: Array, tau: Map, geometry: BoundGeometry) -> Array:
        if not np.any(self.sigma):
            u = x - geometry.inverse(s)
        elif x.dtype.kind == "c":
            return super().modular_step(x, s, tau, geometry)  # the phases do not line up
        else:
            u = np.empty_like(x)
            blockwise(_primal_step, u, x, s, tau, self.sigma, self.shift, *geometry.inverse_terms)
        _clip(u, *self._bounds)
        return u

    def exact_proxdual(self, v: Array, tau: float) -> Array:
        if self.bounded or v.dtype.kind == "c":
            return super().exact_proxdual(v, tau)
        y = np.maximum(v if self.shift is None else v - tau * self.shift, -self.sigma)
        return np.minimum(y, self.sigma, out=y)

    def dual_step(
        self, dual: Array, image: Array, step: float, factor: float
    ) -> tuple[Array, Array]:
        if self.bounded:
            return super().dual_step(dual, image, step, factor)
        shift = 0.0 if self.shift is None else self.shift
        return dual_steps.fused(dual_steps.clipped, dual, image, step, factor, shift, self.sigma)

    def centre(self) -> Array:
        return np.full(self.layout.size, self.kink(), self.layout.dtype)

    def is_coercive(self, weight: float) -> bool:
        unbounded = np.isinf(self.lower) | np.isinf(self.upper)
        return not np.any(unbounded & (weight * self.sigma == 0))

    def overshoot(self, dual: Array, weight: float) -> float:
        limited = weight * self.sigma > 0
        if self.bounded:  # towards a bound, the conjugate is finite anyway
            limited = limited & np.isinf(np.where(dual > 0, self.upper, self.lower))
        ratio = np.abs(dual) / (weight * self.sigma + (weight * self.sigma == 0))
        return float(ratio.max(initial=0, where=limited))

    def conjugate(self, dual: Array, weight: float) -> float:
        """The supremum lies at the kink, or at a bound where the dual exceeds the weight."""
        if self.shift is None and not self.bounded:
            return 0.0
        kink = np.full_like(dual, self.kink())
        total = inner(dual, kink) - weight * self.value(kink)
        if self.bounded:
            room = np.where(dual > 0, self.upper - kink, kink - self.lower)
            room[np.isinf(room)] = 0
            total += weighted_sum(np.maximum(np.abs(dual) - weight * self.sigma, 0), room)
        return total

    def kink(self) -> Map:
        """The feasible point nearest to the shift, where each entry's penalty is least."""
        kink = 0.0 if self.shift is None else self.shift
        return np.clip(kink, self.lower, self.upper) if self.bounded else kink


class BoundScheduledL1(BoundL1):
    """A stock ``L1`` with a callable ``sigma``, which advances once an iteration."""

    scheduled = True

    def __init__(self, layout: Layout, schedule: L1Schedule) -> None:
        with layout.comm.together():
            shift = None if schedule.shift is None else checks.clean(schedule.shift, "g")
        super().__init__(layout, 0.0, shift, -np.inf, np.inf, stock=True)
        self._schedule = schedule
        self._read()

    def advance(self) -> None:
        self._schedule.advance()
        self._read()

    def _read(self) -> None:
        with self.layout.comm.together():
            sigma = checks.non_negative(self._schedule.sigma(), "sigma")
        self.sigma = self.layout.spread(sigma, "sigma", broadcast=True)

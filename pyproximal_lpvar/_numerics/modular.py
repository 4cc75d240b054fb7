"""The modular on flat local arrays, as both data terms and geometries use it."""

from functools import cached_property

import numpy as np

from pyproximal_lpvar._numerics import dual_steps
from pyproximal_lpvar._numerics.blocks import blockwise, compiled_as
from pyproximal_lpvar._numerics.kernels import (
    dot,
    double,
    is_out_of_range,
    is_plain_real,
    length,
    onto_ball,
    pick,
    power,
    times,
    weighted_sum,
    with_length,
)
from pyproximal_lpvar._numerics.roots import split
from pyproximal_lpvar._numerics.typing import Array, Map


@compiled_as("signed_power")
def signed_power(out: Array, x: Array, before: Map, exponent: Map, after: Map) -> None:
    """Write ``after * |before * x|**exponent`` with the signs or phases of ``x``."""
    if is_plain_real(x) or (not isinstance(exponent, np.ndarray) and exponent == 1):
        times(power(np.multiply(x, before, out=out), exponent, signed=True), after)
        return
    size = length(x)
    with_length(x, size, times(power(size * before, exponent), after), out)


def _value(x: Array, unit: Map, p: Map, weight: Map) -> float:
    value = weighted_sum(power(times(length(x), unit), p), weight)
    return _value(double(x), unit, p, weight) if is_out_of_range(value, x) else value


def _squares(out: Array, x: Array, unit: Map, degree: Map, gain: Map, invp: Map) -> float:
    signed_power(out, x, unit, degree, gain)
    return dot(out, x) / 2


@compiled_as("value_and_gradient")
def _value_and_gradient(
    out: Array, x: Array, unit: Map, degree: Map, gain: Map, invp: Map
) -> float:
    if is_plain_real(x):
        signed_power(out, x, unit, degree, gain)
        return dot(out, x * invp)
    size = length(x)
    slope = times(power(size * unit, degree), gain)
    with_length(x, size, slope, out)
    slope *= size
    return weighted_sum(slope, invp)


@compiled_as("modular_prox")
def _prox(
    out: Array,
    x: Array,
    tau: Map,
    unit: Map,
    degree: Map,
    gain: Map,
    dual: bool,
    warm: Array | None,
) -> None:
    size = length(x)
    if dual:  # tau times what the prox of step 1 / tau removes from x / tau
        new = split(size * (unit / tau), gain * unit / tau, degree, True, warm) * (tau / unit)
    else:
        new = times(split(size * unit, gain * unit * tau, degree, False, warm), 1 / unit)
    with_length(x, size, new, out)


def _quadratic_prox(out: Array, x: Array, tau: Map, curvature: Map, dual: bool) -> None:
    np.multiply(x, curvature / (curvature + tau) if dual else 1 / (1 + tau * curvature), out=out)


def _norm_prox(out: Array, x: Array, tau: Map, gain: Map, dual: bool) -> None:
    """At the exponent 1, the projection onto a ball, or what it leaves."""
    onto_ball(out, x, gain if dual else tau * gain)
    if not dual:
        np.subtract(x, out, out=out)


def _distance(u: Array, x: Array, unit: Map, p: Map, weight: Map) -> float:
    u, x = u * unit, x * unit
    d, size = u - x, np.abs(x)
    slope = power(size.copy(), p - 1)
    relative = d / np.where(size > 0, x, 1)
    near = np.abs(d) < 0.5 * size
    # With |u|^2 = |x|^2 (1 + e), the linear terms cancel on paper instead of in floating point.
    relative = np.where(near, relative, 0)
    square = np.abs(relative) ** 2
    e, h = 2 * relative.real + square, p / 2
    series = h * (h - 1) / 2 * e**2 * (1 + (h - 2) / 3 * e * (1 + (h - 3) / 4 * e))
    remainder = np.where(np.abs(e) < 1e-4, series, np.expm1(h * np.log1p(e)) - h * e)
    close = slope * size * (remainder + h * square)
    along = (np.sign(x).conj() * d).real
    far = power(np.abs(u), p) - slope * (size + p * along)
    return weighted_sum(np.where(near, close, far), weight)


class ModularKernel:
    """``sum(sigma * |x / scale|**p / p)`` over the entries, or columns, of ``x``.

    Values are this rank's partial sums.
    """

    #: The argument at which it is least.
    centre = 0.0

    def __init__(self, p: Map, scale: Map = 1.0, sigma: Map = 1.0) -> None:
        self.p, self.scale, self.sigma = p, scale, sigma
        self.unit = 1 / scale
        self.degree = p - 1
        self.gain = sigma if np.isscalar(scale) and scale == 1 else sigma * self.unit
        self._roots: Array | None = None

    def times(self, factor: float) -> "ModularKernel":
        """A multiple of it."""
        return ModularKernel(self.p, self.scale, factor * self.sigma)

    @property
    def least_exponent(self) -> float:
        """The least one, up to 2. The lower it is, the rougher is the gradient."""
        return float(np.min(self.p, initial=2))

    @cached_property
    def _invp(self) -> Map:
        return 1 / self.p

    @cached_property
    def _weight(self) -> Map:
        return self._invp if np.isscalar(self.sigma) and self.sigma == 1 else self.sigma / self.p

    @cached_property
    def inverse_terms(self) -> tuple[Map, Map, Map]:
        """The arguments that make `signed_power` the inverse of `gradient`."""
        return 1 / self.gain, 1 / self.degree, self.scale

    def value(self, x: Array) -> float:
        """The modular of ``x``."""
        if np.isscalar(self.p):  # so that no map of weights has to be made
            return blockwise(_value, x, self.unit, self.p, self.sigma) * float(self._invp)
        return blockwise(_value, x, self.unit, self.p, self._weight)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Both from one power."""
        out = np.empty_like(x)
        terms = self.unit, self.degree, self.gain, self._invp
        is_square = np.isscalar(self.p) and self.p == 2
        return blockwise(_squares if is_square else _value_and_gradient, out, x, *terms), out

    def gradient(self, x: Array) -> Array:
        """The map to the dual space."""
        out = np.empty_like(x)
        blockwise(signed_power, out, x, self.unit, self.degree, self.gain)
        return out

    def inverse(self, xstar: Array) -> Array:
        """The map back from the dual space. Needs ``p > 1`` and ``sigma > 0``."""
        out = np.empty_like(xstar)
        blockwise(signed_power, out, xstar, *self.inverse_terms)
        return out

    def curvature(self, size: Array) -> Array:
        """The second derivatives at the positive lengths ``size``, which it overwrites."""
        np.power(times(size, self.unit), self.p - 2, out=size)
        return times(times(times(size, self.degree), self.gain), self.unit)

    def conjugate(self, xstar: Array) -> float:
        """The convex conjugate, for an ``xstar`` that lies in its domain."""
        gain = self.gain + (self.gain == 0)
        gain = gain if isinstance(gain, np.ndarray) else float(gain)
        q = self.p / (self.degree + (self.degree == 0))
        return blockwise(_value, xstar, 1 / gain, q, self.sigma * (self.degree > 0) / q)

    def distance(self, u: Array, x: Array) -> float:
        """The Bregman distance from ``x`` to ``u``, accurate however close they are."""
        return blockwise(_distance, u, x, self.unit, self.p, self._weight)

    def overshoot(self, xstar: Array) -> float:
        """The largest ratio of ``xstar`` to the bound that an exponent of 1 sets on it."""
        bounded = (self.degree == 0) & (self.gain > 0)
        if not np.any(bounded):
            return 0.0
        return float((length(xstar) / (self.gain + (self.gain == 0))).max(initial=0, where=bounded))

    @cached_property
    def _beside_two(self) -> tuple[Array, "ModularKernel"] | None:
        """Where the exponent is not 2, and the kernel of those entries, if there are others."""
        if not isinstance(self.p, np.ndarray) or 4 * np.count_nonzero(self.p == 2) <= self.p.size:
            return None
        index = (self.p != 2).nonzero()[0]
        return index, ModularKernel(*(pick(m, index) for m in (self.p, self.scale, self.sigma)))

    @cached_property
    def _curvature_at_two(self) -> Map:
        return self.gain if np.isscalar(self.unit) and self.unit == 1 else self.gain * self.unit

    def dual_step(
        self, dual: Array, image: Array, step: float, factor: float, b: Map
    ) -> tuple[Array, Array] | None:
        """What `dual_steps` gives for the modular of ``image - b``, if it has a kernel for that."""
        if isinstance(self.p, np.ndarray) or (dual.ndim > 1 and (np.ndim(b) or b)):
            return None
        if self.p == 2 and dual.ndim == 1:
            terms = step, factor, b, self._curvature_at_two
            return dual_steps.fused(dual_steps.quadratic, dual, image, *terms)
        if self.p == 1 and dual.ndim == 1:
            return dual_steps.fused(dual_steps.clipped, dual, image, step, factor, b, self.gain)
        if self.p == 1:
            return dual_steps.fused(dual_steps.ball, dual, image, step, factor, self.gain)
        return None

    def prox(self, x: Array, tau: Map, dual: bool = False, warm: bool = False) -> Array:
        """The proximal operator of the modular, or with ``dual`` of its conjugate.

        An outer iteration passes ``warm``, to have each root start from the last one.
        """
        out, constant = np.empty_like(x), not isinstance(self.p, np.ndarray)
        if constant and self.p == 1:
            blockwise(_norm_prox, out, x, tau, self.gain, dual)
        elif (constant and self.p == 2) or self._beside_two:
            blockwise(_quadratic_prox, out, x, tau, self._curvature_at_two, dual)
            if self._beside_two:
                index, others = self._beside_two
                out[..., index] = others.prox(x[..., index], pick(tau, index), dual, warm)
        else:
            if warm and self._roots is None:
                self._roots = np.zeros(x.shape[-1])
            roots = self._roots if warm else None
            blockwise(_prox, out, x, tau, self.unit, self.degree, self.gain, dual, roots)
        return out

"""The likelihood of counts as a function of their means, entry by entry."""

from functools import cached_property

import numpy as np
from scipy import special

from pyproximal_lpvar._numerics.blocks import blockwise
from pyproximal_lpvar._numerics.kernels import double, weighted_sum
from pyproximal_lpvar._numerics.typing import Array, Map

#: To a solver, a mean is as good as zero below its count times this power of the precision.
_LEAST_MEAN = 2 / 3


def _value(mean: Array, counts: Map, sigma: Map, least: float) -> float:
    mean = np.maximum(double(mean), least * counts)
    excess, has_count = mean - counts, np.greater(counts, 0)
    share = np.divide(excess, counts, out=np.zeros_like(mean), where=has_count)
    is_far = share < -0.5  # where the share has lost the digits of the mean
    logs = np.log1p(share, out=share, where=~is_far)
    np.log(np.divide(mean, counts, out=logs, where=is_far), out=logs, where=is_far)
    return weighted_sum(excess - counts * logs, sigma)


def _prox(out: Array, v: Array, tau: Map, counts: Map, sigma: Map) -> None:
    """The positive root of ``u**2 - (v - tau sigma) u - tau sigma counts``."""
    half, product = (v - tau * sigma) / 2, tau * sigma * counts
    larger = np.abs(half) + np.hypot(half, np.sqrt(product))
    np.divide(product, larger, out=larger, where=half < 0)
    out[...] = np.where(sigma > 0, larger, v)


def _proxdual(out: Array, v: Array, tau: Map, counts: Map, sigma: Map) -> None:
    """The lower root of ``(y - v) (y - sigma) = tau sigma counts``."""
    half = (v + sigma) / 2
    root = np.copysign(np.abs(half) + np.hypot(half - sigma, np.sqrt(tau * sigma * counts)), half)
    np.divide(sigma * (v - tau * counts), root, out=root, where=root > 0)
    out[...] = np.minimum(root, sigma) * (sigma > 0)


class PoissonKernel:
    """``sum(sigma * (m - counts + counts * log(counts / m)))``. Values are this rank's sums."""

    #: Its gradient has no Lipschitz constant, and so serves a step no better than that of L1 does.
    least_exponent = 1.0

    def __init__(self, counts: Map, sigma: Map, eps: float) -> None:
        #: The means at which it is least.
        self.centre = counts
        self.sigma, self._eps = sigma, eps
        self._counts = counts * (sigma > 0)

    def times(self, factor: float) -> "PoissonKernel":
        """A multiple of it."""
        return PoissonKernel(self.centre, factor * self.sigma, self._eps)

    @cached_property
    def lower(self) -> Map:
        """The least means that a solver accepts. A sample that is left out has none."""
        return np.where(self.sigma > 0, self._eps**_LEAST_MEAN * self._counts, -np.inf)

    def value(self, mean: Array) -> float:
        """The value once the means are raised to `lower`, which is always finite."""
        return blockwise(_value, mean, self._counts, self.sigma, self._eps**_LEAST_MEAN)

    def true_value(self, mean: Array, rounding: float) -> float:
        """The value itself. A mean that is negative only by ``rounding`` counts as zero."""
        if self.unexplained(mean, 0.0).any() or np.any((mean < -rounding) & (self.sigma > 0)):
            return np.inf
        return blockwise(_value, mean, self._counts, self.sigma, 0.0)

    def unexplained(self, mean: Array, lower: Map) -> Array:
        """Where a count has a mean of no more than ``lower``."""
        return (mean <= lower) & (self._counts > 0)

    def gradient(self, mean: Array) -> Array:
        """At means that explain all counts."""
        shares = np.divide(
            mean - self._counts, mean, out=np.ones_like(mean), where=self._counts > 0
        )
        return (self.sigma * shares).astype(mean.dtype, copy=False)

    def prox(self, x: Array, tau: Map, dual: bool = False, warm: bool = False) -> Array:
        """The proximal operator, or with ``dual`` that of the conjugate."""
        out = np.empty_like(x)
        blockwise(_proxdual if dual else _prox, out, x, tau, self._counts, self.sigma)
        return out

    def dual_step(self, dual: Array, image: Array, step: float, factor: float, b: Map) -> None:
        """It has no fused one."""

    def conjugate(self, xstar: Array) -> float:
        """The convex conjugate, for an ``xstar`` of at most ``sigma``."""
        return -weighted_sum(special.xlog1py(self._counts, -self._shares(xstar)), self.sigma)

    def overshoot(self, xstar: Array) -> float:
        """The largest ratio of ``xstar`` to ``sigma``."""
        return float(self._shares(xstar).max(initial=0))

    def _shares(self, xstar: Array) -> Array:
        return xstar / (self.sigma + (self.sigma == 0))

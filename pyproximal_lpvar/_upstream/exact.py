"""Private copies of stock functionals whose prox is that of their value.

Stock ``Huber`` changes branch at the wrong place, and several other proxes are a few inner
iterations. The caller's objects are never changed.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyproximal as pp
from pyproximal.proximal.Simplex import _Simplex
from scipy.sparse.linalg import LinearOperator, cg, lsqr

from pyproximal_lpvar._numerics.ascent import DualAscent
from pyproximal_lpvar._numerics.kernels import length, squared_distance, with_length
from pyproximal_lpvar._numerics.modular import ModularKernel
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream import functionals

#: The relative error that inner solves aim at, and the iterations that they may take for it.
_TOLERANCE, _MAX_STEPS = 1e-12, 10_000
#: TV converges slowly, but goes on from where it stopped at the next call.
_TV_STEPS = 300


class _Replacement(pp.ProxOperator):
    """The value of a stock functional, with another prox."""

    def __init__(self, stock: Any) -> None:
        super().__init__(None, False)
        self.stock = stock

    def __call__(self, x: Array) -> Any:
        return self.stock(x)


class _Huber(_Replacement):
    """Stock changes branch at ``alpha``, where the prox does so at ``alpha + tau``."""

    def prox(self, x: Array, tau: Map) -> Array:
        v, alpha = x.reshape(-1), self.stock.alpha
        size, u = length(v), np.empty_like(v)
        with_length(v, size, np.maximum(size - tau, size * (alpha / (alpha + tau))), u)
        return u.reshape(x.shape)


class _TotalVariation(_Replacement):
    _ascent: DualAscent | None = None

    def prox(self, x: Array, tau: float) -> Array:
        v, ndim = x.reshape(-1), self.stock.ndim
        if self._ascent is None:
            self._gradient = functionals.tv_gradient(self.stock, x.dtype)
            self._ascent = DualAscent(np.zeros((ndim, v.size), x.dtype), 0.25 / ndim, _TV_STEPS)
        ball = ModularKernel(1.0, sigma=float(tau * self.stock.sigma))
        allowed = max(_TOLERANCE, 4 * np.finfo(x.dtype).eps) * math.sqrt(squared_distance(v, 0.0))

        def primal(dual: Array) -> Array:
            return v - self._gradient.rmatvec(dual.reshape(-1))

        self._ascent.step = 0.25 / ndim
        self._ascent.solve(
            lambda dual: self._gradient.matvec(primal(dual)).reshape(ndim, -1),
            lambda dual, slope, step: ball.prox(dual + step * slope, step, dual=True),
            lambda new, old, step: math.sqrt(squared_distance(new, old)) / (allowed or 1.0),
        )
        return primal(self._ascent.dual)


class _Quadratic(_Replacement):
    """``L2`` or ``Quadratic`` with an operator, by conjugate gradients from the last answer."""

    _last: Array | None = None

    def prox(self, x: Array, tau: float) -> Array:
        stock, v = self.stock, x.reshape(-1)
        if isinstance(stock, pp.L2):
            linear = -stock.sigma * stock.Op.rmatvec(np.ravel(stock.b))
            linear = linear if stock.q is None else linear + stock.alpha * np.ravel(stock.q)
            hessian = stock.sigma * (stock.Op.H @ stock.Op)
        else:
            linear, hessian = stock.b, stock.Op

        def like_v(u: Array) -> Array:
            return u if v.dtype.kind == "c" else u.real

        dtype = np.result_type(v.dtype, float)
        system = LinearOperator(hessian.shape, lambda u: u + tau * like_v(hessian @ u), dtype=dtype)
        target = (v - tau * like_v(linear)).astype(dtype)
        self._last = cg(system, target, self._last, rtol=_TOLERANCE, maxiter=_MAX_STEPS)[0]
        return self._last


class _AffineSet(_Replacement):
    def prox(self, x: Array, tau: float) -> Array:
        Op, v = self.stock.Op, x.reshape(-1)
        options = dict(atol=_TOLERANCE, btol=_TOLERANCE, conlim=0, iter_lim=_MAX_STEPS)
        return v - lsqr(Op, Op.matvec(v) - self.stock.b, **options)[0]


class _SimplexProjection:
    """By sorting, where stock bisects to an absolute tolerance."""

    def __init__(self, radius: float) -> None:
        self.radius = radius

    def __call__(self, x: Array) -> Array:
        falling = np.sort(x, axis=None)[::-1]
        levels = (np.cumsum(falling, dtype=float) - self.radius) / np.arange(1, x.size + 1)
        return np.maximum(x - levels.max(), 0).astype(x.dtype, copy=False)


def _simplex(stock: Any) -> Any:
    exact = _Simplex(stock.n, stock.radius, stock.dims, stock.axis, call=stock.call)
    exact.simplex = _SimplexProjection(stock.radius)
    return exact


def _ball(stock: Any) -> Any:
    exact = copy.deepcopy(stock)
    getattr(exact.ball, "l1ball", exact.ball).simplex = _SimplexProjection(stock.radius)
    return exact


def _intersection(stock: Any) -> Any:
    exact = copy.copy(stock)
    exact.ic = pp.projection.IntersectionProj(stock.k, stock.n, stock.sigma, _MAX_STEPS, _TOLERANCE)
    return exact


def _generic_intersection(stock: Any) -> Any:
    return pp.GenericIntersectionProx(stock.projections, _MAX_STEPS, _TOLERANCE)


def _sum(stock: Any) -> Any:
    return pp.Sum([exact_copy(part) for part in stock.ops], stock.w, _MAX_STEPS, _TOLERANCE)


_REPLACEMENTS: dict[str, Callable[[Any], Any]] = {
    "Huber": _Huber,
    "TV": _TotalVariation,
    "AffineSet": _AffineSet,
    "L1Ball": _ball,
    "NuclearBall": _ball,
    "Intersection": _intersection,
    "GenericIntersectionProx": _generic_intersection,
    "Sum": _sum,
}


def _replacement(functional: Any) -> Callable[[Any], Any] | None:
    if isinstance(functional, _Simplex) and functionals.is_stock(functional):
        return _simplex
    if any(functionals.is_plain(functional, name) for name in ("L2", "Quadratic")):
        direct = functional.Op is None or functional.b is None or functional.Op.explicit
        return None if direct else _Quadratic
    return next((f for n, f in _REPLACEMENTS.items() if functionals.is_plain(functional, n)), None)


def inexact_part(functional: Any) -> str:
    """The name of a part whose stock prox cannot be trusted, or ``""``. Huber comes first."""
    names = [type(part).__name__ for part in functionals.parts(functional) if _replacement(part)]
    return "Huber" if "Huber" in names else next(iter(names), "").lstrip("_")


def exact_copy(functional: Any) -> Any:
    """``functional`` itself, or a copy whose prox is that of its value."""
    if replacement := _replacement(functional):
        return replacement(functional)
    return _rebuilt(functional, exact_copy) if inexact_part(functional) else functional


def with_true_gradient(functional: Any) -> Any:
    """``functional`` itself, or a copy in which no ``L2`` has ``qgrad=False``."""
    if not any(map(functionals.omits_linear_term, functionals.parts(functional))):
        return functional
    mended = _rebuilt(functional, with_true_gradient)
    mended.qgrad = True
    return mended


def _rebuilt(combination: Any, mend: Callable[[Any], Any]) -> Any:
    """A copy of a stock combination, with ``mend`` applied to each part."""
    mended = copy.copy(combination)
    for name in functionals.SINGLE_PARTS:
        if hasattr(getattr(combination, name, None), "prox"):
            setattr(mended, name, mend(getattr(combination, name)))
    if hasattr(combination, "ops"):
        mended.ops = [mend(part) for part in combination.ops]
    return mended

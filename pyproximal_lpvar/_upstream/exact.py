"""Private copies of stock functionals whose prox is that of their value.

Stock ``Huber`` changes branch at the wrong place, and several other proxes are a few inner
iterations. The caller's objects are never changed.
"""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyproximal as pp
from pyproximal.proximal.Simplex import _Simplex
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import LinearOperator, cg, lsqr

from pyproximal_lpvar._numerics.ascent import DualAscent
from pyproximal_lpvar._numerics.kernels import length, onto_simplex, squared_distance, with_length
from pyproximal_lpvar._numerics.modular import ModularKernel
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream import functionals

#: The relative error that inner solves aim at, and the iterations that they may take for it.
_TOLERANCE, _MAX_STEPS = 1e-12, 10_000
#: TV converges slowly, but goes on from where it stopped at the next call.
_TV_STEPS = 300
#: An inner solve has found no feasible point if it misses a constraint by this share.
_MISSED = 1e-3
#: The Gram matrix gives twelve digits of a singular value above this share of a bound on them all.
_GRAM = 1e-4
#: A prox at this step is the projection onto the domain.
_NO_STEP = 1e-14


class _Replacement(pp.ProxOperator):
    """The value of a stock functional, with another prox."""

    def __init__(self, stock: Any) -> None:
        super().__init__(None, False)
        self.stock = stock

    def __call__(self, x: Array) -> Any:
        terms = functionals.evaluate(self.stock, x)
        return terms[0] if len(terms) == 1 else functionals.Terms(terms)

    def misses(self, x: Array) -> bool:
        """Whether its projection of ``x`` fails to meet all its constraints."""
        return False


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

    def _system(self, v: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The gradient at zero, and the product with the Hessian."""
        stock = self.stock
        if not isinstance(stock, pp.L2):
            return stock.b, stock.Op.matvec
        linear = -stock.sigma * stock.Op.rmatvec(np.ravel(stock.b))
        linear = linear if stock.q is None else linear + stock.alpha * np.ravel(stock.q)
        return linear, (stock.sigma * (stock.Op.H @ stock.Op)).matvec

    def prox(self, x: Array, tau: float) -> Array:
        v = x.reshape(-1)
        linear, hessian = self._system(v)

        def like_v(u: Array) -> Array:
            return u if v.dtype.kind == "c" else u.real

        dtype = np.result_type(v.dtype, float)
        system = LinearOperator((v.size,) * 2, lambda u: u + tau * like_v(hessian(u)), dtype=dtype)
        target = (v - tau * like_v(linear)).astype(dtype)
        self._last = cg(system, target, self._last, rtol=_TOLERANCE, maxiter=_MAX_STEPS)[0]
        return self._last.reshape(x.shape)


class _AffineSet(_Replacement):
    def prox(self, x: Array, tau: float) -> Array:
        Op, v = self.stock.Op, x.reshape(-1)
        residual = Op.matvec(v) - self.stock.b
        if np.isrealobj(v) and np.iscomplexobj(residual):  # each part is an equation of its own
            Op, residual = _to_parts(Op), residual.astype(complex).view(float)
        options = dict(atol=_TOLERANCE, btol=_TOLERANCE, conlim=0, iter_lim=_MAX_STEPS)
        return v - lsqr(Op, residual, **options)[0]

    def misses(self, x: Array) -> bool:
        image, b = self.stock.Op.matvec(self.prox(x, 1.0)), self.stock.b
        size = np.linalg.norm(b)  # with a right-hand side of zero, there is always a solution
        return bool(np.linalg.norm(image - b) > _MISSED * size > 0)


def _to_parts(Op: Any) -> LinearOperator:
    """From a real model to the real and imaginary parts of its image, side by side."""
    return LinearOperator(
        (2 * Op.shape[0], Op.shape[1]),
        lambda x: Op.matvec(x).astype(complex).view(float),
        lambda parts: Op.rmatvec(np.ascontiguousarray(parts).view(complex)).real,
        dtype=float,
    )


class _Convolution(_Quadratic):
    """``L2Convolve`` solves on its padded grid and then crops, which is no prox of its value."""

    def _system(self, v: Array) -> tuple[Array, Callable[[Array], Array]]:
        linear = self.stock.grad(np.zeros_like(v))
        return linear, lambda u: self.stock.grad(u) - linear


class _Nuclear(_Replacement):
    """Stock's value lacks a conjugate, and squares the matrix, which halves its digits."""

    #: The last result of the prox, with its singular values. A solver asks for its value next.
    _last: tuple[Array, Array] | None = None

    def _weights(self) -> Array:
        return np.ravel(self.stock.sigma)[: min(self.stock.dim)]

    def __call__(self, x: Array) -> float:
        matrix = x.reshape(self.stock.dim)
        if self._last is not None and np.array_equal(matrix, self._last[0]):
            return float(np.sum(self._weights() * self._last[1]))
        return float(np.sum(self._weights() * np.linalg.svd(matrix, compute_uv=False)))

    def prox(self, x: Array, tau: float) -> Array:
        matrix, thresholds = x.reshape(self.stock.dim), tau * self._weights()
        is_wide = matrix.shape[0] < matrix.shape[1]
        tall = matrix.T if is_wide else matrix
        values, rows = _singular_rows(tall, float(thresholds.min()))
        # Under falling weights, values that would change places are pooled (Bogdan, 2015).
        kept = np.maximum(isotonic_regression(values - thresholds, increasing=False).x, 0)
        rows, shares = rows[kept > 0], (kept[kept > 0] / values[kept > 0]).astype(values.dtype)
        u = (tall @ rows.conj().T * shares) @ rows
        self._last = (u.T if is_wide else u), kept
        return self._last[0].flatten()


class _SingularValues(_Replacement):
    """Stock's value lacks a conjugate, and lists the values in another order than its prox."""

    def __init__(self, stock: Any) -> None:
        super().__init__(_rebuilt(stock, exact_copy))

    def __call__(self, x: Array) -> Any:
        values = np.linalg.svd(x.reshape(self.stock.dim), compute_uv=False)
        return functionals.Terms(functionals.evaluate(self.stock.penalty, values))

    def prox(self, x: Array, tau: float) -> Array:
        return self.stock.prox(x, tau)


class _SparseGroups(_Replacement):
    """``L21_plus_L1``, whose prox divides zero by zero for a column of zeros if ``rho`` is one."""

    def prox(self, x: Array, tau: float) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.nan_to_num(self.stock.prox(x, tau))


def _singular_rows(tall: Array, least: float) -> tuple[Array, Array]:
    """The singular values, falling, and the right singular vectors as rows.

    Only those above the ``least`` value need to be accurate. If that is large, the eigenvectors of
    the Gram matrix serve, and take half the time of an SVD.
    """
    size = float(np.abs(tall).max())
    if np.finfo(tall.dtype).bits == 64 and least > _GRAM * size * tall.size**0.5 > 0:
        scaled = tall / size
        squares, columns = np.linalg.eigh(scaled.conj().T @ scaled)
        return size * np.sqrt(squares[::-1].clip(0)), columns[:, ::-1].conj().T
    return np.linalg.svd(tall, full_matrices=False)[1:]


class _Simplices(_Replacement):
    """All the simplices along an axis at once, where stock takes them one by one."""

    def _columns(self, x: Array) -> Array:
        dims = self.stock.dims
        return (
            x.reshape(-1, 1) if dims is None else np.moveaxis(x.reshape(dims), self.stock.axis, 0)
        )

    def __call__(self, x: Array) -> bool:
        columns, radius = self._columns(x), self.stock.radius
        allowed = np.finfo(x.dtype).eps ** 0.5 * radius
        return bool(columns.min() >= 0 and np.abs(columns.sum(axis=0) - radius).max() <= allowed)

    def prox(self, x: Array, tau: float) -> Array:
        u = np.empty_like(x)
        self._columns(u)[...] = onto_simplex(self._columns(x), self.stock.radius)
        return u


class _Differences(_Replacement):
    """``Intersection``, whose value loops over the pixels, and whose tolerances are absolute."""

    def __call__(self, x: Array) -> bool:
        rows, sigma = x.reshape(self.stock.k, -1), self.stock.sigma
        pairs = zip(*np.triu_indices(len(rows), 1), strict=True)
        allowed = np.finfo(x.dtype).eps ** 0.5 * sigma.max()
        return all(np.abs(rows[i] - rows[j]).max() <= sigma[i, j] + allowed for i, j in pairs)

    def prox(self, x: Array, tau: float) -> Array:
        stock, unit = self.stock, float(self.stock.sigma.max()) or 1.0
        project = pp.projection.IntersectionProj(
            stock.k, stock.n, stock.sigma / unit, _MAX_STEPS, _relative_tolerance(x, x / unit)
        )
        return unit * project(x / unit)


class _Dykstra(_Replacement):
    """A sum or an intersection, whose inner iteration gets a tolerance in the units of ``x``."""

    def __init__(self, stock: Any) -> None:
        super().__init__(stock)
        if isinstance(stock, pp.Sum):
            self.stock = pp.Sum([exact_copy(part) for part in stock.ops], stock.w, _MAX_STEPS)

    def prox(self, x: Array, tau: float) -> Array:
        tolerance = _relative_tolerance(x, x)
        if not isinstance(self.stock, pp.Sum):
            return pp.GenericIntersectionProx(self.stock.projections, _MAX_STEPS, tolerance).prox(
                x, tau
            )
        self.stock.tol = tolerance
        return self.stock.prox(x, tau)

    def misses(self, x: Array) -> bool:
        if isinstance(self.stock, pp.Sum):
            sets = (part for part in self.stock.ops if functionals.may_be_infinite(part))
            projections = [lambda v, part=part: part.prox(v, _NO_STEP) for part in sets]
        else:
            projections = self.stock.projections
        if len(projections) < 2:
            return False
        u = self.prox(x.copy(), _NO_STEP)
        nearest = [project(u.copy()).reshape(u.shape) for project in projections]
        size = max(np.abs(v).max() for v in (x, *nearest))
        return any(np.abs(v - u).max() > _MISSED * size for v in nearest)


def _relative_tolerance(x: Array, size: Array) -> float:
    return max(_TOLERANCE, 8 * np.finfo(x.dtype).eps) * (float(np.abs(size).max()) or 1.0)


def _ball(stock: Any) -> Any:
    """By sorting, where stock bisects to an absolute tolerance."""
    exact = copy.deepcopy(stock)
    getattr(exact.ball, "l1ball", exact.ball).simplex = partial(_onto_one, radius=stock.radius)
    return exact


def _onto_one(x: Array, radius: float) -> Array:
    return onto_simplex(x.reshape(-1, 1), radius).reshape(x.shape)


def _symmetrised(quadratic: Any) -> Any:
    """A copy with the same value, whose gradient and prox are those of that value."""
    mended = copy.copy(quadratic)
    mended.Op = 0.5 * (quadratic.Op + quadratic.Op.H)
    mended.Op.explicit = False
    return mended


def _of_singular_values(stock: Any) -> Any:
    norm = functionals.as_nuclear(stock)
    return _SingularValues(stock) if norm is None else _Nuclear(norm)


_REPLACEMENTS: dict[str, Callable[[Any], Any]] = {
    "Huber": _Huber,
    "TV": _TotalVariation,
    "AffineSet": _AffineSet,
    "L1Ball": _ball,
    "NuclearBall": _ball,
    "Nuclear": _Nuclear,
    "SingularValuePenalty": _of_singular_values,
    "Intersection": _Differences,
    "GenericIntersectionProx": _Dykstra,
    "Sum": _Dykstra,
}


def _replacement(functional: Any) -> Callable[[Any], Any] | None:
    if isinstance(functional, _Simplex) and functionals.is_stock(functional):
        return _Simplices
    if functionals.is_plain(functional, "L2Convolve"):
        return None if functionals.is_periodic(functional) else _Convolution
    if functionals.is_asymmetric(functional):
        return lambda stock: exact_copy(_symmetrised(stock))
    if any(functionals.is_plain(functional, name) for name in ("L2", "Quadratic")):
        if functional.Op is None or functional.b is None:
            return None
        # A complex matrix may act on a real model, for which stock solves the wrong system.
        return None if functional.Op.explicit and not np.iscomplexobj(functional.Op) else _Quadratic
    if functionals.is_plain(functional, "L21_plus_L1") and functional.rho == 1:
        return _SparseGroups
    return next((f for n, f in _REPLACEMENTS.items() if functionals.is_plain(functional, n)), None)


def inexact_part(functional: Any) -> str:
    """The name of a part whose stock prox cannot be trusted, or ``""``. Huber comes first."""
    names = [type(part).__name__ for part in functionals.parts(functional) if _replacement(part)]
    return "Huber" if "Huber" in names else next(iter(names), "").lstrip("_")


def unmet_part(exact: Any, x: Array) -> str:
    """The name of an `exact_copy` that finds no feasible point near ``x``, or ``""``."""
    while wrapped := functionals.as_multiple(exact) or functionals.as_sum_with_linear_term(exact):
        exact = wrapped[1]
    is_missed = isinstance(exact, _Replacement) and exact.misses(x)
    return type(exact.stock).__name__ if is_missed else ""


def exact_copy(functional: Any) -> Any:
    """``functional`` itself, or a copy whose prox is that of its value."""
    if replacement := _replacement(functional):
        return replacement(functional)
    return _rebuilt(functional, exact_copy) if inexact_part(functional) else functional


def with_true_gradient(functional: Any) -> Any:
    """``functional`` itself, or a copy whose gradient is that of its value."""
    if functionals.is_asymmetric(functional):
        return _symmetrised(functional)
    if not any(map(functionals.has_false_gradient, functionals.parts(functional))):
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

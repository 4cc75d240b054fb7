"""PyProximal's functionals, with the same results sooner. They keep stock's faults and types."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyproximal as pp
import scipy.linalg
from pyproximal.proximal.Simplex import _Simplex

from pyproximal_lpvar._numerics.blocks import blockwise
from pyproximal_lpvar._numerics.kernels import onto_ball, onto_simplex, soft_threshold
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar._upstream.exact import exact_copy
from pyproximal_lpvar._upstream.quick_operators import quick_operator
from pyproximal_lpvar._upstream.twins import twin, with_parts

#: A method's result for a plain array and one positive step, or ``None`` to leave it to stock.
Step = Callable[[Any, Array, Any], Array | None]


def quick_functional(functional: Any, is_steady: bool = False) -> Any:
    """A twin, or itself if we have nothing faster. If it ``is_steady``, nobody changes it."""
    if not functionals.is_stock(functional) or not isinstance(functional, pp.ProxOperator):
        return functional
    kind, again = type(functional), partial(quick_functional, is_steady=is_steady)
    members = with_parts(functional, again, *functionals.SINGLE_PARTS, "ops")
    members |= with_parts(functional, quick_operator, "Op")
    steps = _STEPS.get(kind, {})
    if kind is pp.L2 and functional.Op is not None and functional.b is not None:
        steps = {"prox": _Factorised()}
        members |= _LastPoint().members if is_steady else {}
    members |= {name: _method(getattr(kind, name), step) for name, step in steps.items()}
    return twin(functional, again, **members) if members else functional


def _method(stock: Callable[..., Any], step: Step) -> Callable[..., Any]:
    def method(self: Any, x: Any, tau: Any) -> Any:
        is_plain = type(x) is np.ndarray and x.dtype.char in "fdFD" and _is_positive(tau)
        result = step(self, x, tau) if is_plain else None
        return stock(self, x, tau) if result is None else result

    return method


def _is_positive(number: Any) -> bool:
    return isinstance(number, int | float | np.floating) and bool(number > 0)


def _l1_prox(l1: Any, x: Array, tau: Any) -> Array | None:
    if not _is_positive(l1.sigma) or l1.g is not None:
        return None
    l1.count += 1
    return soft_threshold(x, tau * l1.sigma)


def _l2_prox(l2: Any, x: Array, tau: Any) -> Array | None:
    is_alike = type(l2.b) is np.ndarray and (l2.b.shape, l2.b.dtype) == (x.shape, x.dtype)
    if not (is_alike and l2.Op is None and l2.q is None and _is_positive(l2.sigma)):
        return None
    u, l2.count = tau * l2.sigma * l2.b, l2.count + 1
    u += x
    u *= 1 / (1 + tau * l2.sigma)
    return u


def _onto_balls(l21: Any, x: Array, radius: Any) -> Array | None:
    if x.ndim != 1 or x.size % l21.ndim or not _is_positive(l21.sigma):
        return None
    vectors = x.astype(np.result_type(x, radius), copy=False).reshape(l21.ndim, -1)
    blockwise(onto_ball, inside := np.empty_like(vectors), vectors, radius)
    return inside.reshape(-1)


def _l21_prox(l21: Any, x: Array, tau: Any) -> Array | None:
    inside = _onto_balls(l21, x, tau * l21.sigma)
    return None if inside is None else np.subtract(x, inside, out=inside)


def _nuclear_prox(nuclear: Any, x: Array, tau: Any) -> Array | None:
    is_plain = _is_positive(nuclear.sigma) and x.dtype.char in "dD" and np.isfinite(x).all()
    return exact_copy(pp.Nuclear(nuclear.dim, nuclear.sigma)).prox(x, tau) if is_plain else None


def _simplex_prox(simplex: Any, x: Array, tau: Any) -> Array | None:
    """Stock bisects for the shift of each simplex in turn. The root shows where that ends."""
    shape = simplex.dims or (simplex.n, 1)
    is_plain = x.dtype.char == "d" and x.shape == (np.prod(shape),) and np.isfinite(x).all()
    if not (is_plain and _is_positive(simplex.radius) and simplex.axis in (0, 1, -1)):
        return None
    is_by_rows = simplex.dims is not None and simplex.axis != 0
    columns = x.reshape(shape).T if is_by_rows else x.reshape(shape)
    root = np.max(columns - onto_simplex(columns, simplex.radius), axis=0)
    low, high = (s * 2 ** np.ceil(np.log2(np.maximum(s * root, 1))) for s in (-1, 1))
    halvings = np.floor(np.log2((high - low) / simplex.xtol)) + 1
    if not 1 <= halvings.min() <= halvings.max() < simplex.maxiter:
        return None
    width = (high - low) / 2**halvings
    steps = (root - low) / width
    shift = np.where(steps % 1 == 0, root, low + (steps // 2 * 2 + 1) * width)
    u = np.maximum(columns - shift, 0)
    return (u.T if is_by_rows else u).reshape(-1)


_STEPS: dict[type, dict[str, Step]] = {
    pp.L1: {"prox": _l1_prox},
    pp.L2: {"prox": _l2_prox},
    pp.L21: {"prox": _l21_prox, "proxdual": lambda l21, x, tau: _onto_balls(l21, x, l21.sigma)},
    pp.Nuclear: {"prox": _nuclear_prox},
    _Simplex: {"prox": _simplex_prox},
}


class _Factorised:
    """The prox of an ``L2`` with a dense matrix. Stock factorises anew at each call."""

    _key: tuple[float, int] | None = None

    def __call__(self, l2: Any, x: Array, tau: Any) -> Array | None:
        gram = getattr(l2, "ATA", None)
        is_plain = l2.densesolver is None and l2.q is None and _is_positive(l2.sigma)
        if not (is_plain and type(gram) is np.ndarray and x.shape == gram.shape[1:]):
            return None
        if (key := (tau * l2.sigma, id(gram))) != self._key:
            self._key, self._lu = key, scipy.linalg.lu_factor(np.eye(len(gram)) + key[0] * gram)
        x, l2.count = scipy.linalg.lu_solve(self._lu, x + tau * l2.OpTb), l2.count + 1
        l2.x0 = x if l2.warm else l2.x0
        return x


class _LastPoint:
    """The value and the gradient of an ``L2``, which backtracking asks for twice at each point."""

    _x: Array | None = None
    _gradient: Array | None = None

    @property
    def members(self) -> dict[str, Any]:
        """Those of the twin."""
        return {
            "__call__": lambda l2, x: self._value(l2, x),
            "grad": lambda l2, x: self._grad(l2, x),
        }

    def _knows(self, l2: Any, x: Any) -> bool:
        if type(x) is not np.ndarray or x.ndim != 1 or l2.q is not None or np.ndim(l2.sigma):
            return False
        if self._x is None or x.dtype != self._x.dtype or not np.array_equal(x, self._x):
            self._residual = l2.Op @ x - l2.b
            self._x, self._gradient = x.copy(), None
        return self._residual.ndim == 1

    def _value(self, l2: Any, x: Any) -> float:
        if not self._knows(l2, x):
            return pp.L2.__call__(l2, x)
        return float(l2.sigma / 2 * np.linalg.norm(self._residual) ** 2)

    def _grad(self, l2: Any, x: Any) -> Any:
        if not self._knows(l2, x):
            return pp.L2.grad(l2, x)
        if self._gradient is None:
            self._gradient = l2.Op.rmatvec(self._residual).copy()
        return l2.sigma * self._gradient

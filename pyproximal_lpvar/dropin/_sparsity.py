"""The drop-ins for ``pylops.optimization.sparsity``."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
from pylops.optimization import sparsity as stock

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream.quick_thresholding import FISTA, ISTA
from pyproximal_lpvar.dropin import _terms
from pyproximal_lpvar.dropin._dispatch import Call, stands_for
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual
from pyproximal_lpvar.proximal import Modular

Result = tuple[Array, int, Array]
#: Stock's default for the least update, which no call means to reach.
_STOCK_TOL = 1e-10


class _History:
    """A watcher for the costs that PyLops returns, and for its own stopping rules."""

    def __init__(self, call: Call, cost: Callable[[Array], float], dtype: np.dtype) -> None:
        self._call, self._cost, self._dtype = call, cost, dtype
        self._costs: list[float] = []
        self._x, self._is_enough = np.zeros(0), False

    def __call__(self, x: Array) -> tuple[Array]:
        if self._is_enough:  # the caller's callback has seen the last model
            raise _terms.Enough
        call, costs, before = self._call, self._costs, self._x
        costs.append(self._cost(x))
        self._x = x.astype(self._dtype, copy=False)
        has_rule = call.tol > _STOCK_TOL and before.size
        is_still = has_rule and 0 < np.linalg.norm(x - before) <= call.tol
        least = max(call.rtol * costs[0], call.rtol1 and call.rtol1 * np.linalg.norm(call.y))
        self._is_enough = bool(is_still or costs[-1] < least)
        return (self._x,)

    def result(self) -> Result:
        """The model, the iterations and their costs."""
        return self._x, len(self._costs), np.array(self._costs)


def _start(call: Call, shape: tuple[int, ...], *others: Any) -> tuple[Array, np.dtype]:
    """The start, which is real if the problem is, and the type of stock's result."""
    y = _terms.start(call, checks.clean(call.y, "y"))
    if len(y) != call.Op.shape[0]:
        raise ValueError(f"y has shape {y.shape}, but Op gives {call.Op.shape[0]} entries")
    back = call.Op.rmatvec(y.reshape(len(y), -1)[:, 0])
    x0 = np.zeros(shape, call.Op.dtype) if call.x0 is None else call.x0
    x0 = _terms.start(call, x0, back, *others)
    if x0.shape != shape:
        raise ValueError(f"x0 has shape {x0.shape}, but Op and y call for {shape}")
    is_real = np.isrealobj(back) and not x0.imag.any()
    return (x0.real if is_real else x0), x0.dtype


def _is_identity(product: Callable[[Array], Array], like: Array) -> bool:
    x = np.random.default_rng(0).standard_normal(len(like)).astype(like.dtype)
    return bool(np.linalg.norm(product(x) - x) <= np.finfo(x.dtype).eps ** 0.5 * np.linalg.norm(x))


def _analysis(call: Call, x: Array) -> Array:
    """The coefficients of a model."""
    return x if call.SOp is None else call.SOp.rmatmat(x) if x.ndim > 1 else call.SOp.rmatvec(x)


def _synthesis(call: Call, c: Array) -> Array:
    """The model of coefficients."""
    return c if call.SOp is None else call.SOp.matmat(c) if c.ndim > 1 else call.SOp.matvec(c)


def _in_coefficients(call: Call, x0: Array) -> tuple[Any, Array, Array]:
    """The operator, the data and the start of the problem in the coefficients of ``SOp``.

    Under a redundant tight frame, thresholding converges to the balanced model (Cai, Chan and
    Shen, 2008). That charges coefficients for their distance from the range of ``SOp.H``.
    """
    S, y = call.SOp, call.y
    start = _analysis(call, x0)
    if not _is_identity(lambda x: S.matvec(S.rmatvec(x)), x0):
        raise call.refuse("SOp is neither unitary nor a tight frame")
    if _is_identity(lambda c: S.rmatvec(S.matvec(c)), start):
        return call.Op @ S, y, start
    step = call.alpha or 1 / abs((call.Op.H @ call.Op).eigs(1, True, **(call.eigsdict or {}))[0])
    outside = (pylops.Identity(len(start), dtype=S.dtype) - S.H @ S) * float(step) ** -0.5
    return pylops.VStack([call.Op @ S, outside]), np.concatenate([y, 0 * start]), start


def _thresholding(call: Call) -> Result:
    if call.threshkind != "soft" or call.perc is not None:
        raise call.refuse(f"the threshold {call.threshkind!r} is not that of a convex penalty")
    if (factors := np.unique(1.0 if call.decay is None else call.decay)).size != 1:
        raise call.refuse("the threshold decays")
    if call.monitorres:
        raise call.refuse("monitorres forbids a rising residual, which our methods allow")
    real, alpha = np.finfo(call.Op.dtype).dtype, call.alpha or 1.0
    x0, dtype = _start(call, (call.Op.shape[1], *call.y.shape[1:]), real, alpha)
    Op, y, start = (call.Op, call.y, x0) if call.SOp is None else _in_coefficients(call, x0)
    if call.SOp is not None:  # complex coefficients may give a real problem a complex result
        dtype = np.result_type(dtype, _synthesis(call, start))
    solver = BregmanProximalGradient()
    solver.keep_cost = False

    def cost(x: Array) -> float:
        """Stock reports ``eps``, not half of it, times the norm of ``x`` itself."""
        is_plain = len(y) == len(call.y)
        misfit = (
            solver.residual_norm
            if is_plain
            else np.linalg.norm(call.Op.dot(x).reshape(call.y.shape) - call.y)
        )
        return float(misfit**2 / 2 + call.eps * np.linalg.norm(x, 1))

    history = _History(call, cost, dtype)
    terms = {"proxf": Modular(2, Op, y), "proxg": pp.L1(call.eps * factors[0] / 2), "x0": start}
    _terms.run(call, solver, lambda c: history(_synthesis(call, c)), **terms)
    return history.result()


@stands_for(stock.ista, ISTA=ISTA)
def ista(call: Call) -> Result:
    """Minimise ``|Op x - y|**2 / 2 + (eps / 2) |SOp.H x|_1``. Return ``x``, count and costs."""
    return _thresholding(call)


@stands_for(stock.fista, FISTA=FISTA)
def fista(call: Call) -> Result:
    """The same as :func:`ista`."""
    return _thresholding(call)


@stands_for(stock.splitbregman)
def splitbregman(call: Call) -> Result:
    """Minimise ``(mu / 2) |Op x - y|**2`` plus the regularisers. Return what :func:`ista` does.

    Each of ``RegsL1`` adds ``epsRL1**2 |R x|_1``, and each of ``RegsL2`` adds
    ``(epsRL2 / 2) |R x - d|**2``.
    """
    options = {"engine": call.engine}
    for name in ("kwargs", "kwargs_lsqr", "kwargs_solver"):
        options |= getattr(call, name, None) or {}
    if call.tau <= 0:
        raise call.refuse("without a positive tau, its limit depends on the inner solves")
    smooth = call.RegsL2 or []
    data = [None] * len(smooth) if call.dataregsL2 is None or not smooth else call.dataregsL2
    if [len(call.RegsL1), len(smooth)] != [_count(call.epsRL1s), _count(smooth and call.epsRL2s)]:
        raise ValueError("epsRL1s and epsRL2s need one weight for each of RegsL1 and RegsL2")
    # Stock's inner solver works in double precision.
    held = [d for d in data if d is not None] + [float] * (call.engine == "scipy")
    x0, dtype = _start(call, (call.Op.shape[1],), *held)
    Op, y = _terms.weighted_fit(call, call.Op, call.y, options)
    parts = [pp.L2(b=y, sigma=call.mu)]
    parts += [pp.L1(call.epsRL1s[k] ** 2) for k in range(len(call.RegsL1))]
    parts += [pp.L2(b=d, sigma=call.epsRL2s[k]) for k, d in enumerate(data)]
    rows, solver = [Op, *call.RegsL1, *smooth], BregmanPrimalDual()
    g, A = pp.VStack(parts, nn=[row.shape[0] for row in rows]), pylops.VStack(rows)
    history = _History(call, lambda x: solver.cost[-1], dtype)
    _terms.run(call, solver, history, proxf=None, proxg=g, A=A, x0=x0)
    return history.result()


def _count(weights: Any) -> int:
    return 0 if weights is None else len(weights)

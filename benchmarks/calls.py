"""Seeded calls of the twelve drop-ins, each beside the same call of stock.

A seed draws the operator, its form and condition number, the type, the noise, the penalty, the
start and the number of iterations. Of several steps, the call gets the one that suits stock best.
"""

import copy
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
import scipy.sparse
from common import FORMS, conditioned

import pyproximal_lpvar as lp
from pyproximal_lpvar.dropin._dispatch import REPLACEMENTS

Rng = np.random.Generator
Arguments = dict[str, Any]
STOCK = {function.__name__: function for function in REPLACEMENTS}
#: The unknowns of a call, and how often each size is drawn.
SIZES = {24: 0.35, 60: 0.45, 200: 0.17, 600: 0.03}
LARGE = {2400: 1.0}
#: A violation below this share of the constraint's size is as good as none.
FEASIBLE = 1e-3


@dataclass
class Penalty:
    """A stock functional, with its value and its relative violation by the definition."""

    stock: pp.ProxOperator
    value: Callable[[np.ndarray], float] = lambda v: 0.0
    violation: Callable[[np.ndarray], float] = lambda v: 0.0


class Fit:
    """``|Op x - b|**2 / 2`` for an operator of norm one, and a start."""

    def __init__(self, rng: Rng, is_sparse: bool, sizes: dict[int, float]) -> None:
        self.n = n = int(rng.choice(list(sizes), p=list(sizes.values())))
        self.is_complex, is_single = rng.random() < 0.2, rng.random() < 0.25
        self.dtype = np.result_type("f4" if is_single else "f8", "c8" if self.is_complex else "f4")
        self.truth = rng.uniform(0, 1, n // 4).repeat(4)
        self.truth *= rng.random(n) < 0.15 if is_sparse else 1
        self.truth[0] = 1
        self._draw_operator(rng)
        clean = self.A @ self.truth
        noise = rng.choice([0, 1e-3, 0.05]) * np.abs(clean).mean() * rng.standard_normal(len(clean))
        self.b = (clean + noise).astype(self.dtype)
        starts = np.zeros(n), np.zeros(n), rng.standard_normal(n), self.truth
        self.x0 = starts[rng.integers(4)].astype(self.dtype)
        self.weight = float(10 ** rng.uniform(-5, -1) * np.abs(self.Op.rmatvec(self.b)).max())
        self.D = pylops.FirstDerivative(n, kind="forward", dtype=self.dtype)

    def _draw_operator(self, rng: Rng) -> None:
        """``Op`` for the solvers, and ``A``, the same in double precision, for the judge."""
        n, is_large = self.n, self.n in LARGE
        self.form = str(rng.choice(["convolution", *(["transforms"] * 2 if is_large else FORMS)]))
        self.condition, rows = 10 ** rng.uniform(0, 6), int(n * rng.choice([0.5, 1, 1.5]))
        if self.form == "convolution":
            taps = np.exp(-(np.arange(-7, 8) ** 2) / rng.uniform(1, 12))
            taps = (taps / taps.sum()).astype(self.dtype)
            self.Op = pylops.signalprocessing.Convolve1D(n, taps, offset=7, dtype=self.dtype)
            self.A = scipy.sparse.diags_array(
                taps.astype(np.result_type(taps, float)), offsets=range(7, -8, -1), shape=(n, n)
            )
        elif is_large:
            values = rng.permutation(np.geomspace(1, 1 / self.condition, n)) * (np.arange(n) < rows)
            signs, dct = pylops.Diagonal(rng.choice([-1.0, 1.0], n)), pylops.signalprocessing.DCT(n)
            self.A = A = pylops.Diagonal(values) @ dct @ signs
            self.Op = pylops.FunctionOperator(
                lambda x: A.matvec(x).astype(x.dtype),
                lambda y: A.rmatvec(y).astype(y.dtype),
                *A.shape,
                dtype=self.dtype,
            )
        else:
            self.A = conditioned(rng, (rows, n), self.condition, self.is_complex).astype(self.dtype)
            self.Op = FORMS[self.form](self.A)

    def __call__(self, x: np.ndarray) -> float:
        return np.linalg.norm(self.A @ x - self.b) ** 2 / 2

    def stock(self, rng: Rng) -> pp.L2:
        """With a factorisation, or an inner solve that is short or long."""
        solver = rng.choice([None, "factorize"]) if self.form == "dense" else None
        if self.form == "sparse" or self.n > 200:  # stock would solve densely at each iteration
            solver = "factorize" if self.Op.explicit else None
        return pp.L2(self.Op, self.b, niter=int(rng.choice([3, 10, 40])), densesolver=solver)

    def penalty(self, rng: Rng, like: np.ndarray) -> Penalty:
        """A penalty, or a constraint that is active, of a vector that should be ``like`` that."""
        w, kind = self.weight, rng.choice(["L1", "L1", "L2", "ball", "box"][: 5 - self.is_complex])
        if kind == "L1":
            return Penalty(pp.L1(w), lambda v: w * np.abs(v).sum())
        if kind == "L2":
            return Penalty(pp.L2(sigma=w**2), lambda v: w**2 * np.linalg.norm(v) ** 2 / 2)
        if kind == "ball":
            r = float(0.8 * np.linalg.norm(like))
            return Penalty(pp.EuclideanBall(0, r), violation=lambda v: np.linalg.norm(v) / r - 1)
        low, high = float(0.9 * like.min()), float(0.9 * like.max())
        excess = lambda v: np.maximum(low - v, v - high).max() / (high - low)  # noqa: E731
        return Penalty(pp.Box(low, high), violation=excess)


@dataclass
class Call:
    """The same call with several steps, and the cost and the violation of a result."""

    title: str
    variants: list[Arguments]
    judge: Callable[[np.ndarray], tuple[float, float]]
    #: A cost below this is an exact fit, which rounding alone decides.
    negligible: float = 0.0


def _steps(name: str, fit: Fit, g: Penalty, rng: Rng) -> Iterator[Arguments]:
    """Stock's arguments for ``fit(x) + g(x)``, or ``fit(x) + g(D x)``."""
    niter, x0 = int(rng.choice([5, 20, 50, 200])), fit.x0
    terms = dict(proxf=fit.stock(rng), proxg=g.stock, x0=x0, niter=niter)
    inner = int(rng.choice([3, 10, 40]))
    taus = 10.0 ** (np.arange(-1, 7, 2) + rng.uniform(-0.5, 1))
    if name in ("ista", "fista"):
        alpha = rng.choice([None, 1.0])
        yield dict(Op=fit.Op, y=fit.b, x0=x0, niter=niter, eps=2 * fit.weight, alpha=alpha)
    elif name == "ProximalGradient":
        momentum = rng.choice([None, "fista"])
        yield from (terms | dict(tau=tau, acceleration=momentum) for tau in (1.0, 1.3, 1.9))
    elif name == "AcceleratedProximalGradient":
        yield from (terms | dict(tau=tau) for tau in (1.0, 1.3))
    elif name == "TwIST":
        lows = fit.condition**-2, 1e-1, 1e-2, 1e-4
        twist = dict(proxg=g.stock, A=fit.Op, b=fit.b, x0=x0, niter=niter)
        yield from (twist | dict(eigs=(1.0, low)) for low in lows)
    elif name == "splitbregman":
        rounds = dict(niter_outer=max(niter // 5, 2), niter_inner=2, iter_lim=inner)
        split = dict(Op=fit.Op, y=fit.b, RegsL1=[fit.D], x0=x0, **rounds)
        yield from (split | dict(mu=t, epsRL1s=[(t * fit.weight) ** 0.5]) for t in taus)
    elif name == "ADMM":
        yield from (terms | dict(tau=tau, niter=min(niter, 50)) for tau in taus)
    elif name == "ADMML2":
        split = dict(proxg=g.stock, Op=fit.Op, b=fit.b, A=fit.D, x0=x0, niter=min(niter, 50))
        yield from (split | dict(tau=tau, iter_lim=inner) for tau in taus)
    else:
        terms |= dict(A=fit.D, niter=min(niter, 50 if fit.n > 200 else 200))
        if name == "LinearizedADMM":
            yield from (terms | dict(tau=tau, mu=0.24 * tau) for tau in taus)
        else:
            yield from (terms | dict(tau=tau, mu=0.24 / tau) for tau in taus)


def _fitting(name: str, rng: Rng, sizes: dict[int, float]) -> Call:
    of_slopes = name in ("splitbregman", "ADMML2") or "Dual" in name or "Linearized" in name
    fit = Fit(rng, not of_slopes and rng.random() < 0.7, sizes)
    K = (lambda x: np.diff(x, append=x[-1])) if of_slopes else (lambda x: x)
    g = fit.penalty(rng, K(fit.truth))
    if name in ("ista", "fista", "splitbregman"):
        g = Penalty(pp.L1(fit.weight), lambda v: fit.weight * np.abs(v).sum())
    variants = list(_steps(name, fit, g, rng))

    def judge(x: np.ndarray) -> tuple[float, float]:
        return fit(x) + g.value(K(x)), max(g.violation(K(x)), 0)

    title = f"{fit.form} {fit.A.shape} {fit.dtype}, {type(g.stock).__name__}"
    return Call(title, variants, judge, (10 * np.finfo(fit.dtype).eps) ** 2 * fit(0 * fit.truth))


def _of_two_proxes(name: str, rng: Rng, sizes: dict[int, float]) -> Call:
    """A penalty of ``x``, and the data as a term or a constraint of ``Op @ x``."""
    fit = Fit(rng, True, sizes)
    radius = float(np.linalg.norm(fit.A @ fit.truth - fit.b) + 1e-2 * np.linalg.norm(fit.b))
    size = np.linalg.norm(fit.b)
    g = [
        Penalty(pp.L2(b=fit.b), lambda v: np.linalg.norm(v - fit.b) ** 2 / 2),
        Penalty(pp.L1(g=fit.b), lambda v: np.abs(v - fit.b).sum()),
        Penalty(
            pp.EuclideanBall(fit.b, radius),
            violation=lambda v: (np.linalg.norm(v - fit.b) - radius) / size,
        ),
    ][rng.integers(3)]
    terms = dict(proxf=pp.L1(fit.weight), proxg=g.stock, A=fit.Op, x0=fit.x0)
    terms["niter"] = int(rng.choice([5, 20, 100, 500]))
    taus = 10.0 ** (np.arange(-2, 5) + rng.uniform(-0.5, 0.5))
    mus = 0.99 * taus if name == "LinearizedADMM" else 0.99 / taus

    def judge(x: np.ndarray) -> tuple[float, float]:
        return fit.weight * np.abs(x).sum() + g.value(fit.A @ x), max(g.violation(fit.A @ x), 0)

    variants = [terms | dict(tau=tau, mu=mu) for tau, mu in zip(taus, mus, strict=True)]
    return Call(
        f"{fit.form} {fit.A.shape} {fit.dtype}, {type(g.stock).__name__} of A", variants, judge
    )


def _segmentation(rng: Rng, sizes: dict[int, float]) -> Call:
    side, classes = 50 if sizes == LARGE else int(rng.choice([6, 12, 20])), int(rng.integers(2, 5))
    y = np.kron(rng.random((2, 2)), np.ones((side // 2,) * 2)) + rng.normal(0, 0.1, (side, side))
    levels, sigma, alpha = np.linspace(0, 1, classes), 10 ** rng.uniform(0, 2), rng.uniform(0.1, 2)
    G, misfits = pylops.Gradient(y.shape, kind="forward"), (y.reshape(-1, 1) - levels) ** 2

    def judge(x: np.ndarray) -> tuple[float, float]:
        edges = sum(np.hypot(*(G @ share.reshape(y.shape))).sum() for share in x.T)
        violation = max(np.abs(x.sum(axis=1) - 1).max(), -x.min())
        return sigma / 2 * np.sum(misfits * x) + alpha / 2 * edges, violation

    simplex = dict(engine="numba", call=False)
    call = dict(y=y.astype(rng.choice(["f4", "f8"])), cl=levels, sigma=sigma, alpha=alpha)
    call |= dict(niter=int(rng.choice([3, 10, 40])), kwargs_simplex=simplex)
    return Call(f"{y.shape}, {classes} classes", [call | dict(tau=t) for t in (0.3, 1, 3)], judge)


def draw(seed: int, sizes: dict[int, float] = SIZES) -> tuple[str, Call]:
    """The function of a seed, and its call. Seeds in a row take the functions in turn."""
    rng, name = np.random.default_rng(seed), sorted(STOCK)[seed % len(STOCK)]
    if name == "Segment":
        return name, _segmentation(rng, sizes)
    if ("Dual" in name or "Linearized" in name) and rng.random() < 0.5:
        return name, _of_two_proxes(name, rng, sizes)
    return name, _fitting(name, rng, sizes)


def count_of(name: str) -> str:
    """The argument that counts a function's iterations."""
    return "niter_outer" if name == "splitbregman" else "niter"


@dataclass
class Outcome:
    """How a drop-in ended, against stock."""

    name: str
    #: The cost over stock's, and the violations of both.
    ratio: float
    violation: float
    stocks_violation: float
    warned: bool

    @property
    def is_worse(self) -> bool:
        """A result that violates a constraint can undercut the optimum, so its cost is no bar."""
        if not self.violation <= max(1.01 * self.stocks_violation, FEASIBLE):
            return True
        return not self.ratio <= 1.01 and self.stocks_violation <= max(self.violation, FEASIBLE)


def _judged(function: Any, arguments: Arguments, call: Call) -> tuple[float, float]:
    result = function(**copy.deepcopy(arguments))
    x = result[0] if isinstance(result, tuple) else result
    cost, violation = call.judge(x.astype(np.result_type(x, float)))
    return (max(cost, call.negligible), violation) if np.isfinite(cost) else (np.inf, np.inf)


def outcome(seed: int, sizes: dict[int, float] = SIZES, has_count: bool = False) -> Outcome:
    """Make the call of a seed, by default for the minimiser."""
    name, call = draw(seed, sizes)
    with warnings.catch_warnings(action="ignore"):
        stocks = [_judged(STOCK[name], arguments, call) for arguments in call.variants]
    best = min(range(len(stocks)), key=lambda k: (max(stocks[k][1], FEASIBLE), stocks[k][0]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        arguments = call.variants[best] | ({} if has_count else {count_of(name): None})
        cost, violation = _judged(getattr(lp.dropin, name), arguments, call)
    warned = any(warning.category is lp.ConvergenceWarning for warning in caught)
    title = f"{name}, {call.title}"
    return Outcome(title, cost / stocks[best][0], violation, stocks[best][1], warned)


def distance(seed: int, sizes: dict[int, float] = SIZES) -> float:
    """How far the result of a seed's call with its count lies from stock's, as a share of that."""
    name, call = draw(seed, sizes)
    arguments = call.variants[seed // len(STOCK) % len(call.variants)]
    with warnings.catch_warnings(action="ignore"):
        results = [f(**copy.deepcopy(arguments)) for f in (getattr(lp.dropin, name), STOCK[name])]
        ours, stock = (result[0] if isinstance(result, tuple) else result for result in results)
        if not np.isfinite(stock).all():
            return 0.0 if not np.isfinite(ours).all() else np.inf
        return float(np.abs(ours - stock).max() / (np.abs(stock).max() or 1.0))

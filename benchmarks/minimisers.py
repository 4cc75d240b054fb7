"""Seeded problems whose minimiser is known, because they are built from its optimality condition.

We draw the operator, the minimiser and its residual. The data follow, and so do the L1 weights:
on the support they cancel the data term's gradient, and elsewhere they exceed it.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops
import pyproximal as pp

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization import cls_primal

KINDS = ("tall", "wide", "ill-conditioned", "badly scaled", "convolution")
EXPONENTS = (1.05, 1.2, 1.5, 2.0, 3.0, "mixed")
RULES = {"tol": 1e-6, "xtol": 1e-5, "gaptol": 1e-4}
SOLVERS = ("Algorithm 1", "Algorithm 2", "primal-dual")


@dataclass
class Known:
    """``sum(|(A x - b) / scale|**q / q) + sum(weight * |x|)``, with a start and a geometry."""

    name: str
    Op: pylops.LinearOperator
    A: np.ndarray
    b: np.ndarray
    q: Any
    scale: float
    weight: np.ndarray
    minimiser: np.ndarray
    x0: np.ndarray
    p: Any

    def excess(self, x: np.ndarray) -> float:
        """The cost at ``x`` over the least, minus one, in double precision."""

        def cost(u: np.ndarray) -> float:
            size = np.abs(self.A @ u - self.b) / self.scale
            return np.sum(size**self.q / self.q) + self.weight @ np.abs(u)

        return cost(x.astype(float)) / cost(self.minimiser) - 1


def _operator(kind: str, rng: np.random.Generator, dtype: str) -> tuple[Any, np.ndarray]:
    n = int(rng.integers(8, 60))
    if kind == "convolution":
        t = np.arange(-9, 10) / rng.uniform(0.7, 2.5)
        taps = np.exp(-(t**2) / 2) * (1 - t**2 if rng.random() < 0.5 else 1)
        Op = pylops.signalprocessing.Convolve1D(n + 30, taps.astype(dtype), offset=9)
        return Op, Op.todense()
    A = rng.standard_normal((n // 2 + 2 if kind == "wide" else 2 * n, n))
    if kind == "ill-conditioned":
        U, _, Vt = np.linalg.svd(A, full_matrices=False)
        A = U * np.logspace(0, -rng.uniform(2, 4), n) @ Vt
    if kind == "badly scaled":
        A *= rng.permutation(np.logspace(-2, 2, n))
    A = A.astype(dtype)
    if rng.random() < 0.5:  # half of them hide their entries
        return pylops.FunctionOperator(A.dot, A.T.dot, *A.shape, dtype=dtype), A.astype(float)
    return pylops.MatrixMult(A, dtype=dtype), A.astype(float)


def known(seed: int) -> Known:
    """The problem of a seed. Any 30 seeds in a row meet every operator with every exponent."""
    rng = np.random.default_rng(seed)
    kind, exponent = KINDS[seed % 5], EXPONENTS[seed // 5 % 6]
    dtype = "float32" if rng.random() < 0.2 else "float64"
    Op, A = _operator(kind, rng, dtype)
    (m, n), unit = A.shape, 10 ** rng.uniform(-6, 6) if rng.random() < 0.3 else 1.0
    q = rng.choice([1.1, 1.5, 2.0], m) if exponent == "mixed" else exponent
    residual = unit * 10 ** rng.uniform(-3, -0.5) * rng.standard_normal(m)
    scale = unit if rng.random() < 0.7 else float(residual.std())
    slope = -A.T @ (np.sign(residual) * np.abs(residual / scale) ** (q - 1)) / scale
    support = rng.permutation(n) < max(1, min(m, n) // 4)
    x = unit * support * np.sign(slope) * rng.uniform(0.3, 3, n)
    weight = np.abs(slope) * np.where(support, 1, rng.uniform(1.05, 2, n))
    start = unit * 100 * rng.standard_normal(n) if rng.random() < 0.25 else np.zeros(n)
    maps = rng.uniform(1.2, 2, n), rng.uniform(0.5, 2, n)
    p = (2.0, 1.5, 1.1, maps[0], lp.ModularGeometry(*maps))[rng.integers(5)]
    b = (A @ x - residual).astype(dtype).astype(float)
    return Known(
        f"{kind}, {exponent}, {dtype}", Op, A, b, q, scale, weight, x, start.astype(dtype), p
    )


@dataclass
class Outcome:
    """How one solve ended."""

    excess: float
    warned: bool
    reason: str
    niter: int


def outcome(seed: int, rule: str, solver: str) -> Outcome:
    """Solve the problem of a seed with nothing but one tolerance."""
    P, options = known(seed), {rule: RULES[rule]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if solver == "primal-dual":
            run = lp.optimization.cls_primaldual.BregmanPrimalDual()
            data = lp.Modular(P.q, b=P.b, scale=P.scale)
            x = run.solve(pp.L1(P.weight), data, P.Op, P.x0, p=P.p, **options)[0]
        else:
            first = solver == "Algorithm 1"
            run = (
                cls_primal.ModularProximalGradient if first else cls_primal.BregmanProximalGradient
            )()
            data = lp.Modular(P.q, P.Op, P.b, scale=P.scale)
            x = run.solve(data, pp.L1(P.weight), P.x0, p=P.p, **options)[0]
    warned = any(warning.category is lp.ConvergenceWarning for warning in caught)
    return Outcome(P.excess(x), warned, run.reason, run.iiter)

"""Models of counts, each solved by us and by CVXPY.

A seed draws the operator, the scene, the peak, the background, the weights, the penalty, the form
of the call, the units, the precision, the start and the stopping rule.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import scipy.sparse
from minimisers import RULES
from models import Outcome, Rng
from scipy import special

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization import cls_primal, cls_primaldual

PENALTIES = "L1", "TV", "TV without a bound", "a bound alone"


def operator(rng: Rng) -> tuple[str, Any]:
    """One that keeps light positive, with its name."""
    kind = str(rng.choice(["a blur", "a blur of a trace", "rays", "a dense matrix", "no operator"]))
    if kind.startswith("a blur"):
        shape = (16, 16) if kind == "a blur" else (150,)
        return kind, lp.datasets.gaussian_blur(shape, rng.uniform(0.8, 1.7))
    if kind == "no operator":
        return kind, pylops.Identity((12, 12))
    rows, density = int(rng.choice([60, 150])), 0.1 if kind == "rays" else 1
    matrix = rng.random((rows, 100)) ** 4 * (rng.random((rows, 100)) < density)
    matrix /= matrix.sum(axis=1).mean()
    Op = pylops.MatrixMult(scipy.sparse.csr_array(matrix) if kind == "rays" else matrix)
    return kind, pylops.LinearOperator(Op, dims=(10, 10))


@dataclass
class Model:
    """``Poisson(Op, b, background, sigma)`` plus ``weight`` times a penalty."""

    name: str
    Op: Any
    b: np.ndarray
    background: Any
    sigma: Any
    penalty: str
    weight: float
    peak: float

    @classmethod
    def drawn(cls, rng: Rng) -> "Model":
        (name, Op), penalty = operator(rng), str(rng.choice(PENALTIES, p=[0.4, 0.35, 0.15, 0.1]))
        peak, (rows, n) = float(np.exp(rng.uniform(np.log(2), np.log(1e4)))), Op.shape
        scene = rng.random(n) * (rng.random(n) < 0.06)
        if penalty != "L1":
            scene = (rng.random(n // 7 + 1) - 0.3).clip(0).repeat(7)[:n]
        scene[n // 2] = 1
        light = Op.matvec(scene).clip(0)
        background = rng.choice([0, 0, 0.01, 0.3]) * peak * rng.choice([1, 1, 1.5], rows) ** 0.5
        b = rng.poisson(peak * light / light.max() + background)
        b[light.argmax()] += not b.any()
        sigma = rng.uniform(0.2, 2, rows) * (rng.random(rows) > 0.1) if rng.random() < 0.2 else 1.0
        weight = 10 ** rng.uniform(-1.5, 0) / (1 if penalty == "L1" else peak**0.5)
        title = f"{name}, {penalty}, peak {peak:.0f}, background {background.min():.2g}"
        return cls(title, Op, b, background, sigma, penalty, weight, peak)

    @property
    def differences(self) -> Any:
        return pylops.Gradient(self.Op.dims, kind="forward")

    def call(self, rng: Rng, unit: float) -> tuple[Any, list[Any]]:
        """A solver and its terms, for a model that is ``unit`` times as large."""
        Op, weight = self.Op if unit == 1 else self.Op * (1 / unit), self.weight / unit
        terms = {"b": self.b, "background": self.background, "sigma": self.sigma}
        on_x = {
            "L1": lp.BregmanL1(weight, lower=0),
            "TV without a bound": None,
        }.get(self.penalty, pp.Box(0))
        if not self.penalty.startswith("TV"):
            if rng.random() < 0.5:
                return cls_primal.BregmanProximalGradient(), [lp.Poisson(Op, **terms), on_x]
            return cls_primaldual.BregmanPrimalDual(), [on_x, lp.Poisson(**terms), Op]
        D, edges = self.differences, pp.L21(len(self.Op.dims), weight)
        if on_x is None and rng.random() < 0.5:
            return cls_primaldual.BregmanPrimalDual(), [lp.Poisson(Op, **terms), edges, D]
        g = pp.VStack([lp.Poisson(**terms), edges], nn=[Op.shape[0], D.shape[0]])
        return cls_primaldual.BregmanPrimalDual(), [on_x, g, pylops.VStack([Op, D])]

    def errors(self, x: np.ndarray) -> tuple[float, float]:
        """How far the cost of ``x`` is above CVXPY's, and how negative a mean is."""
        u, A = cp.Variable(x.size), self.Op.todense()
        A = scipy.sparse.csr_array(np.where(A > 1e-14, A, 0))
        sigma, penalty = self.sigma * np.ones(self.b.size), cp.Constant(0)
        if self.penalty == "L1":
            penalty = cp.norm1(u)
        elif self.penalty.startswith("TV"):
            slopes = scipy.sparse.csr_array(self.differences.todense()) @ u
            penalty = cp.sum(cp.norm(cp.reshape(slopes, (-1, x.size), order="C"), axis=0))
        seen = sigma > 0
        # The unknown and the cost are in units of the peak, which CVXPY needs.
        mean = (A @ u + self.background / self.peak)[seen]
        cost = sigma[seen] @ cp.kl_div(self.b[seen] / self.peak, mean) + self.weight * penalty
        bound = [] if self.penalty == "TV without a bound" else [u >= 0]
        problem = cp.Problem(cp.Minimize(cost), bound)
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve("CLARABEL")
            except cp.SolverError:  # shorter steps keep it inside the exponential cones
                problem.solve("CLARABEL", max_step_fraction=0.8)
        least = self.peak * problem.solution.opt_val  # its `value` is infinite at a mean of -1e-9
        u.value = x / self.peak
        means = self.peak * mean.value
        ours = sigma[seen] @ special.kl_div(self.b[seen], means.clip(0))
        ours += self.peak * self.weight * penalty.value
        # CVXPY itself ends above the optimum of a nearly exact fit.
        error = (ours - least) / max(least, 1e-5 * self.b.sum())
        return error, max(-means.min(), 0) / self.peak


def outcome(seed: int, rule: str | None = None) -> Outcome:
    """Solve the model of a seed, by a ``rule`` of its own unless one is given."""
    rng = np.random.default_rng(seed)
    m = Model.drawn(rng)
    unit = 10 ** rng.uniform(-6, 6) if rng.random() < 0.3 else 1.0
    (solver, terms), dtype = m.call(rng, unit), "f4" if rng.random() < 0.25 else "f8"
    n = m.Op.shape[1]
    starts = np.zeros(n), np.zeros(n), np.ones(n), 10 * m.peak * rng.standard_normal(n)
    start = (unit * starts[rng.integers(4)]).astype(dtype)
    rule = rule or str(rng.choice(["default", "default", "tol", "xtol", "gaptol"]))
    rule = "default" if rule == "gaptol" and m.penalty != "L1" else rule
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        x = solver.solve(*terms, start, **({} if rule == "default" else {rule: RULES[rule]}))[0]
    warned = any(warning.category is lp.ConvergenceWarning for warning in caught)
    errors = m.errors(x.astype(float) / unit)
    return Outcome(f"{m.name}, {dtype}, {rule}", *errors, warned, solver.reason, solver.iiter)

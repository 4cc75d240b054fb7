"""A solver is right, or it says so."""

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from helpers import Counted, classes, cvx_modular, cvx_solve, lasso, regression, solvers
from minimisers import RULES, SOLVERS, outcome
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient

M, B, X = lasso()
F, G, ZERO = lp.Modular(2.0, M, B), pp.L1(0.1), np.zeros(20)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_problems_with_a_known_minimiser(rule, solver):
    first = 30 * (3 * list(RULES).index(rule) + SOLVERS.index(solver))
    outcomes = [outcome(seed, rule, solver) for seed in range(first, first + 30)]
    allowed = 1.001e-4 if rule == "gaptol" else 1e-2
    assert all(o.warned or o.excess < allowed for o in outcomes)
    assert sum(o.warned for o in outcomes) <= 1


@solvers
@pytest.mark.parametrize(
    ("seed", "q", "rule"), [(12, 2, "xtol"), (18, 2, "tol"), (9, 1.05, "tol"), (3, 3, "xtol")]
)
def test_unknowns_in_different_units(solve, seed, q, rule):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((24, 12)) * np.logspace(-2, 2, 12)
    residual, support = 1e-3 * rng.standard_normal(24), np.arange(12) % 3 == 0
    dual = -A.T @ (np.sign(residual) * abs(residual) ** (q - 1))
    best = support * np.sign(dual)
    f, g = lp.Modular(q, A, A @ best - residual), pp.L1(abs(dual) * np.where(support, 1, 1.5))
    x = solve(f, g, np.zeros(12), **{rule: RULES[rule]})
    assert f(x) + g(x) < 1.01 * (f(best) + g(best))


@pytest.mark.parametrize("penalty", ["none", "box", "huber"])
@pytest.mark.parametrize("q", [1.1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_different_units_where_no_gap_exists(penalty, q, seed):
    s, u, units = regression(seed), cp.Variable(12), np.logspace(-2, 2, 12)
    g, term, inside = {
        "none": (None, 0, []),
        "box": (pp.Box(0), 0, [u >= 0]),
        "huber": (0.01 * pp.Huber(0.5), 0.01 * cp.sum(cp.huber(u / units, 0.5)), []),
    }[penalty]
    least, _ = cvx_solve(cvx_modular(s.A @ u - s.b, q) + term, u, inside)
    solver = BregmanProximalGradient()
    cost = solver.solve(lp.Modular(q, s.A * units, s.b), g, s.x0, tol=1e-6)[3]
    assert cost[-1] < 1.01 * least
    assert solver.reason == "tol"


@pytest.mark.parametrize("g", [G, pp.Box(0), pp.L21(2, 0.1), pp.Euclidean(0.1)], ids=type)
def test_the_measure_is_free_of_units_and_of_the_step(g):
    def measure(x, data=1.0, tau=None):
        solver = BregmanProximalGradient()
        solver.setup(lp.Modular(2, data * M, data * B), g, x, epsg=data**2, tau=tau)
        return solver.optimality

    best = lp.BregmanProximalGradient(F, g, ZERO, niter=400)
    far = measure(best + 0.3)
    assert measure(best) < 1e-6 < 0.1 < far
    assert_allclose([measure(best + 0.3, 1e6), measure(best + 0.3, tau=1e-9)], far, rtol=1e-6)


def test_a_step_far_too_small_stops_as_stock_does_but_warns():
    solver = BregmanProximalGradient()
    with pytest.warns(lp.ConvergenceWarning, match="hardly begun"):
        solver.solve(F, G, np.full(20, 50.0), tau=1e-9, xtol=1e-6)
    assert (solver.reason, solver.iiter) == ("xtol", 1)
    assert_allclose(solver.solve(F, G, X, tau=1e-9, xtol=1e-6)[0], X, atol=1e-9)


@classes
def test_what_an_omitted_niter_means(Solver):
    for options, reason, atol in (({}, "optimality", 1e-6), (dict(gaptol=1e-10), "gaptol", 1e-4)):
        solver = Solver()
        assert_allclose(solver.solve(F, G, ZERO, **options)[0], X, atol=atol)
        assert solver.reason == reason
    assert 10 < Solver().solve(F, G, ZERO, tau=0.2, tol=1e-9)[2] < 1000
    for stock in (dict(tau=0.2), dict(epsg=np.linspace(2, 1, 30)), dict(acceleration="fista")):
        assert Solver().solve(F, G, ZERO, **stock)[2] == 10


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_exact_fit_ends_without_a_warning(dtype):
    x = lp.BregmanProximalGradient(lp.Modular(2, M, M @ X), None, ZERO.astype(dtype))
    assert_allclose(x, X, atol=1e-3)


def test_niter_arrives_while_a_rule_has_held_only_once():
    far = np.full(20, 1e3)
    with pytest.warns(lp.ConvergenceWarning, match="tol=0.9 at an optimum"):
        lp.BregmanProximalGradient(
            lp.Modular(1.5, M, B), pp.L1(1e3), far * 1e6, niter=1, tol=0.9, method="primal-dual"
        )
    solver = BregmanProximalGradient()
    solver.solve(F, G, X, niter=1, tol=1e-6)
    assert solver.reason == "tol"


def test_show_tells_the_method_and_the_measure_and_changes_nothing(capsys):
    x = lp.BregmanProximalGradient(F, G, ZERO, tol=1e-6, show=True)
    text = capsys.readouterr().out
    assert all(word in text for word in ("method: accelerated", "optimality", "Optimality: "))
    assert_allclose(x, lp.BregmanProximalGradient(F, G, ZERO, tol=1e-6), atol=0)


@pytest.mark.parametrize("unit", [1, 1e-24])
def test_float32_proves_a_loose_gap_also_on_tiny_data(unit):
    A, b, best = lasso(weight=1e-4)
    f = lp.Modular(2.0, A.astype("f"), (unit * b).astype("f"))
    x = lp.BregmanProximalGradient(f, pp.L1(1e-4 * unit), ZERO.astype("f"), gaptol=1e-4)
    assert_allclose(x / unit, best, atol=1e-4)


def test_float32_says_what_it_cannot_do():
    with pytest.warns(lp.ConvergenceWarning, match="below what float32 can prove"):
        x = lp.BregmanProximalGradient(F, G, ZERO.astype("f"), gaptol=1e-10)
    assert_allclose(x, X, atol=1e-3)
    with pytest.raises(ValueError, match="underflows in float32"):
        lp.BregmanProximalGradient(lp.Modular(3, M, 1e-24 * B), None, ZERO.astype("f"))


class Buffered(pylops.LinearOperator):
    """Returns the same array from each call, as FFTW plans and C wrappers do."""

    def __init__(self):
        super().__init__(dtype=M.dtype, shape=M.shape)
        self.out, self.back = np.empty(40), np.empty(20)

    def _matvec(self, x):
        return np.matmul(M, x, out=self.out)

    def _rmatvec(self, y):
        return np.matmul(M.T, y, out=self.back)


@pytest.mark.parametrize("b", [None, B])
@pytest.mark.parametrize(
    "options", [{}, dict(method="primal-dual"), dict(tau=0.2, acceleration="fista")]
)
def test_an_operator_that_reuses_its_output(b, options):
    g = pp.L1(0.1, g=np.linspace(-1, 1, 20))
    ours, plain = (
        lp.BregmanProximalGradient(lp.Modular(2, Op, b), g, ZERO, gaptol=1e-8, **options)
        for Op in (Buffered(), Counted(pylops.MatrixMult(M)))
    )
    assert_allclose(ours, plain, atol=1e-10)


def test_an_operator_that_is_complex_but_declared_real():
    A = M[:, :10] + 1j * M[:, 10:]
    Op = pylops.FunctionOperator(A.dot, A.conj().T.dot, 40, 10)
    expected = np.linalg.lstsq(np.vstack([A.real, A.imag]), np.r_[B, 0 * B])[0]
    assert_allclose(
        lp.BregmanProximalGradient(pp.L2(Op, B), None, np.zeros(10)), expected, atol=1e-6
    )


def test_adjoints_that_are_wrong_or_only_unmatched():
    def solve(back, **options):
        Op = pylops.FunctionOperator(M.dot, back.T.dot, 40, 20)
        return lp.BregmanProximalGradient(lp.Modular(2, Op, B), G, ZERO, **options)

    for wrong in (2 * M, M[::-1]):
        with pytest.warns(lp.ConvergenceWarning, match="dot test"):
            solve(wrong, niter=2)
    unmatched = M * np.random.default_rng(0).uniform(0.95, 1.07, M.shape)
    assert_allclose(solve(unmatched, tol=1e-8), X, atol=0.05)
    with pytest.warns(lp.ConvergenceWarning, match="gaptol proves nothing"):
        solve(unmatched, niter=0, gaptol=1e-3)


@pytest.mark.parametrize("rule", ["tol", "xtol", "rtol", "gaptol"])
def test_a_tolerance_of_zero_runs_every_iteration(rule):
    assert BregmanProximalGradient().solve(F, G, ZERO, niter=1000, **{rule: 0})[2] == 1000


@pytest.mark.parametrize("rule", [{}, dict(tol=1e-6), dict(xtol=1e-5)])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_an_offset_is_no_exact_fit(noise, rule):
    b = B + noise * np.random.default_rng(1).standard_normal(40)
    f = lp.Modular(2, M, b + M @ np.full(20, 1e8))
    x = lp.BregmanProximalGradient(f, pp.Box(0), ZERO, **rule)
    least = np.linalg.lstsq(M, b)[1][0] ** 0.5
    assert np.linalg.norm(M @ (x - 1e8) - b) < 1.005 * least + 1e-6

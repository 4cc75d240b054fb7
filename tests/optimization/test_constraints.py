"""Constraints hold or the solver says so, in any units and in single precision."""

import warnings

import cvxpy as cp
import models
import numpy as np
import pylops
import pyproximal as pp
import pytest
from helpers import cvx_solve
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

N = 48
BLUR, DIFF = models.blur(N), models.difference(N)
STEPS = np.repeat([0.1, -0.1, 0.6, 0.1, -0.5, 0.4], 8)
NOISE = np.random.default_rng(0).standard_normal(N)
rules = pytest.mark.parametrize("rule", [{}, dict(tol=1e-6), dict(xtol=1e-4), dict(gaptol=1e-3)])


def excess(u, cost, x):
    least = cvx_solve(cost, u)[0]
    u.value = np.asarray(x, float)
    return cost.value / least - 1


@pytest.mark.parametrize("seed", range(len(models.MODELS)))
def test_the_models_that_people_write(seed):
    result = models.outcome(seed)
    assert not result.warned, result
    assert max(result.error, result.violation) < 0.01, result


@rules
def test_basis_pursuit_meets_its_equality(rule):
    A, truth, b = models.sensing(np.random.default_rng(0), 0)
    x = lp.BregmanPrimalDual(pp.L1(), pp.Box(b, b), A, np.zeros(40), **rule)
    assert_allclose(x, truth, atol=1e-6 if "gaptol" in rule else 1e-2)


@rules
def test_bounds_in_a_stack_are_kept(rule):
    b, u = STEPS + 0.1 * NOISE, cp.Variable(N)
    g, A = pp.VStack([pp.L1(0.1), pp.Box(0.0, 0.3)], [N, N]), pylops.VStack([DIFF, models.same(N)])
    x = lp.BregmanPrimalDual(pp.L2(b=b), g, A, np.zeros(N), **rule)
    cost = cp.sum_squares(u - b) / 2 + 0.1 * cp.norm1(cp.diff(u))
    assert_allclose(x, cvx_solve(cost, u, [u >= 0, u <= 0.3])[1], atol=3e-3)


@pytest.mark.parametrize(
    "options",
    [{}, dict(tol=1e-6), dict(rtol=0.5), dict(niter=600), dict(tau=0.9, mu=0.9, tol=1e-6)],
)
@pytest.mark.parametrize(
    "g", [pp.Box(2, 3), pp.EuclideanBall(np.full(4, 3.0), 1), pp.Simplex(4, 9)]
)
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_an_infeasible_problem_says_so(g, options, dtype):
    with pytest.warns(lp.ConvergenceWarning, match="looks infeasible"):
        x = lp.BregmanPrimalDual(pp.Box(0, 1), g, pylops.Identity(4), np.zeros(4, dtype), **options)
    assert 0 <= x.min() <= x.max() <= 1


def test_a_cost_of_zero_outside_a_ball_is_no_optimum():
    b = 1e-3 * (STEPS + 0.1 * NOISE)
    x = lp.BregmanPrimalDual(pp.L2(b=b, sigma=1e6), pp.L1Ball(N, 1e-3), DIFF, b, xtol=1e-4)
    assert np.abs(DIFF @ x).sum() <= 1.01e-3


@pytest.mark.parametrize(("unit", "rule"), [(65535.0, {"tol": 1e-4}), (1e9, {}), (1e-9, {})])
def test_a_huber_fit_in_any_units(unit, rule):
    (A, _, b), u = models.sensing(np.random.default_rng(0)), cp.Variable(40)
    g = pp.Huber(0.02 * unit).precomposition(1.0, -unit * b)
    x = lp.BregmanPrimalDual(pp.L1(0.5), g, A, np.zeros(40), **rule)
    cost = cp.sum(cp.huber(A.A @ u - b, 0.02)) / 0.04 + 0.5 * cp.norm1(u)
    assert excess(u, cost, x / unit) < 0.01


@pytest.mark.parametrize("gains", [np.full(N, 1e-3), np.geomspace(1e-4, 1e-3, N)])
def test_a_diagonal_before_a_blur(gains):
    Op, y, u = BLUR @ pylops.Diagonal(gains), BLUR @ STEPS + 0.02 * NOISE, cp.Variable(N)
    x = lp.BregmanProximalGradient(pp.L2(Op=Op, b=y), pp.TV((N,), 2e-5), np.zeros(N))
    cost = cp.sum_squares(1e3 * Op.todense() @ u - y) / 2 + 0.02 * cp.norm1(cp.diff(u))
    assert excess(u, cost, 1e-3 * x) < 0.01


@pytest.mark.parametrize(("offset", "dtype"), [(1e3, "f4"), (3e4, "f4"), (1e7, "f8")])
def test_deblurring_on_a_pedestal_is_right_or_warns(offset, dtype):
    y, u, solver = (
        (BLUR @ (STEPS + offset) + 0.02 * NOISE).astype(dtype),
        cp.Variable(N),
        BregmanPrimalDual(),
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        x = solver.solve(pp.L2(Op=BLUR, b=y), pp.L1(0.02), DIFF, np.zeros(N, dtype))[0]
    rest = y - BLUR @ np.full(N, offset)
    cost = cp.sum_squares(BLUR.todense() @ u - rest) / 2 + 0.02 * cp.norm1(cp.diff(u))
    if caught:
        assert (solver.reason, dtype) == ("rounding", "f4")
    else:
        assert excess(u, cost, x.astype(float) - offset) < 0.01


@pytest.mark.filterwarnings("ignore:.*rounding")
@pytest.mark.parametrize("seed", range(20, 26))
def test_the_steps_do_not_adapt_to_rounding_errors(seed):
    y = BLUR @ (STEPS + 1e3) + 0.02 * np.random.default_rng(seed).standard_normal(NOISE.size)
    solver = BregmanPrimalDual()
    solver.solve(pp.L2(Op=BLUR, b=y.astype("f4")), pp.L1(0.02), DIFF, np.zeros(N, "f4"))
    assert solver.iiter < 1000


def test_single_precision_on_a_pedestal_stops_when_it_is_done():
    f = pp.L2(b=(STEPS + 0.1 * NOISE + 100).astype("f4"))
    double, single = (
        BregmanPrimalDual().solve(f, pp.L1(0.2), DIFF, np.zeros(N, t))[3] for t in "df"
    )
    assert single <= 3 * double


def test_run_from_a_new_model_solves_again():
    solver, f = BregmanPrimalDual(), pp.L2(b=np.array([0.0, 0.0, 3.0, 3.0]))
    x, _, y, count, _ = solver.solve(f, pp.L1(1.0), models.difference(4), np.zeros(4))
    assert_allclose(solver.run(x + 5, x + 5, y, count + 500)[0], [0.5, 0.5, 2.5, 2.5], atol=1e-3)


@pytest.mark.parametrize("solve", ["primal-dual", "forward-backward"])
def test_the_variation_of_zero_data_ends_without_a_warning(solve):
    f, x0, calls = pp.L2(b=np.zeros(N)), NOISE, []
    options = dict(tol=1e-6, callback=calls.append)
    if solve == "primal-dual":
        x = lp.BregmanPrimalDual(f, pp.L1(0.1), DIFF, x0, **options)
    else:
        x = lp.BregmanProximalGradient(f, pp.TV((6, 8), 0.1), x0, **options)
    assert np.abs(x).max() < 1e-9
    assert len(calls) < 2000


def test_backtracking_that_runs_out_of_trials_says_so():
    f, options = pp.L2(Op=BLUR, b=STEPS), dict(tau=30.0, backtracking=True, niterback=2, niter=2)
    with pytest.warns(lp.ConvergenceWarning, match="niterback"):
        lp.BregmanProximalGradient(f, pp.L1(0.01), np.zeros(N), **options)


def test_a_dual_that_rounding_holds_still_is_no_optimum():
    result = models.outcome(102450)  # a linear programme in float32, whose first duals overshoot
    assert result.warned or result.error < 0.01

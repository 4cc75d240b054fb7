"""Stepping by hand, callbacks, stopping and failure."""

import io

import numpy as np
import pyproximal as pp
import pytest
from helpers import classes, regression, solvers
from numpy.testing import assert_allclose, assert_array_equal
from pylops.optimization import callback as stock_callbacks
from pyproximal.optimization.callback import ModelUpdateCallback
from pyproximal.optimization.cls_primal import ProximalGradient

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient

S = regression()
F, G = pp.L2(S.Op, S.b), pp.L1(0.05)


@classes
@pytest.mark.parametrize("options", [{}, dict(tau=0.5), dict(tau=0.5, acceleration="fista")])
def test_steps_and_runs_add_up_to_a_solve(Solver, options):
    whole, solver = Solver().solve(F, G, S.x0, niter=12, p=S.p, **options), Solver()
    x, y = solver.setup(F, G, S.x0, niter=None, p=S.p, **options)
    for _ in range(4):
        x, y = solver.step(x, y)
    with pytest.raises(ValueError, match="niter"):
        solver.run(x, y)
    x, y = solver.run(x, y, 8)
    solver.finalize()
    x, y = solver.run(x, y, 12)
    solver.finalize()
    assert_array_equal(x, whole[0])
    assert_array_equal(solver.cost, whole[3])
    assert (solver.iiter, solver.reason) == (12, "niter")
    assert solver.cost[-1] == pytest.approx(F(x) + G(x))


@classes
@pytest.mark.parametrize("tau", [None, 0.5])
def test_a_changed_x_is_taken_over(Solver, tau):
    solver = Solver()
    x, y = solver.step(*solver.setup(F, G, S.x0, tau=tau, p=S.p))
    x[:] = best = lp.BregmanProximalGradient(F, G, S.x0, niter=200)
    assert_allclose(solver.step(x, y)[0], best, atol=1e-7)


def test_a_changed_pair_steps_as_in_stock():
    results = []
    for solver in (BregmanProximalGradient(), ProximalGradient()):
        x, y = solver.setup(F, G, S.x0, tau=0.5, acceleration="fista")
        for _ in range(5):
            x, y = solver.step(x.clip(0), 0.9 * y)
        results.append((x, y))
    assert_allclose(*results, atol=1e-7)


@classes
@pytest.mark.parametrize("rule", ["tol", "rtol", "xtol", "gaptol"])
@pytest.mark.parametrize("tau", [None, 0.5])
def test_tolerances(Solver, rule, tau):
    solver, limit = Solver(), 0.5 if rule == "rtol" else 1e-5
    x, _, count, cost = solver.solve(F, G, S.x0, tau=tau, niter=2000, **{rule: limit})
    change = np.linalg.norm(x - solver.xold) / np.linalg.norm(x)
    measured = dict(tol=abs(1 - cost[-1] / cost[-2]), rtol=cost[-1] / cost[0], xtol=change)
    assert measured.get(rule, solver.gap) < limit
    assert (solver.reason, len(cost)) == (rule, count + 1)
    with pytest.warns(lp.ConvergenceWarning, match=f"niter=2 without meeting {rule}=1e-09"):
        solver.solve(F, G, S.x0, tau=tau, niter=2, **{rule: 1e-9})


@solvers
@pytest.mark.parametrize("rule", ["tol", "rtol", "xtol", "gaptol"])
def test_zero_data_meet_every_tolerance(solve, rule):
    assert not solve(pp.L2(S.Op, 0 * S.b), G, S.x0, **{rule: 1e-6}).any()


@classes
@pytest.mark.parametrize(
    "make",
    [
        lambda: stock_callbacks.CostToDataCallback(0.3),
        lambda: stock_callbacks.CostToInitialCallback(0.5),
        lambda: ModelUpdateCallback(1e-3),
        lambda: lp.DiscrepancyCallback(0.6),
    ],
)
def test_callbacks_stop_the_solve(Solver, make):
    solver = Solver([make()])
    solver.solve(F, G, S.x0, niter=100)
    assert solver.reason == "callback"
    assert 0 < solver.iiter < 100


@solvers
def test_callbacks_that_watch(solve):
    metrics = stock_callbacks.MetricsCallback(S.p, which=("mse",))
    text, seen = io.StringIO(), []
    callbacks = [metrics, stock_callbacks.CostNanInfCallback(), lp.ProgressCallback(file=text)]
    x = solve(F, G, S.x0, niter=7, callback=seen.append, callbacks=callbacks)
    assert_allclose(metrics.metrics["mse"], [np.mean((u - S.p) ** 2) for u in seen])
    assert "7/7" in text.getvalue()
    assert_array_equal(solve(F, G, S.x0, niter=7, callback=lambda x: x.fill(np.nan)), x)


def test_the_discrepancy_stop_is_the_first_fit_within_the_noise():
    seen, stop = [], lp.DiscrepancyCallback(0.3, factor=1.2)
    lp.BregmanProximalGradient(
        F, None, S.x0, 1, 0.2, niter=500, callback=seen.append, callbacks=[stop]
    )
    before, after = (np.linalg.norm(S.A @ x - S.b) for x in seen[-2:])
    assert after <= 0.36 < before


def test_show(capsys):
    lp.BregmanProximalGradient(F, G, S.x0, tau=0.1, niter=20, show=True, itershow=(2, 2, 10))
    lines = capsys.readouterr().out.splitlines()
    assert [int(line[:7]) for line in lines if line[:7].strip().isdigit()] == [1, 2, 11, 20]
    assert "Stopped by: niter" in lines


@classes
@pytest.mark.parametrize("f", [F, pp.Quadratic(S.Op.H @ S.Op, -S.A.T @ S.b)], ids=["L2", "other"])
@pytest.mark.parametrize("tau", [2.5, 1e200])
def test_divergence_raises_and_keeps_the_last_good_iterate(Solver, f, tau):
    solver, extra = Solver(), {} if Solver is BregmanProximalGradient else {"guard": False}
    with pytest.raises(lp.DivergenceError, match=r"diverged.*omit tau"):
        solver.solve(f, G, S.x0, tau=tau, niter=200, **extra)
    assert solver.reason == "diverged"
    assert f(solver.x) + G(solver.x) == pytest.approx(solver.cost[-1])


def test_a_step_that_only_the_guard_contains_warns():
    with pytest.warns(lp.ConvergenceWarning, match="omit tau"):
        lp.ModularProximalGradient(F, G, S.x0, tau=50, niter=100)
    problem = lp.datasets.mixed_signal()  # here the swings are a small part of the cost
    with pytest.warns(lp.ConvergenceWarning, match="omit tau"):
        lp.ModularProximalGradient(problem.f, problem.g, problem.x0, tau=100, niter=300)


def test_a_short_run_does_not_hide_divergence():
    with pytest.raises(lp.DivergenceError):
        lp.BregmanProximalGradient(F, pp.L21(2, 0.01), S.x0, tau=1e3, niter=2)
    with pytest.warns(lp.ConvergenceWarning, match="diverges"):
        lp.BregmanProximalGradient(F, G, S.x0, tau=4, niter=2)


@classes
def test_an_interrupt_leaves_a_solver_that_can_go_on(Solver):
    class Interrupted(pp.L2):
        calls = 0

        def grad(self, x):
            self.calls += 1
            if self.calls == 5:
                raise KeyboardInterrupt
            return super().grad(x)

    solver, seen = Solver(), []
    solver.callback = seen.append
    with pytest.raises(KeyboardInterrupt):
        solver.solve(Interrupted(S.Op, S.b), G, S.x0, niter=50)
    assert solver.reason == "interrupted"
    assert_array_equal(solver.x, seen[-1])
    best = lp.BregmanProximalGradient(F, G, S.x0, niter=200)
    assert_allclose(solver.run(solver.x, None, 200)[0], best, atol=1e-6)


@classes
def test_indicators_cost_nothing_even_at_an_infeasible_start(Solver):
    for g in (pp.Box(5, 6), pp.EuclideanBall(np.full(12, 5.0), 1.0)):
        x, _, _, cost = Solver().solve(F, g, S.x0, tau=0.5, niter=5)
        assert_allclose(cost[[0, -1]], [F(S.x0), F(x)])
        assert x.min() >= 4

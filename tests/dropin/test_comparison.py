"""A drop-in is never worse than stock on the same call."""

import copy
import logging

import calls
import numpy as np
import pylops
import pyproximal as pp
import pytest
from common import conditioned
from dropins import completions
from helpers import Counted
from numpy.testing import assert_allclose, assert_array_equal
from pyproximal.optimization import primal, primaldual

from pyproximal_lpvar import dropin
from pyproximal_lpvar.dropin import _budget, _comparison

A = conditioned(np.random.default_rng(0), (80, 60), 1e3)
TRUTH, ZERO = np.random.default_rng(1).uniform(0, 1, 60), np.zeros(60)
sizes = pytest.mark.parametrize("small", [0, _comparison._SMALL], ids=["as if large", "small"])


def fit(**options):
    return pp.L2(Op=pylops.MatrixMult(A), b=A @ TRUTH, **options)


@pytest.mark.parametrize("seed", range(48))
def test_seeded_calls(seed):
    result = calls.outcome(seed, {24: 0.5, 60: 0.5})
    assert not result.is_worse, result


@pytest.mark.parametrize("seed", [500_036, 600_335], ids=["stalled", "nearly optimal"])
def test_a_large_solve_is_not_trusted_too_soon(seed):
    result = calls.outcome(seed, calls.LARGE)
    assert not result.is_worse, result


@sizes
@pytest.mark.parametrize("solver", [None, "factorize"])
def test_a_dense_ill_conditioned_matrix(solver, small, monkeypatch):
    monkeypatch.setattr(_comparison, "_SMALL", small)
    best = np.linalg.solve(A.T @ A + 1e-9 * np.eye(60), A.T @ A @ TRUTH)
    x = dropin.ADMM(fit(densesolver=solver), pp.L2(sigma=1e-9), ZERO, tau=1e6, niter=50)[0]
    assert_allclose(x, best, atol=1e-6)
    problem = fit(densesolver=solver), pp.Box(0, 1), pylops.Identity(60), ZERO
    ours, stock = (m.PrimalDual(*problem, 1e6, 0.99e-6, niter=20) for m in (dropin, primaldual))
    assert np.linalg.norm(ours - TRUTH) <= np.linalg.norm(stock - TRUTH) < 0.1


def test_stocks_result_comes_whole_and_ends_the_callbacks(caplog):
    arguments = dict(proxf=fit(densesolver="factorize"), proxg=pp.Box(0, 1), x0=ZERO, niter=20)
    arguments |= dict(A=pylops.Identity(60), tau=1e6, mu=0.99e-6, callbacky=True, returny=True)
    stock, seen = primaldual.PrimalDual(**copy.deepcopy(arguments) | {"callbacky": False}), []
    with caplog.at_level(logging.INFO, "pyproximal_lpvar"):
        ours = dropin.PrimalDual(**arguments, callback=lambda *pair: seen.append(pair))
    assert "goes to stock, because its result costs less" in caplog.text
    assert_array_equal(ours, stock)
    assert len(seen) == 20
    assert_array_equal(seen[-1], ours)


@sizes
def test_a_good_start_is_not_spoilt(small, monkeypatch):
    monkeypatch.setattr(_comparison, "_SMALL", small)
    blur = pylops.signalprocessing.Convolve1D(60, np.hanning(9) / 4, offset=4)
    f, g = pp.L2(blur, blur @ TRUTH), pp.L2(sigma=1e-9)
    x = dropin.AcceleratedProximalGradient(f, g, TRUTH, tau=1.0, niter=50)  # and no FutureWarning
    assert f(x) + g(x) <= g(TRUTH)


def test_a_result_that_is_optimal_needs_no_run_of_stock():
    Op = Counted(pylops.MatrixMult(A))
    dropin.ProximalGradient(pp.L2(Op, A @ TRUTH), pp.L1(0.05), ZERO, tau=1.0, niter=5000)
    assert Op.count < 1000


def test_a_call_on_which_stock_diverges_keeps_our_result():
    f, g = fit(), pp.L1(1e-4)
    ours = dropin.ProximalGradient(f, g, ZERO, tau=1e30, niter=30)
    stock = primal.ProximalGradient(f, g, ZERO, tau=1.0, niter=30)
    assert f(ours) + g(ours) < f(stock) + g(stock)


@pytest.mark.parametrize("niter", [20, 200])
def test_a_violated_constraint_does_not_let_a_diverged_stock_win(niter):
    K = np.random.default_rng(0).standard_normal((60, 100))
    problem = pp.L1(), pp.EuclideanBall(TRUTH, 1e-3), pylops.MatrixMult(K), np.zeros(100)
    x = dropin.PrimalDual(*problem, 1.0, 1.0, niter=niter)
    assert np.linalg.norm(K @ x - TRUTH) < np.linalg.norm(TRUTH)


def test_a_callback_that_is_false_at_first():
    class Recorder(list):
        __call__ = list.append

    dropin.ProximalGradient(fit(), pp.L1(0.05), ZERO, tau=1.0, callback=(seen := Recorder()))
    assert len(seen) == 10


@pytest.mark.parametrize("is_watched", [False, True])
def test_a_solve_that_is_nearly_sure_goes_on_in_place_of_running_stock(is_watched, monkeypatch):
    cases = completions(np.random.default_rng(60))
    name, _, arguments, objective = next(c for c in cases if c[0].startswith("Accelerated"))
    theirs = primal.ProximalGradient(**arguments, acceleration="vandenberghe")
    monkeypatch.setattr(_budget, "compare", lambda *_: pytest.fail("stock has run"))
    seen = []
    x = getattr(dropin, name)(**arguments, callback=seen.append if is_watched else None)
    assert objective(x) < objective(theirs)
    assert len(seen) == arguments["niter"] * is_watched
    assert all(np.array_equal(last, x) for last in seen[-1:])

"""A drop-in is no worse than stock on the same call, with a count of iterations or without."""

import calls
import numpy as np
import pylops
import pyproximal as pp
import pytest
from common import conditioned
from dropins import completions
from helpers import Counted
from numpy.testing import assert_allclose
from pyproximal.optimization import primal, primaldual

from pyproximal_lpvar import dropin

A = conditioned(np.random.default_rng(0), (80, 60), 1e3)
TRUTH, ZERO = np.random.default_rng(1).uniform(0, 1, 60), np.zeros(60)


def fit(**options):
    return pp.L2(Op=pylops.MatrixMult(A), b=A @ TRUTH, **options)


@pytest.mark.parametrize("seed", range(48))
def test_seeded_calls(seed):
    result = calls.outcome(seed, {24: 0.5, 60: 0.5}, has_count=True)
    assert not result.is_worse, result


@pytest.mark.parametrize("seed", range(48))
def test_the_minimiser_is_never_worse_in_silence(seed):
    result = calls.outcome(seed, {24: 0.5, 60: 0.5})
    assert result.warned or not result.is_worse, result


def test_a_nearly_singular_solve_does_not_swing_out():
    result = calls.outcome(17, {24: 0.5, 60: 0.5})  # its steps collapse by a factor of a million
    assert result.ratio < 100, result


@pytest.mark.parametrize("seed", [500_036, 600_335], ids=["stalled", "nearly optimal"])
def test_a_large_solve_is_not_trusted_too_soon(seed):
    result = calls.outcome(seed, calls.LARGE)
    assert not result.is_worse, result


@pytest.mark.parametrize("solver", [None, "factorize"])
def test_a_dense_ill_conditioned_matrix(solver):
    best = np.linalg.solve(A.T @ A + 1e-9 * np.eye(60), A.T @ A @ TRUTH)
    x = dropin.ADMM(fit(densesolver=solver), pp.L2(sigma=1e-9), ZERO, tau=1e6, niter=50)[0]
    assert_allclose(x, best, atol=1e-6)
    problem = fit(densesolver=solver), pp.Box(0, 1), pylops.Identity(60), ZERO
    ours, stock = (m.PrimalDual(*problem, 1e6, 0.99e-6, niter=20) for m in (dropin, primaldual))
    assert_allclose(ours, stock, atol=1e-8)
    assert np.linalg.norm(ours - TRUTH) < 0.1


def test_a_good_start_is_not_spoilt():
    blur = pylops.signalprocessing.Convolve1D(60, np.hanning(9) / 4, offset=4)
    f, g = pp.L2(blur, blur @ TRUTH), pp.L2(sigma=1e-9)
    x = dropin.AcceleratedProximalGradient(f, g, TRUTH, niter=None)  # and no FutureWarning
    assert f(x) + g(x) <= g(TRUTH)


def test_a_result_that_is_optimal_ends_the_solve():
    Op = Counted(pylops.MatrixMult(A))
    dropin.ProximalGradient(pp.L2(Op, A @ TRUTH), pp.L1(0.05), ZERO, tau=1.0, niter=None)
    assert Op.count < 1000


def test_a_call_on_which_stock_diverges_keeps_our_result():
    f, g = fit(), pp.L1(1e-4)
    ours = dropin.ProximalGradient(f, g, ZERO, tau=1e30, niter=None)
    stock = primal.ProximalGradient(f, g, ZERO, tau=1.0, niter=30)
    assert f(ours) + g(ours) < f(stock) + g(stock)


def test_a_violated_constraint_does_not_let_a_diverged_stock_win():
    K = np.random.default_rng(0).standard_normal((60, 100))
    problem = pp.L1(), pp.EuclideanBall(TRUTH, 1e-3), pylops.MatrixMult(K), np.zeros(100)
    x = dropin.PrimalDual(*problem, 1.0, 1.0, niter=None)
    assert np.linalg.norm(K @ x - TRUTH) < np.linalg.norm(TRUTH)


def test_a_callback_that_is_false_at_first():
    class Recorder(list):
        __call__ = list.append

    dropin.ProximalGradient(fit(), pp.L1(0.05), ZERO, tau=1.0, callback=(seen := Recorder()))
    assert len(seen) == 10


def test_low_rank_completion_ends_below_stocks_cost():
    cases = completions(np.random.default_rng(60))
    name, _, arguments, objective = next(c for c in cases if c[0].startswith("Accelerated"))
    theirs = primal.ProximalGradient(**arguments, acceleration="vandenberghe")
    x = getattr(dropin, name)(**arguments | {"niter": None})
    assert objective(x) < objective(theirs)

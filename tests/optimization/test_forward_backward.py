"""The fixed-step iterations against the paper's formulas and statements."""

import itertools

import cvxpy as cp
import numpy as np
import pyproximal as pp
import pytest
from helpers import cvx_modular, cvx_solve, j, regression, soft, solvers
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp


def first_algorithm(x, gradient, tau, weight, p):
    s, t, q = tau * gradient, tau * weight, p / (p - 1)
    above, below = x - j(s + t, q), x - j(s - t, q)
    return np.where(above > 0, above, np.where(below < 0, below, 0))


def second_algorithm(x, gradient, tau, weight, p):
    return j(soft(j(x, p) - tau * gradient, tau * weight), p / (p - 1))


@pytest.mark.parametrize("p", [None, 1.7, 2.0], ids=["map", "constant", "ista"])
@pytest.mark.parametrize("weight", [0.05, 0], ids=["l1", "landweber"])
@pytest.mark.parametrize("formula", [first_algorithm, second_algorithm])
def test_iterates_follow_the_formulas(p, weight, formula):
    s, seen = regression(), []
    p, f, g = p or s.p, lp.Modular(s.q, s.Op, s.b), pp.L1(weight) if weight else None
    options = dict(tau=0.3, niter=25, p=p, callback=seen.append)
    if formula is first_algorithm:
        lp.ModularProximalGradient(f, g, s.x0, guard=False, **options)
    else:
        lp.BregmanProximalGradient(f, g, s.x0, **options)
    x = s.x0
    assert len(seen) == 25
    for ours in seen:
        x = formula(x, s.A.T @ j(s.A @ x - s.b, s.q), 0.3, weight, p)
        assert_allclose(ours, x, atol=1e-11)


def test_the_guard_shrinks_each_step_from_tau():
    s, seen = regression(), []
    b, x, cuts = 8 * s.b, s.x0, []
    f = pp.L2(s.Op, b)
    lp.ModularProximalGradient(f, pp.L1(0.05), x, 1, 0.9, niter=60, p=s.p, callback=seen.append)
    for ours in seen:
        for cut in range(100):
            new = first_algorithm(x, s.A.T @ (s.A @ x - b), 0.9 * 0.5**cut, 0.05, s.p)
            if np.sum(abs(new - x) ** s.p) < 1:
                break
        x, cuts = new, [*cuts, cut]
        assert_allclose(ours, x, atol=1e-11)
    assert cuts[0] > 0
    assert cuts[-1] == 0


@pytest.mark.parametrize("seed", range(4))
def test_descent_inequality_of_algorithm_1(seed):
    s, tau = regression(seed), 0.5
    f, g, path = pp.L2(s.Op, 5 * s.b), pp.L1(0.1), [s.x0]
    lp.ModularProximalGradient(f, g, s.x0, tau=tau, niter=60, p=s.p, callback=path.append)
    for x, new in itertools.pairwise(path):
        gain = g(x) - g(new) + f.grad(x) @ (x - new)
        assert np.sum(abs(new - x) ** s.p) <= tau * gain + 1e-13
        # The operator has norm one, and the guard keeps the move's square below its modular.
        assert f(new) + g(new) <= f(x) + g(x) - (1 - tau / s.p.min()) * gain + 1e-13


@solvers
def test_minimisers_are_the_fixed_points_that_it_heads_for(solve):
    s, u = regression(), cp.Variable(12)
    f, g = lp.Modular(s.q, s.Op, s.b), pp.L1(0.05)
    least, best = cvx_solve(cvx_modular(s.A @ u - s.b, s.q) + 0.05 * cp.norm1(u), u)
    assert_allclose(solve(f, g, best, tau=0.1, niter=1, p=s.p), best, atol=1e-6)
    assert abs(solve(f, g, best + 0.1, tau=0.1, niter=1, p=s.p) - best - 0.1).max() > 1e-4
    x = solve(f, g, s.x0, tau=0.1, niter=6000, p=np.linspace(1.8, 2, 12))
    assert f(x) + g(x) == pytest.approx(least, rel=1e-4)


@solvers
@pytest.mark.parametrize("acceleration", [None, "fista", "vandenberghe"])
def test_backtracking_in_a_geometry(solve, acceleration):
    s = regression()
    f, g = pp.L2(10 * s.Op, s.b), pp.L1(0.05)
    best = pp.optimization.primal.ProximalGradient(f, g, s.x0, tau=0.01, niter=2000)
    x = solve(f, g, s.x0, niter=3000, acceleration=acceleration, p=1.85)
    assert f(x) + g(x) == pytest.approx(f(best) + g(best), rel=1e-3)

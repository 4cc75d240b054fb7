import pickle

import cvxpy as cp
import mpmath
import numpy as np
import pylops
import pyproximal as pp
import pytest
from helpers import cvx_modular, cvx_solve, regression, rho, soft
from numpy.testing import assert_allclose
from pyproximal.optimization import primal, primaldual

import pyproximal_lpvar as lp


def root(a, k, m):
    """Solve ``u + k u**m = a`` by bisection in the logarithm."""
    with mpmath.workdps(40):
        a, k, m = map(mpmath.mpf, (a, k, m))
        low, high = mpmath.mpf(-2000), mpmath.log(a)
        for _ in range(70):
            mid = (low + high) / 2
            low, high = (low, mid) if mpmath.exp(mid) + k * mpmath.exp(m * mid) > a else (mid, high)
        return float(mpmath.exp(low))


@pytest.mark.parametrize("p", [1.001, 1.05, 1.4, 1.999, 2, 3, 10])
@pytest.mark.parametrize("tau", [1e-5, 0.7, 1e5])
@pytest.mark.parametrize("as_map", [False, True])
def test_proxes_agree_with_mpmath(p, tau, as_map):
    x = np.logspace(-5, 5, 12) * np.resize([1, -1], 12)
    exponents = np.append(np.full(11, p), 1.5) if as_map else np.full(12, p)
    f = lp.Modular(exponents)
    for method, degrees in ((f.prox, exponents - 1), (f.proxdual, 1 / (exponents - 1))):
        expected = np.sign(x) * [root(abs(v), tau, m) for v, m in zip(x, degrees, strict=True)]
        assert_allclose(method(x, tau), expected, rtol=1e-10, atol=1e-300)


def test_exponent_one_is_l1():
    x, f = np.linspace(-3, 3, 13), lp.Modular(1, sigma=2.0)
    assert_allclose(f.prox(x, 0.4), soft(x, 0.8))
    assert_allclose(f.proxdual(x, 0.4), x.clip(-2, 2))
    with pytest.raises(ValueError, match="no gradient"):
        f.grad(x)


def test_value_and_gradient_through_an_operator():
    s = regression()
    sigma, scale = s.rng.uniform(0.5, 2, (2, 30))
    f, x = lp.Modular(s.q, s.Op, s.b, sigma, scale), s.rng.standard_normal(12)
    assert_allclose(f(x), np.sum(sigma * abs((s.A @ x - s.b) / scale) ** s.q / s.q))
    slopes = [(f(x + 1e-6 * e) - f(x - 1e-6 * e)) / 2e-6 for e in np.eye(12)]
    assert_allclose(f.grad(x), slopes, atol=1e-7)


@pytest.mark.parametrize("with_operator", [False, True])
@pytest.mark.parametrize("array_step", [False, True])
def test_prox_is_the_minimiser(with_operator, array_step):
    s = regression(m=12)
    s.q[:3] = 1
    sigma, scale, x, tau = s.rng.uniform(0.5, 2, (4, 12))
    sigma[5], tau = 0, tau if array_step else 0.8
    f = lp.Modular(s.q, s.Op if with_operator else None, s.b, sigma, scale)
    u = cp.Variable(12)
    residual = ((s.A @ u if with_operator else u) - s.b) / scale
    _, expected = cvx_solve(cvx_modular(residual, s.q, sigma) + cp.sum((u - x) ** 2 / tau) / 2, u)
    assert_allclose(f.prox(x, tau=tau), expected, atol=1e-5)
    assert_allclose(f.proxdual(x / tau, tau=1 / tau), (x - expected) / tau, atol=1e-5)


def test_stacked_components():
    x = np.random.default_rng(0).standard_normal(20)
    f, stock = lp.Modular(1, sigma=0.7, ndim=2), pp.L21(2, sigma=0.7)
    assert_allclose(f(x), stock(x))
    assert_allclose(f.prox(x, 0.5), stock.prox(x, 0.5))
    assert_allclose(f.proxdual(x, 0.5), stock.proxdual(x, 0.5))
    p = np.linspace(1.2, 2, 10)
    f = lp.Modular(p, ndim=2)
    assert_allclose(f(x), rho(np.hypot(x[:10], x[10:]), p))
    u = f.prox(x, 0.5)
    assert_allclose(u + 0.5 * f.grad(u), x)


def test_complex_prox_keeps_phases():
    x = np.linspace(0.1, 3, 8) * np.exp(1j * np.arange(8))
    assert_allclose(lp.Modular(1.3).prox(x, 0.5), np.sign(x) * lp.Modular(1.3).prox(abs(x), 0.5))


STOCK = {
    "ProximalGradient": lambda s, f, g: primal.ProximalGradient(f, g, s.x0, tau=0.05, niter=9000),
    "ADMM": lambda s, f, g: primal.ADMM(f, g, s.x0, tau=2.0, niter=150)[0],
    "LinearizedADMM": lambda s, f, g: primal.LinearizedADMM(
        g, lp.Modular(s.q, b=s.b), s.Op, s.x0, tau=1.0, mu=0.99, niter=600
    )[0],
    "PrimalDual": lambda s, f, g: primaldual.PrimalDual(
        g, lp.Modular(s.q, b=s.b), s.Op, s.x0, tau=1.0, mu=0.99, niter=600
    ),
    "VStack": lambda s, f, g: primaldual.PrimalDual(
        pp.Box(),
        pp.VStack([lp.Modular(s.q, b=s.b), g], nn=[30, 12]),
        pylops.VStack([s.Op, pylops.Identity(12)]),
        s.x0,
        tau=0.7,
        mu=0.7,
        niter=1500,
    ),
}


@pytest.mark.parametrize("name", STOCK)
def test_in_stock_solvers(name):
    s, u = regression(), cp.Variable(12)
    _, expected = cvx_solve(cvx_modular(s.A @ u - s.b, s.q) + cvx_modular(u, 1.25, 0.05), u)
    x = STOCK[name](s, lp.Modular(s.q, s.Op, s.b), lp.Modular(1.25, sigma=0.05))
    assert_allclose(x, expected, atol=1e-4)


def test_stands_in_for_l2_in_hqs():
    s = regression()
    ours = primal.HQS(lp.Modular(2, s.Op, s.b), lp.BregmanL1(0.1), s.x0, 1.0, niter=20)[0]
    stock = primal.HQS(pp.L2(s.Op, s.b, densesolver="numpy"), pp.L1(0.1), s.x0, 1.0, niter=20)[0]
    assert_allclose(ours, stock, atol=1e-8)


def test_pickling():
    s = regression()
    for f in (lp.Modular(s.q, s.Op, s.b), lp.BregmanL1(0.3, lower=0), lp.as_bregman(pp.Huber(1))):
        expected = f.prox(s.p, 0.5)
        assert_allclose(pickle.loads(pickle.dumps(f)).prox(s.p, 0.5), expected, atol=1e-9)


def test_attributes_can_be_reassigned():
    f = lp.Modular(2, b=[1, 1])
    assert f([0, 0]) == 1
    f.b = [2, 2]
    assert f([0, 0]) == 4

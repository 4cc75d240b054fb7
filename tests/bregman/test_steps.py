import cvxpy as cp
import numpy as np
import pyproximal as pp
import pytest
from helpers import cvx_modular, cvx_solve, j, regression, rho, solvers
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp

N = 6
SHIFT, WEIGHT = np.linspace(-1, 1, N), np.linspace(0, 1, N)
PENALTIES = {
    "none": (None, lambda u: (0, [])),
    "l1": (pp.L1(0.4), lambda u: (0.4 * cp.norm1(u), [])),
    "multiple": (2.0 * pp.L1(0.2, g=SHIFT), lambda u: (0.4 * cp.norm1(u - SHIFT), [])),
    "box": (pp.Box(-0.2, 0.5), lambda u: (0, [u >= -0.2, u <= 0.5])),
    "everything": (
        lp.BregmanL1(WEIGHT, SHIFT, lower=-0.5, upper=WEIGHT + 0.1),
        lambda u: (WEIGHT @ cp.abs(u - SHIFT), [u >= -0.5, u <= WEIGHT + 0.1]),
    ),
    "huber": (pp.Huber(0.5), lambda u: (cp.sum(cp.huber(u, 0.5)), [])),
    "l2": (pp.L2(b=SHIFT, sigma=2.0), lambda u: (cp.sum_squares(u - SHIFT), [])),
    "modular": (lp.Modular(1.25), lambda u: (cvx_modular(u, 1.25), [])),
    "l21": (pp.L21(2), lambda u: (cp.sum(cp.norm(cp.vstack([u[:3], u[3:]]), axis=0)), [])),
    "ball": (pp.EuclideanBall(np.zeros(N), 0.5), lambda u: (0, [cp.norm(u) <= 0.5])),
}


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("seed", range(3))
def test_steps_are_the_argmin_of_their_definitions(name, seed):
    g, model = PENALTIES[name]
    rng = np.random.default_rng(seed)
    (x, s), p, scale = rng.standard_normal((2, N)), rng.choice([1.3, 1.6, 2], N), 0.5 + WEIGHT
    geometry, lifted, u = lp.ModularGeometry(p, scale), lp.as_bregman(g), cp.Variable(N)
    value, constraints = model(u)
    _, expected = cvx_solve(cvx_modular((u - x) / scale, p) + s @ u + 0.7 * value, u, constraints)
    assert_allclose(lifted.modular_prox(x, s, 0.7, geometry), expected, atol=1e-4)
    least, expected = cvx_solve(cvx_modular(u / scale, p) - s @ u + 0.7 * value, u, constraints)
    assert_allclose(lifted.bregman_prox(s, 0.7, geometry), expected, atol=1e-4)
    assert_allclose(lifted.envelope(s, 0.7, geometry), least, atol=1e-7)


@pytest.mark.parametrize("p", [1.01, 1.3, 2])
def test_thresholding_beats_every_point_of_a_grid(p):
    x, grid = np.linspace(-1.2, 1.2, 25), np.linspace(-3, 3, 6001)[:, None]
    g = lp.BregmanL1()
    for u, cost in (
        (g.modular_prox(x, 0.3 + 0 * x, 0.4, p), lambda u: abs(u - x) ** p / p + 0.3 * u),
        (g.bregman_prox(x, 0.4, p), lambda u: abs(u) ** p / p - x * u),
    ):
        assert (cost(u) + 0.4 * abs(u) <= (cost(grid) + 0.4 * abs(grid)).min(axis=0) + 1e-14).all()


def test_complex_steps():
    rng = np.random.default_rng(0)
    x, s = rng.standard_normal((2, N)) + 1j * rng.standard_normal((2, N))
    u = lp.BregmanL1(0.5).bregman_prox(s, 1.0, 1.5)
    assert_allclose(u, np.sign(s) * np.maximum(abs(s) - 0.5, 0) ** 2)
    u = lp.BregmanL1(0.2).modular_prox(x, s, 1.0, 1.5)
    dual = j(u - x, 1.5) + s
    assert_allclose((dual + 0.2 * np.sign(u))[u != 0], 0, atol=1e-7)
    assert (abs(dual[u == 0]) <= 0.2).all()


def test_bregman_l1_and_box_work_like_stock():
    x = np.linspace(-2, 2, N)
    for ours, stock in ((lp.BregmanL1(0.5), pp.L1(0.5)), (lp.BregmanBox(0, 1), pp.Box(0, 1))):
        assert ours(x) == pytest.approx(stock(x))
        assert_allclose(ours.prox(x, 0.7), stock.prox(x, 0.7))
        assert_allclose(ours.proxdual(x, 0.7), stock.proxdual(x, 0.7), atol=1e-15)


class Positive(lp.BregmanProxOperator):
    """Defines only the step of Algorithm 2."""

    separable = True

    def __call__(self, x):
        return bool((x >= 0).all())

    def bregman_prox(self, xstar, tau, geometry):
        return geometry.to_primal(np.maximum(xstar, 0))


@solvers
@pytest.mark.parametrize("tau", [None, 0.5])
def test_a_registered_penalty(solve, tau):
    class Mine:
        pass

    lp.as_bregman.register(Mine)(lambda g: Positive())
    s = regression()
    f = pp.L2(s.Op, s.b)
    x, expected = (solve(f, g, s.x0, tau=tau, niter=40, p=1.7) for g in (Mine(), pp.Box(0)))
    assert_allclose(x, expected, atol=1e-3 if tau is None else 1e-9)


def test_an_inner_solve_that_misses_warns():
    class Noisy(pp.ProxOperator):
        rng = np.random.default_rng(0)

        def __call__(self, x):
            return rho(x, 2)

        def prox(self, x, tau):
            return x / (1 + tau) + 0.01 * self.rng.standard_normal(x.shape)

    with pytest.warns(lp.ConvergenceWarning, match="inner solve for Noisy"):
        lp.as_bregman(Noisy()).bregman_prox(SHIFT, 1.0, 1.5)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_no_false_alarm_when_the_answer_is_zero(unit):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        dual, geometry = rng.uniform(-1, 1, 8), lp.ModularGeometry(rng.uniform(1.2, 2, 8))
        assert not lp.as_bregman(pp.L21(2, unit)).bregman_prox(unit * dual, 3.0, geometry).any()

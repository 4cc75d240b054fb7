"""`Poisson` against its definition, and its solves against CVXPY."""

import pickle

import counts
import mpmath
import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual
from scipy import optimize, special

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient

L1 = lp.BregmanL1(0.1, lower=0)


def maps(n, seed=0):
    rng = np.random.default_rng(seed)
    b = rng.poisson(2, n) * rng.choice([1, 0.5], n)
    return {"b": b, "background": rng.random(n), "sigma": rng.choice([0, 1, 2.5], n)}


def stars(background=0.0, shape=(16, 16)):
    rng, Op = np.random.default_rng(0), lp.datasets.gaussian_blur(shape, 1.2)
    scene = 300 * (rng.random(Op.shape[1]) < 0.02)
    b = rng.poisson(Op.matvec(scene).clip(0) + background)
    return counts.Model("stars", Op, b, background, 1.0, "L1", 0.1, 30.0)


def test_the_value_and_the_gradient():
    rng, terms = np.random.default_rng(1), maps(30)
    A, x = rng.random((30, 8)), rng.random(8)
    f = lp.Poisson(A, **terms)

    def definition(u):
        return terms["sigma"] @ special.kl_div(terms["b"], A @ u + terms["background"])

    assert f(x) == pytest.approx(definition(x), rel=1e-13)
    assert_allclose(f.grad(x), optimize.approx_fprime(x, definition, 1e-7), rtol=1e-5)


@pytest.mark.parametrize(("mean", "count"), [(1e-200, 1), (1e12 + 1e6, 1e12), (1e30, 1e-3), (2, 0)])
def test_the_value_keeps_its_digits(mean, count):
    with mpmath.workdps(60):
        m, b = mpmath.mpf(mean), mpmath.mpf(count)
        expected = float(m - b + (b * mpmath.log(b / m) if count else 0))
    assert lp.Poisson(b=[count])([mean]) == pytest.approx(expected, rel=1e-9)


def test_the_domain():
    f = lp.Poisson(b=[0, 2, 3], sigma=[1, 1, 0])
    assert f([0, 2, -5]) == f([-1e-17, 2, 0]) == 0
    assert f([-1e-9, 2, 3]) == f([1, 0, 3]) == f([1, -1, 3]) == np.inf
    assert_array_equal(f.grad([0, 4, 0]), [1, 0.5, 0])
    with pytest.raises(ValueError, match="no gradient at this x"):
        f.grad([1, 0, 3])


@pytest.mark.parametrize(("dtype", "rtol"), [("f8", 1e-12), ("f4", 2e-5)])
def test_both_proxes_at_any_size(dtype, rtol):
    rng, n = np.random.default_rng(0), 150
    v, b, sigma, tau = (10 ** rng.uniform(-6, 6, (4, n))).astype(dtype)
    v *= rng.choice([-1, 1], n).astype(dtype)
    b[::4] = 0
    expected = []
    with mpmath.workdps(80):
        for row in zip(v, b, sigma, tau, strict=True):
            x, count, weight, step = (mpmath.mpf(float(value)) for value in row)

            def root(x, t, count=count):  # of u - x + t * (1 - count / u)
                return (x - t + mpmath.sqrt((x - t) ** 2 + 4 * t * count)) / 2

            expected.append((root(x, step * weight), x - step * root(x / step, weight / step)))
    f = lp.Poisson(b=b, sigma=sigma)
    found = f.prox(v, tau), f.proxdual(v, tau)
    assert found[0].dtype == found[1].dtype == dtype
    assert_allclose(np.transpose(found), np.array(expected, float), rtol=rtol)


@pytest.mark.parametrize("has_operator", [False, True])
def test_the_prox_minimises_its_objective(has_operator):
    rng, terms = np.random.default_rng(2), maps(12)
    terms["b"] += 1
    f = lp.Poisson(rng.random((12, 12)) / 6 + np.eye(12) if has_operator else None, **terms)
    v = rng.standard_normal(12)
    u = f.prox(v, 0.7)
    assert_allclose(u - v + 0.7 * f.grad(u), 0, atol=1e-8)
    assert_allclose(u + 0.7 * f.proxdual(v / 0.7, 1 / 0.7), v, atol=1e-8)


def test_masks_pickles_and_changes():
    b = np.ma.array([[1.0, np.nan], [-3, 4]], mask=[[0, 1], [1, 0]])
    f, x = lp.Poisson(b=b), np.array([[2.0, -1], [5, 4]])
    assert pickle.loads(pickle.dumps(f))(x) == f(x) == pytest.approx(1 - np.log(2))
    assert_array_equal(f.prox(x, 1.0)[b.mask], x[b.mask])
    f.background = 1
    assert f(x - 1) == pytest.approx(1 - np.log(2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs the counts"),
        ({"b": [1, -1]}, "b must be non-negative"),
        ({"b": [1, np.nan]}, "b has 1 NaN"),
        ({"b": [1, np.inf]}, "b has 1"),
        ({"b": [1, 1j]}, "b must be real"),
        ({"b": [1, 2], "background": -1}, "background must be non-negative"),
        ({"b": [1, 2], "background": [1, 2, 3]}, "background has shape"),
        ({"b": [1, 2], "sigma": [1, 2, 3]}, "sigma has shape"),
        ({"b": [1, 2, 3]}, "b has shape"),
        ({"b": [1, 2, 3], "Op": np.eye(2)}, "b has shape"),
        ({"b": [1, 2], "Op": 1j * np.eye(2)}, "real means"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lp.Poisson(**arguments)(np.ones(2))


@pytest.mark.parametrize("seed", range(24))
def test_default_calls_agree_with_cvxpy(seed):
    result = counts.outcome(seed, "default")
    assert not result.warned, result
    assert result.error < 0.01, result
    assert result.violation < 1e-3, result


@pytest.mark.parametrize("method", ["fourier", "primal-dual"])
@pytest.mark.parametrize("background", [0.0, 2.0])
def test_a_duality_gap_from_zeros(method, background):
    m, solver = stars(background), BregmanProximalGradient()
    f = lp.Poisson(m.Op, m.b, background)
    x = solver.solve(f, L1, np.zeros(m.b.size), gaptol=1e-4, method=method)[0]
    assert solver.reason == "gaptol"
    assert -1e-5 < m.errors(x)[0] < solver.gap + 1e-6
    assert solver.cost[-1] == pytest.approx(f(x) + L1(x))
    assert solver.residual_norm == pytest.approx(np.linalg.norm(m.Op.matvec(x) + background - m.b))


def test_a_blur_gets_the_fourier_metric_and_no_counts_give_no_light():
    Op, solver = lp.datasets.gaussian_blur((32, 32), 1.5), BregmanProximalGradient()
    x = solver.solve(lp.Poisson(Op, np.zeros((32, 32))), L1, np.ones((32, 32)))[0]
    assert solver.method == "fourier"
    assert_array_equal(x, 0)


def test_multiples_and_either_place():
    terms, x0 = maps(40), np.zeros(40)
    f, pull = lp.Poisson(**terms), pp.L2(b=np.linspace(-1, 3, 40))
    for x in (
        lp.BregmanProximalGradient(2.0 * f, pull, x0),
        lp.BregmanProximalGradient(pull, 2.0 * f, x0),
        lp.BregmanPrimalDual(pull, 2.0 * f, pylops.Identity(40), x0),
    ):
        assert_allclose(x, f.prox(pull.b, 2.0), atol=2e-3)


@pytest.mark.parametrize("kind", ["a row of zeros", "bounds of zero", "a sign"])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_counts_that_no_model_explains(kind, dtype):
    rng = np.random.default_rng(0)
    A, upper = rng.random((30, 10)) * (rng.random((30, 10)) < 0.4), np.full(10, np.inf)
    b = rng.poisson(A @ rng.uniform(0, 9, 10))
    b[3] = 2
    if kind == "bounds of zero":
        upper[A[3] > 0] = 0
    else:
        A[3] *= -1 if kind == "a sign" else 0
    solver = BregmanProximalGradient()
    with pytest.warns(lp.ConvergenceWarning, match="no model can explain the counts"):
        solver.solve(lp.Poisson(A, b), lp.BregmanL1(0.1, None, 0, upper), np.zeros(10, dtype))
    assert solver.reason == "infeasible"


def test_a_short_solve_that_leaves_a_count_unexplained_warns():
    m = stars()
    with pytest.warns(lp.ConvergenceWarning, match="explain the counts"):
        lp.BregmanProximalGradient(
            lp.Poisson(m.Op, m.b), lp.BregmanL1(1e3, lower=0), np.zeros(m.b.size), niter=1
        )


def test_stock_solvers_take_it_and_our_given_steps_repeat_them():
    m = stars(1.0)
    g, x0 = lp.Poisson(b=m.b, background=1.0), np.ones(m.b.size)
    steps = {"tau": 10.0, "mu": 0.099, "niter": 600}
    x = PrimalDual(L1, g, m.Op, x0, **steps)
    assert m.errors(x)[0] < 0.01
    assert_allclose(lp.BregmanPrimalDual(L1, g, m.Op, x0, **steps), x, atol=1e-4)
    f, steps = lp.Poisson(m.Op, m.b, 1.0), {"tau": 0.25, "niter": 20}
    expected = ProximalGradient(f, L1, x0, **steps)
    assert_allclose(lp.BregmanProximalGradient(f, L1, x0, **steps), expected)


def test_a_gradient_step_refuses_a_start_outside_the_domain():
    m = stars()
    with pytest.raises(ValueError, match="Poisson count whose mean is not positive"):
        lp.BregmanProximalGradient(lp.Poisson(m.Op, m.b), L1, np.zeros(m.b.size), tau=0.1)


def test_the_drop_ins_keep_it_on_our_path():
    m = stars(1.0)
    x0, g = np.ones(m.b.size), lp.Poisson(b=m.b, background=1.0)
    calls = {
        PrimalDual: (L1, g, m.Op, x0, 0.1, 9.9),
        ProximalGradient: (lp.Poisson(m.Op, m.b, 1.0), L1, x0, 1.0, 0.1),
    }
    for stock, arguments in calls.items():
        ours = getattr(lp.dropin, stock.__name__)(*arguments, niter=None)
        assert m.errors(ours)[0] < 1e-3 < 0.05 < m.errors(stock(*arguments, niter=400))[0]


def test_a_stack_at_given_steps_has_its_cost_just_outside_the_domain():
    g = pp.VStack([lp.Poisson(b=[0, 4]), pp.L1()], nn=[2, 1])
    solver = lp.optimization.cls_primaldual.BregmanPrimalDual()
    solver.setup(None, g, np.eye(3), np.array([-1e-6, 2, 1]), tau=1.0, mu=1.0)
    assert solver.cost[0] == pytest.approx(4 * np.log(2) - 2 + 1)


def test_stars_without_a_background_stop_once_their_cost_is_level():
    m, solver = stars(shape=(64, 64)), BregmanProximalGradient()
    f = lp.Poisson(m.Op, m.b)
    count, cost = solver.solve(f, L1, np.zeros(m.b.size))[2:]
    later = lp.BregmanProximalGradient(f, L1, np.zeros(m.b.size), niter=1500)
    assert count < 700
    assert cost[-1] < 1.003 * (f(later) + L1(later))

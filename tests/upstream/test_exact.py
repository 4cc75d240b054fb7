"""Stock classes that say one thing and do another."""

import importlib
import pickle
import pkgutil

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
import skimage
from helpers import Counted, cvx_solve, regression
from numpy.testing import assert_allclose
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual

import pyproximal_lpvar as lp
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar._upstream.exact import exact_copy

S, V = regression(), np.linspace(-0.1, 0.1, 12)
STIFF = np.random.default_rng(1).standard_normal((15, 12)) * np.logspace(-1, 1, 12)
HIDDEN = Counted(pylops.MatrixMult(STIFF))


def huber(u):
    return cp.sum(cp.huber(u, 0.5))


#: Each functional, and its value and constraints for CVXPY.
INEXACT = {
    "Huber stacked": (lambda: pp.VStack([pp.Huber(0.5)], nn=[12]), lambda u: (huber(u), [])),
    "Huber tilted": (lambda: pp.Huber(0.5) + V, lambda u: (huber(u) + V @ u, [])),
    "Huber composed": (
        lambda: pp.Huber(0.5).precomposition(0.5, V),
        lambda u: (huber(u / 2 + V), []),
    ),
    "Huber rotated": (
        lambda: pp.Orthogonal(pp.Huber(0.5), pylops.Flip(12)),
        lambda u: (huber(u), []),
    ),
    "Huber summed": (lambda: pp.Sum([pp.Huber(0.5), pp.Box(0)]), lambda u: (huber(u), [u >= 0])),
    "TV": (lambda: pp.TV((12,), 0.5, niter=1), lambda u: (0.5 * cp.tv(u), [])),
    "TV stacked": (
        lambda: pp.VStack([pp.TV((12,), 0.5, niter=1)], nn=[12]),
        lambda u: (0.5 * cp.tv(u), []),
    ),
    "L2": (
        lambda: pp.L2(HIDDEN, np.ones(15), niter=1, warm=False),
        lambda u: (cp.sum_squares(STIFF @ u - 1) / 2, []),
    ),
    "L2 with q": (
        lambda: pp.L2(HIDDEN, np.ones(15), q=V, niter=1, warm=False),
        lambda u: (cp.sum_squares(STIFF @ u - 1) / 2 + V @ u, []),
    ),
    "Simplex": (lambda: pp.Simplex(12, 2.0, xtol=0.1), lambda u: (0, [u >= 0, cp.sum(u) == 2])),
    "L1Ball": (lambda: pp.L1Ball(12, 2.0, xtol=0.1), lambda u: (0, [cp.norm1(u) <= 2])),
    "NuclearBall": (
        lambda: pp.NuclearBall((3, 4), 1.0, xtol=0.1),
        lambda u: (0, [cp.normNuc(u.reshape((3, 4), "C")) <= 1]),
    ),
    "AffineSet": (
        lambda: pp.AffineSet(pylops.MatrixMult(STIFF[:5]), np.ones(5), 1),
        lambda u: (0, [STIFF[:5] @ u == 1]),
    ),
}


@pytest.mark.parametrize("name", INEXACT)
@pytest.mark.parametrize("solver", ["forward-backward", "primal-dual"])
def test_a_self_tuning_solver_reaches_the_true_minimiser(name, solver):
    make, model = INEXACT[name]
    u, g = cp.Variable(12), make()
    value, constraints = model(u)
    _, expected = cvx_solve(8 * cp.sum_squares(S.A @ u - S.b) + value, u, constraints)
    before = set(vars(g)), getattr(g, "count", 0)
    if solver == "primal-dual":
        x = lp.BregmanPrimalDual(g, pp.L2(b=S.b, sigma=16.0), S.Op, S.x0, niter=300)
    else:
        x = lp.BregmanProximalGradient(pp.L2(S.Op, S.b, sigma=16.0), g, S.x0, niter=300)
    assert_allclose(x, expected, atol=1e-4)
    assert (set(vars(g)), getattr(g, "count", 0)) == before


@pytest.mark.parametrize("name", INEXACT)
def test_at_a_given_step_stock_iterates_come_with_one_warning(name):
    f, make = pp.L2(S.Op, S.b, sigma=16.0), INEXACT[name][0]
    with pytest.warns(lp.ConvergenceWarning, match="like stock's") as caught:
        x = lp.BregmanProximalGradient(f, make(), S.x0, tau=1 / 16, niter=20)
    assert len(caught) == 1
    assert_allclose(x, ProximalGradient(f, make(), S.x0, tau=1 / 16, niter=20), atol=1e-6)


@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: pp.VStack([f], nn=[3])])
def test_l2_with_a_linear_term_that_its_gradient_leaves_out(wrap):
    b, q = np.array([1.0, 2.0, 3.0]), np.full(3, 0.5)
    f = wrap(pp.L2(b=b, q=q, qgrad=False))
    stored = pickle.dumps(f)
    assert_allclose(lp.BregmanProximalGradient(f, None, np.zeros(3)), b - q, atol=1e-6)
    with pytest.warns(lp.ConvergenceWarning, match="qgrad=False"):
        assert_allclose(lp.BregmanProximalGradient(f, None, np.zeros(3), tau=1), b)
    assert pickle.dumps(f) == stored


def test_tv_denoising_ends_no_higher_than_stock():
    y = skimage.data.camera()[100:164, 200:264] / 255
    y = y + np.random.default_rng(0).uniform(-0.2, 0.2, y.shape)
    f, g, x0 = pp.L2(b=y.ravel()), pp.TV(y.shape, 0.1), np.zeros(y.size)
    ours = lp.BregmanProximalGradient(f, g, x0, niter=100)
    stock = ProximalGradient(f, g, x0, tau=1 / 8, niter=100)
    assert f(ours) + g(ours) <= f(stock) + g(stock)


#: Convex whatever their arguments; as convex as their parts; convex if the caller's matrix or
#: code makes them so, which we take on trust.
CONVEX = """AffineSet Box Euclidean EuclideanBall HalfSpace Hankel Huber HuberCircular Intersection
L1 L1Ball L2 L21 L21_plus_L1 L2Convolve NuclearBall TV _Simplex _Simplex_cuda _Simplex_numba"""
BY_PARTS = """Nuclear Orthogonal SingularValuePenalty Sum VStack _AdjointOperator
_PostcompositionOperator _PrecompositionOperator _SumOperator"""
TRUSTED = "GenericIntersectionProx Nonlinear Quadratic"


def test_every_class_of_pyproximal_is_classified():
    for info in pkgutil.walk_packages(pp.__path__, "pyproximal."):
        if not info.name.endswith(("_numba", "_cuda")):
            importlib.import_module(info.name)
    found, todo = set(), [pp.ProxOperator]
    while todo:
        found.update(children := todo.pop().__subclasses__())
        todo += children
    stock = [kind for kind in found if kind.__module__.split(".")[0] == "pyproximal"]
    others = {kind.__name__ for kind in stock if not issubclass(kind, functionals._NON_CONVEX)}
    assert others == set(f"{CONVEX} {BY_PARTS} {TRUSTED}".split())


@pytest.mark.parametrize(
    "wrap",
    [
        lambda g: pp.Orthogonal(g, pylops.Flip(12)),
        lambda g: pp.SingularValuePenalty((3, 4), g),
        lambda g: pp.Sum([g, pp.L1()]),
        lambda g: pp.VStack([g], nn=[12]),
        lambda g: (2.0 * g + V).precomposition(2.0, V).H,
    ],
)
def test_a_combination_is_as_convex_as_its_parts(wrap):
    assert functionals.is_convex(wrap(pp.L1()))
    assert not functionals.is_convex(wrap(pp.SCAD(1.0)))


@pytest.mark.parametrize("make", [lambda: pp.L21_plus_L1(0.5, 0.5), lambda: pp.Simplex(32, 1.0)])
def test_a_functional_of_a_gradient_gets_it_flat_as_in_stock(make):
    G, f = pylops.Gradient((4, 4), kind="forward"), pp.L2(b=np.sin(np.arange(16.0) ** 2))
    with np.errstate(all="ignore"):
        stock = PrimalDual(f, make(), G, np.zeros(16), 0.25, 0.25, niter=30)
    ours = lp.BregmanPrimalDual(f, make(), G, np.zeros(16), 0.25, 0.25, niter=30)
    assert_allclose(ours, stock, atol=1e-6)


def test_a_sum_takes_an_image_shaped_start():
    b, u = np.sin(np.arange(16.0) ** 2), cp.Variable((4, 4))
    g = pp.Sum([pp.Nuclear((4, 4), 0.3), pp.L1(0.1)])
    cost = cp.sum_squares(u - b.reshape(4, 4)) / 2 + 0.3 * cp.normNuc(u) + 0.1 * cp.sum(cp.abs(u))
    x = lp.BregmanProximalGradient(pp.L2(b=b), g, np.zeros((4, 4)))
    assert_allclose(x, cvx_solve(cost, u)[1], atol=1e-3)


def test_l2convolve_on_a_padded_grid():
    h, (b, w) = np.array([0.25, 0.5, 0.25]), np.random.default_rng(0).standard_normal((2, 8))
    g, H = (
        pp.L2Convolve(h, w, nfft=16, sigma=10.0),
        np.array([np.convolve(e, h) for e in np.eye(8)]),
    )
    x = lp.BregmanPrimalDual(pp.L2(b=b), g, pylops.Identity(8), np.zeros(8))
    best = np.linalg.solve(np.eye(8) + 10 * H @ H.T, b + 10 * H @ np.r_[w, 0, 0])
    assert_allclose(x, best, atol=1e-3)


def test_the_cost_of_a_complex_nuclear_norm():
    B = np.random.default_rng(0).standard_normal((4, 4, 2)) @ [1, 1j]
    problem = pp.L2(b=B.ravel()), pp.Nuclear((4, 4), 1.0), pylops.Identity(16, dtype=complex)
    cost = lp.optimization.cls_primaldual.BregmanPrimalDual().solve(*problem, 0 * B.ravel())[-1]
    values = np.linalg.svd(B, compute_uv=False)
    optimum = np.sum(np.minimum(values, 1) ** 2 / 2 + np.maximum(values - 1, 0))
    assert cost[-1] == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("shape", [(9, 6), (6, 9)])
@pytest.mark.parametrize("weight", [1e-9, 0.02, 2.0, 50.0, np.linspace(3, 0.1, 6)])
@pytest.mark.parametrize("dtype", ["f8", "c16", "f4"])
def test_the_nuclear_prox_and_its_value_are_those_of_an_svd(shape, weight, dtype, monkeypatch):
    parts = np.random.default_rng(0).standard_normal((2, *shape)) * np.geomspace(1, 1e-6, shape[1])
    x = (parts[0] + 1j * parts[1] if dtype == "c16" else parts[0]).astype(dtype).ravel()
    stock, tolerance = pp.Nuclear(shape, weight), 1e-5 if dtype == "f4" else 1e-11
    exact = exact_copy(stock)
    u = exact.prox(x, 0.7)
    assert u.dtype == dtype
    assert_allclose(u, stock.prox(x, 0.7), atol=tolerance)
    values = [np.sum(weight * np.linalg.svd(v.reshape(shape))[1]) for v in (u, x)]
    assert exact(x) == pytest.approx(values[1], rel=tolerance)
    monkeypatch.delattr(np.linalg, "svd")  # the prox has shown the singular values
    assert exact(u) == pytest.approx(values[0], rel=tolerance)

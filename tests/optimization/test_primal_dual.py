"""`BregmanPrimalDual`: stock's iterates at given steps, and the optimum without them."""

import contextlib
import inspect

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
import skimage
from helpers import cvx_modular, cvx_solve, j, regression, soft
from numpy.testing import assert_allclose
from pylops import signalprocessing as sp
from pyproximal.optimization import cls_primaldual as stock_class
from pyproximal.optimization.primaldual import PrimalDual

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

S = regression()
methods = pytest.mark.parametrize("method", ["fourier", "primal-dual"])


def test_signatures_extend_the_stock_ones():
    names = "setup", "step", "run", "solve"
    pairs = [(getattr(BregmanPrimalDual, n), getattr(stock_class.PrimalDual, n)) for n in names]
    for ours, stock in [(lp.BregmanPrimalDual, PrimalDual), *pairs]:
        names = list(inspect.signature(stock).parameters)
        assert list(inspect.signature(ours).parameters)[: len(names)] == names


@pytest.mark.parametrize(
    "g",
    [
        pp.L2(b=S.b),
        pp.L1(0.3, g=S.b),
        pp.EuclideanBall(S.b, 0.5),
        pp.VStack([lp.Modular(1.5, b=S.b[:20]), 2.0 * pp.L21(2, 0.1)], nn=[20, 10]),
    ],
    ids=type,
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        dict(gfirst=False, theta=0.5),
        dict(y0=0.1 * S.q, z=0.01 * S.p),
        dict(tau=np.arange(12, 0, -1) / 16, mu=np.arange(1, 13) / 8),
    ],
    ids=lambda options: "+".join(options),
)
def test_given_steps_repeat_stock_iterates(g, options):
    paths = [], []
    for solve, path in zip((lp.BregmanPrimalDual, PrimalDual), paths, strict=True):
        watch = dict(callback=lambda x, y, path=path: path.append(np.r_[x, y]), callbacky=True)
        call = dict(tau=0.5, mu=1.5, niter=12, returny=True) | options | watch
        path.append(np.concatenate(solve(pp.L1(0.05), g, S.Op, S.x0, **call)))
    assert_allclose(*paths, atol=1e-10)


@pytest.mark.parametrize("rule", [dict(tol=1e-3), dict(rtol=0.5)], ids=str)
def test_given_steps_stop_where_stock_does(rule):
    call = pp.L1(0.05), pp.L2(b=S.b), S.Op, S.x0, 0.5, 1.5
    assert_allclose(
        *(solve(*call, niter=200, **rule) for solve in (lp.BregmanPrimalDual, PrimalDual)),
        atol=1e-10,
    )


def test_changed_iterates_step_as_in_stock():
    results = []
    for solver in (BregmanPrimalDual(), stock_class.PrimalDual()):
        x, xhat, y = solver.setup(pp.L1(0.05), pp.L2(b=S.b), S.Op, S.x0, 0.5, 1.5)
        for _ in range(4):
            x, xhat, y = solver.step(x.clip(0), 0.9 * xhat, 0.8 * y)
        results.append(np.r_[x, xhat, y])
    assert_allclose(*results, atol=1e-10)


def test_with_p_the_primal_step_is_algorithm_2():
    call, u = (pp.L1(0.05), lp.Modular(S.q, b=S.b), S.Op, S.x0, 0.4, 1.0), cp.Variable(12)
    x = xhat = S.x0
    y = np.zeros(30)
    for _ in range(9):
        y = call[1].proxdual(y + S.A @ xhat, 1.0)
        new = j(soft(j(x, S.p) - 0.4 * S.A.T @ y, 0.4 * 0.05), S.p / (S.p - 1))
        x, xhat = new, 2 * new - x
    assert_allclose(lp.BregmanPrimalDual(*call, niter=9, p=S.p), x, atol=1e-12)
    _, best = cvx_solve(cvx_modular(S.A @ u - S.b, S.q) + 0.05 * cp.norm1(u), u)
    assert_allclose(lp.BregmanPrimalDual(*call, gaptol=1e-9, p=S.p), best, atol=1e-4)


def test_steps_that_are_too_long_do_not_pass_in_silence():
    with pytest.warns(lp.ConvergenceWarning, match=r"tau \* mu is too large"):
        lp.BregmanPrimalDual(pp.L1(0.05), pp.L1(g=S.b), S.Op, S.x0, 3, 3, niter=100)
    with pytest.raises(lp.DivergenceError):
        lp.BregmanPrimalDual(pp.L1(0.05), pp.L2(b=S.b), S.Op, S.x0, 30, 30, niter=100)


def variation(q, factor=1.0, n=10):
    """A bounded TV deblurring as a stack, and its least cost."""
    y = skimage.data.camera()[100 : 100 + 4 * n : 4, 200 : 200 + 4 * n : 4].ravel() / 255
    blur, D = lp.datasets.gaussian_blur((n, n), 0.8), pylops.Gradient((n, n), kind="forward")
    u = cp.Variable(n * n)
    lengths = cp.norm((D.todense() @ u).reshape((2, n * n), "C"), axis=0)
    least, _ = cvx_solve(
        cvx_modular(blur.todense() @ u - y, q) + 0.02 * cp.sum(lengths), u, [u >= 0.1, u <= 1]
    )
    g = pp.VStack([lp.Modular(q, b=y), pp.L21(2, 0.02 / factor)], nn=[n * n, 2 * n * n])
    return (pp.Box(0.1, 1), g, pylops.VStack([blur, factor * D])), least


@methods
@pytest.mark.parametrize("q", [1, 1.25, 2])
@pytest.mark.parametrize(("factor", "dtype"), [(1, "f8"), (1e3, "f8"), (1e-3, "f4")])
def test_it_tunes_a_step_for_each_block(method, q, factor, dtype):
    terms, least = variation(q, factor)
    solver = BregmanPrimalDual()
    x, _, _, count, cost = solver.solve(
        *terms, np.zeros((10, 10), dtype), gaptol=1e-3, method=method
    )
    assert (x.shape, x.dtype, solver.method, solver.mu.shape) == ((10, 10), dtype, method, (2,))
    assert -1e-6 < cost[-1] / least - 1 <= solver.gap + 1e-7 < 1e-3
    assert count < 2000


@methods
def test_a_warm_start_stays_at_the_optimum(method):
    terms, least = variation(2)
    first = BregmanPrimalDual()
    x, _, y, _, _ = first.solve(*terms, np.zeros(100), method=method)
    cost = BregmanPrimalDual().solve(*terms, x, y0=y, mu0=first.mu, niter=3, method=method)[4]
    assert first.reason == "optimality"
    assert_allclose(cost, least, rtol=1e-4)


def tutorial(name):
    """The kinds of call in PyProximal's tutorials, with their steps, on small data of our own."""
    rng, shape = np.random.default_rng(0), (32, 32)
    image = skimage.data.camera()[100:228:4, 200:328:4].ravel() / 255
    D, zero = pylops.Gradient(shape, kind="forward"), np.zeros(image.size)
    salted = np.where(rng.random(image.size) < 0.2, rng.integers(0, 2, image.size), image)
    if name == "denoising":
        return (
            pp.L2(b=image + rng.uniform(-0.2, 0.2, image.size)),
            pp.L21(2, 0.1),
            D,
            zero,
            8**-0.5,
            8**-0.5,
            100,
        )
    if name in ("salt, L2", "salt, L1"):
        f, weight, tau = (
            (pp.L2(b=salted), 0.2, 0.1) if name[-1] == "2" else (pp.L1(g=salted), 0.7, 1.0)
        )
        return f, pp.L21(2, weight), D, zero, tau, 1 / (8 * tau), 100
    if name == "MRI":
        kept = np.union1d(rng.choice(image.size, 300), [0])
        Op = pylops.Restriction(image.size, kept, dtype=complex, forceflat=True) @ sp.FFT2D(shape)
        D = 0.04 * pylops.Gradient(shape, edge=True, kind="forward", dtype=complex)
        return pp.L2(Op, Op.matvec(image), niter=50), pp.L21(2), D, zero + 0j, 8.75, 8.75, 100
    if name == "two wavelets":
        blur = lp.datasets.gaussian_blur(shape, 1.5)
        K = pylops.VStack([sp.DWT2D(shape, wavelet=w, level=2) for w in ("haar", "db4")])
        f = pp.L2(blur, blur @ image + 0.02 * rng.standard_normal(image.size))
        return f, pp.VStack([pp.L1(1e-3), pp.L1(1e-3)], nn=[image.size] * 2), K, zero, 0.4, 1.0, 400
    A = rng.standard_normal((40, 100))
    ball = pp.EuclideanBall(A[:, :10] @ rng.standard_normal(10), 0.1)
    return (
        pp.L1(),
        ball,
        pylops.MatrixMult(A),
        zero[:100],
        0.99,
        0.99 / np.linalg.norm(A, 2) ** 2,
        1000,
    )


@pytest.mark.parametrize(
    "name", ["denoising", "salt, L2", "salt, L1", "MRI", "two wavelets", "basis pursuit"]
)
def test_the_calls_of_the_upstream_tutorials(name):
    f, g, A, x0, *_, niter = tutorial(name)
    stock = PrimalDual(*tutorial(name)[:-1], niter=niter)
    cut_short = pytest.warns(lp.ConvergenceWarning, match="inner iteration")
    with cut_short if name == "two wavelets" else contextlib.nullcontext():
        assert_allclose(lp.BregmanPrimalDual(*tutorial(name)[:-1], niter=niter), stock, atol=1e-4)
    ours = lp.BregmanPrimalDual(f, g, A, x0, niter=niter)

    def cost(x):
        if name == "basis pursuit":  # a price on leaving the ball, above the dual's length
            return f(x) + 10 * max(np.linalg.norm(A @ x - g.center) - 0.1, 0)
        return f(x) + g(A.matvec(x))

    assert cost(ours) <= cost(stock) * (1 + 1e-9)


def test_masks_right_hand_sides_and_a_linear_term():
    B = np.ma.array(np.c_[S.b, -S.b], mask=np.arange(60).reshape(30, 2) % 7 == 0)
    B.data[B.mask], z, u = np.nan, 0.001 * S.p, cp.Variable(12)
    X = lp.BregmanPrimalDual(pp.L1(0.05), lp.Modular(1.5, b=B), S.A, np.zeros((12, 2)), z=z)
    for x, b in zip(X.T, B.T, strict=True):
        data = cvx_modular(S.A[~b.mask] @ u - b.compressed(), 1.5)
        assert_allclose(x, cvx_solve(data + 0.05 * cp.norm1(u) + z @ u, u)[1], atol=1e-3)


def test_callback_objects():
    solver = BregmanPrimalDual([lp.DiscrepancyCallback(0.6)])
    x = solver.solve(None, pp.L2(b=S.b), S.Op, S.x0, niter=100)[0]
    assert solver.reason == "callback"
    assert solver.residual_norm == pytest.approx(np.linalg.norm(S.A @ x - S.b))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(tau=1), "both tau and mu"),
        (dict(tau=1, mu=-1), "mu must be positive"),
        (dict(tau=[1, 1], mu=1, niter=3), "tau has 2 values but niter is 3"),
        (dict(x0=np.zeros(5)), r"x0 has shape \(5,\)"),
        (dict(y0=np.ones(5)), r"y0 has shape \(5,\)"),
        (dict(z=np.full(12, np.nan)), "z has 12 NaN"),
        (dict(A="blur"), "Op must be"),
        (dict(proxg=pp.L2(b=np.ones(7))), r"b has shape \(7,\)"),
        (dict(proxf=pp.L0(0.1)), "L0 is not convex"),
        (dict(proxf=pp.Box(0), gaptol=1e-3), "gaptol needs every entry"),
        (dict(mu0=[1, 2]), "mu0 has 2 steps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lp.BregmanPrimalDual(**dict(proxf=pp.L1(), proxg=pp.L2(b=S.b), A=S.Op, x0=S.x0) | change)


@pytest.mark.parametrize("start", [0, 1])
def test_an_l1_fit_through_a_unitary_operator(start):
    """The data's back-projection fits them to rounding, which says nothing about the step."""
    rng = np.random.default_rng(0)
    A, truth = np.linalg.qr(rng.standard_normal((80, 80)))[0], 1.0 * (np.arange(80) % 20 == 3)
    y, u = A @ truth + 0.01 * rng.standard_normal(80), cp.Variable(80)
    objective = cp.norm1(A @ u - y) + 1.5 * cp.norm1(u)
    least, _ = cvx_solve(objective, u)
    u.value = lp.BregmanPrimalDual(pp.L1(1.5), pp.L1(g=y), A, start * A.T @ y, niter=100)
    assert objective.value < 1.01 * least

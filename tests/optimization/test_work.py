"""A solve does no needless work, and shows the long work that it does. Nothing here is timed."""

import sys

import numpy as np
import pylops
import pyproximal as pp
import pytest
from helpers import Counted
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp
from pyproximal_lpvar._numerics import blocks, progress
from pyproximal_lpvar.optimization._methods import precision
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

RNG = np.random.default_rng(0)


def blurred(side):
    blur = lp.datasets.gaussian_blur((side, side), 1.5)
    picture = np.kron(np.random.default_rng(0).random((8, 8)), np.ones((side // 8,) * 2))
    return blur, blur.matvec(picture.ravel()) + np.random.default_rng(1).normal(0, 0.01, side**2)


def hidden(Op):
    return pylops.FunctionOperator(Op.matvec, Op.rmatvec, *Op.shape, dtype=Op.dtype)


@pytest.mark.parametrize("name", ["Simplex", "numba", "Intersection"])
def test_no_python_loop_over_pixels(name):
    def python_calls(n):
        engine = "numba" if name == "numba" else "numpy"
        f = (
            pp.Intersection(3, n, 9.0)
            if name == "Intersection"
            else pp.Simplex(3 * n, 1, (3, n), 0, engine=engine)
        )
        calls = []
        sys.setprofile(lambda frame, event, arg: calls.append(event))
        try:
            lp.BregmanPrimalDual(f, pp.L2(b=RNG.random(3 * n)), None, np.zeros(3 * n), niter=3)
        finally:
            sys.setprofile(None)
        return len(calls)

    python_calls(16)  # imports and caches
    assert python_calls(1000) < 1.5 * python_calls(50)


def test_a_blur_inside_a_function_gets_the_fourier_metric():
    (blur, y), costs = blurred(64), {}
    for method in ("auto", "primal-dual"):
        solver, f = BregmanProximalGradient(), pp.L2(Op=hidden(blur), b=y)
        cost = solver.solve(f, pp.TV((64, 64), 1e-3), 0 * y, niter=60, method=method)[-1][-1]
        costs[solver.method] = cost
    assert costs["fourier"] < costs["primal-dual"]


def test_a_probe_that_fits_badly_costs_little():
    A = RNG.standard_normal((300, 1024))
    counts = {}
    for method in ("auto", "primal-dual"):
        solver, Op = BregmanProximalGradient(), Counted(pylops.MatrixMult(A))
        solver.solve(
            pp.L2(Op=Op, b=A[:, 0]), pp.TV((32, 32)), np.zeros(1024), niter=5, method=method
        )
        counts[method] = Op.count
        assert solver.method == "primal-dual"
    assert counts["auto"] <= counts["primal-dual"] + 4


def test_components_that_an_operator_mixes_are_taken_apart():
    dims, mixing = (600, 2), np.array([[1, 0.99], [0.99, 1]])
    blur = pylops.signalprocessing.Convolve1D(dims, np.hanning(9) / 4, offset=4, axis=0)
    Op = hidden(blur @ pylops.Kronecker(pylops.Identity(600), pylops.MatrixMult(mixing)))
    y = Op.matvec(np.repeat(RNG.random((12, 2)), 50, axis=0).ravel())
    problem = pp.L2(Op=Op, b=y), pp.L1(1e-6), pylops.FirstDerivative(dims, 0, kind="forward"), 0 * y
    probed, plain = (
        BregmanPrimalDual().solve(*problem, niter=100, method=m)[-1]
        for m in ("auto", "primal-dual")
    )
    assert probed[-1] < plain[-1] / 3


def test_a_default_call_ends_when_its_answer_has_stopped_changing():
    blur, y = blurred(96)
    problem = pp.L2(Op=blur, b=y), pp.TV((96, 96), 2e-3), 0 * y
    _, _, count, costs = BregmanProximalGradient().solve(*problem)
    assert count < 400
    assert costs[-1] < 1.005 * BregmanProximalGradient().solve(*problem, niter=1500)[-1][-1]


def test_a_budget_ends_a_solve_without_a_warning():
    (blur, y), solver = blurred(32), BregmanProximalGradient()
    solver.budget = 7
    assert solver.solve(pp.L2(Op=blur, b=y), pp.TV((32, 32), 2e-3), 0 * y)[2] == 7
    assert solver.reason == "budget"


@pytest.mark.parametrize("compiled", ["0", "1"])
def test_a_first_phase_in_single_precision_costs_no_digits(compiled, monkeypatch):
    monkeypatch.setenv(blocks.SWITCH, compiled)
    monkeypatch.setattr(blocks, "COMPILED", 0)
    monkeypatch.setattr(blocks, "BLOCK", 500)
    blur, y = blurred(32)
    A, results = pylops.VStack([blur, pylops.Gradient((32, 32), kind="forward")]), []
    g = pp.VStack([pp.L2(b=y), pp.L2(sigma=0.1)], nn=[1024, 2048])
    for size in (0, np.inf):
        monkeypatch.setattr(precision, "_FROM", size)
        early, late = (lp.BregmanPrimalDual(pp.Box(0.3), g, A, 0 * y, niter=n) for n in (5, 250))
        assert early.dtype == float
        assert early.min() >= 0.3
        results.append((early, late))
    assert 0 < np.abs(results[0][0] - results[1][0]).max() < 1e-4
    assert_allclose(results[0][1], results[1][1], atol=1e-11)


@pytest.mark.parametrize("end", ["default", "niter", "tol", "budget", "callback", "by hand"])
def test_a_short_solve_ends_in_double_precision(end, monkeypatch):
    monkeypatch.setattr(precision, "_FROM", 0)
    blur, y = lp.datasets.gaussian_blur((32, 32), 0.5), blurred(32)[1]
    solver = BregmanProximalGradient([lp.DiscrepancyCallback(1.0)] if end == "callback" else None)
    solver.budget = 4 if end == "budget" else None
    problem = pp.L2(Op=blur, b=y), pp.L1(0.01), 0 * y
    if end == "by hand":
        x = solver.step(*solver.step(*solver.setup(*problem, method="fourier")))[0]
    else:
        rule = {"niter": dict(niter=5), "tol": dict(tol=1e-2)}.get(end, {})
        x = solver.solve(*problem, method="fourier", **rule)[0]
    assert solver.iiter > 0
    assert np.mean((x == x.astype("f4"))[x != 0]) < 0.01


@pytest.mark.parametrize("solve", ["solver", "restore"])
@pytest.mark.parametrize(
    ("is_terminal", "delay", "options", "is_drawn"),
    [
        (True, 0, {}, True),
        (True, 0, {"show": False}, False),
        (False, 0, {}, False),
        (True, 1e9, {}, False),
    ],
)
def test_a_bar_appears_unasked(solve, is_terminal, delay, options, is_drawn, monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    blur, y = blurred(16)
    if solve == "solver":
        lp.BregmanProximalGradient(pp.L2(Op=blur, b=y), pp.L1(0.01), 0 * y, niter=5, **options)
    else:
        lp.restore(y, blur, "tv", **options)
    printed = capsys.readouterr()
    assert (bool(printed.err), printed.out) == (is_drawn, "")


@pytest.mark.parametrize("method", ["fourier", "primal-dual"])
def test_a_self_tuning_solve_only_probes_a_stock_convolution(method, monkeypatch):
    calls, stock = [], pylops.signalprocessing.ConvolveND._matvec
    psf = np.outer(np.hanning(7), np.hanning(7))
    blur = pylops.signalprocessing.Convolve2D((32, 32), psf, offset=(3, 3))
    fit = lp.Modular(1.5, blur, blur.matvec(np.random.default_rng(0).random(1024)))
    monkeypatch.setattr(
        pylops.signalprocessing.ConvolveND, "_matvec", lambda *a: calls.append(0) or stock(*a)
    )
    BregmanPrimalDual().solve(fit, pp.L1(0.1), None, np.zeros(1024), niter=60, method=method)
    assert 0 < len(calls) < 10

"""State that must not be shared, and containers that must be read."""

import copy
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pylops
import pyproximal as pp
import pytest
from helpers import lasso
from numpy.testing import assert_allclose, assert_array_equal

import pyproximal_lpvar as lp
from pyproximal_lpvar._numerics import threads
from pyproximal_lpvar.optimization import cls_primal, cls_primaldual

solve = lp.BregmanProximalGradient
M, B, X = lasso()


@pytest.mark.parametrize("make", [np.array, lambda v: np.array(v, float), np.ma.array, pd.Series])
def test_data_changed_in_place(make):
    b, weight = make([2, 2, 2]), make([1, 1, 1])
    f, g, zero = lp.Modular(2.0, b=b), lp.BregmanL1(weight), np.zeros(3)
    assert_allclose([*solve(f, g, zero), f(zero)], [1, 1, 1, 6], rtol=1e-5)
    b[0], weight[0] = 12, 4
    assert_allclose([*solve(f, g, zero), f(zero)], [8, 1, 1, 76], rtol=1e-5)
    f.b[1] = 3
    assert_allclose(f.prox(zero, 1.0), [6, 1.5, 1])


def test_a_mask_and_a_matrix_changed_in_place():
    b, A = np.ma.array([1.0, 3.0], mask=[0, 0]), np.array([[1], [1]])
    f = lp.Modular(2, A, b)
    assert_allclose(solve(f, None, [0]), 2)
    b[1], A[0] = np.ma.masked, 4
    assert_allclose(solve(f, None, [0]), 0.25)


def running(kind):
    blur = lp.datasets.gaussian_blur(40, 1.0)
    if kind in ("primal-dual", "chambolle-pock"):
        solver, steps = (
            cls_primaldual.BregmanPrimalDual(),
            {} if kind[0] == "p" else dict(tau=0.5, mu=0.5),
        )
        return solver, solver.setup(pp.L1(0.1), lp.Modular(1.5, b=B), M, 0 * X, **steps)
    f, g = lp.Modular(2, blur, B), pp.TV((40,), 0.1) if kind == "fourier" else pp.L1(0.1)
    solver = cls_primal.BregmanProximalGradient([pylops.optimization.callback.Callbacks()])
    return solver, solver.setup(f, g, 0 * B, tau=0.5 if kind == "forward-backward" else None)


@pytest.mark.parametrize(
    "kind", ["accelerated", "forward-backward", "fourier", "primal-dual", "chambolle-pock"]
)
def test_a_copy_of_a_solver_runs_on_its_own(kind):
    first, iterates = running(kind)
    iterates = first.run(*iterates, niter=3)
    copies = copy.deepcopy(first), pickle.loads(pickle.dumps(first))
    results = [second.run(*iterates, niter=40)[0] for second in copies]
    assert (first.method, first.iiter, copies[0].iiter, copies[1].iiter) == (kind, 3, 40, 40)
    assert_allclose(results, [first.run(*iterates, niter=40)[0]] * 2, atol=1e-12)


def test_one_functional_shared_by_threads():
    A, b, _ = lasso(m=300, n=200)
    points, f = np.random.default_rng(1).standard_normal((16, 200)), lp.Modular(2.0, A, b)
    expected = np.linalg.solve(np.eye(200) + A.T @ A, (points + A.T @ b).T).T
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(lambda v: f.prox(v, 1.0), points)), expected, atol=1e-8)


def test_a_solve_at_interpreter_exit():
    code = (
        "import atexit, numpy as np, pyproximal_lpvar as lp; b = np.arange(3e5);"
        "run = lambda: print(lp.BregmanProximalGradient(lp.Modular(2, b=b), None, 0 * b, 1, 1)[7]);"
        "run(); atexit.register(run)"
    )
    env = {**os.environ, "OMP_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=env, timeout=300
    )
    assert done.stdout.split() == ["7.0", "7.0"], done.stderr


def test_lists_of_masked_rows():
    rows = [np.ma.array([1.0, 1e6], mask=[0, 1]), [3.0, np.ma.masked]]
    for f in (lp.Modular(2.0, b=[rows, rows]), pp.L2(b=[rows, rows])):
        assert_allclose(solve(f, None, np.zeros((2, 2, 2))), [[[1, 0], [3, 0]]] * 2, atol=1e-6)


def test_pandas_columns_and_frames():
    f = lp.Modular(
        pd.Series([2] * 40, dtype="Int64"), pd.DataFrame(M), pd.Series(B, dtype="Float64")
    )
    g = lp.BregmanL1(pd.Series([0.1] * 20, index=range(5, 25)))
    assert_allclose(solve(f, g, pd.Series(0 * X)), X, atol=1e-6)
    with pytest.raises(ValueError, match="b has 1 NaN"):
        lp.Modular(2, b=pd.DataFrame({"a": [1, None], "b": [2, 3]}, dtype="Int64"))


def test_restore_reads_them_too():
    y = np.arange(24) // 12 + 0.1 * np.random.default_rng(0).standard_normal((24, 24))
    masked = np.ma.array(np.where(np.eye(24), 1e9, y), mask=np.eye(24))
    for given, plain in ((pd.DataFrame(y).astype("Float64"), y), (list(masked), masked)):
        assert_array_equal(lp.restore(given, prior="tv").x, lp.restore(plain, prior="tv").x)


@pytest.mark.parametrize("Op", [None, "blur"])
def test_results_do_not_depend_on_the_thread_count(Op, monkeypatch):
    x = np.random.default_rng(0).standard_normal(2 * threads.THREADED)
    Op, options = Op and lp.datasets.gaussian_blur((512, 1024), 1.0), {"niter": 8} if Op else {}
    results = []
    for count in (1, 3):
        monkeypatch.setenv("OMP_NUM_THREADS", str(count))
        assert threads.thread_count() == count
        results.append(solve(lp.Modular(1.5, Op, x), pp.L1(), 0 * x, p=1.5, **options))
    assert_array_equal(*results)

"""Each tuned kernel against its plain formula, on one block and on threads."""

import numpy as np
import pyproximal as pp
import pytest
from helpers import j, rho, soft
from numpy.testing import assert_allclose, assert_array_equal

import pyproximal_lpvar as lp
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics import kernels, threads
from pyproximal_lpvar._numerics.modular import ModularKernel


@pytest.fixture(params=[50, threads.THREADED + 77])
def arrays(request):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, request.param))
    a[::3] = 0
    return a, b, rng.choice([1.2, 1.7, 2], a.size), rng.uniform(0.5, 2, a.size)


def test_linear_kernels(arrays):
    a, b, p, w = arrays
    assert_allclose(kernels.inner(a + 1j * p, b + 1j * w), a @ b + p @ w)
    assert_allclose(kernels.difference_inner(a, b, p, w), (a - b) @ (p - w))
    assert_allclose(kernels.squared_distance(a, b, w), np.sum((a - b) ** 2 / w))
    assert_allclose(kernels.extrapolate(a, b, 0.3), a + 0.3 * (a - b))
    assert_allclose(kernels.difference(a, b), a - b)
    assert_allclose(kernels.descend(a, b, w), a - w * b)


@pytest.mark.parametrize("kind", ["map", "halves", "constant", "two"])
def test_modular_kernels(arrays, kind):
    a, b, p, w = arrays
    halves = np.where(np.arange(a.size) % 1000 < 500, 2, 1.4)
    p = {"map": p, "halves": halves, "constant": 1.3, "two": 2.0}[kind]
    a = a + b * (kind == "halves")  # long runs without zeros
    modular = ModularKernel(p, w, 3.0)
    value, gradient = modular.value_and_gradient(a)
    assert_allclose([value, modular.value(a)], 3 * rho(a / w, p))
    assert_allclose(gradient, 3 * j(a / w, p) / w)
    assert_allclose(modular.inverse(gradient), a)
    assert_allclose(modular.conjugate(gradient), a @ gradient - value)
    assert_allclose(modular.curvature(abs(b)), 3 * (p - 1) * abs(b / w) ** (p - 2) / w**2)


def test_metric_step(arrays):
    a, b, _, w = arrays
    penalty = lp.as_bregman(pp.L1(0.4))._for_solver(Layout.of(a, "x"), a)
    u, moved, value = penalty.metric_step(a, b, 0.5, 2.0, w)
    assert_allclose(u, soft(a - 0.5 * w * b, 0.4 * w), atol=1e-15)
    assert_allclose([moved, value], [np.sum((u - a) ** 2 / w), 0.4 * abs(u).sum()])


def test_results_do_not_depend_on_the_thread_count(monkeypatch):
    x = np.random.default_rng(0).standard_normal(2 * threads.THREADED)
    results = []
    for count in (1, 3):
        monkeypatch.setenv("OMP_NUM_THREADS", str(count))
        assert threads.thread_count() == count
        results.append(lp.BregmanProximalGradient(lp.Modular(1.5, b=x), pp.L1(), 0 * x, p=1.5))
    assert_array_equal(*results)

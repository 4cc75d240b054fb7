"""Each tuned kernel against its plain formula, on one block and on many, plain and compiled."""

import subprocess
import sys
from types import SimpleNamespace

import mpmath
import numpy as np
import pyproximal as pp
import pytest
from helpers import j, rho, soft
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics import blocks, kernels
from pyproximal_lpvar._numerics.modular import ModularKernel


@pytest.fixture(params=[(50, "1"), (blocks.COMPILED + 77, "0"), (blocks.COMPILED + 77, "1")])
def arrays(request, monkeypatch):
    monkeypatch.setenv(blocks.SWITCH, request.param[1])
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, request.param[0]))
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


def twins(rng, dtype):
    """For each compiled kernel, a call that reaches it and returns all that it writes."""
    n = blocks.COMPILED + 78
    a, b, c = rng.standard_normal((3, n)).astype(dtype)
    a[::3], a[:600] = 0, 0
    w, p = rng.uniform(0.5, 2, n).astype(dtype), rng.choice([1, 1.1, 1.7, 2, 3], n).astype(dtype)
    boxed = lp.BregmanL1(w, c, -1.0, w)._for_solver(Layout.of(a, "x"), a)

    def moving(step):
        dual = b.copy()
        return *step(dual), dual

    def dual_step(kernel, shift=0.0, rows=(-1,)):
        return moving(lambda y: kernel.dual_step(y.reshape(rows), a.reshape(rows), 0.7, 1.8, shift))

    return {
        "extrapolate": lambda: [kernels.extrapolate(a, b, 0.3)],
        "descend": lambda: [kernels.descend(a, b, w)],
        "relax": lambda: moving(lambda dual: [kernels.relax(dual, a, 1.8)]),
        "difference_dot": lambda: [kernels.difference_inner(a, b, a, c)],
        "signed_power": lambda: [ModularKernel(p + 0.1, w, 3.0).gradient(a)],
        "value_and_gradient": lambda: ModularKernel(p + 0.1, w, 3.0).value_and_gradient(a),
        "shrink": lambda: [boxed.prox(a, 0.4)],
        "metric_step": lambda: boxed.metric_step(a, b, 0.5, 2.0, w),
        "split_step": lambda: moving(lambda dual: boxed.split_step(a, dual, 0.7, 1.8, 2.0)),
        "quadratic_dual_step": lambda: dual_step(ModularKernel(2.0, w), c),
        "clipped_dual_step": lambda: dual_step(ModularKernel(1.0, w), c),
        "ball_dual_step": lambda: dual_step(ModularKernel(1.0, 1.0, 0.8), rows=(2, -1)),
        "modular_prox": lambda: [
            ModularKernel(p, w, np.abs(a[::-1])).prox(a, 0.7, dual) for dual in (False, True)
        ],
        "simplex": lambda: [kernels.onto_simplex(a.reshape(2, -1), 1.5)],
    }


@pytest.mark.parametrize("name", twins(np.random.default_rng(0), "f8"))
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_each_compiled_kernel_equals_its_twin(name, dtype, monkeypatch):
    compiled, calls = pytest.importorskip("pyproximal_lpvar._numerics.compiled"), []
    kernel, call = getattr(compiled, name), twins(np.random.default_rng(0), dtype)[name]
    spy = SimpleNamespace(**{name: lambda *args: calls.append(1) or kernel(*args)})
    monkeypatch.setattr(blocks, "_module", lambda: spy)
    monkeypatch.setenv(blocks.SWITCH, "0")
    plain = call()
    assert not calls
    monkeypatch.delenv(blocks.SWITCH)
    tolerance = 1e-11 if dtype == "f8" else 2e-5
    for ours, twin in zip(call(), plain, strict=True):
        assert_allclose(ours, twin, rtol=tolerance, atol=tolerance)
    assert calls


def test_the_compiled_power_against_mpmath():
    elementary = pytest.importorskip("pyproximal_lpvar._numerics.elementary")
    rng = np.random.default_rng(0)
    for x, p in zip(10 ** rng.uniform(-20, 20, 200), rng.uniform(0.05, 3, 200), strict=True):
        assert elementary.power(x, p) == pytest.approx(float(mpmath.mpf(x) ** p), rel=3e-14, abs=0)
    assert (elementary.power(0.0, 0.3), elementary.power(np.inf, 0.3)) == (0, np.inf)
    assert np.isnan(elementary.power(np.nan, 0.3))


def test_a_small_solve_compiles_nothing():
    code = (
        "import sys, pyproximal_lpvar as lp; p = lp.datasets.mixed_signal();"
        "lp.BregmanProximalGradient(p.f, p.g, p.x0);"
        "sys.exit('pyproximal_lpvar._numerics.compiled' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=300).returncode == 0

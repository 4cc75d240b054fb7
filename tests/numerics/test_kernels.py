"""Each tuned kernel against its plain formula, on one block and on many, plain and compiled."""

import os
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
from pyproximal_lpvar._numerics import blocks, dual_steps, kernels
from pyproximal_lpvar._numerics.modular import ModularKernel
from pyproximal_lpvar._numerics.stencil import Stencil

MANY = 4 * blocks.BLOCK


@pytest.fixture(params=[(50, "1"), (MANY + 77, "0"), (MANY + 77, "1")])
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


def test_linear_kernels_take_complex_arrays(arrays):
    a, b, p, w = arrays
    u, v = a + 1j * p, b + 1j * w
    assert_allclose(kernels.extrapolate(u, v, 0.3), u + 0.3 * (u - v))
    assert_allclose(kernels.descend(u, v, 0.3), u - 0.3 * v)
    assert_allclose(kernels.descend(u, v, w), u - w * v)
    assert_allclose(kernels.difference_inner(u, v, v, 2 * u), np.vdot(u - v, v - 2 * u).real)


def test_the_dual_step_of_a_split_variable(arrays):
    model, scaled, x, _ = arrays
    force, moved = x.copy(), scaled.copy()
    blocks.blockwise(dual_steps.split, force, moved, model, 0.7, 1.8)
    assert_allclose(force, 0.7 * (scaled + 2 * (model - x)), atol=1e-14)
    assert_allclose(moved, scaled + 1.8 * (model - x), atol=1e-14)


@pytest.mark.parametrize("rows", [1, 2, 5, 8, 9])
def test_the_projection_onto_a_simplex_is_a_common_shift(rows):
    x = np.random.default_rng(rows).normal(0, 2, (rows, 40)).round(1)
    u = kernels.onto_simplex(x, 1.5)
    assert_allclose(u.sum(axis=0), 1.5)
    assert_allclose(u, np.maximum(x - (x - u).max(axis=0), 0), atol=1e-14)


def test_metric_step(arrays):
    a, b, _, w = arrays
    penalty = lp.as_bregman(pp.L1(0.4))._for_solver(Layout.of(a, "x"), a)
    u, moved, value = penalty.metric_step(a, b, 0.5, 2.0, w)
    assert_allclose(u, soft(a - 0.5 * w * b, 0.4 * w), atol=1e-15)
    assert_allclose([moved, value], [np.sum((u - a) ** 2 / w), 0.4 * abs(u).sum()])


def twins(rng, dtype):
    """For each compiled kernel, a call that reaches it and returns all that it writes."""
    n = MANY + 78
    a, b, c = rng.standard_normal((3, n)).astype(dtype)
    a[::3], a[:600] = 0, 0
    w, p = rng.uniform(0.5, 2, n).astype(dtype), rng.choice([1, 1.1, 1.7, 2, 3], n).astype(dtype)
    boxed = lp.BregmanL1(w, c, -1.0, w)._for_solver(Layout.of(a, "x"), a)

    def moving(step):
        dual = b.copy()
        return *step(dual), dual

    def dual_step(kernel, shift=0.0, rows=(-1,)):
        return moving(lambda y: kernel.dual_step(y.reshape(rows), a.reshape(rows), 0.7, 1.8, shift))

    def split_step(scaled):
        blocks.blockwise(dual_steps.split, force := c.copy(), scaled, a, 0.7, 1.8)
        return [force]

    taps = [(0.5, np.s_[1:4, 0:28, 2:62]), (-2.0, np.s_[0:3, 3:31, 0:60])]
    stencil = Stencil(taps, np.s_[0:3, 1:29, 3:63], ((3, 30, 64), (4, 32, 70)))

    def stencil_step(step):
        arrays = b[:5760].reshape(3, 30, 64).copy(), c[:8960].reshape(4, 32, 70).copy()
        step(*arrays)
        return arrays

    return {
        "extrapolate": lambda: [kernels.extrapolate(a, b, 0.3)],
        "descend": lambda: [kernels.descend(a, b, w)],
        "relax": lambda: moving(lambda dual: [kernels.relax(dual, a, 1.8)]),
        "difference_dot": lambda: [kernels.difference_inner(a, b, a, c)],
        "signed_power": lambda: [ModularKernel(p + 0.1, w, 3.0).gradient(a)],
        "value_and_gradient": lambda: ModularKernel(p + 0.1, w, 3.0).value_and_gradient(a),
        "shrink": lambda: [boxed.prox(a, 0.4)],
        "metric_step": lambda: boxed.metric_step(a, b, 0.5, 2.0, w),
        "split_dual_step": lambda: moving(split_step),
        "apply_stencil": lambda: stencil_step(stencil.apply),
        "add_stencil_adjoint": lambda: stencil_step(stencil.add_adjoint),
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
    monkeypatch.setenv(blocks.SWITCH, "1")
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


def test_a_short_script_compiles_nothing():
    code = (
        "import sys, numpy as np, pyproximal as pp, pyproximal_lpvar as lp;"
        "p = lp.datasets.mixed_signal(); lp.BregmanProximalGradient(p.f, p.g, p.x0);"
        "y = np.random.default_rng(0).random(300**2);"
        "lp.BregmanProximalGradient(pp.L2(b=y), pp.TV((300, 300), 0.1), 0 * y, niter=100);"
        "sys.exit('pyproximal_lpvar._numerics.compiled' in sys.modules)"
    )
    env = {name: value for name, value in os.environ.items() if name != blocks.SWITCH}
    assert subprocess.run([sys.executable, "-c", code], timeout=300, env=env).returncode == 0


@pytest.mark.parametrize(("ahead", "plain_calls"), [(0, 50), (49, 50), (50, 11)])
def test_a_kernel_is_compiled_once_enough_work_is_done_or_sure(ahead, plain_calls, monkeypatch):
    x, calls = np.ones(blocks.COMPILED), []
    spy = SimpleNamespace(descend=lambda *_: calls.append(1))
    monkeypatch.setattr(blocks, "_module", lambda: spy)
    monkeypatch.setattr(blocks, "_PAYS", 50 * x.size)
    monkeypatch.delenv(blocks.SWITCH, raising=False)
    with blocks.expecting(ahead):
        for _ in range(60):
            kernels.descend(x, x, 0.5)
        kernels.descend(x, x, x)  # a map of steps would need another compilation
    assert len(calls) == 60 - plain_calls

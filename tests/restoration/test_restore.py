"""The interface of `restore`."""

import cvxpy as cp
import matplotlib.pyplot
import numpy as np
import pylops
import pyproximal as pp
import pytest
import skimage
from helpers import cvx_modular, cvx_solve
from numpy.testing import assert_allclose, assert_array_equal
from pyproximal.optimization.primaldual import PrimalDual
from scipy import ndimage

import pyproximal_lpvar as lp

priors = pytest.mark.parametrize("prior", ["sparse", "tv"])


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def degraded(prior, size=48, seed=0):
    rng = np.random.default_rng(seed)
    if prior == "tv":
        truth = skimage.transform.resize(skimage.data.camera(), (size, size))
    else:
        truth = (rng.random((size, size)) < 0.02) * rng.uniform(2, 4, (size, size))
    Op = lp.datasets.gaussian_blur(truth.shape, 1.0)
    right = np.arange(size) >= size // 2
    y = Op @ truth + np.where(right, 0.004, 0.03) * rng.standard_normal(truth.shape)
    hit = right & (rng.random(truth.shape) < 0.15)
    y[hit] = rng.uniform(-1, 2, hit.sum())
    return truth, Op, y


@priors
def test_restore_beats_a_tuned_l1_fit(prior):
    truth, Op, y = degraded(prior)
    n, data = y.size, pp.L1(g=y.ravel())
    stack = pylops.VStack([Op, 0.25 * pylops.Gradient(y.shape, kind="forward")])

    def rival(weight):
        if prior == "sparse":
            return PrimalDual(pp.L1(weight), data, Op, np.zeros(n), 0.5, 1.9, niter=500)
        g = pp.VStack([data, pp.L21(2, 4 * weight)], nn=[n, 2 * n])
        return PrimalDual(pp.Box(), g, stack, np.zeros(n), 0.05, 13, niter=500)

    best = min(error(rival(weight), truth.ravel()) for weight in (0.03, 0.06, 0.12, 0.25, 0.5))
    assert error(lp.restore(y, Op, prior).x, truth) < best


@priors
@pytest.mark.parametrize("p", [1, 1.5])
def test_with_everything_fixed_it_solves_the_stated_problem(prior, p):
    rng, u = np.random.default_rng(0), cp.Variable(14)
    A, y = 3 * lp.datasets.gaussian_blur(14, 0.7).todense(), rng.standard_normal(14)
    penalty = cp.norm1(u if prior == "sparse" else cp.diff(u))
    objective = cvx_modular((A @ u - y) / 0.5, p) + 2 * penalty
    least, _ = cvx_solve(objective, u, [u >= -0.2])
    u.value = lp.restore(y, A, prior, p=p, scale=0.5, weight=2, lower=-0.2).x
    assert u.value.min() >= -0.2
    assert objective.value == pytest.approx(least, rel=3e-3)


@priors
def test_same_answer_again_and_in_any_units(prior):
    _, Op, y = degraded(prior, 24)
    first = lp.restore(y, Op, prior)
    assert_array_equal(lp.restore(y, Op, prior).x, first.x)
    assert_array_equal(lp.restore(y.ravel(), Op, prior).x, first.x)
    for unit, gain in ((1e-9, 1), (1e9, 1e-3)):
        other = lp.restore(unit * y, gain * Op, prior)
        assert error(other.x * gain / unit, first.x) < 1e-4
        assert_allclose(other.scale / unit, first.scale, rtol=1e-3)
        assert other.weight * unit / gain == pytest.approx(first.weight, rel=1e-4)
    again = lp.restore(y, Op, prior, weight=first.weight, p=first.p, scale=first.scale)
    assert error(again.x, lp.restore(y, Op, prior, debias=False).x) < 0.02


@priors
def test_masked_data_and_float32(prior):
    truth, Op, y = degraded(prior, 32)
    mask = np.random.default_rng(1).random(y.shape) < 0.1
    holes, junk = (np.ma.array(np.where(mask, v, y), mask=mask, dtype="f4") for v in (np.nan, 1e9))
    result = lp.restore(holes, Op, prior, lower=0)
    assert_array_equal(lp.restore(junk, Op, prior, lower=0).x, result.x)
    assert {a.dtype for a in (result.x, result.p, result.scale)} == {np.dtype("f4")}
    assert result.x.min() >= 0
    assert error(result.x, truth) < 0.15


@priors
@pytest.mark.parametrize("shape", [(120,), (24, 24), (10, 10, 10)])
@pytest.mark.parametrize("blurred", [False, True])
@pytest.mark.parametrize("kind", ["zero", "constant", "noise-free", "complex"])
def test_plain_data_get_a_sensible_answer(prior, shape, blurred, kind):
    truth = np.full(shape, 3.0 * (kind == "constant"))
    if kind in ("noise-free", "complex"):
        truth[(slice(4, 5 if prior == "sparse" else 9),) * len(shape)] = 2
        truth = truth * 1j if kind == "complex" else truth
    Op = lp.datasets.gaussian_blur(shape, 0.8) if blurred else None
    result = lp.restore(Op @ truth if blurred and kind != "constant" else truth, Op, prior)
    if blurred and kind == "constant":
        inside = lp.restore(truth, Op, prior, boundary="zero", background=0)
        assert error(Op @ inside.x, truth) < 0.05
    assert np.linalg.norm(result.x + result.background - truth) <= 0.1 * np.linalg.norm(truth)
    assert 0 < result.weight < np.inf


@priors
def test_a_real_model_with_complex_data(prior):
    truth, Op = 1.0 * (abs(np.arange(200) - 80) < 4), pylops.signalprocessing.FFT(200, real=True)
    x = lp.restore(Op @ truth + 0.005 * np.random.default_rng(0).standard_normal(101), Op, prior).x
    assert x.dtype == float
    assert error(x, truth) < 0.05


@pytest.mark.parametrize("rows", [None, 120, 400])
def test_sparse_denoising_and_random_matrices(rows):
    rng = np.random.default_rng(0)
    truth = 1.0 * (np.arange(200) % 25 == 3)
    A = rng.standard_normal((rows, 200)) / rows**0.5 if rows else None
    clean = A @ truth if rows else truth
    x = lp.restore(clean + 0.02 * rng.standard_normal(clean.size), A).x
    assert error(x, truth) < 0.08  # the data's own error is 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(y=np.arange(5)), "too small to estimate noise"),
        (dict(y=np.full(40, np.nan)), "40 NaN"),
        (dict(y=np.ma.masked_all(40)), "all 40 samples"),
        (dict(prior="l2"), "'sparse' or 'tv'"),
        (dict(psf=[1.0, 2.0], boundary="mirror"), "'periodic' or 'unknown'"),
        (dict(boundary="zero"), "needs a psf"),
        (dict(psf=[1.0, np.inf]), "psf.*(finite|inf)"),
        (dict(psf=[0.0, 0.0]), "psf.*zero"),
        (dict(psf=np.ones((3, 3))), "psf.*axes"),
        (dict(psf=[1.0, 2.0], Op=np.eye(40)), "only one"),
        (dict(Op=np.ones(5)), "psf="),
        (dict(y=np.ones((20, 20)), Op=np.ones((5, 5))), "psf="),
        (dict(channel_axis=0), "channel_axis=0"),
        (dict(background="flat"), "background must be"),
        (dict(background=np.ones(7)), r"background has shape \(7,\)"),
        (dict(weight=-1), "weight must be positive"),
        (dict(lower=1, upper=0), "bounds cross"),
        (dict(p=np.ones(7)), r"p has shape \(7,\)"),
        (dict(Op=np.eye(30)), r"y has shape \(40,\)"),
        (dict(Op=np.zeros((40, 40))), "Op .*not zero"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        lp.restore(**dict(y=np.arange(40.0)) | change)


@pytest.mark.parametrize("shape", [(60,), (12, 12), (6, 6, 6)])
def test_plot_and_progress(shape, capsys):
    result = lp.restore(np.random.default_rng(0).random(shape), prior="tv", show=True)
    printed = capsys.readouterr()
    assert "restore: solve" in printed.err
    assert "prior tv" in printed.out
    figure = result.plot()
    titles = [ax.get_title() for ax in figure.axes[:5]]
    assert titles == ["Data", "Exponent p", "Scale", "Restored", "Residual / scale"]
    figure.canvas.draw()
    matplotlib.pyplot.close(figure)


@pytest.mark.parametrize(("density", "ceiling"), [(0.02, 0.03), (0.1, 0.1)])
@pytest.mark.parametrize("share", [0, 0.03])
def test_sharp_wavelets_are_not_taken_for_spikes(density, ceiling, share):
    rng = np.random.default_rng(1)
    truth = rng.laplace(size=(300, 16)) * (rng.random((300, 16)) < density)
    wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(21), f0=45)[0][:, None]
    clean = ndimage.convolve(truth, wavelet, mode="constant")
    y = clean + 0.05 * clean.std() * rng.standard_normal(clean.shape)
    y += (rng.random(y.shape) < share) * rng.normal(0, 8 * clean.std(), y.shape)
    assert error(lp.restore(y, psf=wavelet).x, truth) < ceiling


def test_a_burst_is_set_aside_whole():
    rng = np.random.default_rng(0)
    truth = 1.0 * np.isin(np.arange(200), [30, 95, 170])[:, None] * np.ones(12)
    wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(21), f0=25)[0][:, None]
    y = ndimage.convolve(truth, wavelet, mode="constant") + rng.normal(0, 0.03, truth.shape)
    y[55:67, ::2] += rng.normal(0, 2, (12, 6))
    assert np.mean(lp.restore(y, psf=wavelet).p[55:67, ::2] < 1.5) > 0.9

"""Sparse events: photon counts, cameras, backgrounds and amplitudes."""

import numpy as np
import pytest
import rivals
import scenes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import pyproximal_lpvar as lp
from pyproximal_lpvar.restoration._reading.psf import without_noise

PSF = scenes.point_spread("Gaussian", np.random.default_rng(0))


def stars(shape=(48, 48)):
    rng, x = np.random.default_rng(0), np.zeros(shape)
    x[tuple(rng.integers(6, n - 6, 10) for n in shape)] = rng.uniform(0.5, 1.5, 10)
    return x


def blurred(x, psf=PSF):
    return ndimage.convolve(x, psf, mode="constant")


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("photons", [200, 2000, 30_000])
@pytest.mark.parametrize(("gain", "offset", "read"), [(1, 0, 0), (2.5, 100, 3)])
def test_counts_keep_their_flux(photons, gain, offset, read):
    rng = np.random.default_rng(0)
    counts = rng.poisson(blurred(photons * stars()))
    y = np.round(gain * counts + offset + read * rng.standard_normal(counts.shape))
    result = lp.restore(y.astype(np.uint16), psf=PSF)
    assert result.prior == "sparse"
    assert result.x.sum() == pytest.approx(gain * counts.sum(), rel=0.05)
    assert np.mean(result.background) == pytest.approx(offset, abs=0.3)


@pytest.mark.parametrize(("hot", "most"), [(False, 1.1), (True, 0.5)])
def test_beads_beside_richardson_lucy(hot, most):
    s = scenes.beads(0, 2000, hot=hot, shape=(64, 64))
    rival = rivals.best_richardson_lucy(s, 500)
    assert error(lp.restore(s.y, psf=s.psf).x, s.truth) < most * error(rival, s.truth)


def test_bright_beads_outside_the_frame_stay_outside():
    s = scenes.beads(9, 30_000, hot=True)
    result = lp.restore(s.y, psf=s.psf)
    assert result.boundary == "unknown"
    assert error(result.x, s.truth) < 0.05


def test_a_saturated_sample_is_only_a_bound():
    truth = 20_000 * stars()
    y = np.random.default_rng(0).poisson(blurred(truth)) + 100
    clipped = np.minimum(y, 800)
    assert (clipped - 100).sum() < 0.85 * truth.sum()
    assert lp.restore(clipped, psf=PSF).x.sum() == pytest.approx(truth.sum(), rel=0.05)


def test_a_float32_stack():
    z, xy = signal.windows.gaussian(11, 1.8), signal.windows.gaussian(7, 1)
    psf, truth = np.einsum("i,j,k", z, xy, xy), 3000 * stars((18, 24, 24))
    y = 2 * np.random.default_rng(0).poisson(blurred(truth, psf / psf.sum()) + 1) + 100
    x = lp.restore(y.astype("f4"), psf=psf).x
    assert x.dtype == "f4"
    assert error(x, 2 * truth) < 0.1


@pytest.mark.parametrize("slope", [0, 0.004])
@pytest.mark.parametrize("told", [False, True])
def test_a_background_costs_little(slope, told):
    truth, ramp = stars(), 0.5 + slope * np.indices((48, 48))[1]
    y = blurred(truth) + 0.002 * np.random.default_rng(0).standard_normal(truth.shape)
    plain = lp.restore(y, psf=PSF, lower=0)
    raised = lp.restore(y + ramp, psf=PSF, lower=0, background=ramp if told else "auto")
    assert plain.background == 0
    assert_allclose(np.broadcast_to(raised.background, ramp.shape), ramp, atol=1e-3)
    assert error(raised.x, truth) < 1.25 * error(plain.x, truth)


def test_a_missing_background_draws_a_warning():
    y = blurred(stars()) - 0.5 + 0.002 * np.random.default_rng(0).standard_normal((48, 48))
    with pytest.warns(UserWarning, match="cannot fit.*background"):
        lp.restore(y, None, "sparse", psf=PSF, lower=0, background=0)


def test_debias_is_on_unless_the_weight_is_fixed():
    truth = stars()
    y = blurred(truth) + 0.003 * np.random.default_rng(0).standard_normal(truth.shape)
    free = lp.restore(y, psf=PSF)
    default, off, on = (
        lp.restore(y, psf=PSF, weight=10 * free.weight, debias=debias).x
        for debias in (None, False, True)
    )
    assert_array_equal(default, off)
    assert off.sum() < 0.9 * truth.sum()
    assert_allclose([free.x.sum(), on.sum()], truth.sum(), rtol=0.03)


def test_close_events_of_opposite_sign_are_not_pushed_apart():
    psf, truth = signal.windows.gaussian(25, 2.6), np.zeros(400)
    truth[[60, 130, 200, 203, 300]] = 1, -0.7, 0.6, -0.55, 0.8
    y = blurred(truth, psf / psf.sum()) + 7e-4 * np.random.default_rng(0).standard_normal(400)
    assert_allclose(lp.restore(y, psf=psf).x, truth, atol=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_sparse_data_keep_the_sparse_prior(seed):
    problem = lp.datasets.mixed_signal(seed)
    result = lp.restore(problem.y, problem.Op)
    assert result.prior == "sparse"
    assert error(result.x, problem.truth) < 0.05


@pytest.mark.parametrize("margin", [0, 20])
def test_a_measured_psf_loses_its_offset(margin):
    s, rng = scenes.beads(0, 5000, camera=True, shape=(64, 64)), np.random.default_rng(0)
    photons = rng.poisson(1e5 * np.pad(s.psf, margin))
    measured = np.round(2 * photons + rng.normal(100, 3, photons.shape)).astype(np.uint16)
    assert lp.restore(s.y, psf=measured).x.sum() == pytest.approx(s.truth.sum(), rel=0.03)


def test_a_computed_psf_keeps_its_rim():
    squares = np.hypot(*np.ogrid[-7:8, -7:8]) ** 2
    wings = [np.exp(-squares / width) for width in (4, 30, 200)] + [(1 + squares / 6) ** -1.5]
    for psf in (np.ones((9, 9)), wings[0] + 0.01, *wings, *(np.round(255 * w) for w in wings)):
        assert np.array_equal(without_noise(psf), psf)


def test_a_frame_without_events_is_a_picture():
    rng = np.random.default_rng(0)
    sky = 5 + np.linspace(0, 1, 48) + np.zeros((48, 1))
    x = lp.restore(sky + 0.1 * rng.standard_normal(sky.shape), psf=np.ones((5, 5))).x
    assert np.std(x - sky) < 0.05
    assert x.mean() == pytest.approx(5.5, abs=0.02)


def test_barely_visible_beads_do_not_count_the_offset_as_flux():
    s = scenes.beads(0, 60, camera=True, shape=(64, 64))
    assert 0.3 < lp.restore(s.y, psf=s.psf).x.sum() / s.truth.sum() < 1.2


@pytest.mark.parametrize(
    ("seed", "photons", "shape"),
    [(2002, 200, (96, 96)), (2010, 30_000, (96, 96)), (2005, 2000, (24, 40, 40))],
)
def test_beads_on_an_offset_leave_it_out_of_their_flux(seed, photons, shape):
    s = scenes.beads(seed, photons, camera=True, shape=shape)
    assert lp.restore(s.y, psf=s.psf).x.sum() == pytest.approx(s.truth.sum(), rel=0.1)


def test_a_few_spikes_without_noise_are_no_photons():
    y = np.zeros(400)
    y[[50, 170, 300]] = 0.5, 0.7, 1
    assert_allclose(lp.restore(y).x, y, atol=0.01)

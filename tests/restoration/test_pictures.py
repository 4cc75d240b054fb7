"""Frames that are cut from a larger scene, colour, and the choices that the data make."""

import numpy as np
import pylops
import pytest
import rivals
import scenes
import skimage
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import pyproximal_lpvar as lp
from pyproximal_lpvar.restoration._reading.blur import BOUNDARIES, Blur, CachedBlur


def convolution(shape, psf):
    return pylops.signalprocessing.Convolve2D(shape, psf, offset=[k // 2 for k in psf.shape])


@pytest.mark.parametrize("blur", scenes.PSFS)
@pytest.mark.parametrize("noise", ["Gaussian", "mixed"])
def test_with_only_a_psf_it_beats_tuned_tv(blur, noise):
    s = scenes.picture(1, "astronaut", blur, noise, size=64)
    result = lp.restore(s.y, psf=s.psf)
    assert (result.prior, result.boundary) == ("frame", "unknown")
    assert s.psnr(result.x) > max(s.psnr(s.y) + 2.5, s.psnr(rivals.tuned_tv(s)))


def test_a_pylops_convolution_gets_the_same_borders():
    s = scenes.picture(2, "camera", "motion", "Gaussian", 0.01, size=64)
    result = lp.restore(s.y, convolution(s.y.shape, s.psf), "tv")
    assert result.boundary == "unknown"
    assert s.psnr(result.x) == pytest.approx(
        s.psnr(lp.restore(s.y, None, "tv", psf=s.psf).x), abs=0.1
    )
    assert s.psnr(result.x) > s.psnr(s.y) + 2.5


@pytest.mark.parametrize(("shape", "level"), [((10, 24, 24), 0.03), ((14, 20, 20), 0.06)])
def test_a_noisy_stack_that_is_cut_from_a_volume_gets_a_margin(shape, level):
    rng, psf = np.random.default_rng(40), ndimage.gaussian_filter(np.pad([[[1.0]]], 3), 1.0)
    volume = 15 * ndimage.gaussian_filter(1.0 * (rng.random(np.add(shape, 6)) < 0.01), 1.5)
    y = signal.convolve(volume, psf, "valid") + level * rng.standard_normal(shape)
    result, truth = lp.restore(y, psf=psf), volume[3:-3, 3:-3, 3:-3]
    assert result.boundary == "unknown"
    assert np.linalg.norm(result.x - truth) < 0.7 * np.linalg.norm(y - truth)


@pytest.mark.parametrize(("boundary", "mode"), [("zero", "constant"), ("periodic", "wrap")])
@pytest.mark.parametrize("prior", ["tv", "sparse"])
def test_known_borders_are_recognised(boundary, mode, prior):
    rng = np.random.default_rng(0)
    truth, psf = scenes.cut("camera", 64, rng), scenes.point_spread("disc", rng)
    if prior == "sparse":
        truth = np.zeros((64, 64))
        truth[[0, 30, 63, 20], [10, 1, 40, 30]] = 20
    y = ndimage.convolve(truth, psf, mode=mode) + 0.01 * rng.standard_normal(truth.shape)
    found, told = (lp.restore(y, None, prior, psf=psf, boundary=b) for b in ("auto", boundary))
    assert found.boundary == boundary
    assert np.linalg.norm(found.x - truth) < 1.05 * np.linalg.norm(told.x - truth) + 0.05


@pytest.mark.parametrize("stretch", [0.85, 1.15])
def test_a_slightly_wrong_psf_still_helps(stretch):
    s = scenes.picture(3, "camera", "Gaussian", "Gaussian", size=64)
    psf = scenes.point_spread("Gaussian", np.random.default_rng(3), stretch)
    assert s.psnr(lp.restore(s.y, psf=psf).x) > s.psnr(s.y) + 0.5


@pytest.mark.filterwarnings("ignore:the model cannot fit")
def test_the_scale_answers_to_a_psf_error_above_the_noise():
    s = scenes.picture(5, "astronaut", "motion", "Gaussian", 0.003, size=96)
    assert lp.restore(s.y, psf=s.psf).scale.max() < 3 * s.level
    psf = scenes.point_spread("motion", np.random.default_rng(5), 1.15)
    result, trusting = lp.restore(s.y, psf=psf), lp.restore(s.y, psf=psf, p=2, scale=s.level)
    assert result.scale.max() > 6 * s.level
    assert s.psnr(result.x) > max(s.psnr(s.y), s.psnr(trusting.x)) + 1.5
    assert s.psnr(result.x) > s.psnr(s.y) + 5.5
    # The automatic bound removes some of the ringing too. Without it, the scale must do all.
    found = lp.restore(s.y, psf=psf, lower=None)
    told = lp.restore(s.y, psf=psf, lower=None, p=2, scale=s.level)
    assert min(s.psnr(result.x), s.psnr(found.x)) > max(s.psnr(s.y), s.psnr(told.x)) + 2


def test_a_really_shaken_picture_does_not_ring_to_its_borders():
    y = skimage.data.clock()[70:240] / 255
    x = lp.restore(y, psf=np.ones((1, 37))).x
    wall = np.s_[:, np.r_[:80, 340:400]]
    assert np.abs(x - y)[wall].max() < 0.04
    assert (
        np.abs(np.diff(x[80])).max() > 5 * np.abs(np.diff(ndimage.gaussian_filter(y, 1)[80])).max()
    )


def test_integer_data_and_a_psf_in_counts_at_the_size_of_the_frame():
    s = scenes.picture(4, "camera", "motion", "Gaussian", 0.01, size=64)
    y, half = np.round(200 * s.y + 20).astype(np.uint8), len(s.psf) // 2
    stored = np.pad(5000 * s.psf, (32 - half, 31 - half))
    x = lp.restore(y, psf=stored).x
    assert_allclose(x, lp.restore(y.astype(float), psf=s.psf).x, atol=0.5)
    assert s.psnr((x - 20) / 200) > s.psnr(s.y) + 2.5


@pytest.mark.parametrize("blur", [None, "Gaussian"])
@pytest.mark.parametrize("prior", ["tv", "frame"])
def test_colours_are_better_together_on_any_axis(blur, prior):
    s = scenes.picture(0, "astronaut", blur, "Gaussian", 0.05, size=48, colour=True)
    together = lp.restore(s.y, None, prior, psf=s.psf, channel_axis=-1).x
    apart = np.stack([lp.restore(s.y[..., c], None, prior, psf=s.psf).x for c in range(3)], -1)
    assert s.psnr(together) > s.psnr(apart)
    for axis in (0, 1):
        moved = lp.restore(np.moveaxis(s.y, -1, axis), None, prior, psf=s.psf, channel_axis=axis)
        assert_array_equal(np.moveaxis(moved.x, axis, -1), together)


@pytest.mark.parametrize(
    ("psf", "axis"), [(None, -1), (np.ones((3, 3)), -1), (np.ones((3, 3, 2)), None)]
)
def test_a_short_last_axis_holds_colours_unless_the_psf_blurs_it(psf, axis):
    y = np.random.default_rng(0).random((12, 12, 3))
    x = lp.restore(y, psf=psf, prior="tv", weight=1).x
    first = lp.restore(
        y.T, psf=psf if psf is None else psf.T, prior="tv", weight=1, channel_axis=axis and 0
    )
    assert_allclose(x, first.x.T, atol=0.02)


@pytest.mark.parametrize(("prior", "slack"), [("auto", 0), ("tv", 1)])
def test_denoising_beats_a_tuned_filter(prior, slack):
    s = scenes.picture(0, "camera", None, "Gaussian", 0.02)
    tuned = rivals.tuned(lambda w: skimage.restoration.denoise_tv_chambolle(s.y, w), s, 0.01)
    assert s.psnr(lp.restore(s.y, prior=prior).x) > s.psnr(tuned) - slack


@pytest.mark.parametrize("name", ["gravel", "camera", "coins", "rocket"])
def test_faint_noise_is_not_told_from_grain(name):
    s = scenes.picture(0, name, None, "Gaussian", 0.01, size=96)
    assert s.psnr(lp.restore(s.y).x) > s.psnr(s.y) - 1


def test_fine_lines_on_a_smooth_sky_are_a_picture():
    s = scenes.picture(1011, "rocket", "motion", "photon")
    assert s.psnr(lp.restore(s.y, psf=s.psf).x) > s.psnr(s.y) + 3


def test_faulty_detectors_are_found_in_a_sinogram():
    rng, n = np.random.default_rng(0), 33
    angles, truth = (
        np.arange(0, 180, 5),
        ndimage.gaussian_filter(skimage.morphology.disk(10, float), 1),
    )
    truth = np.pad(truth, 6)
    down, right = np.indices((n, n)).reshape(2, 1, 1, -1) - n // 2
    turn = np.deg2rad(angles)[:, None, None]
    places = right * np.cos(turn) - down * np.sin(turn) + n // 2
    A = np.maximum(1 - np.abs(places - np.arange(n)[:, None]), 0).reshape(-1, n * n)
    Op = pylops.LinearOperator(pylops.MatrixMult(A), dims=(n, n), dimsd=(angles.size, n))
    y = Op @ truth + 0.05 * rng.standard_normal(Op.dimsd)
    y[:, [8, 23]] += [2, -2]
    p = lp.restore(y, Op, "tv", lower=0).p
    assert_array_equal(np.flatnonzero(np.median(p, axis=0) < 1.5), [8, 23])


def test_spikes_on_a_dense_gather():
    s = scenes.gather(0)
    assert s.psnr(lp.restore(s.y).x) > s.psnr(rivals.tuned_median(s)) + 2


def test_the_frame_prior_with_gaps_bounds_and_any_operator():
    s = scenes.picture(0, "astronaut", None, "Gaussian", 0.02, size=48)
    rng = np.random.default_rng(0)
    gaps, Op = rng.random(s.y.shape) < 0.3, pylops.Diagonal(rng.uniform(0.7, 1.3, s.y.shape))
    y = np.ma.array(np.where(gaps, np.nan, s.y + Op @ s.truth - s.truth), mask=gaps)
    low, high = s.truth.min(), s.truth.max()
    frame, tv = (lp.restore(y, Op, prior, lower=low, upper=high).x for prior in ("frame", "tv"))
    assert low <= frame.min() < frame.max() <= high
    assert s.psnr(frame) > s.psnr(tv) > 25


@pytest.mark.parametrize("shape", [(600,), (16, 16, 16)])
def test_the_frame_prior_on_waves(shape):
    truth = np.sin(sum(np.indices(shape)) / 2)
    y = truth + 0.1 * np.random.default_rng(0).standard_normal(shape)
    assert np.std(lp.restore(y, prior="frame").x - truth) < 0.08


def test_a_smooth_trace_is_not_made_worse():
    truth, psf = np.sin(np.arange(600) / 15), np.hanning(15) / 7
    y = np.convolve(truth, psf, "valid") + np.random.default_rng(0).normal(0, 0.05, 586)
    assert np.std(lp.restore(y, psf=psf).x - truth[7:-7]) < np.std(y - truth[7:-7])


def test_the_data_choose_the_prior_whatever_the_weight():
    rng, box = np.random.default_rng(0), np.ones(5) / 5
    steps = np.convolve(np.repeat(rng.random(12), 50), box, "valid") + rng.normal(0, 0.02, 596)
    picture, spikes = scenes.picture(0, "gravel", "disc", "Gaussian", size=48), scenes.spikes(0)
    cases = {
        "tv": (steps, box),
        "frame": (picture.y, picture.psf),
        "sparse": (spikes.y, spikes.psf),
    }
    for prior, (y, psf) in cases.items():
        free = lp.restore(y, psf=psf)
        fixed = lp.restore(y, psf=psf, weight=3 * free.weight)
        assert free.prior == fixed.prior == prior
        assert fixed.weight == pytest.approx(3 * free.weight)


def test_a_model_that_cannot_fit_draws_a_warning():
    s = scenes.picture(0, "camera", "Gaussian", "Gaussian", 0.005, size=64)
    with pytest.warns(UserWarning, match="cannot fit.*bounds"):
        lp.restore(s.y, None, "tv", psf=s.psf, upper=np.median(s.truth))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("widths", [(4, 3), (1, 5), (9, 2)])
@pytest.mark.parametrize("kernels", [1, 2])
def test_the_cached_blur_is_the_blur(boundary, widths, kernels):
    rng, shape = np.random.default_rng(0), (2, 7, 8)
    blur = Blur(rng.random((kernels, *widths)), (0, 0, 1))
    plain = blur.operator(shape, boundary, np.dtype(float))
    cached = CachedBlur(blur, shape, boundary, np.dtype(float))
    x, y = (rng.random(n) for n in plain.shape[::-1])
    assert_allclose(cached.matvec(x), plain.matvec(x))
    assert_allclose(cached.rmatvec(y), plain.rmatvec(y))

"""What instruments and pipelines give: coloured noise, floors, odd PSFs, margins and error maps."""

import numpy as np
import pytest
import scenes
import skimage
from numpy.testing import assert_allclose
from scipy import ndimage, signal

import pyproximal_lpvar as lp


def gauss(sigma, n, axes=2):
    g = np.exp(-0.5 * ((np.indices((n,) * axes) - n // 2) ** 2).sum(0) / sigma**2)
    return g / g.sum()


def moffat(width, n):
    g = (1 + ((np.indices((n, n)) - n // 2) ** 2).sum(0) / width**2) ** -2.5
    return g / g.sum()


PSF = gauss(1.5, 11)


def psnr(x, truth):
    return -10 * np.log10(np.mean((x - truth) ** 2))


def noise(shape, grain=0.0, seed=0):
    return scenes.grainy(shape, grain, np.random.default_rng(seed))


def frame(psf=PSF, n=64, sigma=0.01, at=(90, 190)):
    whole, cut = skimage.data.camera() / 255, tuple(slice(a, a + n) for a in at)
    return whole[cut], signal.fftconvolve(whole, psf, "same")[cut] + sigma * noise((n, n))


def galaxy(n, at, radius, peak):
    return peak * np.exp(-np.hypot(*(np.indices((n, n)) - np.reshape(at, (2, 1, 1)))) / radius)


def test_demosaiced_noise_is_removed():
    truth = skimage.data.coffee()[60:124, 250:314] / 255
    y = truth + 0.03 * noise(truth.shape, (0.8, 0.8, 0))
    result = lp.restore(y, channel_axis=-1)
    assert psnr(result.x, truth) > psnr(y, truth) + 2
    assert np.median(result.scale) == pytest.approx(0.03, rel=0.4)


def test_resampled_noise_is_not_amplified():
    truth, clean = frame(sigma=0)
    y = clean + 0.02 * ndimage.uniform_filter(noise(clean.shape), 2)
    assert psnr(lp.restore(y, psf=PSF).x, truth) > psnr(y, truth) + 2


@pytest.mark.parametrize("sky", [0, 500])
def test_a_drizzled_sky_stays_quiet_above_its_floor(sky):
    psf, truth = moffat(2.5, 15), galaxy(64, (20, 20), 3, 100)
    y = signal.fftconvolve(truth, psf, "same") + noise(truth.shape, 0.55) + sky
    result = lp.restore(y, psf=psf)
    assert result.x[40:, 40:].std() < 1
    assert sky - 2 < result.lower < sky
    assert result.x.min() >= result.lower
    assert np.sum(result.x - sky) == pytest.approx(truth.sum(), rel=0.05)
    assert_allclose(lp.restore(y, psf=psf, lower=result.lower).x, result.x, atol=0.5)


@pytest.mark.parametrize("kind", ["text", "absorption", "difference", "dark spot"])
def test_data_without_a_floor_get_no_bound(kind):
    stars = signal.fftconvolve(galaxy(64, (20, 20), 1, 100), PSF, "same")
    clean = {
        "text": signal.fftconvolve(skimage.data.page()[20:94, 200:274], PSF, "valid"),
        "absorption": 100 - stars,
        "difference": stars - stars[::-1],
        "dark spot": stars - 0.3 * stars[::-1],
    }[kind]
    assert lp.restore(clean + noise((64, 64)), psf=PSF).lower is None


def star_between_pixels():
    grid = np.indices((56, 56)) - np.reshape((36.4, 13.6), (2, 1, 1))
    star, psf = (1 + (grid**2).sum(0) / 2.9**2) ** -2.5, moffat(3.0, 21)
    y = 1000 * star + signal.fftconvolve(galaxy(56, (38, 38), 2.5, 600), psf, "same")
    return y + noise((56, 56)), psf


def test_a_star_between_pixels_has_no_black_ring():
    y, psf = star_between_pixels()
    result = lp.restore(y, psf=psf)
    assert np.min(result.x + result.background) > -5


@pytest.mark.filterwarnings("ignore:the (model|result is)")
def test_a_black_ring_draws_a_warning():
    y, psf = star_between_pixels()
    with pytest.warns(UserWarning, match="deep pits.*lower"):
        assert lp.restore(y, None, "tv", psf=psf, lower=None).lower is None


@pytest.mark.filterwarnings("ignore:the (model|result has)")
def test_amplified_noise_draws_a_warning():
    with pytest.warns(UserWarning, match="noisier than the data.*scale"):
        lp.restore(frame(at=(20, 20))[1], None, "frame", psf=PSF, p=2, scale=3e-4)


def test_one_bright_star_leaves_a_far_picture_alone():
    truth, y = frame(n=80)
    before = psnr(lp.restore(y, psf=PSF).x[:, :40], truth[:, :40])
    y[35:46, 65:76] += np.random.default_rng(1).poisson(5000 * 5e3 * PSF) / 5000
    assert psnr(lp.restore(y, psf=PSF).x[:, :40], truth[:, :40]) > before - 0.3


def test_a_smooth_decay_is_no_staircase():
    t, psf = np.arange(2048), gauss(3.0, 31, 1)
    truth = np.where(t >= 500, 1e4 * np.exp(-np.abs(t - 500) / 138), 0) + 6
    y = np.random.default_rng(0).poisson(ndimage.convolve1d(truth, psf))
    result = lp.restore(y, psf=psf)
    assert result.prior == "frame"
    assert np.std((result.x - truth)[520:900]) < np.std((y - truth)[520:900])


def test_a_resampled_calcium_trace_has_no_dips():
    rng = np.random.default_rng(0)
    spikes = (rng.random(1000) < 0.02) * 1.0
    trace = np.convolve(spikes, np.exp(-np.arange(100) / 20))[:1000] + rng.normal(0, 0.1, 1000)
    psf = np.r_[np.zeros(199), np.exp(-np.arange(200) / 40)]
    result = lp.restore(signal.resample(trace, 2000), psf=psf)
    assert -result.x.min() < 0.2 * result.x.max()
    assert 0.07 < np.median(result.scale) < 0.2


def test_a_noisy_psf_keeps_the_units():
    truth, y = frame(psf := gauss(1.5, 15))
    x = lp.restore(y, psf=500 * psf / psf.max() + 5 * noise(psf.shape, seed=1)).x
    assert x.mean() == pytest.approx(truth.mean(), rel=0.02)
    assert psnr(x, truth) > psnr(y, truth) + 1


@pytest.mark.parametrize("margins", [(19, 18), (0, 0)])
def test_a_psf_centred_on_its_first_entry(margins):
    y = frame(n=48)[1]
    x = lp.restore(y, psf=np.fft.ifftshift(np.pad(PSF, margins))).x
    assert_allclose(x, lp.restore(y, psf=PSF).x, atol=1e-3)


def test_a_response_that_starts_at_its_first_entry_draws_a_warning():
    with pytest.warns(UserWarning, match="first entry.*fftshift"):
        lp.restore(noise(200), None, "tv", psf=np.exp(-np.arange(40) / 4))


def test_a_margin_of_zeros_is_no_measurement():
    truth, y = frame(n=48, at=(40, 240))
    y[:, :9] = 0
    x = lp.restore(y, psf=PSF).x
    assert psnr(x[:, 9:], truth[:, 9:]) > psnr(y[:, 9:], truth[:, 9:]) + 2
    assert not x[:, :9].any()


@pytest.mark.parametrize("bad", [0.0, np.nan, np.inf])
def test_an_error_map_may_be_undefined_under_the_mask(bad):
    truth, y = frame()
    mask, error = np.zeros(y.shape, bool), np.full(y.shape, 0.01)
    mask[20:23, 30:33], error[20:23, 30:33] = True, bad
    x = lp.restore(np.ma.array(y, mask=mask), psf=PSF, scale=error).x
    assert psnr(x, truth) > psnr(y, truth) + 2
    with pytest.raises(ValueError, match=r"scale must be positive.*9 sample"):
        lp.restore(y, psf=PSF, scale=error)


@pytest.mark.parametrize("axis", [0, -1])
def test_a_psf_for_each_channel(axis):
    psfs = gauss(1.2, 13), gauss(1.8, 13)
    truth, y = (np.stack(v, axis) for v in zip(*(frame(psf, 48) for psf in psfs), strict=True))
    x = lp.restore(y, psf=np.stack(psfs, axis), channel_axis=axis).x
    assert psnr(x, truth) > psnr(y, truth) + 2
    with pytest.raises(ValueError, match="one PSF for each channel"):
        lp.restore(y, psf=np.stack([PSF] * 3, axis), channel_axis=axis)


def test_events_under_a_psf_for_each_channel():
    psfs, truth = np.array([gauss(1.2, 13), gauss(1.8, 13)]), np.zeros((2, 40, 40))
    truth[:, [10, 25, 30], [12, 28, 8]] = [[3, 2, 1], [1, 2, 3]]
    y = signal.fftconvolve(truth, psfs, "same", (1, 2)) + 1e-3 * noise(truth.shape)
    assert_allclose(lp.restore(y, psf=psfs, channel_axis=0).x, truth, atol=0.05)


def test_a_saturated_star_with_a_trail():
    truth = np.zeros((40, 40))
    truth[8, 8], truth[24, 26] = 2e4, 5e6
    light = signal.fftconvolve(truth, PSF, "same").clip(0) + 100
    y = np.random.default_rng(0).poisson(light).clip(0, 65535)
    y[14:35, 26] = 65535
    x = lp.restore(y.astype("u2"), psf=PSF).x
    assert (x - np.median(x))[5:12, 5:12].sum() == pytest.approx(2e4, rel=0.05)
    assert x.min() > -100

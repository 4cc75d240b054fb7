"""The noise model against known noise, and what it lets `restore` do."""

import numpy as np
import pytest
import scenes
import skimage
from astropy.nddata import CCDData, NDData
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import pyproximal_lpvar as lp
from pyproximal_lpvar.restoration._candidates.shrinkage import denoised
from pyproximal_lpvar.restoration._measuring.patches import basis, in_patch


def noise(shape, grain=0.0, seed=0):
    return scenes.grainy(shape, grain, np.random.default_rng(seed))


def blobs(n, seed=0):
    """Smooth bright areas, up to a height of one, on a dark ground."""
    field = noise((n, n), 7, seed).clip(0)
    return field / field.max()


def gaussian(width, axes=2):
    return ndimage.gaussian_filter(np.pad(np.ones((1,) * axes), int(4 * width)), width)


def gain(x, y, truth):
    return 20 * np.log10(np.linalg.norm(y - truth) / np.linalg.norm(x - truth))


def of_tuned_filter(y, truth):
    widths = np.geomspace(0.5, 12, 15)
    return max(gain(ndimage.gaussian_filter(1.0 * y, width), y, truth) for width in widths)


@pytest.mark.parametrize("psf", [None, gaussian(1.0)], ids=["sharp", "blurred"])
@pytest.mark.parametrize(("photons", "step", "read"), [(300, 1, 0), (40, 2.5, 3), (4, 7, 1)])
def test_the_scale_follows_the_brightness(photons, step, read, psf):
    light = photons * (blobs(128) + 0.02)
    y = step * np.random.default_rng(1).poisson(light) + read * noise(light.shape, seed=2) + 100
    ratio = lp.restore(y, psf=psf).scale / np.sqrt(step**2 * light + read**2)
    for place in (light > photons / 2, (light > photons / 8) & (light < photons / 4)):
        assert np.median(ratio[place]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("photons", [0.7, 30])
def test_photon_noise_goes_as_under_a_tuned_filter(photons):
    truth = photons * (blobs(160) + 0.01)
    y = np.random.default_rng(1).poisson(truth)
    assert gain(lp.restore(y).x, y, truth) > of_tuned_filter(y, truth) - 1.5


@pytest.mark.parametrize("grain", [0, 0.45, 0.8])
def test_noise_of_any_grain_is_measured_and_removed(grain):
    truth = blobs(160)
    y = truth + 0.1 * noise(truth.shape, grain, 3)
    result = lp.restore(y)
    assert np.median(result.scale) == pytest.approx(0.1, rel=0.15)
    assert gain(result.x, y, truth) > of_tuned_filter(y, truth) - 0.5


def test_waves_are_no_coloured_noise():
    s = scenes.gather(3)
    assert np.median(lp.restore(s.y).scale) < 2 * s.level


def test_bright_beads_in_the_dark_are_no_coloured_noise():
    s = scenes.beads(9, 30_000, hot=True, shape=(64, 64))
    assert np.median(lp.restore(s.y, None, "tv", psf=s.psf, weight=1.0).scale) < 3


def test_a_channel_loses_nothing_beside_a_brighter_one():
    truth = np.stack([4000 * blobs(96, 1), 15 * blobs(96, 2)]) + 1
    y = np.random.default_rng(0).poisson(truth) + 2 * noise(truth.shape)
    together, alone = lp.restore(y, channel_axis=0).x[1], lp.restore(y[1]).x
    assert gain(together, y[1], truth[1]) > gain(alone, y[1], truth[1]) - 0.1


def test_a_tall_line_leaves_the_rest_of_a_spectrum_alone():
    t = np.arange(2400)
    truth, line = 4 * np.sin(t / 70), 2000 * np.exp(-(((t - 2100) / 9) ** 2))
    y = truth + noise(t.shape)
    beside, alone = (gain(lp.restore(v).x[:1800], y[:1800], truth[:1800]) for v in (y + line, y))
    assert beside > alone - 1


@pytest.mark.parametrize("shape", [(3000,), (120, 120)])
def test_sharp_peaks_stay_and_impulses_go(shape):
    ground = 20 + 10 * noise(shape, 25, 1)
    step = 30 if len(shape) > 1 else 300
    peaks, hot = np.zeros((2, *shape))
    at = (slice(step // 3, None, step),) * len(shape)
    peaks[at] = np.geomspace(60, 2000, peaks[at].size).reshape(peaks[at].shape)
    hot[(slice(2 * step // 3, None, 2 * step),) * len(shape)] = 80
    y = ground + ndimage.gaussian_filter(peaks, 0.6) + hot + noise(shape)
    result = lp.restore(y, prior="frame")
    light = ndimage.uniform_filter(result.x - ground, 5) * 5 ** len(shape)
    assert_allclose(light[at], peaks[at], rtol=0.25)
    assert np.all(result.p[hot > 0] < 1.5)


@pytest.mark.parametrize("psf", [None, gaussian(1.5)], ids=["sharp", "blurred"])
def test_a_margin_of_zeros_costs_what_cropping_does(psf):
    whole, cut = skimage.data.camera() / 255, np.s_[40:88, 240:288]
    y = (whole if psf is None else ndimage.convolve(whole, psf))[cut] + 0.01 * noise((48, 48))
    cropped, truth = lp.restore(y[:, 9:], psf=psf).x, whole[cut][:, 9:]
    y[:, :9] = 0
    assert gain(lp.restore(y, psf=psf).x[:, 9:], cropped, truth) > -0.3


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y, mask: CCDData(y, mask=mask, unit="adu"),
        lambda y, mask: NDData(y, mask=mask.astype(int)),
        lambda y, mask: Masked(y, mask=mask),
    ],
    ids=["CCDData", "NDData", "Masked"],
)
def test_the_masks_of_astropy_count(wrap):
    mask = np.zeros((32, 32), bool)
    mask[10:14, 5:25] = True
    y = np.where(mask, 50, blobs(32) + 0.03 * noise(mask.shape))
    assert_array_equal(lp.restore(wrap(y, mask)).x, lp.restore(np.ma.array(y, mask=mask)).x)


@pytest.mark.filterwarnings("ignore:the (model|result)")
def test_a_psf_that_is_twice_too_wide_draws_a_warning():
    y = ndimage.gaussian_filter(skimage.data.text()[20:148, 100:228] / 255, 1.6)
    with pytest.warns(UserWarning, match="PSF cannot have made the data"):
        lp.restore(y + 0.01 * noise(y.shape), psf=gaussian(3.2))


@pytest.mark.filterwarnings("ignore:the (model|result|PSF cannot)")
def test_a_psf_with_planes_that_the_data_lack_draws_a_warning():
    with pytest.warns(UserWarning, match="PSF spreads 7.% of the light"):
        lp.restore(blobs(24)[None] + 0.01 * noise((24, 24)), psf=gaussian(1.5, 3))


@pytest.mark.parametrize("width", [4, 8])
def test_the_spectrum_in_a_narrower_patch(width):
    spectrum = np.geomspace(9, 0.1, 16)
    covariance = basis(16).T * spectrum @ basis(16)
    parts = [covariance[k : k + width, k : k + width] for k in range(17 - width)]
    expected = np.diag(basis(width) @ np.mean(parts, axis=0) @ basis(width).T)
    assert_allclose(in_patch(spectrum, (width,)), expected)


@pytest.mark.parametrize(("shape", "span"), [((1, 50), 1), ((4, 9, 37), 3), ((2, 3, 1, 11), 1)])
def test_shrinkage_without_noise_changes_nothing(shape, span):
    y = noise(shape) + 1j * noise(shape, seed=1)
    white = np.ones((span, *[1] * (len(shape) - 1)))
    assert_allclose(denoised(y, np.full(shape, 1e-20), white, span), y, atol=1e-8)


@pytest.mark.filterwarnings("ignore:the (model|result)")
@pytest.mark.parametrize(("name", "width"), [("moon", 1.6), ("brick", 0.8)])
def test_a_wide_psf_is_noticed_on_faint_and_on_periodic_scenes(name, width):
    y = ndimage.gaussian_filter(scenes.cut(name, 128, np.random.default_rng(2)), width)
    y += 0.01 * noise(y.shape)
    lp.restore(y, psf=gaussian(width))
    with pytest.warns(UserWarning, match="PSF cannot have made the data"):
        lp.restore(y, psf=gaussian(2 * width))


@pytest.mark.parametrize(("peak", "radius", "stars"), [(12, 7, 1), (5, 10, 6), (60, 4, 12)])
def test_points_and_extended_light_both_stay(peak, radius, stars):
    rng, distance = np.random.default_rng(stars), np.hypot(*(np.indices((96, 96)) - 28))
    light, points = peak * np.exp(-distance / radius), np.zeros((96, 96))
    at = rng.integers(62, 90, stars), 6 + 7 * rng.permutation(12)[:stars]
    points[at] = rng.uniform(2e3, 3e4, stars)
    y = ndimage.gaussian_filter(light + points, 1.6, mode="constant") + noise(light.shape)
    x = lp.restore(y, psf=gaussian(1.6)).x
    assert x[distance < 20].sum() == pytest.approx(light[distance < 20].sum(), rel=0.1)
    assert_allclose(9 * ndimage.uniform_filter(x, 3)[at], points[at], rtol=0.1)


@pytest.mark.parametrize("grain", [0.45, 0.9])
def test_resampled_noise_under_a_motion_blur(grain):
    s = scenes.picture(3, "camera", "motion", "Gaussian", 0.0)
    y = s.y + 0.01 * noise(s.y.shape, grain)
    tuned = max(s.psnr(lp.restore(y, psf=s.psf, scale=scale).x) for scale in (0.01, 0.014))
    assert s.psnr(lp.restore(y, psf=s.psf).x) > tuned - 1.5


@pytest.mark.parametrize("name", ["gravel", "chelsea"])
def test_texture_under_a_mild_blur_is_no_noise(name):
    truth, psf = scenes.cut(name, 96, np.random.default_rng(0)), gaussian(0.7)
    y = ndimage.convolve(truth, psf) + 0.003 * noise(truth.shape)
    found, told = (gain(lp.restore(y, psf=psf, scale=s).x, y, truth) for s in (None, 0.003))
    assert found > told - 1


@pytest.mark.parametrize("photons", [0.7, 5])
def test_photon_noise_goes_under_a_blur_too(photons):
    truth = photons * (blobs(128) + 0.01)
    y = np.random.default_rng(1).poisson(ndimage.gaussian_filter(truth, 1.3))
    assert gain(lp.restore(y, psf=gaussian(1.3)).x, y, truth) > of_tuned_filter(y, truth) - 2


def test_spikes_in_heavy_noise_behind_a_slow_decay():
    rng, decay = np.random.default_rng(0), np.exp(-np.arange(120) / 20)
    spikes = 1.0 * (rng.random(6000) < 0.01)
    y = np.convolve(spikes, decay)[:6000] + 0.3 + 0.5 * rng.standard_normal(6000)
    x = lp.restore(y, psf=np.pad(decay, (119, 0))).x
    binned = (v.reshape(-1, 4).sum(axis=1) for v in (x, spikes))
    assert np.corrcoef(*binned)[0, 1] > 0.7


def test_a_star_puts_no_points_on_the_edges_of_a_picture():
    s = scenes.picture(1003, "cell", "Gaussian", "Gaussian", 0.01)
    star, away = np.zeros(s.y.shape), np.ones(s.y.shape, bool)
    star[60, 105], away[40:80, 85:125] = 1e4, False
    y = s.y + ndimage.convolve(star, s.psf)
    plain, beside = (lp.restore(v, psf=s.psf).x[away] for v in (s.y, y))
    assert gain(beside, plain, s.truth[away]) > -1.5


def test_the_noise_level_does_not_vanish_at_negative_peaks():
    # The noise differs by region, which here looks like a steep gain.
    s = scenes.spikes(2000, "mixed")
    result = lp.restore(s.y, psf=s.psf)
    assert result.prior == "sparse"
    assert np.linalg.norm(result.x - s.truth) < 0.1 * np.linalg.norm(s.truth)


@pytest.mark.parametrize(("name", "blur"), [("moon", "motion"), ("gravel", "disc")])
def test_grainy_noise_under_a_blur_with_sharp_edges_is_not_amplified(name, blur):
    s = scenes.picture(48, name, blur, "Gaussian", 1e-9, size=96)
    y = s.y + 0.015 * noise(s.y.shape, 0.85)
    assert gain(lp.restore(y, psf=s.psf).x, y, s.truth) > 2


def test_grainy_noise_in_a_blurred_stack_is_measured():
    rng, psf = np.random.default_rng(4), gaussian(1.0, 3)[1:-1, 1:-1, 1:-1]
    truth = 15 * ndimage.gaussian_filter(1.0 * (rng.random((16, 48, 48)) < 0.01), 1.5)
    y = ndimage.convolve(truth, psf / psf.sum()) + 0.01 * noise(truth.shape, 0.8)
    assert gain(lp.restore(y, psf=psf, boundary="unknown").x, y, truth) > 3


@pytest.mark.parametrize("name", ["gravel", "grass"])
def test_texture_under_photon_noise_is_no_coloured_noise(name):
    s = scenes.picture(117, name, None, "photon", 0.05)
    assert gain(lp.restore(s.y).x, s.y, s.truth) > 1.5


def test_an_enlarged_texture_is_no_coloured_noise():
    small = scenes.cut("grass", 80, np.random.default_rng(0))
    truth, y = (ndimage.zoom(v, 1.6) for v in (small, small + 0.02 * noise(small.shape)))
    assert gain(lp.restore(y).x, y, truth) > -0.5


def test_a_smooth_random_trace_is_no_coloured_noise():
    truth = 10 * noise(4000, 8, 1)
    assert np.median(lp.restore(truth + noise(4000)).scale) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("seed", [3, 34])
def test_blurred_spikes_are_no_coloured_noise(seed):
    s = scenes.spikes(seed, ["Gaussian", "mixed"][seed % 2])
    assert np.median(lp.restore(s.y, psf=s.psf, niter=500).scale) < 1.5 * s.level


@pytest.mark.parametrize(("seed", "blur"), [(57, "motion"), (500, "Gaussian")])
def test_faint_galaxies_are_not_broken_into_dots(seed, blur):
    s = scenes.picture(seed, "hubble_deep_field", blur, "photon", 0.15)
    result = lp.restore(s.y, psf=s.psf)
    assert gain(result.x + result.background, s.y, s.truth) > 8


@pytest.mark.parametrize("seed", [1, 8])
def test_a_few_patches_cannot_show_coloured_noise(seed):
    problem = lp.datasets.mixed_signal(seed)
    true = np.std((problem.y - problem.Op @ problem.truth)[:500])  # the Gaussian half
    assert np.median(lp.restore(problem.y, problem.Op).scale[:500]) == pytest.approx(true, rel=0.3)


@pytest.mark.parametrize("at", [(70, 190), (180, 65)])
def test_a_small_galaxy_anywhere_in_a_star_field_stays_smooth(at):
    rng, distance = np.random.default_rng(0), np.hypot(*(np.indices((256, 256)).T - at).T)
    light, points = 15 * np.exp(-distance / 6), np.zeros(distance.shape)
    points[tuple(rng.integers(5, 250, (2, 30)))] = rng.uniform(150, 3000, 30)
    points[distance < 35] = 0
    y = ndimage.gaussian_filter(light + points, 1.5, mode="constant") + noise(light.shape)
    x, near = lp.restore(y, psf=gaussian(1.5)).x, distance < 20
    assert gain(x[near], y[near], light[near]) > 5


def test_a_faint_picture_under_heavy_noise_is_no_background():
    s = scenes.picture(111, "cell", None, "photon", 0.08)
    assert gain(lp.restore(s.y).x, s.y, s.truth) > 16


def test_a_tenth_of_a_photon_on_a_flat_scene():
    truth = 0.1 + 0.01 * noise((128, 128), 10)
    y = np.random.default_rng(0).poisson(truth)
    result = lp.restore(y)
    assert np.median(result.scale) == pytest.approx(0.1**0.5, rel=0.25)
    assert gain(result.x, y, truth) > 18


@pytest.mark.parametrize("slope", [0, 0.5])
def test_narrow_lines_on_a_baseline_are_events(slope):
    rng = np.random.default_rng(4)
    lines = (rng.random(1500) < 0.02) * rng.uniform(0.3, 1, 1500)
    y = lines + np.linspace(1, 1 + slope, 1500) + 0.04 * noise(1500)
    assert np.linalg.norm(lp.restore(y).x - lines) < 0.15 * np.linalg.norm(lines)


def test_periodic_texture_does_not_hide_coloured_noise():
    s = scenes.picture(90, "brick", None, "coloured", 0.04)
    assert gain(lp.restore(s.y).x, s.y, s.truth) > 5


def test_thin_lines_are_no_error_of_the_psf():
    s = scenes.picture(402, "rocket", "motion", "Gaussian", 0.003)
    assert gain(lp.restore(s.y, psf=s.psf).x, s.y, s.truth) > 10


def test_spikes_on_a_drifting_baseline_are_no_coloured_noise():
    s = scenes.spikes(3)
    y = s.y + np.abs(s.y).max() * np.sin(np.arange(2000) / 900) / 2
    assert np.linalg.norm(lp.restore(y, psf=s.psf).x - s.truth) < 0.1 * np.linalg.norm(s.truth)


@pytest.mark.parametrize("grain", [0.5, 0.8])
def test_steep_smooth_light_is_no_coloured_noise(grain):
    truth = noise((128, 128), 4, 1) / 2
    y = truth + 0.02 * noise(truth.shape, grain)
    result = lp.restore(y)
    assert np.median(result.scale) == pytest.approx(0.02, rel=0.5)
    assert gain(result.x, y, truth) > 0


@pytest.mark.parametrize("seed", range(3))
def test_one_clear_spike_does_not_hide_many_faint_ones(seed):
    rng, decay = np.random.default_rng(seed), np.exp(-np.arange(200) / 40)
    spikes = 0.1 * (rng.random(3000) < 0.01)
    spikes[1500] = 0.9
    y = np.convolve(spikes, decay)[:3000] + rng.standard_normal(3000)
    assert np.count_nonzero(lp.restore(y, psf=np.pad(decay, (199, 0))).x) > 30


def test_a_cluster_of_impulses_does_not_hide_under_its_own_level():
    s = scenes.picture(2015, "cell", "Gaussian", "mixed")
    assert gain(lp.restore(s.y, psf=s.psf).x, s.y, s.truth) > 26

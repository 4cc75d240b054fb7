"""With every default, a result is no worse than its data."""

import pickle
import pickletools

import dask.array as da
import numpy as np
import pytest
import random_scenes
import scenes
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import pyproximal_lpvar as lp


def gain(y, truth, **options):
    result = lp.restore(y, **options)
    after = np.linalg.norm(result.x + result.background - truth)
    return 20 * np.log10(np.linalg.norm(y - truth) / after)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["steps", "tones", "text", "spikes", "stars", "enlarged"])
def test_faint_noise_costs_no_detail(kind, seed):
    rng = np.random.default_rng(seed)
    truth = random_scenes.SCENES[kind](rng, random_scenes.TUNING)
    assert gain(truth + rng.normal(0, 0.01 * np.ptp(truth), truth.shape), truth) > -0.3


@pytest.mark.parametrize("psf", [None, np.ones((3, 3))])
def test_single_photons_keep_their_flux(psf):
    y = np.random.default_rng(3).random((64, 64)) < 0.015
    result = lp.restore(y.astype("u1"), psf=psf)
    assert np.sum(result.x + result.background) == pytest.approx(y.sum(), rel=0.2)


@pytest.mark.parametrize("axis", [0, 1])
def test_each_line_has_its_own_level(axis):
    rng = np.random.default_rng(0)
    level = np.expand_dims(0.05 * np.exp(rng.normal(0, 0.7, 128)), axis)
    y = scenes.grainy((128, 128), 8, rng) + level * rng.standard_normal((128, 128))
    assert_allclose(np.log(np.median(lp.restore(y).scale / level, axis)), 0, atol=np.log(1.7))


def test_bursts_leave_a_gather():
    truth, rng = scenes.gather(0).truth, np.random.default_rng(0)
    y = truth + rng.normal(0, 0.02, truth.shape)
    for at, trace in rng.integers((280, 60), size=(20, 2)):
        y[at : at + 20, trace] += 2 * np.hanning(20) * np.sin(0.8 * np.arange(20))
    assert gain(y, truth) > 10


def test_most_of_a_picture_may_be_masked():
    s = scenes.picture(0, "astronaut", None, "Gaussian", 0.05)
    lost = np.random.default_rng(0).random(s.y.shape) < 0.7
    result = lp.restore(np.ma.array(s.y, mask=lost))
    assert np.median(result.scale) == pytest.approx(0.05, rel=0.4)
    assert np.std((result.x - s.truth)[~lost]) < 0.05


def test_the_names_of_xarray_are_followed():
    rng = np.random.default_rng(0)
    psf, scale = ndimage.gaussian_filter(np.pad([[1.0]], 3), (0.6, 1.2)), rng.uniform(1, 2, 24)
    y, fixed = rng.normal(0, 1, (24, 24)), dict(prior="tv", weight=1, p=2, boundary="zero")
    expected = lp.restore(y, psf=psf, scale=scale[:, None], background=y / 2, **fixed).x
    named = {
        n: xr.DataArray(v.T, dims=("x", "y")) for n, v in (("psf", psf), ("background", y / 2))
    }
    named["scale"], y = xr.DataArray(scale, dims="y"), xr.DataArray(y, dims=("y", "x"))
    assert_allclose(lp.restore(y, **named, **fixed).x, expected, atol=1e-6)
    with pytest.raises(ValueError, match="psf has the dimension 'z'"):
        lp.restore(y, psf=named["psf"].rename(x="z"))


def test_too_many_axes_are_refused():
    with pytest.raises(ValueError, match=r"5 axes.*at most 4"):
        lp.restore(np.ones((3,) * 5))


def test_tiny_tiles_are_enlarged():
    y, fixed = np.random.default_rng(0).random((32, 32)), dict(prior="tv", weight=3, p=2, scale=1)
    assert_array_equal(lp.restore(y, tile=1, **fixed).x, lp.restore(y, tile=16, **fixed).x)


def test_a_lazy_result_names_no_private_module():
    s = scenes.picture(0, "camera", "disc", "Gaussian", size=48)
    upper = zarr.array(np.full(s.y.size, 2.0))
    result = lp.restore(da.from_array(s.y, 24), psf=s.psf, upper=upper, tile=(24, 48))
    stored = pickle.dumps(result)
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    modules = {word for word in words if word.startswith("pyproximal_lpvar")}
    assert modules == {f"pyproximal_lpvar.restoration.{name}" for name in ("result", "tasks")}
    assert_array_equal(pickle.loads(stored).x, result.x)


@pytest.mark.parametrize("psf", [None, ndimage.gaussian_filter(np.pad([1.0], 5), 1.2)])
def test_bursts_leave_a_trace(psf):
    rng, truth = np.random.default_rng(0), np.sin(np.arange(1500) / 30)
    y = truth + rng.normal(0, 0.01, 1500)
    y[400:416] += rng.normal(0, 0.6, 16)
    assert gain(y, truth, psf=psf) > 6


@pytest.mark.parametrize("boundary", ["auto", "unknown"])
def test_a_cropped_margin_comes_back_in_every_map(boundary):
    s = scenes.picture(0, "camera", "disc", "Gaussian", 0.01, size=48)
    y, sky = np.pad(s.y, [(5, 0), (0, 7)]), np.full((53, 55), 0.1)
    whole = lp.restore(y, psf=s.psf, background=sky, boundary=boundary)
    part = lp.restore(s.y, psf=s.psf, background=sky[5:, :48], boundary=boundary)
    assert_allclose(whole.x, np.pad(part.x, [(5, 0), (0, 7)]), atol=0.01)
    assert_allclose(whole.scale[5:, :48], part.scale, rtol=0.05)
    assert_allclose(whole.background, sky, rtol=1e-6)
    assert_array_equal(whole.p < 1.5, (y == 0) | np.pad(part.p < 1.5, [(5, 0), (0, 7)]))

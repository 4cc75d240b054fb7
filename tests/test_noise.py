import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyproximal_lpvar as lp


@pytest.mark.parametrize("shape", [(4000,), (80, 80), (16, 16, 32)])
@pytest.mark.parametrize("share", [0, 0.3])
def test_fit_noise(shape, share):
    rng = np.random.default_rng(0)
    right = np.broadcast_to(np.arange(shape[-1]) >= shape[-1] // 2, shape)
    hit = right & (rng.random(shape) < share)
    residual = np.where(hit, 3, np.where(right, 0.01, 0.1) * rng.standard_normal(shape))
    p, scale = lp.fit_noise(residual)
    assert np.mean(p[~hit] == 2) > 0.98
    assert (p[hit] < 1.1).all()
    assert (scale[hit] > 1).all()
    assert_allclose([np.median(scale[~right]), np.median(scale[right & ~hit])], [0.1, 0.01], 0.15)
    assert_allclose(lp.fit_noise(1e-200 * residual).scale, 1e-200 * scale, 1e-6)


def test_fit_noise_ignores_masked_samples():
    residual = np.random.default_rng(0).standard_normal(600)
    residual[200:260] = np.nan
    p, scale = lp.fit_noise(np.ma.masked_invalid(residual))
    assert_allclose(scale[p == 2], 1, atol=0.3)
    assert np.mean(p == 2) > 0.99


@pytest.mark.parametrize("residual", [np.zeros(50), np.arange(50) == 7], ids=["zeros", "spike"])
def test_fit_noise_refuses_a_residual_without_noise(residual):
    with pytest.raises(ValueError, match="mostly zero"):
        lp.fit_noise(residual)


@pytest.mark.parametrize("gain", [0, 2.5])
def test_the_variance_follows_the_mean_only_where_it_does(gain):
    rng = np.random.default_rng(0)
    mean = np.exp(rng.uniform(0, 7, (96, 96)))
    y = (gain * rng.poisson(mean / gain) if gain else mean) + 3 * rng.standard_normal(mean.shape)
    hot = rng.random(mean.shape) < 0.01
    p, scale = lp.fit_noise(y + 3000 * hot - mean, mean=mean)
    assert np.all(p[hot] < 1.3)
    ratio = (scale / np.sqrt(9 + gain * mean))[~hot]
    assert np.all(np.abs(np.quantile(ratio, [0.02, 0.98]) - 1) < 0.2)


@pytest.mark.parametrize("window", [(200, 1), [200, 1], np.array([999, 1])])
def test_a_window_may_keep_to_one_trace(window):
    rng = np.random.default_rng(0)
    level = rng.permutation(np.geomspace(0.01, 3, 10))
    residual = level * rng.standard_normal((200, 10))
    p, scale = lp.fit_noise(residual, window)
    assert_allclose(np.median(scale, axis=0), level, 0.25)
    assert np.mean(p == 2) > 0.99
    assert_allclose(lp.fit_noise(residual.T, window[::-1]).scale, scale.T)


def test_one_width_stands_for_all_axes():
    residual = np.random.default_rng(0).standard_normal((30, 20))
    assert_array_equal(lp.fit_noise(residual, 6), lp.fit_noise(residual, (6, 6)))


@pytest.mark.parametrize(
    ("window", "error", "message"),
    [
        ((9,), ValueError, r"1 width.*shape \(40, 1\)"),
        ((9, 1, 1), ValueError, "3 width"),
        ((9, 0), ValueError, r"window\[1\] must be at least 1"),
        ((9.5, 1), TypeError, r"window\[0\] must be an integer"),
        ((9, None), TypeError, r"window\[1\] must be an integer"),
        ((1, 9), ValueError, "holds 1 sample"),
        (2, ValueError, "window must be at least 3"),
        ("9", TypeError, "window must be an integer"),
    ],
)
def test_bad_windows_are_refused(window, error, message):
    with pytest.raises(error, match=message):
        lp.fit_noise(np.random.default_rng(0).standard_normal((40, 1)), window)


@pytest.mark.parametrize("tiny", [0, 1e-12, 1e-4])
@pytest.mark.parametrize("share", [0.6, 0.9])
@pytest.mark.parametrize("unit", [1e-200, 1j])
def test_a_residual_that_is_mostly_zero_is_refused(tiny, share, unit):
    rng = np.random.default_rng(0)
    residual = unit * rng.standard_normal(900) * np.where(rng.random(900) < share, tiny, 1)
    for given in residual, np.ma.array(residual, mask=rng.random(900) < 0.5).reshape(30, 30):
        with pytest.raises(ValueError, match=r"held-out data, or use lp\.invert"):
            lp.fit_noise(given)


def test_a_fit_that_interpolates_is_refused_and_a_stiffer_one_is_not():
    rng = np.random.default_rng(0)
    Op = pylops.MatrixMult(rng.standard_normal((100, 200)) / 10)
    y = Op @ (rng.standard_normal(200) * (rng.random(200) < 0.05)) + 0.02 * rng.standard_normal(100)
    loose, stiff = (
        y - Op @ lp.BregmanProximalGradient(lp.Modular(1, Op, y), pp.L1(weight), np.zeros(200))
        for weight in (0.7, 1.6)
    )
    with pytest.raises(ValueError, match="interpolates"):
        lp.fit_noise(loose)
    assert 0.005 < np.median(lp.fit_noise(stiff).scale) < 0.08


@pytest.mark.parametrize("shape", [(1200,), (30, 40)])
@pytest.mark.parametrize("seed", range(3))
def test_honest_residuals_are_not_refused(shape, seed):
    rng = np.random.default_rng(seed)
    noise, other = rng.standard_normal((2, *shape))
    chance, place = rng.random(shape), np.arange(shape[-1])
    hit, counts = chance < 0.45, rng.poisson(0.2, shape)
    honest = [
        noise + 1e9 * hit * np.sign(other),
        noise + 1e9 * hit * rng.uniform(-1, 1, shape),
        noise + 1e3 * hit * other,
        noise + 1e12 * (chance < 0.02) * other,
        noise + 1e9 * (place % 20 < 9) * other,
        noise * np.where(place % 3, 1, 1e3),
        noise * np.where(place < 0.6 * place.size, 1, 1e3),
        noise * (place > 0.6 * place.size),
        np.ma.array(noise * (chance > 0.7), mask=chance <= 0.7),
        0.1 * np.round(0.3 * noise),
        np.round(0.4 * noise) + 100 * (chance < 0.3) * other,
        counts,
        counts - 0.2,
    ]
    for residual in honest:
        assert (lp.fit_noise(residual).scale > 0).all()

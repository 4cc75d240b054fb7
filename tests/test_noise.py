import numpy as np
import pytest
from numpy.testing import assert_allclose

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

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import pyproximal_lpvar as lp


def test_exponent_from_signal():
    problem = lp.datasets.spikes()
    kept = pylops.Restriction(1000, np.arange(0, 1000, 2))
    for p in (
        lp.exponent_from_signal(problem.y, 1.3, 1.9),
        lp.exponent_from_signal(kept @ problem.y, 1.3, 1.9, Op=kept @ problem.Op),
    ):
        assert_allclose([p.size, p.min(), p.max()], [1000, 1.3, 1.9])
        assert p[problem.truth != 0].min() > 1.45 > np.median(p)
    assert_array_equal(lp.exponent_from_signal(np.full((4, 5), 3)), 2)
    with pytest.raises(ValueError, match="p_min must be at most p_max"):
        lp.exponent_from_signal(problem.y, 2, 1.5)


def test_exponent_from_edges():
    image = np.ones((40, 1)) * (np.arange(100) >= 50)
    p = lp.exponent_from_edges(image)
    assert p[:, 49:51].max() < 1.05
    assert p[:, :40].min() > 1.99
    assert_allclose(lp.exponent_from_edges(1e9 * image), p)
    assert_array_equal(lp.exponent_from_edges(np.full(9, 0.1)), 2)


@pytest.mark.parametrize("smooth", [15.0, 40.0])
def test_a_wide_smoothing_is_a_gaussian_too(smooth):
    signal = np.random.default_rng(0).random((90, 70)) * np.arange(70)
    size = ndimage.gaussian_filter(signal, smooth)
    found = lp.exponent_from_signal(signal, 1.2, 1.8, smooth=smooth)
    assert_allclose(found, 1.2 + 0.6 * (size - size.min()) / np.ptp(size), atol=1e-3)


def test_an_endless_smoothing_leaves_one_exponent():
    signal = np.random.default_rng(0).random((900, 700))
    assert_array_equal(lp.exponent_from_signal(signal, 1.2, 1.8, smooth=1e300), 1.8)

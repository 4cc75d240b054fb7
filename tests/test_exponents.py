import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal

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

"""The filters over small boxes, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from pyproximal_lpvar._numerics.boxes import median_of_nearest, over_box, range_over_box

SHAPES = [(9,), (7, 2), (1, 6, 5), (3, 4, 5)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("width", [1, 3, 5])
def test_sums_and_ranges(shape, width):
    values = np.random.default_rng(0).standard_normal(shape)
    mean = over_box(np.add, values, width) / width ** len(shape)
    assert_allclose(mean, ndimage.uniform_filter(values, width))
    assert_array_equal(range_over_box(values, width), ndimage.morphological_gradient(values, width))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_median(shape):
    values, axes = np.random.default_rng(0).standard_normal(shape), list(range(len(shape)))[-2:]
    expected = ndimage.median_filter(values, 3, mode="mirror", axes=axes)
    assert_array_equal(median_of_nearest(values, axes), expected)

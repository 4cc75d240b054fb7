import mpmath
import numpy as np
import pytest
from helpers import j, rho
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp

seeds = pytest.mark.parametrize("seed", range(6))


def draw(seed, n=9):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(n) * 10 ** rng.uniform(-2, 2), rng.uniform(1.1, 4, n)


def slopes(function, x, h=1e-6):
    h *= np.abs(x).max()
    return [(function(x + h * e) - function(x - h * e)) / (2 * h) for e in np.eye(x.size)]


@seeds
@pytest.mark.parametrize("normalized", [True, False])
def test_modular_and_gradient(seed, normalized):
    x, p = draw(seed)
    assert_allclose(lp.modular(x, p, normalized), np.sum(abs(x) ** p / (p if normalized else 1)))
    expected = slopes(lambda u: lp.modular(u, p, normalized), x)
    gradient = lp.modular_gradient(x, p, normalized)
    assert_allclose(gradient, expected, atol=1e-6 * abs(gradient).max())


@pytest.mark.parametrize("size", [1e-200, 1e-30, 1, 1e30, 1e200])
def test_norm_puts_the_modular_at_one(size):
    x, p = draw(0)
    norm = lp.luxemburg_norm(x * size, p)
    total = sum((abs(mpmath.mpf(v * size)) / norm) ** e for v, e in zip(x, p, strict=True))
    assert abs(total - 1) < 1e-12


def test_norm_of_constant_exponent_and_of_zero():
    x = draw(1)[0] * np.exp(1j * np.arange(9))
    assert_allclose(lp.luxemburg_norm(x, 1.5), np.linalg.norm(x, 1.5))
    assert lp.luxemburg_norm([0, 0], [1, 3]) == 0
    assert not lp.duality_map([0, 0], 1.5).any()


@seeds
def test_bounds_between_norm_and_modular(seed):
    x, p = draw(seed)
    low, high = sorted(lp.modular(x, p, False) ** (1 / e) for e in (p.min(), p.max()))
    assert low <= lp.luxemburg_norm(x, p) <= high


@seeds
@pytest.mark.parametrize("r", [1.5, 2, 3])
def test_duality_map(seed, r):
    x, p = draw(seed)
    dual = lp.duality_map(x, p, r)
    assert_allclose(dual @ x, lp.luxemburg_norm(x, p) ** r)
    expected = slopes(lambda u: lp.luxemburg_norm(u, p) ** r / r, x)
    assert_allclose(dual, expected, atol=1e-6 * abs(dual).max())
    assert_allclose(lp.modular_gradient(x, p) @ x, lp.modular(x, p, normalized=False))


def test_conjugate_exponent():
    assert_allclose(lp.conjugate_exponent([1, 1.5, 2, np.inf]), [np.inf, 3, 2, 1])
    with pytest.raises(ValueError, match=r"at least 1, got 0\.5"):
        lp.conjugate_exponent(0.5)


@seeds
def test_geometry(seed):
    rng = np.random.default_rng(seed)
    (x, u), p, s = rng.standard_normal((2, 9)), rng.uniform(1.1, 2, 9), rng.uniform(0.5, 2, 9)
    geometry = lp.ModularGeometry(p, s)
    assert_allclose(geometry(x), rho(x / s, p))
    assert_allclose(geometry.to_dual(x), j(x / s, p) / s)
    assert_allclose(geometry.to_primal(geometry.to_dual(x)), x)
    expected = rho(u / s, p) - rho(x / s, p) - j(x / s, p) / s @ (u - x)
    assert_allclose(geometry.distance(u, x), expected)


@pytest.mark.parametrize("apart", [0.3, 1e-3, 1e-5, 1e-12])
def test_distance_survives_cancellation(apart):
    with mpmath.workdps(60):
        x, u, p = mpmath.mpf(1.7), mpmath.mpf(1.7 + apart), mpmath.mpf(1.3)
        expected = float(u**p / p - x**p / p - x ** (p - 1) * (u - x))
    assert_allclose(lp.ModularGeometry(1.3).distance([1.7 + apart], [1.7]), expected, rtol=1e-9)

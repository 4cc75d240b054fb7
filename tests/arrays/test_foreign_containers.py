"""Masks, units and operators as other libraries hold them."""

import dask.array as da
import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.sparse
from astropy import units
from astropy.io import fits
from astropy.nddata import CCDData
from helpers import regression
from numpy.testing import assert_allclose, assert_array_equal
from pyproximal.optimization.primaldual import PrimalDual
from scipy.sparse.linalg import aslinearoperator

import pyproximal_lpvar as lp

S, FIXED = regression(), {"prior": "tv", "weight": 2.0, "p": 2, "niter": 300}
PICTURE = np.kron([[10, 20], [15, 12]], np.ones((12, 12))) + S.rng.normal(0, 0.5, (24, 24))


@pytest.mark.parametrize(
    "solve",
    [
        lambda b: lp.BregmanProximalGradient(lp.Modular(2, S.A, b), pp.L1(0.01), S.x0),
        lambda b: lp.invert(S.A, b, pp.L1(), weight=0.01, p=2, scale=1).x,
    ],
)
def test_the_mask_of_a_dask_array_counts(solve):
    mask = np.arange(30) % 5 == 0
    b = np.where(mask, 50, S.b)
    assert_array_equal(
        solve(da.ma.masked_array(da.from_array(b), mask)), solve(np.ma.array(b, mask=mask))
    )


@pytest.mark.parametrize("y", [PICTURE * units.Jy, CCDData(PICTURE, unit="Jy")])
def test_restore_converts_to_the_unit_of_the_data(y):
    ours = lp.restore(y, scale=500 * units.mJy, lower=11_000 * units.mJy, **FIXED).x
    assert_allclose(ours, lp.restore(PICTURE, scale=0.5, lower=11, **FIXED).x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lp.restore(PICTURE * units.Jy, scale=1 * units.m), "cannot be converted"),
        (lambda: lp.restore(PICTURE, background=1 * units.Jy), "background is in 'Jy'"),
        (lambda: lp.Modular(2, S.A, S.b * units.Jy, scale=1 * units.mJy), "scale is in 'mJy'"),
        (lambda: lp.Poisson(b=[1, 2], background=1 * units.adu), "background is in 'adu'"),
        (lambda: lp.BregmanBox(lower=1 * units.m), "lower is in 'm'"),
        (lambda: lp.invert(S.A, S.b, pp.L1(), scale=1 * units.mJy), "scale is in 'mJy'"),
        (lambda: lp.invert(S.A, S.b, pp.L1(), reference=S.x0 * units.m), "reference is in 'm'"),
    ],
)
def test_a_unit_that_cannot_be_followed_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_fits_section_is_read(tmp_path):
    fits.PrimaryHDU(PICTURE).writeto(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits") as file:
        ours = lp.restore(file[0].section, scale=0.5, **FIXED).x
    assert_array_equal(ours, lp.restore(PICTURE, scale=0.5, **FIXED).x)


@pytest.mark.parametrize(
    "solve",
    [
        *(
            lambda prior=prior, psf=psf: lp.restore(PICTURE, psf=psf, prior=prior).x
            for prior in ("tv", "frame", "sparse")
            for psf in (None, np.ones((3, 3)))
        ),
        lambda: lp.invert(pylops.Identity((24, 24)), PICTURE, pp.TV((24, 24))).x,
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ndarray_multiplication_is_not_needed(solve):
    with pylops.disabled_ndarray_multiplication():
        ours = solve()
    assert_array_equal(ours, solve())


def test_a_product_may_hold_an_operator_of_scipy():
    gains = pylops.aslinearoperator(aslinearoperator(scipy.sparse.diags(np.linspace(0.5, 1, 1024))))
    blur = pylops.signalprocessing.Convolve2D((32, 32), np.ones((3, 3)) / 9, offset=(1, 1))
    Op = gains @ blur @ pylops.signalprocessing.DWT2D((32, 32), level=2).H
    problem = pp.L2(sigma=0.1), pp.L2(b=np.sin(np.arange(1024.0) ** 2)), Op, np.zeros(1024)
    wanted = PrimalDual(*problem, 0.95, 0.95, niter=200)
    assert_allclose(lp.BregmanPrimalDual(*problem, niter=200), wanted, atol=1e-4)


def test_a_stack_keeps_its_type():
    A = pylops.VStack([S.A[:20], S.A[20:], pylops.Identity(12)], dtype=complex)
    g = pp.VStack([pp.L2(b=S.b + 1j * S.b[::-1]), pp.L2(sigma=0.1)], nn=[30, 12])
    x = lp.BregmanPrimalDual(None, g, A, S.x0 + 0j)
    wanted = np.linalg.solve(S.A.T @ S.A + 0.1 * np.eye(12), S.A.T @ (S.b + 1j * S.b[::-1]))
    assert_allclose(x, wanted, atol=1e-3)

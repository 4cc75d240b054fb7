import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from pyproximal.optimization.primal import ProximalGradient
from scipy import ndimage, signal

import pyproximal_lpvar as lp


@pytest.mark.parametrize("seed", range(18))
def test_valid_convolution_is_scipy_s(seed):
    rng, axes = np.random.default_rng(seed), 1 + seed % 3
    shape, psf = tuple(rng.integers(1, 9, axes)), rng.standard_normal(rng.integers(1, 7, axes))
    psf[: len(psf) // 2] *= seed % 2  # one-sided
    psf = psf * (1 + 2j) if seed > 14 else psf
    Op = lp.valid_convolution(shape, psf)
    scene = rng.standard_normal(Op.dims)
    frame = Op.matvec(scene.ravel()).reshape(shape)
    assert_allclose(frame, signal.convolve(scene, psf, "valid"), atol=1e-12)
    own = tuple(
        slice((k - 1) // 2, (k - 1) // 2 + n) for k, n in zip(psf.shape, shape, strict=True)
    )
    assert_allclose(frame, ndimage.convolve(scene, psf)[own], atol=1e-12)
    assert pylops.utils.dottest(Op, complexflag=3 * (seed > 14))


def test_valid_convolution_works_in_stock_solvers():
    Op = lp.valid_convolution((5, 6), [[0.5, 0.2], [0.1, 0.2]])
    y = np.random.default_rng(0).random(30)
    x = ProximalGradient(
        pp.L2(Op, y), pp.Box(), np.zeros(42), tau=1.0, niter=2000, acceleration="fista"
    )
    assert_allclose(
        [Op @ x, Op @ pylops.optimization.basic.lsqr(Op, y, niter=99)[0].ravel()], [y, y], atol=1e-3
    )


@pytest.mark.parametrize(
    ("psf", "message"),
    [([[np.nan, 1]], "psf has 1 NaN"), (np.zeros((2, 2)), "all zero"), ([1, 2], "2 axes")],
)
def test_bad_psfs(psf, message):
    with pytest.raises(ValueError, match=message):
        lp.valid_convolution((5, 5), psf)


@pytest.mark.parametrize(
    ("shape", "patch"), [((30,), (8,)), ((150, 130), (4, 4)), ((3, 6, 7), (1, 2, 3))]
)
def test_sliding_dct_is_the_dct_of_each_patch(shape, patch):
    x, Op, axes = (
        np.random.default_rng(0).standard_normal(shape),
        lp.sliding_dct(shape, patch),
        len(shape),
    )
    each = scipy.fft.dctn(sliding_window_view(x, patch), norm="ortho", axes=range(-axes, 0))
    assert_allclose(
        Op @ x, np.moveaxis(each.reshape(*each.shape[:axes], -1), -1, 0)[1:], atol=1e-12
    )
    assert pylops.utils.dottest(Op)


def test_frame_weights_follow_their_formula():
    pilot, Op = np.random.default_rng(0).standard_normal((12, 14)), lp.sliding_dct((12, 14))
    local = np.sqrt(np.mean((Op @ pilot)[6, 3:6, 4:7] ** 2))
    assert lp.frame_weights(Op, pilot, 0.5)[6, 4, 5] == pytest.approx(1 / (16 * (local**2 + 0.01)))
    with pytest.raises(TypeError, match="sliding_dct"):
        lp.frame_weights(pylops.Identity(168), pilot, 0.5)

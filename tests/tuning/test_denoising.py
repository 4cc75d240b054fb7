"""Operators that hide nothing, where a gap in the data costs more than the noise does."""

from dataclasses import replace

import inverse_problems as problems
import numpy as np
import pylops
import pyproximal as pp
import pytest
import skimage
from pylops.signalprocessing import DCT, DWT, DWT2D, FFT2D

import pyproximal_lpvar as lp


def best_threshold(A, y, truth):
    """The least error of soft thresholding, which is the minimiser for an orthogonal ``A``."""
    bands, wanted = A.matvec(y.ravel()), A.matvec(truth.ravel())
    thresholds = np.abs(bands - wanted).std() * np.linspace(0, 5, 101)
    shrunk = (np.sign(bands) * np.maximum(np.abs(bands) - t, 0) for t in thresholds)
    return min(np.linalg.norm(x - wanted) for x in shrunk)


@pytest.mark.parametrize("level", [0.003, 0.02, 0.1])
@pytest.mark.parametrize("A", [DWT2D((64, 64), wavelet="db2", level=3), DCT((64, 64))])
def test_any_noise_gets_nearly_the_best_threshold(A, level):
    truth = skimage.data.camera()[60:188:2, 180:308:2] / 255
    y = truth + level * np.random.default_rng(0).standard_normal(truth.shape)
    x = lp.invert(pylops.Identity(truth.shape), y, pp.L1(), A).x
    assert np.linalg.norm(x - truth) < 1.3 * best_threshold(A, y, truth)


def test_steps_are_denoised_with_haar_wavelets():
    rng, A = np.random.default_rng(0), DWT(1024, wavelet="haar", level=3)
    truth = np.repeat(rng.normal(size=12), rng.multinomial(1024, np.ones(12) / 12))
    y = truth + 0.3 * rng.standard_normal(1024)
    error = np.linalg.norm(lp.invert(pylops.Identity(1024), y, pp.L1(), A).x - truth)
    assert error < min(0.75 * np.linalg.norm(y - truth), 1.25 * best_threshold(A, y, truth))


def test_a_damping_that_ties_no_frequency_to_another_follows_the_noise():
    truth, F = skimage.data.coins()[30:78, 20:68] / 255 + 0j, FFT2D((48, 48))
    noisy = truth + 0.3 * np.random.default_rng(0).standard_normal((48, 48, 2)) @ [1, 1j]
    A = pylops.Gradient((48, 48), kind="forward", dtype=complex)
    x = lp.invert(F, F @ noisy, pp.L2(), A).x
    assert np.linalg.norm(x - truth) < 0.4 * np.linalg.norm(noisy - truth)


@pytest.mark.parametrize(
    ("noise", "seed"), [("by signal", 201), ("by signal", 210), ("by line", 223)]
)
def test_uneven_noise_is_removed_where_it_is_loud_too(noise, seed):
    problem = problems.observed(problems.denoising, noise, seed)
    stock = (skimage.restoration.denoise_tv_chambolle(problem.y, w) for w in (0.03, 0.06, 0.12))
    assert problem.snr(lp.invert(*problem.arguments).x) > max(map(problem.snr, stock)) - 2.5


@pytest.mark.parametrize(
    ("seed", "noise", "terms"),
    [
        (31, 0.1, [pp.Nuclear((64, 64))]),
        (44, 0.1, [pp.Nuclear((64, 64))]),
        (62, 0.1, [pp.Nuclear((64, 64))]),
        (39, 0.1, [pp.L1(), DCT((64, 64))]),
        (63, 0.1, [pp.L1(), DCT((64, 64))]),
        (62, 0.03, [pp.L1(), DWT2D((64, 64), wavelet="db2", level=3)]),
        (63, 0.03, [pp.L1(), DWT2D((64, 64), wavelet="db2", level=3)]),
        (78, 0.03, [pp.L1(), DWT2D((64, 64), wavelet="db2", level=3)]),
        (82, 0.03, [pp.L1(), DWT2D((64, 64), wavelet="db2", level=3)]),
    ],
)
@pytest.mark.filterwarnings("ignore:the score has no minimum")
def test_texture_and_highlights_are_no_noise(seed, noise, terms):
    problem = problems.observed(
        lambda rng, n: replace(problems.denoising(rng, n), noise=noise), "white", seed
    )
    assert problem.snr(lp.invert(problem.Op, problem.y, *terms).x) > problem.snr(problem.y) - 1


def test_the_chosen_weight_alone_gives_the_same_model():
    truth = skimage.data.camera()[60:124:2, 180:244:2] / 255
    y = truth + 0.005 * np.random.default_rng(0).standard_normal(truth.shape)
    arguments = pylops.Identity(truth.shape), y, pp.L1(), DCT(truth.shape)
    first = lp.invert(*arguments)
    np.testing.assert_allclose(lp.invert(*arguments, weight=first.weight).x, first.x)

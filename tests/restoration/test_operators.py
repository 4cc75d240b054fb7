"""`restore` under operators that are no convolutions."""

import numpy as np
import pylops
import pytest
import skimage
from inverse_problems import observed, tomography
from numpy.testing import assert_allclose
from pylops.signalprocessing import DCT, FFT2D

import pyproximal_lpvar as lp


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize(
    "Op",
    [
        pylops.Identity((48, 48)),
        pylops.Restriction((48, 48), np.flatnonzero(np.arange(48) % 4), axis=1),
        FFT2D((48, 48)),
        DCT((48, 48)),
    ],
    ids=["identity", "restriction", "fft", "dct"],
)
def test_the_noise_is_measured_and_removed(Op):
    truth = skimage.data.coins()[30:78, 20:68] / 255
    noisy = truth + 0.12 * np.random.default_rng(0).standard_normal(truth.shape)
    result = lp.restore(Op @ noisy, Op)
    assert np.median(result.scale) == pytest.approx(0.12, rel=0.35)
    assert error(result.x, truth) < 0.65 * error(noisy, truth)


@pytest.mark.parametrize("Op", [np.eye(200), np.random.default_rng(1).normal(0, 0.1, (100, 200))])
def test_events_are_refitted_above_their_background(Op):
    rng, truth = np.random.default_rng(0), np.zeros(200)
    truth[[20, 70, 71, 150]] = 3, -2, 4, 2
    y = Op @ truth + 5 + 0.1 * rng.standard_normal(len(Op))
    result, plain = lp.restore(y, Op), lp.restore(y, Op, debias=False)
    assert result.prior == "sparse"
    assert result.background == pytest.approx(5, abs=0.05)
    assert error(result.x, truth) < error(plain.x, truth) < 0.2
    assert_allclose(lp.restore(y, Op, weight=result.weight).x, plain.x)
    assert error(lp.restore(y, Op, background=5.0).x, truth) < 0.2


def test_a_weight_changes_the_smoothness_and_not_the_prior():
    problem = observed(tomography, "white", 0, 24)
    first = lp.restore(problem.y, problem.Op)
    same, heavy = (lp.restore(problem.y, problem.Op, weight=k * first.weight) for k in (1, 100))
    assert_allclose(same.x, first.x)
    assert heavy.prior == first.prior
    assert heavy.x.std() < first.x.std()
    with pytest.warns(lp.ConvergenceWarning, match="still moving after niter=3"):
        lp.restore(problem.y, problem.Op, niter=3)


def test_channels_share_an_operator():
    problem, rng = observed(tomography, "white", 0, 24), np.random.default_rng(0)
    truth = problem.truth[..., None] * [1, 0.5]
    y = np.stack([problem.Op @ truth[..., c] for c in range(2)], axis=-1)
    y = (y + 0.05 * rng.standard_normal(y.shape)).astype("f4")
    result = lp.restore(y, problem.Op, channel_axis=-1, lower=0)
    assert (result.x.dtype, result.scale.shape, result.lower) == ("f4", y.shape, 0)
    assert error(result.x, truth) < 0.1


@pytest.mark.filterwarnings("ignore:the score has no minimum")
@pytest.mark.parametrize(("shape", "maps"), [((14, 20), {"p": 2, "scale": 0.01}), ((40, 1), {})])
def test_tiny_problems_get_the_sparse_prior(shape, maps):
    rng, truth = np.random.default_rng(0), 2 * np.eye(shape[1])[0]
    Op = rng.standard_normal(shape)
    result = lp.restore(Op @ truth + 0.01 * rng.standard_normal(len(Op)), Op, **maps)
    assert result.prior == "sparse"
    assert error(result.x, truth) < 0.02

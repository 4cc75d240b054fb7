"""What `invert` chooses, against the truth of simulated problems."""

import inverse_problems as problems
import inversions
import numpy as np
import pylops
import pyproximal as pp
import pytest
import skimage
from inverse_problems import observed
from numpy.testing import assert_array_equal
from pylops.signalprocessing import FFT2D, Convolve2D
from scipy.ndimage import gaussian_filter1d

import pyproximal_lpvar as lp
from pyproximal_lpvar.tuning._folds import FOLDS, dealt, middles
from pyproximal_lpvar.tuning._levels import levels
from pyproximal_lpvar.tuning._path import walk


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def picture(n=48):
    return skimage.data.camera()[100 : 100 + n, 200 : 200 + n] / 255


def blur(n=48):
    bell = np.exp(-(np.arange(-3, 4) ** 2) / 3)
    return Convolve2D((n, n), np.outer(bell, bell) / bell.sum() ** 2, offset=(3, 3))


def best_of_multiples(arguments, result, truth):
    maps = {"p": result.p, "scale": result.scale}
    weights = result.weight * 2.0 ** np.arange(-3, 6)
    return min(error(lp.invert(*arguments, weight=w, **maps).x, truth) for w in weights)


@pytest.mark.parametrize("name", problems.KINDS)
def test_white_noise_gets_the_exponent_two_and_one_level(name):
    problem = observed(problems.KINDS[name], "white", 0, 48)
    result = lp.invert(*problem.arguments)
    assert np.mean(result.p == 2) > 0.995
    assert np.ptp(result.scale[result.p == 2]) == 0
    assert 0.7 < np.median(result.scale / problem.level) < 1.6


@pytest.mark.parametrize("noise", problems.NOISES)
@pytest.mark.parametrize("build", [problems.tomography, problems.reflectors])
def test_it_keeps_up_with_a_weight_tuned_on_the_truth(build, noise):
    lead, _, warned = inversions.scored(observed(build, noise, 1, 40))
    assert lead > (0 if noise == "outliers" else -1.5)
    assert not warned


@pytest.mark.parametrize("noise", ["outliers", "bursts", "dead lines"])
@pytest.mark.parametrize("build", [problems.tomography, problems.missing_traces])
def test_bad_samples_are_rejected(build, noise):
    problem = observed(build, noise, 2, 48)
    result = lp.invert(*problem.arguments)
    is_discounted = result.scale > 3 * problem.level
    is_large = np.abs(problem.y - problem.Op @ problem.truth) > 15 * problem.level
    assert is_discounted[problem.bad if noise == "dead lines" else is_large].mean() > 0.8
    assert is_discounted[~problem.bad].mean() < 0.05


@pytest.mark.parametrize("noise", ["by line", "by signal"])
def test_the_scale_follows_the_level(noise):
    problem = observed(problems.tomography, noise, 3, 48)
    scale = lp.invert(*problem.arguments).scale
    assert np.corrcoef(np.log(scale).ravel(), np.log(problem.level).ravel())[0, 1] > 0.85


def test_dark_detectors_at_the_border_are_kept():
    problem = observed(problems.tomography, "white", 0, 32)
    counts = np.random.default_rng(0).poisson(30 * (problem.Op @ problem.truth))
    result = lp.invert(problem.Op, counts, problem.proxg, problem.A, lower=0)
    is_dark = ~counts.any(axis=0)
    assert is_dark.sum() > 10 and np.all(result.p[:, is_dark] == 2)
    assert error(result.x / 30, problem.truth) < 0.25


def test_a_detector_with_an_offset_leaves_no_ring():
    problem = observed(problems.tomography, "white", 0, 48)
    clean = lp.invert(*problem.arguments)
    problem.y[:, 22] += 10 * problem.level[0, 0]
    result = lp.invert(*problem.arguments)
    assert_array_equal(np.flatnonzero(np.median(result.scale, 0) > 3 * problem.level[0]), [22])
    assert problem.snr(result.x) > problem.snr(clean.x) - 1


@pytest.mark.parametrize(("fill", "share"), [(-9999, 0.15), (1e20, 0.01), (1e7, 0.25)])
def test_fill_values_of_any_size_cost_little_more_than_a_mask(fill, share):
    problem = observed(problems.tomography, "white", 0, 32)
    bad = np.random.default_rng(0).random(problem.y.shape) < share
    filled, masked = (
        lp.invert(problem.Op, y, problem.proxg, problem.A)
        for y in (np.where(bad, fill, problem.y), np.ma.array(problem.y, mask=bad))
    )
    assert problem.snr(filled.x) > problem.snr(masked.x) - 2
    assert np.median(filled.scale[~bad]) == pytest.approx(problem.level[0, 0], rel=0.4)


def test_a_reference_keeps_what_the_data_cannot_see():
    rng = np.random.default_rng(0)
    problem, background = problems.post_stack(problems.impedance(rng, 32), rng)
    x = lp.invert(*problem.arguments, reference=background).x
    assert problem.snr(x) > problem.snr(background) + 3
    assert x.mean() == pytest.approx(background.mean(), abs=0.01)
    low, high = np.quantile(problem.truth, [0.2, 0.8])
    x = lp.invert(*problem.arguments, reference=background, lower=low, upper=high).x
    assert (x.min(), x.max()) == (low, high)


def test_damping_is_heavier_than_prediction_asks_for():
    truth, Op = picture(), blur()
    arguments = Op, Op @ truth + 0.02 * np.random.default_rng(0).standard_normal((48, 48)), pp.L2()
    result = lp.invert(*arguments)
    assert result.weight > 1.9 * result.weights[result.scores.argmin()] / 2**0.5
    assert error(result.x, truth) < 1.2 * best_of_multiples(arguments, result, truth)


def test_a_complete_transform_is_denoised():
    """The spectrum of a real picture holds each value of the noise twice."""
    truth, F = picture(), FFT2D((48, 48))
    noisy = truth + 0.15 * np.random.default_rng(0).standard_normal((48, 48))
    result = lp.invert(F, F @ noisy, pp.TV((48, 48)))
    assert error(result.x, truth) < 0.5 * error(noisy, truth)
    assert np.median(result.scale) == pytest.approx(0.15, rel=0.3)


def test_events_that_no_other_sample_predicts_are_thresholded():
    rng = np.random.default_rng(0)
    truth = 5 * rng.standard_normal(2000) * (rng.random(2000) < 0.05)
    y = truth + 0.5 * rng.standard_normal(2000)
    result = lp.invert(pylops.Identity(2000), y, pp.L1())
    soft = (np.sign(y) * np.maximum(np.abs(y) - t, 0) for t in np.linspace(0, 2, 41))
    assert error(result.x, truth) < 1.2 * min(error(x, truth) for x in soft)
    assert np.median(result.scale) == pytest.approx(0.5, rel=0.2)


def test_faint_stars_are_told_from_cosmic_rays():
    rng, truth = np.random.default_rng(0), np.zeros((48, 48))
    truth[[10, 25, 40], [30, 8, 35]] = 80
    rays = rng.random((48, 48)) < 0.01
    result = lp.invert(blur(), blur() @ truth + rng.standard_normal((48, 48)) + 100 * rays, pp.L1())
    assert np.all(result.p[rays] < 1.5)
    assert error(result.x, truth) < 0.6


@pytest.mark.filterwarnings("ignore:the score has no minimum")
def test_data_without_noise_are_fitted():
    """The FFT leaves rounding errors where the blurred box is zero."""
    truth = np.pad(np.ones((8, 8)), 8)
    assert error(lp.invert(blur(24), blur(24) @ truth, pp.TV((24, 24))).x, truth) < 0.01


def test_a_score_without_a_minimum_is_explained():
    rng = np.random.default_rng(0)
    tall, y = rng.standard_normal((300, 4)), rng.standard_normal(300)
    with pytest.warns(UserWarning, match="no minimum.*the result follows them"):
        x = lp.invert(tall, tall.sum(axis=1) + 0.01 * y, pp.L2()).x
    assert error(x, np.ones(4)) < 0.01
    with pytest.warns(UserWarning, match="no minimum.*noise alone"):
        assert np.abs(lp.invert(rng.standard_normal((300, 100)), y, pp.L1()).x).max() < 0.1
    with pytest.warns(UserWarning, match="no minimum.*it is level"):
        assert error(lp.invert(np.eye(300), y, pp.L2()).x, y) < 0.1


@pytest.mark.parametrize("lowest", [1e-3, 0.9, 37.0])
def test_a_walk_finds_the_minimum_of_a_parabola(lowest):
    path = walk(lambda weight: np.full(9, 1 + np.log(weight / lowest) ** 2), 1.0, 0.0)
    assert path.weight == pytest.approx(lowest)
    assert all(path.rises)


@pytest.mark.parametrize("runs", [(1, 1), (1, 12), (1, 48), (6, 6)])
def test_folds_are_even_and_keep_their_runs_together(runs):
    seen = np.random.default_rng(0).random((30, 48)) < 0.9
    folds = dealt(seen, runs, np.random.default_rng(1))
    assert_array_equal(folds >= 0, seen)
    assert np.bincount(folds[seen]) == pytest.approx([seen.sum() / FOLDS] * FOLDS, rel=0.1)
    blocks = np.ma.array(folds, mask=~seen).reshape(30 // runs[0], runs[0], -1, runs[1])
    assert not (blocks.max((1, 3)) - blocks.min((1, 3))).any()
    assert middles(seen.shape, runs).mean() == pytest.approx({12: 1 / 3, 6: 1 / 9}.get(runs[1], 1))


@pytest.mark.parametrize("seed", range(5))
def test_levels_single_out_a_bad_line_and_invent_none(seed):
    rng, seen = np.random.default_rng(seed), np.ones((30, 100), bool)
    sizes, signal = np.abs(2 * rng.standard_normal(seen.shape)), rng.standard_normal(seen.shape)
    assert levels(sizes, seen, False, signal) == pytest.approx(2, rel=0.1)
    sizes[[4, 20]] *= 10
    expected = np.where(np.isin(np.arange(30), [4, 20]), 20, 2)
    assert levels(sizes, seen, False, signal)[:, 0] == pytest.approx(expected, rel=0.35)


def test_noise_that_the_model_can_fit_is_not_taken_for_outliers():
    rng = np.random.default_rng(0)
    problem, background = problems.post_stack(problems.impedance(rng, 32), rng)
    clean, noise = problem.Op @ problem.truth, problem.Op @ rng.standard_normal((64, 32))
    y = clean + 0.2 * clean.std() / noise.std() * noise
    result = lp.invert(problem.Op, y, problem.proxg, problem.A, reference=background)
    assert np.mean(result.p == 2) > 0.9
    assert problem.snr(result.x) > problem.snr(background) + 3


@pytest.mark.parametrize("offset", [0, 3e4])
def test_a_constant_without_a_penalty_changes_nothing(offset):
    rng, steps = np.random.default_rng(0), np.repeat([0, 2, 1, 3, 1.0], 10)
    ends = np.sort(rng.integers(0, 50, (2, 150, 1)), axis=0)
    rays = 1.0 * ((ends[0] <= np.arange(50)) & (np.arange(50) <= ends[1]))
    times = rays @ (steps + offset) + 0.5 * rng.standard_normal(150)
    result = lp.invert(rays, times, pp.TV((50,)))
    assert np.median(result.scale) == pytest.approx(0.5, rel=0.25)
    assert error(result.x - offset, steps) < 0.06


def test_very_smooth_noise_is_judged_on_other_traces():
    rng = np.random.default_rng(0)
    problem, background = problems.post_stack(problems.impedance(rng, 32), rng)
    clean, noise = problem.Op @ problem.truth, gaussian_filter1d(rng.normal(size=(64, 32)), 2.5, 0)
    y = clean + 0.2 * clean.std() / noise.std() * noise
    result = lp.invert(problem.Op, y, problem.proxg, problem.A, reference=background)
    assert np.median(result.scale) > 0.1 * clean.std()
    assert problem.snr(result.x) > problem.snr(background) + 1

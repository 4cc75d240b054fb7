"""Outliers that a score does not show, and signal that looks like them."""

from dataclasses import replace

import inverse_problems as problems
import numpy as np
import pylops
import pyproximal as pp
import pytest
from inverse_problems import observed
from pylops.signalprocessing import DWT2D, FFT2D, Convolve2D

import pyproximal_lpvar as lp


def snrs(problem):
    """That of the result, and that of one for which the bad samples are masked."""
    masked = np.ma.array(problem.y, mask=problem.bad)
    results = (lp.invert(problem.Op, y, problem.proxg, problem.A) for y in (problem.y, masked))
    return [problem.snr(result.x) for result in results]


@pytest.mark.parametrize(
    ("noise", "seed"), [("outliers", 30), ("outliers", 34), ("outliers", 202), ("bursts", 30)]
)
def test_outliers_that_each_unknown_could_follow_are_found(noise, seed):
    found, masked = snrs(observed(problems.enlargement, noise, seed))
    assert found > masked - 1.5


@pytest.mark.parametrize(
    ("noise", "seed", "n"), [("outliers", 31, 48), ("bursts", 31, 48), ("bursts", 200, 64)]
)
def test_impulses_that_tv_would_keep_are_found(noise, seed, n):
    found, masked = snrs(observed(problems.denoising, noise, seed, n))
    assert found > masked - 2


@pytest.mark.parametrize("seed", [200, 201, 202])
def test_the_peaks_of_reflectors_are_not_rejected_with_the_outliers(seed):
    problem = observed(problems.reflectors, "outliers", seed)
    is_peak = ~problem.bad & (np.abs(problem.Op @ problem.truth) > 5 * problem.y[-1].std())
    assert np.mean(lp.invert(*problem.arguments).p[is_peak] < 1.5) < 0.05


def test_bright_stars_among_bursts_keep_their_light():
    def stars(rng, n):
        truth, bell = np.zeros((n, n)), np.exp(-(np.arange(-4, 5) ** 2) / 2.88)
        truth.flat[rng.choice(n * n, 25, replace=False)] = rng.lognormal(0, 1.2, 25)
        Op = Convolve2D((n, n), np.outer(bell, bell) / bell.sum() ** 2, offset=(4, 4))
        return problems.Problem(truth, Op, pp.L1(), None, 0.02)

    problem = observed(stars, "bursts", 30)
    assert lp.invert(*problem.arguments).x.sum() == pytest.approx(problem.truth.sum(), rel=0.03)


def wavelets_in_k_space(is_flat):
    def build(rng, n):
        problem = problems.k_space(rng, n)
        if is_flat:
            radii = np.hypot(*np.meshgrid(*[np.fft.fftfreq(n)] * 2))
            kept = np.flatnonzero(rng.random((n, n)) < np.exp(0.5 - 5 * radii))
            Op = pylops.Restriction(n * n, kept, dtype=complex) @ FFT2D((n, n))
            problem = replace(problem, Op=pylops.LinearOperator(Op, dimsd=(1, kept.size)))
        A = DWT2D((n, n), wavelet="db2", level=2, dtype=complex)
        return replace(problem, truth=problem.truth + 1, proxg=pp.L1(), A=A, noise=0.02)

    return build


@pytest.mark.parametrize("share", [0, 0.03])
@pytest.mark.parametrize("is_flat", [False, True])
def test_the_centre_of_k_space_is_no_outlier(is_flat, share):
    problem = observed(wavelets_in_k_space(is_flat), "white", 0, 48)
    rng, is_faint = np.random.default_rng(1), np.abs(problem.y) < 0.2
    bad = is_faint & (rng.random(problem.y.shape) < share)
    y = problem.y + 2 * bad * np.exp(2j * np.pi * rng.random(bad.shape))
    result = lp.invert(problem.Op, y, problem.proxg, problem.A)
    assert result.p.flat[0] == 2 and np.sum(result.p[bad] < 1.5) >= 0.9 * bad.sum()
    assert result.x.mean() == pytest.approx(problem.truth.mean(), rel=0.02)

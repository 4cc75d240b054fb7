"""Seeded problems with a user's own operator and penalty, and the noise that instruments add."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
import scenes
import skimage
from pylops.signalprocessing import DWT2D, FFT2D, Convolve1D, Convolve2D
from scipy import ndimage, sparse

Rng = np.random.Generator


@dataclass(frozen=True, eq=False)
class Problem:
    """The arguments of `invert`, and what it should find."""

    truth: np.ndarray
    Op: Any
    proxg: Any
    A: Any
    #: The ordinary noise, as a share of the spread of the clean data.
    noise: float
    y: Any = None
    #: The samples that are outliers or dead, and the noise level of the others.
    bad: Any = None
    level: Any = None

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.Op, self.y, self.proxg, self.A

    def snr(self, x: np.ndarray) -> float:
        error = np.mean(np.abs(x.reshape(self.truth.shape) - self.truth) ** 2)
        return float(10 * np.log10(self.truth.var() / error))


def _gradient(truth: np.ndarray) -> Any:
    return pylops.Gradient(truth.shape, kind="forward", dtype=truth.dtype)


def _ellipses(rng: Rng, n: int) -> np.ndarray:
    """A body with organs."""
    body = np.zeros((n, n))
    body[skimage.draw.ellipse(n / 2, n / 2, 0.43 * n, 0.36 * n, rotation=rng.uniform(0, 3))] = 0.4
    for _ in range(7):
        sides = (*rng.uniform(0.33, 0.67, 2), *rng.uniform(0.04, 0.15, 2))
        organ = skimage.draw.ellipse(*np.multiply(sides, n), rotation=rng.uniform(0, 3))
        body[organ] = rng.uniform(0.1, 1)
    return body


def _photograph(rng: Rng, n: int) -> np.ndarray:
    return scenes.cut(str(rng.choice(["astronaut", "coffee", "coins", "rocket"])), n, rng)


def _projector(n: int, views: int) -> Any:
    """Parallel rays. A pixel lights the two nearest detectors."""
    width, (down, right) = n + n // 2, np.indices((n, n)).reshape(2, 1, -1) - (n - 1) / 2
    turn = np.linspace(0, np.pi, views, endpoint=False)[:, None]
    places = down * np.sin(turn) + right * np.cos(turn) + (width - 1) / 2
    rays = np.floor(places + np.array([0, 1])[:, None, None]).astype(int)
    entries, pixels = 1 - np.abs(places - rays), np.broadcast_to(np.arange(n * n), rays.shape)
    index = (rays + width * np.arange(views)[:, None]).ravel(), pixels.ravel()
    matrix = sparse.csr_array((entries.ravel(), index), (views * width, n * n))
    return pylops.LinearOperator(pylops.MatrixMult(matrix), dims=(n, n), dimsd=(views, width))


def _kept_rows(rng: Rng, shape: tuple[int, int], share: float) -> Any:
    rows = np.sort(rng.choice(shape[0], round(share * shape[0]), replace=False))
    return pylops.Restriction(shape, rows, axis=0)


def tomography(rng: Rng, n: int) -> Problem:
    truth = _ellipses(rng, n)
    return Problem(truth, _projector(n, 2 * n // 5), pp.L21(2), _gradient(truth), 0.04)


def k_space(rng: Rng, n: int) -> Problem:
    truth = _ellipses(rng, n) * np.exp(1j * np.add.outer(*rng.normal(0, 1 / n, (2, n)).cumsum(1)))
    lines = np.flatnonzero(rng.random(n) < np.exp(1.2 * (0.1 - 4 * np.abs(np.fft.fftfreq(n)))))
    Op = pylops.Restriction((n, n), lines, axis=0, dtype=complex) @ FFT2D((n, n))
    return Problem(truth, Op, pp.L21(2), _gradient(truth), 0.05)


def missing_traces(rng: Rng, n: int) -> Problem:
    """The model is the f-k spectrum of three dipping events."""
    traces, times = np.indices((3 * n // 4, 2 * n))
    starts, dips = rng.uniform(0.6 * n, 1.4 * n, 3), rng.uniform(-0.7, 0.7, 3)
    phases = [((times - t - dip * traces) / 3) ** 2 for t, dip in zip(starts, dips, strict=True)]
    gather, F = sum((1 - 2 * u) * np.exp(-u) for u in phases), FFT2D(times.shape)
    return Problem(F @ gather, _kept_rows(rng, gather.shape, 2 / 3) @ F.H, pp.L1(), None, 0.2)


def _blur(n: int, psf: np.ndarray) -> Any:
    return Convolve2D((n, n), psf / psf.sum(), offset=np.array(psf.shape) // 2)


def motion_blur(rng: Rng, n: int) -> Problem:
    wavelets = DWT2D((n, n), wavelet="db2", level=3)
    return Problem(_photograph(rng, n), _blur(n, np.eye(5)), pp.L1(), wavelets, 0.1)


def enlargement(rng: Rng, n: int) -> Problem:
    truth, even = _photograph(rng, n), np.arange(0, n, 2)
    rows, columns = pylops.Restriction((n, n), even, 0), pylops.Restriction((n // 2, n), even, 1)
    Op = columns @ rows @ _blur(n, np.outer([1, 2, 1], [1, 2, 1.0]))
    return Problem(truth, Op, pp.L21(2), _gradient(truth), 0.1)


def reflectors(rng: Rng, n: int) -> Problem:
    wavelet, _, centre = pylops.utils.wavelets.ricker(0.004 * np.arange(15), 25)
    truth = rng.laplace(size=(n // 3, 3 * n)) * (rng.random((n // 3, 3 * n)) < 0.03)
    return Problem(truth, Convolve1D(truth.shape, wavelet, centre, axis=1), pp.L1(), None, 0.1)


def low_rank(rng: Rng, n: int) -> Problem:
    truth = rng.standard_normal((n, 2)) @ rng.standard_normal((2, n))
    kept = np.sort(rng.choice(n * n, n // 2 * n, replace=False))
    Op = pylops.LinearOperator(pylops.Restriction(n * n, kept), dimsd=(n // 2, n))
    return Problem(truth, Op, pp.Nuclear((n, n)), None, 0.2)


def smooth_field(rng: Rng, n: int) -> Problem:
    truth = ndimage.gaussian_filter(rng.standard_normal((n, n)), 2)
    return Problem(truth, _projector(n, n // 2), pp.L2(), _gradient(truth), 0.1)


def denoising(rng: Rng, n: int) -> Problem:
    truth = _photograph(rng, n)
    return Problem(truth, pylops.Identity((n, n)), pp.L21(2), _gradient(truth), 0.25)


def k_space_with_wavelets(rng: Rng, n: int) -> Problem:
    wavelets = DWT2D((n, n), wavelet="db4", level=2, dtype=complex)
    return replace(k_space(rng, n), proxg=pp.L1(), A=wavelets)


def single_pixel(rng: Rng, n: int) -> Problem:
    """Each datum is the sum over a small picture, with random signs."""
    truth, shape = _ellipses(rng, n // 2), (n // 3, n // 3)
    signs = pylops.MatrixMult(rng.choice([-1.0, 1.0], (np.prod(shape), truth.size)))
    Op = pylops.LinearOperator(signs, dims=truth.shape, dimsd=shape)
    return Problem(truth, Op, pp.L21(2), _gradient(truth), 0.04)


def integrals(rng: Rng, n: int) -> Problem:
    """Traces of layers, each summed from its start, as travel times are."""
    truth = np.repeat(rng.standard_normal((n // 4, 8)), n // 4, axis=1)
    A = pylops.FirstDerivative(truth.shape, axis=1, kind="forward")
    return Problem(truth, pylops.CausalIntegration(truth.shape, axis=1), pp.L1(), A, 0.05)


KINDS: dict[str, Callable[[Rng, int], Problem]] = {
    "tomography, TV": tomography,
    "k-space, TV": k_space,
    "missing traces, L1 in f-k": missing_traces,
    "motion blur, wavelets": motion_blur,
    "enlargement, TV": enlargement,
    "reflectors, L1": reflectors,
    "matrix completion, Nuclear": low_rank,
    "smooth field, L2": smooth_field,
    "denoising, TV": denoising,
    "k-space, wavelets": k_space_with_wavelets,
    "single pixel, TV": single_pixel,
    "integrals, L1 of differences": integrals,
}
NOISES = "white", "outliers", "bursts", "by line", "dead lines", "by signal", "band-limited"


def observed(build: Callable[[Rng, int], Problem], noise: str, seed: int, n: int = 64) -> Problem:
    """The problem with its data."""
    rng = np.random.default_rng(seed)
    problem = build(rng, n)
    clean = problem.Op.matvec(problem.truth.ravel()).reshape(problem.Op.dimsd)
    clean = clean.real if build is missing_traces else clean
    (rows, columns), spread = clean.shape, clean.std()
    parts = np.array([1, 1j]) / 2**0.5 if np.iscomplexobj(clean) else np.ones(1)
    usual, wild = rng.standard_normal((2, rows, columns, parts.size)) @ parts
    level, bad = np.full(clean.shape, problem.noise * spread), np.zeros(clean.shape, bool)
    if noise == "outliers":
        bad[: rows // 2] = rng.random((rows // 2, columns)) < 0.12
    elif noise == "bursts":
        bad = ndimage.maximum_filter1d(rng.random(clean.shape) < 0.004, 10)
    elif noise == "by line":
        level *= rng.lognormal(0, 0.8, (rows, 1))
    elif noise == "dead lines":
        bad[rng.choice(np.arange(1, rows - 1), max(rows // 12, 2), replace=False)] = True
    elif noise == "by signal":
        level *= 0.3 + np.abs(clean) / np.abs(clean).mean()
    elif noise == "band-limited":
        usual = ndimage.convolve1d(usual, np.hanning(7) / np.linalg.norm(np.hanning(7)))
    y = clean + level * usual
    y = np.where(bad, 0 if noise == "dead lines" else y + 4 * spread * wild, y)
    return replace(problem, y=y, bad=bad, level=level)


def impedance(rng: Rng, n: int) -> np.ndarray:
    """The logarithm of the impedance of folded layers, with time along the first axis."""
    fold = ndimage.gaussian_filter1d(rng.standard_normal(n), n / 8)
    depths = np.arange(2 * n)[:, None] + n / 16 * fold / fold.std()
    layers = np.searchsorted(np.sort(rng.uniform(0, 2 * n, n // 4)), depths)
    return 8 + rng.normal(0.02, 0.12, n // 4 + 1).cumsum()[layers]


def post_stack(truth: np.ndarray, rng: Rng) -> tuple[Problem, np.ndarray]:
    """The problem with 20% of noise, and a smooth background."""
    wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 20)[0]
    Op = pylops.avo.poststack.PoststackLinearModelling(wavelet / 2, *truth.shape)
    clean = Op @ truth
    y = clean + 0.2 * clean.std() * rng.standard_normal(clean.shape)
    return Problem(truth, Op, pp.L21(2), _gradient(truth), 0.2, y), ndimage.gaussian_filter(
        truth, 8
    )

r"""Seeded deconvolution problems, which the tutorials, tests and benchmarks share.

Each is :math:`\min_x \rho_q(A x - y) + \lambda \|x\|_1`, where :math:`A` is a Gaussian blur.
"""

import functools
from dataclasses import dataclass

import numpy as np
import pylops
import pyproximal as pp
from pylops.signalprocessing import Convolve1D, ConvolveND

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.exponents import exponent_from_signal
from pyproximal_lpvar.proximal import Modular

__all__ = ["Problem", "gaussian_blur", "mixed_image", "mixed_signal", "spikes"]


@dataclass(frozen=True, eq=False)
class Problem:
    """One problem, with its answer."""

    #: The true model.
    truth: Array
    #: The blur.
    Op: pylops.LinearOperator
    #: The blurred and noisy data.
    y: Array
    #: The data exponents :math:`q`.
    p_data: Array
    #: Suitable solution exponents.
    p_model: Array
    #: The weight :math:`\lambda`.
    weight: float

    @property
    def f(self) -> Modular:
        """The data term."""
        return Modular(self.p_data, Op=self.Op, b=self.y)

    @property
    def g(self) -> pp.L1:
        """The penalty."""
        return pp.L1(self.weight)

    @property
    def x0(self) -> Array:
        """The start: all zeros."""
        return np.zeros_like(self.truth)


def gaussian_blur(
    shape: int | tuple[int, ...], width: float, dtype: str = "float64"
) -> pylops.LinearOperator:
    """A PyLops convolution with a Gaussian of unit sum, cut at four standard deviations.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the model and the data.
    width : float
        The standard deviation, in samples.
    dtype : str, optional
        The type of the filter.
    """
    dims = tuple(checks.count(n, "shape", 1) for n in np.atleast_1d(shape))
    width = checks.number(width, "width")
    half = int(np.ceil(4 * width))
    if min(dims) <= 2 * half:
        raise ValueError(
            f"a blur of width {width:g} spans {2 * half + 1} samples, more than the shape {dims} "
            "has; use a larger size or a smaller width"
        )
    bell = np.exp(-0.5 * (np.arange(-half, half + 1) / width) ** 2)
    kernel = functools.reduce(np.multiply.outer, [bell / bell.sum()] * len(dims)).astype(dtype)
    if len(dims) == 1:
        return Convolve1D(dims, kernel, offset=half, dtype=dtype)
    axes = tuple(range(len(dims)))
    return ConvolveND(dims, kernel, offset=(half,) * len(dims), axes=axes, dtype=dtype)


def _spike_train(rng: np.random.Generator, size: int) -> Array:
    truth = np.zeros(size)
    places = (np.arange(1, 10) + rng.uniform(-0.3, 0.3, 9)) * size / 10
    truth[places.astype(int)] = rng.uniform(4, 10, 9) * rng.permutation(np.resize([1, -1], 9))
    return truth


def _mixed(
    rng: np.random.Generator, clean: Array, level: float, impulses: tuple[float, float]
) -> tuple[Array, Array]:
    """Data with Gaussian noise on the left and 10% impulses on the right, and their exponents."""
    right = np.broadcast_to(np.arange(clean.shape[-1]) >= clean.shape[-1] // 2, clean.shape)
    y = np.where(right, clean, clean + level * rng.standard_normal(clean.shape))
    hit = right & (rng.random(clean.shape) < 0.1)
    y[hit] = rng.choice(impulses, hit.sum())
    return y, np.where(right, 1.4, 2.0)


def spikes(seed: int = 0, size: int = 1000, width: float = 8.0) -> Problem:
    """Nine spikes of height 4 to 10 and either sign, with Gaussian noise of level 0.01.

    Parameters
    ----------
    seed : int, optional
        Fixes the model and the noise.
    size : int, optional
        The number of samples along each axis.
    width : float, optional
        The standard deviation of the blur, in samples.
    """
    rng, Op = np.random.default_rng(seed), gaussian_blur(size, width)
    truth = _spike_train(rng, size)
    y = Op @ truth + 0.01 * rng.standard_normal(size)
    return Problem(truth, Op, y, np.full(size, 2.0), exponent_from_signal(y, 1.6, 2.0), 0.01)


def mixed_signal(seed: int = 0, size: int = 1000, width: float = 5.0) -> Problem:
    """Nine spikes, with Gaussian noise of level 0.02 on the left and impulses on the right.

    There, 10% of the samples are replaced by 1 or -1. The parameters are those of :func:`spikes`.
    """
    rng, Op = np.random.default_rng(seed), gaussian_blur(size, width)
    truth = _spike_train(rng, size)
    y, p = _mixed(rng, Op @ truth, 0.02, (-1.0, 1.0))
    return Problem(truth, Op, y, p, p.copy(), 0.02)


def mixed_image(seed: int = 0, size: int = 128, width: float = 2.0) -> Problem:
    """Six thin curves of height 4, with Gaussian noise on the left and impulses on the right.

    The Gaussian level is 3% of the blurred peak, and 10% of the right half is salt and pepper.
    The parameters are those of :func:`spikes`.
    """
    rng, Op = np.random.default_rng(seed), gaussian_blur((size, size), width)
    t = np.linspace(0, 1, 8 * size)[:, None]
    bezier = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    truth = np.zeros((size, size))
    for _ in range(6):
        rows, columns = (bezier @ rng.uniform(0.05, 0.95, (4, 2)) * size).astype(int).T
        truth[rows, columns] = 4
    clean = Op @ truth
    y, p = _mixed(rng, clean, 0.03 * clean.max(), (0.0, clean.max()))
    return Problem(truth, Op, y, p, p.copy(), 0.1)

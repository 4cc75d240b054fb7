"""Maps of exponents and of weights, from the shape of a signal."""

import itertools
import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy import ndimage

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.filter_bank import FilterBank
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import fit_side
from pyproximal_lpvar._arrays.samples import samples_and_model
from pyproximal_lpvar._numerics.boxes import over_box
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman import BregmanL1
from pyproximal_lpvar.optimization.primal import BregmanProximalGradient
from pyproximal_lpvar.proximal import Modular

__all__ = ["exponent_from_edges", "exponent_from_signal", "frame_weights"]

#: A coefficient's deviation counts as at least this fraction of the noise, since a pilot has erased
#: what lies below it.
_LEAST_DEVIATION = 0.2
#: The widest Gaussian that is applied directly, and the weight below which a transform rounds.
_WIDE, _ROUNDING = 16.0, 1e-12


def _range(p_min: float, p_max: float) -> tuple[float, float]:
    low = checks.number(p_min, "p_min", checks.exponent)
    high = checks.number(p_max, "p_max", checks.exponent)
    if low > high:
        raise ValueError(f"p_min must be at most p_max, got {low:g} and {high:g}")
    return low, high


def _gaussian(values: Array, width: float) -> Array:
    """A wide one is a product in the cosines, whose time does not grow with the ``width``."""
    if width <= _WIDE:
        return ndimage.gaussian_filter(values, width)
    bands = scipy.fft.dctn(values.astype(np.result_type(values, float)))
    for axis, n in enumerate(values.shape):
        factors = np.exp(-((np.pi * min(width / n, _WIDE) * np.arange(n)) ** 2) / 2)
        bands *= factors.reshape(-1, *[1] * (values.ndim - axis - 1))
    return scipy.fft.idctn(bands).astype(values.dtype)


def _smoothed(values: Array, seen: Array, width: float) -> Array:
    """A Gaussian average of the samples that are not masked. Far from all of them it is zero."""
    weight = _gaussian(seen.astype(values.real.dtype), width)
    return _gaussian(values * seen, width) / np.where(weight > _ROUNDING, weight, np.inf)


def exponent_from_signal(
    y: ArrayLike,
    p_min: float = 1.6,
    p_max: float = 2.0,
    *,
    Op: Any = None,
    smooth: float = 3.0,
    niter: int = 30,
) -> Array:
    """Solution exponents that are high where there is signal, and low in the background.

    This is the paper's recipe. The map rises linearly with the smoothed magnitude.

    Parameters
    ----------
    y : array_like
        The data, or any estimate of the model. It may be masked.
    p_min, p_max : float, optional
        The exponents at the smallest and the largest magnitude. A flat signal gets ``p_max``.
    Op : pylops.LinearOperator, optional
        If given, the magnitude comes from a short L2-L1 solve, and the map has the model's shape.
    smooth : float, optional
        The standard deviation of the smoothing, in samples.
    niter : int, optional
        The iterations of that solve.
    """
    low, high = _range(p_min, p_max)
    width = checks.number(smooth, "smooth", checks.non_negative)
    signal, seen, x0 = samples_and_model(y, Op, "y")
    if Op is not None:
        f = Modular(2.0, Op, signal, sigma=seen)
        g = BregmanL1(0.01 * np.abs(f.grad(x0)).max())
        signal = BregmanProximalGradient(f, g, x0, niter=niter, show=False)
        seen = np.ones(signal.shape, bool)
    size = _smoothed(np.abs(signal), seen, width)
    spread = np.ptp(size)
    if spread <= 16 * np.finfo(size.dtype).eps * size.max():
        return np.full_like(size, high)
    return np.clip(low + (high - low) * ((size - size.min()) / spread), low, high)


def exponent_from_edges(
    x: ArrayLike,
    p_min: float = 1.0,
    p_max: float = 2.0,
    *,
    smooth: float = 1.5,
    threshold: float | None = None,
) -> Array:
    r"""Exponents for variable-exponent TV: low at edges, and high in smooth parts.

    With :math:`d` the length of the smoothed gradient and :math:`t` the threshold, the map is
    :math:`p_{\min} + (p_{\max} - p_{\min}) / (1 + (d / t)^2)`.

    Parameters
    ----------
    x : array_like
        A signal, image or volume, best a first restoration. It may be masked.
    p_min, p_max : float, optional
        The exponents at a strong edge and in a flat part.
    smooth : float, optional
        The standard deviation of the smoothing, in samples.
    threshold : float, optional
        The slope, in units of ``x`` per sample, at which the exponent is midway. By default it is
        twice the mean slope, so that the map does not depend on the units.
    """
    low, high = _range(p_min, p_max)
    image, seen, _ = samples_and_model(x, None, "x")
    image = _smoothed(image, seen, checks.number(smooth, "smooth", checks.non_negative))
    slope = np.zeros(image.shape, image.real.dtype)
    for axis in np.flatnonzero(np.array(image.shape) > 1):
        slope = np.hypot(slope, np.abs(np.gradient(image, axis=axis)))
    slope[slope <= 16 * np.finfo(slope.dtype).eps * np.abs(image).max()] = 0
    midway = 2 * float(slope.mean()) if threshold is None else checks.number(threshold, "threshold")
    return low + (high - low) / (1 + (slope / (midway or 1.0)) ** 2)


def frame_weights(
    Op: Any, pilot: ArrayLike, level: ArrayLike, *, spectrum: ArrayLike = 1.0
) -> Array:
    r"""Weights for the squares of a :func:`sliding_dct`: low where a first restoration has detail.

    Each coefficient is taken as Gaussian, with the pilot's mean square :math:`m^2` over the
    neighbouring patches of its band as its variance. With :math:`n` samples in a patch, its weight
    is :math:`1 / (n (m^2 + (0.2 \sigma)^2))`. So ``Modular(2, sigma=weights)`` is a Wiener prior,
    for a data term in units of the noise. It grows like a logarithm of the local size, as a
    modular with an exponent near zero would.

    Parameters
    ----------
    Op : pylops.LinearOperator
        What :func:`sliding_dct` returned.
    pilot : array_like
        A first restoration.
    level : float or array_like
        The noise level :math:`\sigma`, in the units of ``pilot``, or a map of it.
    spectrum : array_like, optional
        For coloured noise, its variance in each band over :math:`\sigma^2`. A band's :math:`m^2`
        is then taken relative to it.

    Returns
    -------
    weights : numpy.ndarray
        One for each coefficient, in the shape ``Op.dimsd``.
    """
    if not isinstance(Op, FilterBank):
        raise TypeError(f"Op must come from sliding_dct, got a {type(Op).__name__}")
    pilot, patch = checks.clean(pilot, "pilot"), Op.kernels.shape[1:]
    layout = fit_side(Layout.of(pilot, "pilot"), Op.dims, "takes")
    levels = layout.spread(checks.positive(level, "level"), "level")
    if isinstance(levels, np.ndarray):
        centres = (slice(k // 2, k // 2 + n) for k, n in zip(patch, Op.dimsd[1:], strict=True))
        levels = levels.reshape(Op.dims)[tuple(centres)]
    colour = np.ravel(checks.positive(spectrum, "spectrum")).tolist()
    if len(colour) not in (1, len(Op.kernels)):
        raise ValueError(f"spectrum has {len(colour)} entries, but Op has {len(Op.kernels)} bands")
    weights = np.abs(Op.matvec(pilot.reshape(-1))).reshape(Op.dimsd)
    box = [3 if n > 1 else 1 for n in Op.dimsd[1:]]
    for band, variance in zip(weights, itertools.cycle(colour)):
        band /= levels
        relative = over_box(np.add, band * band, box) / (math.prod(box) * variance)
        band[...] = 1 / math.prod(patch) / levels / levels / (relative + _LEAST_DEVIATION**2)
    for axis, width in enumerate(patch, start=1):
        # The outermost patches stand for those that do not fit.
        ends = np.ones(weights.shape[axis], weights.dtype)
        np.add.at(ends, [0, -1], (width - 1) / 2)
        weights *= np.expand_dims(ends, tuple(range(1, weights.ndim - axis)))
    return weights

"""A constant or slowly varying background, which is none unless the data show one.

It is a polynomial through what the events leave (Lieber and Mahadevan-Jansen, 2003).
"""

import itertools

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import neighbourhood

#: The highest degree of the polynomial along a trace, whose baseline drifts. With more axes it is
#: at most a bowl, as from vignetting: a higher degree would take in extended sources.
_DEGREE, _BOWL = 12, 2
#: A term must gain so many variances of the noise. Events that the fit has missed leave a residual
#: too, so it must also gain this share of the whole.
_LEAST_GAIN, _SHARE = 12.25, 2e-4


def _contracted(values: Array, factors: list[Array]) -> Array:
    """The sums of ``values`` times every product of one column of each factor."""
    for factor in factors:
        values = np.tensordot(values, factor, (0, 0))
    return values


def _polynomial(residual: Array, weights: Array) -> Array | float:
    """The weighted least-squares polynomial of the degree that gains most; zero if none gains."""
    axes = len(long_axes(residual.shape))
    top = _DEGREE if axes < 2 else _BOWL
    bases = [
        np.polynomial.legendre.legvander(np.linspace(-1, 1, n), min(top, n // 8))
        for n in residual.shape
    ]
    orders = np.array(list(itertools.product(*(range(b.shape[1]) for b in bases))))
    pairs = [(b[:, :, None] * b[:, None, :]).reshape(len(b), -1) for b in bases]
    normal = _contracted(weights, pairs).reshape([b.shape[1] for b in bases for _ in range(2)])
    normal = normal.transpose([*range(0, normal.ndim, 2), *range(1, normal.ndim, 2)]).reshape(
        len(orders), -1
    )
    target = _contracted(weights * residual, bases).reshape(-1)
    price = max(_LEAST_GAIN, _SHARE * residual.size)
    best, chosen = 0.0, None
    for degree in range(top + 1):
        used = orders.sum(axis=1) <= degree
        coefficients = np.zeros(len(orders))
        coefficients[used] = np.linalg.lstsq(normal[used][:, used], target[used], rcond=1e-10)[0]
        if (gain := coefficients @ target - price * used.sum()) > best:
            best, chosen = gain, coefficients
    if chosen is None or not chosen[1:].any():
        return 0.0 if chosen is None else float(chosen[0])
    return _contracted(chosen.reshape([b.shape[1] for b in bases]), [b.T for b in bases])


def from_residual(residual: Array, weights: Array) -> Map:
    """The background of each channel, as one number if that says all."""
    parts = [_polynomial(*pair) for pair in zip(residual.astype(float), weights, strict=True)]
    if all(isinstance(part, float) for part in parts) and len(set(parts)) == 1:
        return parts[0]
    return np.array([np.broadcast_to(part, residual.shape[1:]) for part in parts], residual.dtype)


def from_data(y: Array, usable: Array, level: Array) -> Map:
    """A first guess, from where the smoothed data stay near the smooth surface through them."""
    box = [1, *neighbourhood(y.shape[1:], samples=9)]
    smooth, axes = ndimage.uniform_filter(y, box), tuple(range(1, y.ndim))
    background: Map = np.median(smooth, axes, keepdims=True)
    for _ in range(8):
        distance = np.abs(smooth - background)
        width = np.maximum(
            1.5 * np.median(distance, axes, keepdims=True), level / np.prod(box) ** 0.5
        )
        quiet = usable & (ndimage.maximum_filter(distance, box) <= 3 * width)
        if not quiet.any():
            return 0.0
        # Neighbours share their events, so only one sample of a box counts.
        background = from_residual(y, quiet / (np.prod(box) * width.astype(float) ** 2))
    return background

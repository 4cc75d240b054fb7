"""Predict each sample from all its neighbours, by the covariance of the patches (kriging).

Signal, however oscillatory, fills few of the principal directions of the patches, so it is
predicted well where a median would miss it. Gaps are filled as by Janssen, Veldhuis and Vries
(1986).
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse.linalg import LinearOperator, cg

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.restoration._reading.blur import Blur, CachedBlur

#: The width of a patch, by the number of axes: a few dozen samples.
_WIDTHS = {1: 12, 2: 7, 3: 4}
#: The covariance comes from at most this many patches.
_MOST = 10_000


def stencil_of(values: Array, floor: float) -> Array:
    """The inverse covariance, summed over the patches that hold a sample, which weighs 1."""
    width = _WIDTHS.get(len(long_axes(values.shape)), 2)
    patch = tuple(max(min(width, n // 2), 1) for n in values.shape)
    windows = sliding_window_view(values, patch)
    count = math.prod(places := windows.shape[: values.ndim])
    chosen = np.random.default_rng(0).choice(count, min(count, _MOST), False)
    rows = windows[np.unravel_index(chosen, places)].reshape(len(chosen), -1) * np.float64(1)
    rows -= rows.mean()
    # Limit each patch's energy, or one bright star would decide all the directions.
    energy = np.var(rows, axis=1, keepdims=True)
    if limit := np.quantile(energy, 0.9):
        rows *= np.sqrt(limit / np.maximum(energy, limit))
    covariance = rows.T @ rows.conj() / len(rows)
    # A patch and its mirror image are equally likely.
    variances, directions = np.linalg.eigh(covariance + covariance[::-1, ::-1].conj())
    inverse = 1 / np.maximum(variances, floor**2)
    inverse[-1] *= inverse.size == 1  # the mean is free
    taps, stencil = (
        np.indices(patch).reshape(len(patch), -1, 1),
        np.zeros([2 * k - 1 for k in patch], rows.dtype),
    )
    lags = (tap - tap.T + k - 1 for tap, k in zip(taps, patch, strict=True))
    np.add.at(stencil, tuple(lags), directions * inverse @ directions.conj().T)
    return stencil / inverse.sum()


def predicted(values: Array, gaps: Array, stencil: Array) -> tuple[Array, Array]:
    """``values`` with better guesses in the ``gaps``, and each sample as the others predict it."""
    reach, mean = [k // 2 for k in stencil.shape], values.mean()
    # What lies outside is one more gap.
    x = np.pad(values - mean, [(k, k) for k in reach], "edge")[None]
    unknown = np.flatnonzero(np.pad(gaps, [(k, k) for k in reach], constant_values=True))
    blur = Blur(stencil[None], (0, *reach))
    errors, spread = CachedBlur(blur, x.shape, "zero", x.dtype), np.zeros(x.size, x.dtype)

    def at_gaps(guesses: Array) -> Array:
        spread[unknown] = guesses
        return errors.matvec(spread)[unknown]

    system = LinearOperator((unknown.size,) * 2, at_gaps, dtype=x.dtype)
    x.flat[unknown] -= cg(
        system, errors.matvec(x.ravel())[unknown], maxiter=max(stencil.shape) + 1
    )[0]
    inside = tuple(slice(k, k + n) for k, n in zip(reach, values.shape, strict=True))
    return x[0][inside] + mean, (x - errors.matvec(x.ravel()).reshape(x.shape))[0][inside] + mean

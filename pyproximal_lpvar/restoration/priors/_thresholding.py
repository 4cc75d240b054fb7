"""Denoising by hard thresholds on the cosines of overlapping patches (Yu and Sapiro, 2011)."""

import itertools

import numpy as np
import scipy.fft

from pyproximal_lpvar._numerics.typing import Array, Shape

#: The usual hard threshold, in deviations (Dabov and others, 2007).
_THRESHOLD = 2.7


def thresholded(values: Array, level: Array, patch: Shape, colour: Array | None) -> Array:
    """``values`` without their small coefficients. Patches that keep few count for more.

    ``colour`` has each coefficient's variance over that of ``level``. It takes one tiling of the
    data at a time, four along each axis, and so holds few arrays.
    """
    margins = [
        (k, 2 * k - n % k) if n > k else (0, 0) for n, k in zip(values.shape, patch, strict=True)
    ]
    padded, levels = np.pad(values, margins, "symmetric"), np.pad(level, margins, "symmetric")
    total, weights = np.zeros_like(padded), np.zeros_like(levels)
    within = tuple(range(1, 2 * values.ndim, 2))
    limits = np.full(patch, _THRESHOLD) * (1 if colour is None else np.sqrt(colour))
    limits.flat[0] = 0
    limits = np.expand_dims(limits, tuple(range(0, 2 * values.ndim, 2))).astype(level.dtype)
    shifts = (
        range(0, k if m[0] else 1, max(k // 4, 1)) for k, m in zip(patch, margins, strict=True)
    )
    for shift in itertools.product(*shifts):
        sides = list(zip(shift, padded.shape, patch, strict=True))
        part = tuple(slice(s, s + (n - s) // k * k) for s, n, k in sides)
        tiled = [length for s, n, k in sides for length in ((n - s) // k, k)]
        bands = scipy.fft.dctn(padded[part].reshape(tiled), axes=within, norm="ortho")
        kept = np.abs(bands) >= limits * levels[part].reshape(tiled).mean(within, keepdims=True)
        weight = 1 / kept.sum(within, level.dtype, keepdims=True)
        bands *= kept * weight
        total[part] += scipy.fft.idctn(bands, axes=within, norm="ortho").reshape(total[part].shape)
        weights[part] += np.broadcast_to(weight, tiled).reshape(total[part].shape)
    inside = tuple(slice(m[0], m[0] + n) for m, n in zip(margins, values.shape, strict=True))
    return total[inside] / weights[inside]

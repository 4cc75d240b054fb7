"""Denoising in the cosines of overlapping patches (Yu and Sapiro, 2011).

A hard threshold gives a pilot, and that the factors of a Wiener filter.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.restoration._candidates.estimate import Estimate
from pyproximal_lpvar.restoration._measuring.patches import basis, in_patch

#: The usual hard threshold, in deviations (Dabov and others, 2007).
_THRESHOLD = 2.7
#: The widths of the patches, by the number of axes. Narrow ones keep detail, and wide ones find
#: what heavy noise hides.
_WIDTHS = {1: (8, 32, 128, 512), 2: (4, 8, 16, 32), 3: (2, 4, 8)}
#: The places of a patch along each axis, within its own width.
_SHIFTS = 4
#: For the threshold, half as many serve a patch of more samples than this.
_WIDE = 256


def _times(matrix: Array, values: Array, axis: int) -> Array:
    """``matrix`` applied to each run of samples along an axis."""
    matrix, shape = matrix.astype(values.real.dtype), values.shape
    if axis == values.ndim - 1:
        out = values.reshape(-1, matrix.shape[1]) @ matrix.T
    else:
        out = matrix @ values.reshape(-1, matrix.shape[1], math.prod(shape[axis + 1 :]))
    return out.reshape(*shape[:axis], -1, *shape[axis + 1 :])


def _spread(values: Array, patch: Shape) -> Array:
    """One value of each patch, at all its samples."""
    for axis, k in reversed(list(enumerate(patch))):
        values = values.repeat(k, axis)
    return values


def _slide(
    arrays: list[Array],
    variance: Array,
    patch: Shape,
    shrink: Callable[..., tuple[Array, Array]],
    shifts: int,
    axis: int = 0,
) -> tuple[Array, Array]:
    """The weighted sum of the estimates from all places of the patch, and that of their weights."""
    if axis == len(patch):
        return shrink(variance, *arrays)
    k, n = patch[axis], variance.shape[axis]
    if k == 1:
        return _slide(arrays, variance, patch, shrink, shifts, axis + 1)
    cosines, ones = basis(k), np.ones((1, k))
    total, weights = np.zeros_like(arrays[0]), np.zeros_like(variance)
    for shift in range(0, min(k, n - k + 1), max(k // shifts, 1)):
        part = (slice(None),) * axis + (slice(shift, shift + (n - shift) // k * k),)
        bands = [_times(cosines, values[part], axis) for values in arrays]
        found, weight = _slide(
            bands, _times(ones / k, variance[part], axis), patch, shrink, shifts, axis + 1
        )
        total[part] += _times(cosines.T, found, axis)
        weights[part] += weight.repeat(k, axis)
    return total, weights


def _shrunk(
    values: Array, variance: Array, spectra: Array, patch: Shape, pilot: Array | None = None
) -> tuple[Array, Array]:
    """``values`` without their noise, and the noise's level over that of what is left of it."""
    margins = [(0, 0), *((k - 1, k - 1) for k in patch[1:])]
    arrays = [np.pad(a, margins, "symmetric") for a in (values, pilot) if a is not None]
    colour = np.array([in_patch(s, patch[1:]) for s in spectra], variance.dtype)
    removed = colour.copy()
    removed.reshape(len(colour), -1)[:, 0] = 0  # the means stay
    tiled = functools.cache(
        lambda shape: [np.tile(c, np.floor_divide(shape, c.shape)) for c in (removed, colour)]
    )

    def shrink(variance: Array, bands: Array, guide: Array | None = None) -> tuple[Array, Array]:
        noise = _spread(variance, patch) * tiled(bands.shape)[0]
        if guide is None:
            factors = ((bands * bands.conj()).real >= _THRESHOLD**2 * noise).astype(noise.dtype)
        else:
            energy = (guide * guide.conj()).real + 1e-30
            factors = energy / (energy + noise)
        # A patch that keeps little of the noise counts for more.
        weight = factors * factors * tiled(bands.shape)[1]
        for axis, k in enumerate(patch):
            weight = _times(np.ones((1, k)), weight, axis) if k > 1 else weight
        return bands * (factors / _spread(weight, patch)), 1 / weight

    shifts = _SHIFTS // 2 if pilot is None and np.prod(patch[1:]) > _WIDE else _SHIFTS
    total, weights = _slide(arrays, np.pad(variance, margins, "symmetric"), patch, shrink, shifts)
    inside = tuple(slice(m[0], m[0] + n) for m, n in zip(margins, values.shape, strict=True))
    places = np.prod([len(range(0, k, max(k // shifts, 1))) / k for k in patch], dtype="f4")
    return total[inside] / weights[inside], np.sqrt(weights[inside] / places)


def denoised(values: Array, variance: Array, spectra: Array, span: int) -> Array:
    """The mean of the estimates from patches of all widths, of this noise.

    Where heavy noise leaves few coefficients, the wide patches average most, and count for most.
    """
    axes = len(long_axes(values.shape, 1))
    widths = _WIDTHS.get(axes, (2,))
    patches = sorted({(span, *(min(k, n) for n in values.shape[1:])) for k in widths})

    def mean(pilot: Array | None) -> Array:
        found, gains = zip(
            *(_shrunk(values, variance, spectra, p, pilot) for p in patches), strict=True
        )
        return np.average(found, axis=0, weights=None if pilot is None else gains)

    return mean(mean(None))


def fit(start: Estimate, strength: float, niter: int | None) -> Estimate:
    """For noise of that multiple of the measured variance."""
    term = start.term
    data, variance = (term.clean - term.background).astype(start.x.dtype), term.inlier_scale**2
    colour = term.noise.colour(term.scene)
    return start.at(denoised(data, strength * variance, colour, term.noise.span))

"""A plain linear filter: Wiener's, for a scene whose curvature is white."""

import functools

import numpy as np
import scipy.fft
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar.noise import NEAR, neighbourhood, with_photon_tail
from pyproximal_lpvar.restoration._candidates.estimate import Estimate, unchanged

#: The least margin of mirrored data, which keeps the opposite borders apart.
_MARGIN = 32
#: The squared residual, in units of the noise, that a closer fit may gain by following noise alone.
_LOSS = 0.5


def fit(start: Estimate, strength: float, niter: int | None) -> Estimate:
    """The ``strength`` is the weight of the squared Laplacian, so its fourth root is a width."""
    data, scene = unchanged(start.term), start.term.scene
    axes, margin = long_axes(scene.shape, 1) or [0], _MARGIN + 4 * round(strength**0.25)
    sides = [(n, min(margin, n // 2) * (axis in axes)) for axis, n in enumerate(scene.shape)]
    pads = [(k, scipy.fft.next_fast_len(n + 2 * k) - n - k if k else 0) for n, k in sides]
    wide = np.pad(data.x, pads, "symmetric")
    kernel, centre = scene.kernels, scene.blur.centre if scene.blur else (0,) * wide.ndim
    wrapped = np.zeros((len(kernel), *wide.shape[1:]), wide.dtype)
    places = (
        (np.arange(k) - c) % n for k, c, n in zip(kernel.shape, centre, wrapped.shape, strict=True)
    )
    np.add.at(
        wrapped, np.ix_(*places), kernel / kernel.sum(tuple(range(1, wide.ndim)), keepdims=True)
    )
    response = scipy.fft.fftn(wrapped, axes=axes)
    sines = [4 * np.sin(np.pi * np.arange(n, dtype="f4") / n) ** 2 for n in wide.shape[1:]]
    rough = strength * functools.reduce(np.add.outer, sines) ** 2
    response = response.conj() / (np.abs(response) ** 2 + rough)
    x = scipy.fft.ifftn(scipy.fft.fftn(wide, axes=axes) * response, axes=axes)
    x = x[tuple(slice(k, k + n) for n, k in sides)]
    x = x.real if np.isrealobj(wide) else x
    # One width cannot suit all places. Where the data clearly side with the start, that is right.
    term, own = start.term, data.at(x)
    unit = with_photon_tail(term.maps.scale, term.noise.gain)
    loss = np.subtract(
        *(np.abs((e.fit - scene.y) * term.inliers / unit) ** 2 for e in (own, start))
    )
    loss = ndimage.uniform_filter(loss, (1, *neighbourhood(loss.shape[1:], samples=NEAR)))
    share = scene.extended(1 - (_LOSS / np.maximum(loss, _LOSS)) ** 2)
    return own.at(own.x + share * (start.x - own.x))

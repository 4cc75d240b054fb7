"""Take a camera's offset out of a measured PSF, where it would pass for a very wide blur."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._numerics.variance import MEDIAN_DEVIATION
from pyproximal_lpvar.noise import FEWEST, INLIER, OUTLIER

#: An axis needs this many entries to have a rim around a core.
_NARROWEST = 5
#: A rim with less noise than this share of its height was computed, not measured.
_EXACT = 1e-3
#: A rim that scatters by more than this many times its noise holds wings, and must lie higher.
_WHITE = 1.5
#: The peak stands this many times the rim's scatter above it. That of a flat PSF does not.
_PEAK = 20
#: The wings go on for about this many samples beyond where they sink into the noise.
_WINGS = 2


def without_pedestal(psf: Array) -> Array:
    """``psf`` less its rim, if that is level but for noise and lies well above zero.

    A computed PSF has a smooth rim, or no peak above it, and stays as it is.
    """
    rim = np.ones(psf.shape, bool)
    rim[tuple(slice(1, -1) if k >= _NARROWEST else slice(None) for k in psf.shape)] = False
    if np.iscomplexobj(psf) or rim.sum() < FEWEST:
        return psf
    are_counts = np.array_equal(psf, psf.round())
    pedestal = np.median(values := psf[rim])
    scatter = np.median(np.abs(values - pedestal)) / MEDIAN_DEVIATION
    noise = max(np.median(np.abs(np.diff(values))) / MEDIAN_DEVIATION / 2**0.5, 0.5 * are_counts)
    core = psf - pedestal
    scatter, is_measured = max(scatter, noise), noise > _EXACT * pedestal
    margin = INLIER if scatter <= _WHITE * noise else OUTLIER
    if not (is_measured and pedestal > margin * scatter and core.max() > _PEAK * scatter):
        return psf
    smooth = ndimage.uniform_filter(core, 3)
    labels = ndimage.label(smooth > INLIER * noise / 3 ** (len(long_axes(psf.shape)) / 2))[0]
    kept = ndimage.binary_dilation(labels == labels.flat[smooth.argmax()], iterations=_WINGS)
    return np.maximum(core, 0) * kept

"""Allow for the error of a PSF where it exceeds the noise.

No PSF is exact. Its error grows with the slope of the data, and a fit that takes it for signal
rings. So the variance gets a part in proportion to the squared slope, if the residual shows one.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar.noise import INLIER
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration.priors._prior import Estimate

#: With the right PSF, the residual's variance on slopes is within this share of what is expected,
#: or within this many deviations of the estimate. TV shrinks lone edges, which doubles the share.
_SLACK, _DEVIATIONS = 0.07, 3
#: A fit leaves at least this share of the noise's variance, whatever a noisy probe says.
_LEAST = 0.07
#: On gentler slopes than this, in units of the noise, an excess is the prior's own smoothing.
_STEEP = 3.0
#: The error's variance over what is left of it in the residual. The fit absorbs the rest.
_ABSORBED = 16.0
#: Slopes are averaged over the PSF's width, and over at least this many samples.
_NARROWEST = 5


def allowance(pilot: Estimate, has_lone_edges: bool) -> NoiseModel | None:
    """The noise of ``pilot`` with the PSF's error added, or ``None`` if that does not show."""
    noise, scene = pilot.noise, pilot.noise.scene
    if not scene.blur or pilot.leverage is None or "scale" in noise.fixed:
        return None
    fit = pilot.fit
    box = [1, *(max(k, _NARROWEST) for k in scene.blur.kernel.shape[1:])]
    squares = sum(np.abs(np.gradient(fit, axis=axis)) ** 2 for axis in long_axes(fit.shape, 1))
    slopes, scale = np.maximum(ndimage.uniform_filter(squares, box), 0), noise.found.scale
    weights = noise.inliers * (slopes / scale**2).astype(float)
    total, steepness = weights.sum(), np.sum(weights**2)
    if steepness <= _STEEP**2 * total:
        return None
    observed = np.sum(weights * np.minimum(np.abs(fit - scene.y) / scale, INLIER) ** 2)
    expected = max(np.sum(weights * (1 - pilot.leverage)), _LEAST * total)
    excess = observed / expected - 1
    if excess < max((1 + has_lone_edges) * _SLACK, _DEVIATIONS * np.sqrt(2 * steepness) / total):
        return None
    widened = np.sqrt(scale**2 + _ABSORBED * excess * total / steepness * slopes)
    return replace(noise, found=noise.found._replace(scale=widened.astype(scale.dtype)))

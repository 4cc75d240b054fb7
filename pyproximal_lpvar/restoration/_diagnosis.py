"""Tell when the model cannot fit the data."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import FEWEST, NEAR, neighbourhood
from pyproximal_lpvar.restoration.priors._prior import Estimate

#: A sample is missed if its residual is this many times the noise level, which 1% of noise is.
_EXCESS = 2.5
#: A fit is poor if this share of the samples lie among mostly missed ones.
_SHARE = 0.02


def _missed(estimate: Estimate, level: Array) -> float:
    """The share of the samples around which the residual is large, and not white as noise is."""
    noise = estimate.noise
    residual = (noise.scene.y - estimate.fit) * (noise.counted & ~noise.stuck)
    signs = np.where(np.abs(residual) > _EXCESS * level, np.sign(residual), 0)
    box, found = [1, *neighbourhood(level.shape[1:], samples=NEAR)], np.zeros(level.shape, bool)
    for axis in long_axes(level.shape, 1):
        alike = (signs * np.roll(signs, 1, axis).conj()).real.astype(np.float32)
        found |= ndimage.uniform_filter(alike, box) > 0.5
    return float(found.mean())


def poor_fit(estimate: Estimate, level: Array, prior: str) -> str | None:
    """What is wrong and why, if the residual far exceeds the ``level`` that the data showed."""
    scene, x, causes = estimate.noise.scene, estimate.x, []
    if scene.seen.sum() < FEWEST or (share := _missed(estimate, level)) < _SHARE:
        return None
    if x.dtype.kind == "f" and np.any((x <= scene.lower) | (x >= scene.upper)):
        causes.append("bounds that are too tight")
    if scene.has_operator:
        causes.append("a wrong PSF or operator")
    if scene.boundary in ("zero", "periodic"):
        causes.append("a wrong boundary")
    causes.append("a missing background")
    if prior == "sparse":
        causes.append("data that are not sparse")
    return (
        f"the model cannot fit the data: on {share:.0%} of them the residual is several times "
        f"the noise; see result.plot(), and look for {', or '.join(causes)}"
    )

"""Tell when the model cannot fit the data."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar.noise import FEWEST, neighbourhood
from pyproximal_lpvar.restoration.priors._prior import Estimate

#: A fit is poor if this share of the samples lie where the residual's local root mean square is
#: this many times the noise level.
_SHARE, _EXCESS = 0.02, 2.5


def poor_fit(estimate: Estimate, level: np.ndarray, prior: str) -> str | None:
    """What is wrong and why, if the residual far exceeds the ``level`` that the data showed."""
    noise, scene = estimate.noise, estimate.noise.scene
    size = np.abs(scene.y - estimate.fit) / level
    box = [1, *neighbourhood(size.shape[1:], samples=25)]
    # Impulses are rare in a box. A model that misses does so everywhere in it.
    poor = (
        ndimage.uniform_filter(
            ((size > _EXCESS) & noise.counted & ~noise.stuck).astype(np.float32), box
        )
        > 0.6
    )
    import os

    if os.environ.get("DBG"):
        print("D", poor.mean())
    if scene.seen.sum() < FEWEST or poor.mean() < _SHARE:
        return None
    x, causes = estimate.x, []
    if x.dtype.kind == "f" and np.any((x <= scene.lower) | (x >= scene.upper)):
        causes.append("bounds that are too tight")
    if scene.has_operator:
        causes.append(
            "a wrong PSF or operator"
            + (", or a wrong boundary" if scene.boundary in ("zero", "periodic") else "")
        )
    causes.append(
        "a missing background" + (", or data that are not sparse" if prior == "sparse" else "")
    )
    return (
        f"the model cannot fit the data: on {poor.mean():.0%} of them the residual is several times "
        f"the noise; look at result.plot(), and for {', '.join(causes)}"
    )

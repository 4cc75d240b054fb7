"""The prior ``"frame"``."""

from typing import Any

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.patches import sliding_sums
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.exponents import frame_weights
from pyproximal_lpvar.operators import sliding_dct
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration._scene import Scene
from pyproximal_lpvar.restoration.priors import _analysis
from pyproximal_lpvar.restoration.priors._prior import Estimate
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

#: The width of a patch, by the number of axes. Time and memory grow with the samples in it, so the
#: solve takes narrower ones than a single thresholding does.
_WIDTHS, _THRESHOLD_WIDTHS = {1: 16, 2: 4, 3: 3}, {1: 16, 2: 8, 3: 4}
#: The weight under the heaviest blur, and under none. Wiener's is 1, but a pilot understates the
#: variances, and the more so the more a blur has hidden.
_TRUST = 0.25, 0.75
#: The factor on that for a blurred trace, where TV's terraces have no neighbours to even them out.
_TRACE = 3.0
#: The usual hard threshold of a sliding DCT, in deviations (Dabov et al., 2007).
_THRESHOLD = 2.7


def _transform(scene: Scene, widths: dict[int, int]) -> Any:
    """Patches span the channels too, which then share their edges."""
    channels, *shape = scene.shape
    width = widths.get(len(long_axes(scene.shape, 1)), 2)
    return sliding_dct(scene.shape, (min(channels, 3), *(width for _ in shape)), scene.dtype)


def _thresholded(noise: NoiseModel) -> Array:
    """The data without their small coefficients. Patches that keep few count for more."""
    data = (noise.clean - noise.background).astype(noise.scene.dtype)
    transform = _transform(noise.scene, _THRESHOLD_WIDTHS)
    bands, patch = transform.matvec(data.reshape(-1)).reshape(transform.dimsd), transform.kernels[0]
    centres = tuple(
        slice(k // 2, k // 2 + n) for k, n in zip(patch.shape, bands.shape[1:], strict=True)
    )
    level = np.minimum(noise.level, noise.maps.scale)[centres]
    kept = np.ones(bands.shape[1:], noise.scene.real)
    for band in bands:
        large = np.abs(band) > _THRESHOLD * level
        band[large], kept = 0, kept + large
    bands /= kept
    removed = transform.rmatvec(bands.reshape(-1)).reshape(data.shape)
    return data - removed / sliding_sums(1 / kept[None], np.ones_like(patch)[None])


class Frame(TotalVariation):
    """The squares of a sliding DCT, with a weight for each coefficient from a TV pilot.

    An L1 norm with such weights scores no better, and weights from its own result score worse.
    """

    name, has_units = "frame", False

    def from_pilot(self, pilot: Estimate) -> Estimate:
        """The start of the final solve."""
        low, high = _TRUST
        weight = low + (high - low) * pilot.noise.scene.gain
        x = pilot.x
        if not pilot.noise.scene.has_operator:
            # TV keeps edges and thresholding keeps texture. Their mean beats either as a pilot.
            x = np.where(pilot.noise.scene.seen, (x + _thresholded(pilot.noise)) / 2, x)
        elif len(long_axes(x.shape, 1)) == 1:
            weight *= _TRACE
        return Estimate(x, pilot.noise, weight)

    def finish(self, estimate: Estimate, niter: int) -> Estimate:
        transform = _transform(estimate.noise.scene, _WIDTHS)
        weights = frame_weights(transform, estimate.x, estimate.noise.typical).reshape(-1)
        weights *= estimate.weight
        return _analysis.solve(estimate, Modular(2, sigma=weights), transform, niter, settle=True)

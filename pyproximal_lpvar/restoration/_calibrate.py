"""From a pilot solve to the maps and the weight."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._core.typing import Array
from pyproximal_lpvar.noise import OUTLIER, Noise, classify, noise_level
from pyproximal_lpvar.restoration._prior import Prior
from pyproximal_lpvar.restoration._scene import FLOOR

#: Above this local share of plain outliers, a doubtful sample is more likely one of them.
_RIFE = 0.02


def calibrate(prior: Prior, fixed: dict[str, Array]) -> tuple[Noise, float]:
    """The maps, of which the caller has ``fixed`` some, and the weight that suits them."""
    scene = prior.scene
    trusted = scene.seen & ~scene.stuck()
    prior.pilot(trusted)
    if len(fixed) == 2:
        return Noise(**fixed), prior.choose_weight(Noise(**fixed))
    level = np.maximum(noise_level(scene.y - scene.fit(prior.x), scene.seen, None, "y"), FLOOR)
    level[scene.quiet()] = FLOOR
    weight = prior.choose_weight(_maps(prior, level, trusted)._replace(**fixed))
    # The better fit tells outliers from detail more surely. It has absorbed some noise, though, so
    # the levels stay.
    return _maps(prior, level, trusted)._replace(**fixed), weight


def _maps(prior: Prior, level: Array, trusted: Array) -> Noise:
    scene = prior.scene
    size = np.abs(scene.y - scene.fit(prior.x)) * (scene.seen & prior.sees_outliers)
    bias = prior.bias() * trusted
    plain = size > OUTLIER * np.hypot(level, 3 * bias)
    rife = ndimage.uniform_filter(plain.astype(float), 11) > _RIFE
    expected = np.hypot(level, np.where(rife, bias, 3 * bias)).astype(level.dtype)
    return classify(size, level, expected)

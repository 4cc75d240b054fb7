"""From a pilot solve to the maps and the weight."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import OUTLIER, Noise, classify, neighbourhood, noise_level
from pyproximal_lpvar.restoration._prior import Prior
from pyproximal_lpvar.restoration._scene import FLOOR

#: Above this local share of plain outliers, a doubtful sample is more likely one of them.
_RIFE = 0.02


def calibrate(prior: Prior, fixed: dict[str, Array]) -> tuple[Noise, float]:
    """The maps, of which the caller has ``fixed`` some, and the weight that suits them."""
    scene = prior.scene
    trusted = scene.seen & ~scene.stuck()
    prior.pilot(trusted)  # a second pilot without the outliers gains nothing steady
    if len(fixed) == 2:
        return Noise(**fixed), prior.choose_weight(Noise(**fixed))
    level = np.maximum(noise_level(scene.y - scene.fit(prior.x), scene.seen, None), FLOOR)
    level[scene.quiet] = FLOOR
    weight = prior.choose_weight(_maps(prior, level, trusted)._replace(**fixed))
    # The better fit tells outliers from detail more surely. It has absorbed some noise, though, so
    # the levels stay.
    return _maps(prior, level, trusted)._replace(**fixed), weight


def _maps(prior: Prior, level: Array, trusted: Array) -> Noise:
    scene = prior.scene
    residual = (scene.y - scene.fit(prior.x)) * (scene.seen & prior.sees_outliers)
    size = np.abs(residual) * ~(_is_smooth(residual, level) & trusted)
    bias = prior.bias() * trusted
    plain = size > OUTLIER * np.hypot(level, 3 * bias)
    rife = ndimage.uniform_filter(plain.astype(float), neighbourhood(plain.shape)) > _RIFE
    # Without blur, a rare outlier within the data's range is more likely a star or a glint.
    detail = 0.2 * np.ptp(scene.calm.real) * trusted if scene.gain > 0.9 else 0.0
    expected = np.hypot(level, np.where(rife, bias, 3 * bias + detail)).astype(level.dtype)
    return classify(size, level, expected)


def _is_smooth(residual: Array, level: Array) -> Array:
    """Where the residual varies gently: there the fit has missed a feature, and no impulse hit."""
    bends = [np.abs(ndimage.convolve1d(residual, [-0.5, 1, -0.5], a)) for a in range(residual.ndim)]
    rough = ndimage.maximum_filter(np.max(bends, axis=0), 3)
    return rough < 0.35 * ndimage.maximum_filter(np.abs(residual), 3) + 2.5 * level

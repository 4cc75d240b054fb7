"""Degrees of freedom by a Monte Carlo probe, from which risks and weights follow.

A second solve gets the data plus a random nudge. How far its fit follows the nudge is the trace
that Stein's unbiased risk estimate needs (Ramani, Blu and Unser, 2008).
"""

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration.priors._prior import Estimate

#: In units of the noise: small enough for a derivative, and well above a solve's own error.
_NUDGE = 0.3


def nudge(noise: NoiseModel) -> Array:
    """The change of the data."""
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), noise.level.shape)
    return _NUDGE * signs * noise.inliers * noise.maps.scale


def leverage(estimate: Estimate, probe: Estimate) -> Array:
    """How far the fit follows each sample, if ``probe`` has solved for the nudged data."""
    noise = estimate.noise
    response = noise.scene.fit(probe.x - estimate.x).real
    return response * nudge(noise) / (_NUDGE * noise.maps.scale) ** 2


def freedom(leverage: Array) -> float:
    """The degrees of freedom."""
    return max(float(np.sum(leverage, dtype=float)), 1.0)

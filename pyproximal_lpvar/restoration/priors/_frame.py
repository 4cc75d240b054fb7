"""The prior ``"frame"``."""

from typing import Any

from pyproximal_lpvar.exponents import frame_weights
from pyproximal_lpvar.operators import sliding_dct
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration._scene import Scene
from pyproximal_lpvar.restoration.priors import _analysis
from pyproximal_lpvar.restoration.priors._prior import Estimate
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

#: The width of a patch, by the number of axes. Time and memory grow with the samples in it.
_WIDTHS = {1: 8, 2: 4}
#: The weight under the heaviest blur, and under none. Wiener's is 1, but a pilot understates the
#: variances, and the more so the more a blur has hidden.
_TRUST = 0.25, 0.9


def _transform(scene: Scene) -> Any:
    """Patches span the channels too, which then share their edges."""
    channels, *shape = scene.shape
    width = _WIDTHS.get(sum(n > 1 for n in shape), 3)
    return sliding_dct(scene.shape, (min(channels, 3), *(width for _ in shape)), scene.dtype)


class Frame(TotalVariation):
    """The squares of a sliding DCT, with a weight for each coefficient from a TV pilot.

    An L1 norm with such weights scores no better, and weights from its own result score worse.
    """

    name, has_units = "frame", False

    def from_pilot(self, pilot: Estimate, weight: float | None = None) -> Estimate:
        """The start of the final solve."""
        low, high = _TRUST
        weight = weight or low + (high - low) * pilot.noise.scene.gain
        return Estimate(pilot.x, pilot.noise, weight)

    def calibrate(self, noise: NoiseModel, weight: float | None) -> Estimate:
        return self.from_pilot(super().calibrate(noise, None), weight)

    def finish(self, estimate: Estimate, niter: int) -> Estimate:
        transform = _transform(estimate.noise.scene)
        weights = frame_weights(transform, estimate.x, estimate.noise.typical).reshape(-1)
        weights *= estimate.weight
        return _analysis.solve(estimate, Modular(2, sigma=weights), transform, niter, settle=True)

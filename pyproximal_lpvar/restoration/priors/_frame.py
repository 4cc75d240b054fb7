"""The prior ``"frame"``."""

from dataclasses import replace
from typing import Any

from pyproximal_lpvar._numerics.typing import Map
from pyproximal_lpvar.exponents import frame_weights
from pyproximal_lpvar.operators import sliding_dct
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration import _weight
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration._scene import Scene
from pyproximal_lpvar.restoration.priors import _analysis
from pyproximal_lpvar.restoration.priors._analysis import CHUNK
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

    def _wiener(
        self, start: Estimate, niter: int, nudge: Map = 0.0, settle: bool = False
    ) -> Estimate:
        assert start.pilot is not None
        transform = _transform(start.noise.scene)
        weights = frame_weights(transform, start.pilot, start.noise.typical).reshape(-1)
        weights *= start.weight
        return _analysis.solve(start, Modular(2, sigma=weights), transform, niter, nudge, settle)

    def _from_pilot(self, pilot: Estimate, weight: float | None = None) -> Estimate:
        low, high = _TRUST
        weight = weight or low + (high - low) * pilot.noise.scene.gain
        return Estimate(pilot.x, pilot.noise, weight, pilot=pilot.x)

    def improve(self, pilot: Estimate, probe: Estimate) -> Estimate:
        """The estimate after a TV pilot, with degrees of freedom that count the pilot's part."""
        estimate = self._wiener(self._from_pilot(pilot), CHUNK)
        nudged = self._wiener(self._from_pilot(probe), CHUNK, _weight.nudge(pilot.noise))
        return replace(estimate, freedom=_weight.freedom(estimate, nudged))

    def calibrate(self, noise: NoiseModel, weight: float | None) -> Estimate:
        return self._from_pilot(super().calibrate(noise, None), weight)

    def finish(self, estimate: Estimate, niter: int) -> Estimate:
        return self._wiener(estimate, niter, settle=True)

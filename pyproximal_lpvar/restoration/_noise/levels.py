"""The level of the noise in one channel, from the weakest directions of its patches."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._numerics.variance import Camera, fit_camera
from pyproximal_lpvar.noise import FEWEST, INLIER, NEAR, neighbourhood
from pyproximal_lpvar.restoration._inputs.scene import LEAST_LEVEL
from pyproximal_lpvar.restoration._noise.patches import Patches

#: From this ratio of the weakest directions to stronger ones, a place counts as white noise.
_WHITE = 0.8
#: The samples behind a local level, and the ratio of variances that such levels may span, between
#: their deciles, before the noise counts as differing from place to place.
SAMPLES, _UNIFORM = 250, 2.5
#: The grain of a photograph, as a fraction of its range.
_GRAIN = 0.007


class Level(NamedTuple):
    """The variance of white noise: a number, perhaps times a camera's law of the mean."""

    variance: float
    camera: Camera | None
    #: Whether that holds everywhere. If not, each neighbourhood must show its own variance.
    is_even: bool
    #: The energy in the second weakest quarter of the directions over that in the weakest.
    fall: float
    #: Whether the next quarter rises by less than that, as in noise. Texture goes on rising.
    levels_off: bool = False
    #: The variance of coloured noise at the frequencies that it fills, or else zero.
    in_band: float = 0.0

    def at(self, clean: Array) -> Array:
        """The variance that it gives each sample."""
        law = self.camera.variance(_mean(clean)) if self.camera else np.ones(clean.shape, "f4")
        return self.variance * law


def _mean(clean: Array) -> Array:
    return ndimage.uniform_filter(clean.real, neighbourhood(clean.shape, samples=NEAR))


def informative(clean: Array, seen: Array, sharp: bool) -> Array:
    """The samples that can show noise: those that are seen, and not in a clipped or filled area.

    If most of a blurred frame is constant, that is darkness without a photon, which does show it.
    """
    box = neighbourhood(clean.shape, samples=SAMPLES)
    varies = ndimage.morphological_gradient(clean.real, box) > 0
    usable = seen & ndimage.minimum_filter(varies, box)
    return usable if usable.sum() > seen.sum() / (8 if sharp else 2) else seen


class Energies:
    """The local energy of one channel in the weakest directions, and where that is all noise.

    The ``gaps`` in ``clean`` hold predictions. ``sharp`` data may have texture in all directions.
    """

    def __init__(self, clean: Array, gaps: Array, usable: Array, sharp: bool) -> None:
        patches, self._clean, self._sharp = Patches(clean), clean, sharp
        self._box = neighbourhood(clean.shape, samples=SAMPLES)
        self._near = neighbourhood(clean.shape, samples=2 * NEAR)
        self._has_impulses = np.mean(gaps & usable) > 1 / SAMPLES
        values = self._with_noise_in_gaps(patches, gaps & usable)
        self._weak, self._second, self._third = (
            patches.energy(values, rank) + (LEAST_LEVEL / 10) ** 2 for rank in range(3)
        )
        # Edges and texture have more in the stronger directions than in the weakest. Noise has not.
        weak, strong = (
            self._around(e) for e in (self._weak, self._third if sharp else self._second)
        )
        inside = ndimage.minimum_filter(usable, 3)
        self._flat = np.clip(weak / strong / _WHITE, 1e-2, 1) ** 4 * np.where(inside, 1, 1e-12)
        busy = np.where(inside, ndimage.uniform_filter(self._third, self._box), np.inf)
        self._quiet = busy <= (np.quantile(busy[inside], 1 / 3) if inside.any() else np.inf)

    def _with_noise_in_gaps(self, patches: Patches, gaps: Array) -> Array:
        """Predictions have no noise, so lend them that of their surroundings."""
        values = clean = self._clean
        if self._has_impulses:
            noise = np.random.default_rng(0).standard_normal(clean.shape) * gaps
            for _ in range(3):
                variance = ndimage.uniform_filter(patches.energy(values, 0), self._box)
                values = clean + (noise * np.sqrt(variance.clip(0))).astype(clean.real.dtype)
        return values

    def _around(self, energy: Array) -> Array:
        return ndimage.uniform_filter(energy, self._near).clip(1e-30)

    def _local(self, energy: Array) -> Array:
        """The mean over the flat neighbours, or without any that over all flat places."""
        flat, doubt = self._flat, self._flat.mean() / 10
        overall = np.exp(np.average(np.log(self._around(energy)), weights=flat))
        total = np.maximum(ndimage.uniform_filter(flat * energy, self._box), 0) + doubt * overall
        return total / (ndimage.uniform_filter(flat, self._box).clip(0) + doubt)

    def _without_texture(self, weak: Array, second: Array, samples: int) -> Array:
        """Texture falls on towards the weakest directions, so carry that fall further.

        A fall that so many ``samples`` could show by chance is none.
        """
        fall = np.minimum(weak / second * (1 + INLIER / samples**0.5), 1)
        return weak * fall ** (3 if self._sharp else 1)

    def _overall(self, energy: Array) -> float:
        """The mean over the flat places, to which those of a bright star add little."""
        weights = self._flat * self._quiet if self._sharp else self._flat
        around = self._around(energy)
        typical = np.exp(np.average(np.log(around), weights=weights))
        return float(np.average(np.minimum(around, _UNIFORM * typical), weights=weights))

    def _grain(self) -> float:
        """Sharp pictures have a white grain of their own, which only a blur tells from noise."""
        extent = np.ptp(np.quantile(self._clean.real, [0.001, 0.999])) if self._sharp else 0.0
        return float(_GRAIN * extent) ** 2

    def _variances(self) -> Array:
        weak, second = self._local(self._weak), self._local(self._second)
        return self._without_texture(weak, second, SAMPLES).clip(LEAST_LEVEL**2)

    def local(self) -> Array:
        """The variance around each sample."""
        variance = self._variances()
        if self._has_impulses or not self._sharp:
            return variance
        # Texture may pass for noise, but unlike noise it does not fill a whole region evenly.
        region = neighbourhood(variance.shape, samples=4 * SAMPLES)
        steady = ndimage.grey_opening(self._around(self._weak), region, mode="constant") / _WHITE**2
        least = np.minimum(variance, np.quantile(variance, 0.1))
        return np.maximum(
            np.minimum(variance - FEWEST * self._grain(), steady), least - self._grain()
        ).clip(least / 4)

    def level(self) -> Level:
        """The simplest law that gives the local variances."""
        local, mean, usable = self._variances(), _mean(self._clean), self._flat
        law, span, usable = np.ones(mean.shape), self._span(local), usable > usable.max() / 3
        # Overlapping patches share their noise: about six hold one independent square.
        camera = fit_camera(self._weak[usable], mean[usable], 6.0)
        rest = self._span(local / self._local(camera.variance(mean))) if camera else np.inf
        # Texture goes with brightness too, so sharp data must have need of the law.
        uniform = _UNIFORM ** (1 + self._sharp)
        if camera and rest < min(span, max(_UNIFORM, span**0.5)) and span > uniform * self._sharp:
            law, span = camera.variance(mean), 1.0
        else:
            camera = None
        weak, second = (np.array(self._overall(e / law)) for e in (self._weak, self._second))
        low, middle, high = (e[self._quiet].mean() for e in (self._weak, self._second, self._third))
        variance = float(self._without_texture(weak, second, mean.size))
        variance = variance if camera else max(variance - self._grain(), variance / 4)
        return Level(
            variance,
            camera,
            bool(span < uniform or variance < LEAST_LEVEL**2),
            float(middle / low),
            bool(high * low < middle**2),
        )

    def _span(self, variance: Array) -> float:
        low, high = np.quantile(variance[self._flat >= self._flat.max() * 1e-9], [0.1, 0.9])
        return high / low

"""One model of the noise: its level, gain, spectrum and floor. It is measured once."""

from dataclasses import dataclass

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import FEWEST, NEAR
from pyproximal_lpvar.restoration._inputs.scene import LEAST_LEVEL, Scene
from pyproximal_lpvar.restoration._noise import floor, spectrum
from pyproximal_lpvar.restoration._noise.impulses import Screened
from pyproximal_lpvar.restoration._noise.levels import Energies, Level, informative

#: The width of the patches in which spectra are measured and thresholded, by the number of axes.
WIDTHS = {1: 64, 2: 16, 3: 4}
#: The roughest textures fall by this factor from the second weakest quarter of the directions to
#: the weakest. A steeper fall is that of coloured noise.
_STEEPEST = 2.7
#: Texture has a larger kurtosis than this. Without any, a gentler fall will do.
_GAUSSIAN = 3.3


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """What a sample of the data says of the noise in all of them, in the scene's units."""

    #: The law of each channel. There is none if the caller has fixed ``p`` and ``scale``.
    levels: tuple[Level, ...]
    #: For denoising, the variance of each cosine of a patch over the level's, unless it is white.
    colour: Array | None = None
    #: For each channel, a bound that the floor of the data sets, or else minus infinity.
    floors: tuple[float, ...] = ()

    @property
    def gain(self) -> float:
        """The size of a photon, or zero."""
        return max((law.camera.gain for law in self.levels if law.camera), default=0.0)

    @property
    def excess(self) -> float:
        """For denoising, by what factor the variance at low frequencies exceeds the level's."""
        if self.colour is None:
            return 1.0
        rings = spectrum.Spectrum(self.colour, 3.0)
        return max(float(self.colour[0, rings.ring() | rings.ring(1)].mean()), 1.0)

    def level(self, scene: Scene, data: Screened) -> Array:
        """The standard deviation of each sample."""
        if not self.levels:
            return np.full(scene.y.shape, scene.maps["scale"], scene.real)
        variances = [
            np.maximum(
                law.at(data.clean[c]) if law.is_even else _energies(scene, data, c).local(),
                law.in_band,
            )
            for c, law in enumerate(self.levels)
        ]
        return np.sqrt(variances).clip(LEAST_LEVEL).astype(scene.real)


def _energies(scene: Scene, data: Screened, channel: int) -> Energies:
    clean, sharp = data.clean[channel], not scene.has_operator
    return Energies(
        clean, data.gaps[channel], informative(clean, scene.seen[channel], sharp), sharp
    )


def _in_band(scene: Scene, values: Array, usable: Array, law: Level) -> float:
    """The variance of coloured noise in one channel, or zero if it is white."""
    axes = len(long_axes(values.shape))
    found = spectrum.measure(values[None], usable[None], WIDTHS.get(axes, 2) // (1 + (axes == 2)))
    if (
        found is None
        or (middle := float(found.middle[0])) < max(LEAST_LEVEL, scene.quantum / 2) ** 2
    ):
        return 0.0
    if scene.has_operator and scene.blur:
        is_steep = law.fall > _STEEPEST and found.kurtosis < NEAR  # or else, those are stars
        return max(middle * is_steep, found.beyond(scene.blur))
    is_like_noise = law.is_even and law.levels_off and found.kurtosis < _GAUSSIAN
    is_like_noise &= middle < law.fall**_STEEPEST * found.top[0]
    return middle * (law.fall > _STEEPEST ** (1 / 3 if is_like_noise else 1))


def _coloured(scene: Scene, data: Screened, levels: list[Level]) -> NoiseModel | None:
    """The model of noise that is not white, if the data have such."""
    usable = np.array(
        [informative(*c, not scene.has_operator) for c in zip(data.clean, scene.seen, strict=True)]
    )
    variances = [_in_band(scene, *c) for c in zip(data.clean, usable, levels, strict=True)]
    if scene.has_operator:
        raised = (law._replace(in_band=v) for law, v in zip(levels, variances, strict=True))
        return NoiseModel(tuple(raised))
    width = WIDTHS.get(len(long_axes(scene.y.shape, 1)), 2)
    found, wide = (spectrum.measure(data.clean, usable, k) for k in (width // 2, width))
    # Wide patches show more of the spectrum, if the quiet places have room for them.
    found = wide if found and wide and wide.middle[0] < 2 * found.middle[0] else found
    if found is None:
        return None
    # Scenes have little detail in their colours, so a slope there is the noise's own.
    slope = min(found.middle / found.top) if len(found.middle) > 1 else 1.0
    if not (any(variances) or slope * max(law.fall for law in levels) > _STEEPEST):
        return None
    colour = found.of_noise()
    level = Level(float(colour.mean()), None, True, levels[0].fall)
    return NoiseModel((level,) * len(levels), colour / level.variance)


def measure(scene: Scene, data: Screened, finds_floor: bool) -> NoiseModel:
    """The model that the data suggest by themselves."""
    model = NoiseModel(())
    if not {"p", "scale"} <= set(scene.maps):
        levels = [_energies(scene, data, c).level() for c in range(len(scene.y))]
        can_tell = scene.is_local and not scene.has_wavelet
        model = (can_tell and _coloured(scene, data, levels)) or NoiseModel(tuple(levels))
    if not (finds_floor and scene.is_local) or scene.has_wavelet or np.iscomplexobj(scene.y):
        return model
    values, level = data.clean - scene.maps.get("background", 0), model.level(scene, data)
    floors = tuple(
        floor.bound(*channel) if channel[1].sum() >= 4 * FEWEST else -np.inf
        for channel in zip(values, scene.seen, level, strict=True)
    )
    return NoiseModel(model.levels, model.colour, floors)

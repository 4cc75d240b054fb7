"""The data term of a restoration: a level for each sample, and exponents for what is left over."""

from dataclasses import dataclass, replace

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import Noise, classify, noise_level, with_photon_tail
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration import _impulses
from pyproximal_lpvar.restoration._levels import FEW, patch_level
from pyproximal_lpvar.restoration._scene import FLOOR, Scene

#: The grain of a photograph, and of its roughest textures, as fractions of its range.
_GRAIN, _TEXTURE = 0.007, 0.03


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """All that is believed about the data of a scene."""

    scene: Scene
    #: The standard deviation of the noise, and the camera's gain if it has photon noise.
    level: Array
    gain: float
    #: The maps as the data suggest them, and those of them that the caller has fixed.
    found: Noise
    fixed: dict[str, Array]
    #: The data with a prediction in the place of each impulse.
    clean: Array
    #: The samples that are stuck at one value or lie in a burst, those that are only a lower
    #: bound, and those of the latter that the fit does not reach.
    stuck: Array
    saturated: Array
    binding: Array
    #: What the data hold besides ``Op @ x``.
    background: Map = 0.0

    @property
    def maps(self) -> Noise:
        """The exponents and scales in force."""
        return self.found._replace(**self.fixed)

    @property
    def counted(self) -> Array:
        """The samples that have a term."""
        return self.scene.seen & (self.binding | ~self.saturated)

    @property
    def inliers(self) -> Array:
        """The samples that hold nothing but the scene and its noise."""
        return self.scene.seen & ~self.saturated & (self.found.p > 1.5)

    @property
    def typical(self) -> float:
        """The geometric mean of the inliers' scales."""
        scales = self.maps.scale[self.inliers]
        return float(np.exp(np.log(scales, dtype=float).mean())) if scales.size else 1.0

    @property
    def weights(self) -> Array:
        """The inverse variances."""
        return self.counted / self.maps.scale.astype(float) ** 2

    def modular(self, Op: object = None, nudge: Map = 0.0) -> Modular:
        """The data term, of ``Op @ x`` or of the fit itself."""
        p, scale = self.maps
        return Modular(p, Op, self.scene.y - self.background + nudge, self.counted, scale)

    @property
    def has_impulses(self) -> bool:
        """Whether they are so many that some may hide among the others."""
        return bool(np.mean(self.found.p[self.scene.seen] < 1.5) > FEW)

    def after(self, fit: Array, freedom: float, relevel: bool) -> "NoiseModel":
        """A second look at the outliers, and if asked at the levels, given the data's ``fit``.

        The fit has absorbed some noise, by its degrees of ``freedom``.
        """
        scene, level, gain = self.scene, self.level, self.gain
        model = replace(self, binding=self.saturated & (fit.real < scene.y.real))
        if len(self.fixed) == 2 or not scene.has_operator:
            return model  # a fit without blur says nothing that the neighbours did not
        usable = scene.seen & ~self.saturated & ~self.stuck
        size = np.abs(scene.y - fit) * (scene.seen & ~self.saturated)
        if relevel:
            channels = zip(size, usable, fit.real, strict=True)
            levels, gains = zip(
                *(noise_level(r, s, None, m) if s.any() else (r, 0.0) for r, s, m in channels),
                strict=True,
            )
            kept = max(1 - freedom / max(usable.sum(), 1), 0.5)
            level, gain = np.maximum(np.array(levels) / kept**0.5, FLOOR), max(gains)
        floors = np.maximum(with_photon_tail(level, gain), scene.quantum)
        units = list(map(_impulses.robust_spread, size, usable, floors))
        if scene.is_local and not scene.has_wavelet:  # only there is a glint one small spot
            units = list(map(_impulses.lenient, units, size, fit))
        found = _classified(size, level, np.array(units), self.stuck)
        clean = np.where(found.p > 1.5, scene.y, fit)
        return replace(model, level=level, gain=gain, found=found, clean=clean)

    def for_l1_fit(self) -> "NoiseModel":
        """A data term that needs to know no level."""
        ones = np.ones_like(self.level)
        return replace(self, fixed={"p": ones, "scale": np.where(self.stuck, 1e3, ones)})


def _classified(size: Array, level: Array, unit: Array, stuck: Array) -> Noise:
    """A stuck sample is an outlier even where it happens to lie near the fit."""
    return classify(np.where(stuck, np.maximum(size, 10 * unit), size), level, unit)


def first_look(
    scene: Scene, fixed: dict[str, Array], spikes_are_signal: bool = False
) -> NoiseModel:
    """The model that the data suggest by themselves."""
    y, nothing = scene.y, np.zeros(scene.y.shape, bool)
    if len(fixed) == 2:
        plain = Noise(np.full_like(fixed["p"], 2), fixed["scale"])
        return NoiseModel(scene, fixed["scale"], 0.0, plain, fixed, y, nothing, nothing, nothing)
    channels = [
        _look_at(*pair, scene, spikes_are_signal) for pair in zip(y, scene.seen, strict=True)
    ]
    level, gains, size, unit, clean, stuck, saturated = map(np.array, zip(*channels, strict=True))
    found = _classified(size, level, unit, stuck)
    return NoiseModel(
        scene, level, float(gains.max()), found, fixed, clean, stuck, saturated, nothing
    )


def _without_grain(level: Array, clean: Array, is_uneven: bool) -> Array:
    """Sharp pictures have a white grain of their own, which only a blur would tell from noise.

    So we stay close to the data where the level is faint, or exceeds that of the smoothest parts by
    no more than texture would, unless the noise is known to be uneven.
    """
    extent, variance = np.ptp(np.quantile(clean.real, [0.001, 0.999])), level.astype(float) ** 2
    if not is_uneven:
        variance = np.maximum(
            variance - (_TEXTURE * extent) ** 2, np.minimum(variance, np.quantile(variance, 0.1))
        )
    variance = np.maximum(variance - (_GRAIN * extent) ** 2, np.maximum(variance / 4, FLOOR**2))
    return np.sqrt(variance).astype(level.dtype)


def _look_at(y: Array, seen: Array, scene: Scene, spikes_are_signal: bool) -> tuple:
    """One channel's level, gain, errors of prediction and their unit, clean data and flags."""
    saturated = stuck = np.zeros(y.shape, bool)
    if y.dtype.kind == "f" and seen.any() and not spikes_are_signal:
        saturated = _impulses.saturated(y, seen)
        stuck = _impulses.stuck(y, seen) & ~saturated
    known = stuck | ~seen
    impulses, prediction, unit = _impulses.find(
        y, known, max(FLOOR, scene.quantum), not scene.has_operator
    )
    gaps = (impulses & ~saturated) | known
    clean = np.where(gaps, prediction, y)
    level, gain = patch_level(clean, gaps | saturated, FLOOR, not scene.has_operator)
    if not scene.has_operator and not spikes_are_signal:
        level = _without_grain(level, clean, gaps.mean() > FEW or 0 < gain < 2 * scene.quantum)
    size = np.abs(y - prediction) * (gaps & seen & (not spikes_are_signal))
    return (
        level,
        gain,
        size,
        np.maximum(unit, level),
        y if spikes_are_signal else clean,
        stuck,
        saturated,
    )

"""The data term of a restoration: a level for each sample, and exponents for the outliers."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays.samples import filled
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import Noise, classify, noise_level, with_photon_tail
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._inputs.scene import LEAST_LEVEL, Scene, taken
from pyproximal_lpvar.restoration._noise import impulses
from pyproximal_lpvar.restoration._noise.impulses import Screened
from pyproximal_lpvar.restoration._noise.model import NoiseModel
from pyproximal_lpvar.restoration._noise.psf_error import PsfError, contrast

#: The share of impulses from which some hide among the others.
_MANY = 0.008
#: The factor by which a burst raises the level around it.
_BURST = 3.5
#: A star is left out of the first fits where the PSF's error is this multiple of the noise.
_BRIGHT_STAR = 6.0
#: A step of the data counts as one photon up to this multiple of the least noise. A larger step is
#: the height of their events.
_LARGEST_PHOTON = 6.0


@dataclass(frozen=True, eq=False)
class DataTerm:
    """All that is believed about each sample of a scene."""

    scene: Scene
    noise: NoiseModel
    #: The standard deviation of the noise, and the size of a photon if that counts.
    level: Array
    gain: float
    #: The maps as the data suggest them, and those of them that the caller has fixed.
    found: Noise
    fixed: dict[str, Array]
    #: The data with a prediction in the place of each impulse.
    clean: Array
    #: The samples that are stuck at one value, or lie in a burst.
    stuck: Array
    #: What the data hold besides ``Op @ x``.
    background: Map = 0.0
    #: For each channel, a bound that the floor of the data sets, or else minus infinity.
    floors: tuple[float, ...] = ()

    @classmethod
    def of(cls, scene: Scene, data: Screened, noise: NoiseModel) -> "DataTerm":
        """The term that a model of the noise gives these data."""
        level = noise.level(scene, data)
        size = np.abs(scene.y - data.clean) * scene.seen
        found = _classified(
            size, level, np.maximum(data.unit, with_photon_tail(level, noise.gain)), data.stuck
        )
        fixed: dict[str, Array] = {
            name: np.full(level.shape, scene.maps[name], scene.real)
            for name in ("p", "scale")
            if name in scene.maps
        }
        clean = np.where(scene.seen & (found.p == 2), scene.y, data.clean)
        background = scene.maps.get("background", 0.0)
        return cls(scene, noise, level, noise.gain, found, fixed, clean, data.stuck, background)

    @property
    def maps(self) -> Noise:
        """The exponents and scales in force."""
        return self.found._replace(**self.fixed)

    @property
    def inliers(self) -> Array:
        """The samples that hold nothing but the scene and its noise."""
        return self.scene.seen & (self.found.p > 1.5)

    @property
    def inlier_scale(self) -> Array:
        """The scale that each sample has, or would have if it were no outlier."""
        return self.fixed.get("scale", self.level)

    @property
    def typical(self) -> float:
        """The geometric mean of the inliers' scales."""
        scales = self.maps.scale[self.inliers]
        return float(np.exp(np.log(scales, dtype=float).mean())) if scales.size else 1.0

    @property
    def weights(self) -> Array:
        """The inverse variances."""
        return self.scene.seen / self.maps.scale.astype(float) ** 2

    @property
    def has_impulses(self) -> bool:
        """Whether they are so many that some may hide among the others."""
        return bool(np.mean(self.found.p[self.scene.seen] < 1.5) > _MANY)

    def modular(self, Op: object = None) -> Modular:
        """The functional, of ``Op @ x`` or of the fit itself."""
        p, scale = self.maps
        return Modular(p, Op, self.scene.y - self.background, self.scene.seen, scale)

    def with_boundary(self, boundary: str | None) -> "DataTerm":
        """The same under another assumption on what lies outside the frame."""
        return replace(self, scene=self.scene.with_boundary(boundary))

    def with_samples(self, index: tuple[Any, ...], gaps: Any = np.False_) -> "DataTerm":
        """The term of the samples at ``index``, less the ``gaps``."""
        take = partial(taken, index=index)
        arrays = {name: take(getattr(self, name)) for name in ("level", "clean", "stuck")}
        return replace(
            self,
            scene=self.scene.with_samples(index, gaps),
            found=Noise(*map(take, self.found)),
            fixed={name: take(values) for name, values in self.fixed.items()},
            background=take(self.background),
            **arrays,
        )

    def of_channel(self, index: int) -> "DataTerm":
        """The term of one channel."""
        own, noise = slice(index, index + 1), self.noise.of_channel(index)
        alone = self.with_samples((own,))
        return replace(alone, noise=noise, gain=noise.gain, floors=self.floors[own])

    def with_channels(self, parts: list["DataTerm"]) -> "DataTerm":
        """This term with what has been learnt of each channel."""
        maps = ((t.level, t.clean, t.stuck, *t.found) for t in parts)
        level, clean, stuck, p, scale = map(np.concatenate, zip(*maps, strict=True))
        return replace(self, level=level, clean=clean, stuck=stuck, found=Noise(p, scale))

    def with_psf_error(self, error: PsfError | None = None) -> "DataTerm":
        """The term whose level is nowhere below the error of the PSF. That tames a bright star."""
        scene = self.scene
        if not (scene.blur and scene.has_operator) or "scale" in self.fixed:
            return self
        least = (error or PsfError()).at(contrast(self.clean, scene.blur))
        found = self.found._replace(scale=np.maximum(self.found.scale, least))
        return replace(self, level=np.maximum(self.level, least), found=found)

    def without_bright_stars(self) -> "DataTerm":
        """The term without the stars so bright that the PSF's error dwarfs the noise."""
        wide, scene = self.with_psf_error(), copy.copy(self.scene)
        scene.seen = scene.seen & (wide.level <= _BRIGHT_STAR * self.level)
        if np.count_nonzero(scene.seen) < scene.seen.size / 2:
            return wide
        scene.y = filled(scene.y, scene.seen)
        return replace(wide, scene=scene, clean=filled(self.clean, scene.seen))

    def without_outliers(self) -> "DataTerm":
        """The term of data whose spikes are the signal."""
        # One photon is no event.
        photon = min(self.scene.quantum, _LARGEST_PHOTON * float(self.level.min()))
        scale = np.maximum(with_photon_tail(self.level, self.gain), photon)
        found = Noise(np.full_like(self.level, 2), scale)
        return replace(self, found=found, clean=self.scene.y, stuck=np.zeros_like(self.stuck))

    def for_l1_fit(self) -> "DataTerm":
        """A term that needs to know no level."""
        ones = np.ones_like(self.level)
        return replace(self, fixed={"p": ones, "scale": np.where(self.stuck, 1e3, ones)})

    def given(self, fit: Array, freedom: float | None = None) -> "DataTerm":
        """The term once a ``fit`` has told the outliers from detail more surely than neighbours do.

        With the fit's degrees of ``freedom``, its residual gives the level too.
        """
        scene, level, gain = self.scene, self.level, self.gain
        if len(self.fixed) == 2 or not scene.has_operator:
            return self  # a fit without blur says nothing that the neighbours did not
        usable, size = scene.seen & ~self.stuck, np.abs(scene.y - fit) * scene.seen
        if freedom is not None:
            channels = zip(size, usable, fit.real, strict=True)
            found = [noise_level(r, s, None, m) if s.any() else (r, 0.0) for r, s, m in channels]
            levels, gains = zip(*found, strict=True)
            kept = max(1 - freedom / max(usable.sum(), 1), 0.5)
            level, gain = np.maximum(np.array(levels) / kept**0.5, LEAST_LEVEL), max(gains)
        floors = np.maximum(with_photon_tail(level, gain), scene.quantum)
        units = list(map(impulses.robust_spread, size, usable, floors))
        if not scene.has_wavelet:  # only there is a glint one small spot
            units = list(map(impulses.lenient, units, size, fit))
        maps = _classified(size, level, np.array(units), self.stuck)
        clean = np.where(scene.seen & (maps.p > 1.5), scene.y, fit)
        return replace(self, level=level, gain=gain, found=maps, clean=clean)

    def screened_by(self, l1_fit: Callable[["DataTerm"], tuple[Array, float]]) -> "DataTerm":
        """The term after an L1 fit, where neighbours cannot show the outliers.

        That is so among many impulses. ``l1_fit`` returns its fit and its degrees of freedom.
        """
        scene, usual = self.scene, np.median(self.level)
        # Among wavelets, a burst raises the level around it instead.
        has_bursts = scene.has_wavelet and self.level.max() > _BURST * usual
        is_needed = self.has_impulses or has_bursts
        if not (is_needed and scene.has_operator) or len(self.fixed) == 2:
            return self
        fit, freedom = l1_fit(self.for_l1_fit())
        term = replace(self, level=np.minimum(self.level, usual)) if has_bursts else self
        if self.noise.shows_in_residual and not scene.has_wavelet:
            # A cluster of impulses raises the level around it, and hides under that.
            term = replace(term, level=np.minimum(term.level, term.given(fit, freedom).level))
        term = term.given(fit)
        if scene.has_wavelet:
            # Wavelets fit a part of each burst. Give up on all of it.
            runs = impulses.bursts(term.found.p < 1.5, scene.unit_blur.widths)
            if runs.any():
                term = replace(term, stuck=term.stuck | runs)
                term = term.given(l1_fit(term.for_l1_fit())[0])
        return term


def _classified(size: Array, level: Array, unit: Array, stuck: Array) -> Noise:
    """A stuck sample is an outlier even where it happens to lie near the fit."""
    return classify(np.where(stuck, np.maximum(size, 10 * unit), size), level, unit)

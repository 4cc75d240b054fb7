"""The data term of a restoration: a level for each sample, and exponents for the outliers."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays.samples import filled
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import EXPONENT, OUTLIER, Noise, classify, noise_level, with_photon_tail
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._measuring import impulses
from pyproximal_lpvar.restoration._measuring.lines import runs_of
from pyproximal_lpvar.restoration._measuring.model import NoiseModel, channels_of, measured
from pyproximal_lpvar.restoration._measuring.psf_error import PsfError, contrast
from pyproximal_lpvar.restoration._reading.scene import Scene, taken

#: Single samples show the noise that a blur passes if that is under this multiple of theirs.
_EXCESS = 2.0
#: The share of impulses from which some hide among the others.
_MANY = 0.008
#: The factor by which a burst raises the level around it.
_BURST = 3.5
#: A star has no say in a picture where the PSF's error is this multiple of the noise.
_BRIGHT_STAR = 6.0


@dataclass(frozen=True, eq=False)
class Term:
    """All that is believed about each sample of a scene."""

    scene: Scene
    noise: NoiseModel
    #: The standard deviation of the noise. Under a blur, that of white noise which weighs as much.
    level: Array
    #: The maps as the data suggest them.
    found: Noise
    #: The data with a prediction in the place of each impulse.
    clean: Array
    #: The samples that are stuck at one value, or lie in a burst.
    stuck: Array
    #: The factor on the level of each line.
    lines: Array
    #: What the data hold besides ``Op @ x``.
    background: Map = 0.0
    #: For each channel, a bound that the floor of the data sets, or else minus infinity.
    floors: tuple[float, ...] = ()

    @classmethod
    def of(cls, scene: Scene, noise: NoiseModel | None = None) -> "Term":
        """Measure the data. Their ``noise`` may be known from a sample of more such data."""
        channels = channels_of(scene)
        noise = noise or measured(scene, channels)
        level = noise.level(scene, channels)
        clean, _, stuck, unit = (np.array([c.data[k] for c in channels]) for k in range(4))
        size, unit = np.abs(scene.y - clean) * scene.seen, np.maximum(unit, level + noise.gain)
        found = _classified(size, level, unit, stuck)
        clean += (scene.y - clean) * scene.seen * (found.p - EXPONENT) / (2 - EXPONENT)
        lines = np.sqrt(np.broadcast_arrays(*(c.data.lines for c in channels)))
        return cls(
            scene, noise, level, found, clean, stuck, lines, scene.maps.get("background", 0.0)
        )

    @property
    def maps(self) -> Noise:
        """The exponents and scales in force."""
        given, like = self.scene.maps, self.level
        fixed = {name: np.full_like(like, given[name]) for name in Noise._fields if name in given}
        return self.found._replace(**fixed)

    @property
    def inliers(self) -> Array:
        """The samples that hold nothing but the scene and its noise."""
        return self.scene.seen & (self.found.p > 1.5)

    @property
    def inlier_scale(self) -> Array:
        """The scale that each sample has, or would have if it were no outlier."""
        return self.maps.scale if "scale" in self.scene.maps else self.level

    @property
    def typical(self) -> float:
        """The geometric mean of the inliers' scales."""
        scales = self.maps.scale[self.inliers]
        return float(np.exp(np.log(scales, dtype=float).mean())) if scales.size else 1.0

    @property
    def weights(self) -> Array:
        """The inverse variances."""
        return self.scene.seen / self.maps.scale.astype(float) ** 2

    def modular(self, Op: object = None) -> Modular:
        """The functional, of ``Op @ x`` or of the fit itself."""
        p, scale = self.maps
        return Modular(p, Op, self.scene.y - self.background, self.scene.seen, scale)

    def with_boundary(self, boundary: str | None) -> "Term":
        """The same under another assumption on what lies outside the frame."""
        return replace(self, scene=self.scene.with_boundary(boundary))

    def with_samples(self, index: tuple[Any, ...], gaps: Any = np.False_) -> "Term":
        """The term of the samples at ``index``, less the ``gaps``. Its first entry is a slice."""
        take = partial(taken, index=index)
        maps = {n: take(getattr(self, n)) for n in ("level", "clean", "stuck", "background")}
        scene, found = self.scene.with_samples(index, gaps), Noise(*map(take, self.found))
        noise, floors = self.noise.of_channels(index[0]), self.floors[index[0]]
        lines = take(np.broadcast_to(self.lines, self.level.shape))
        return Term(scene, noise, found=found, lines=lines, floors=floors, **maps)

    def scaled(self, factor: float) -> "Term":
        """The term of noise with that multiple of the variance."""
        level = self.level * factor**0.5
        found = self.found._replace(scale=self.found.scale + (level - self.level))
        return replace(self, level=level, found=found)

    def with_psf_error(self, error: PsfError | None = None) -> "Term":
        """The term whose level is nowhere below the error of the PSF. That tames a bright star."""
        scene = self.scene
        if not (scene.blur and scene.has_operator) or "scale" in scene.maps:
            return self
        least = (error or PsfError()).at(contrast(self.clean, scene.blur))
        found = self.found._replace(scale=np.maximum(self.found.scale, least))
        return replace(self, level=np.maximum(self.level, least), found=found)

    def without_bright_stars(self) -> "Term":
        """The term without the stars so bright that the PSF's error dwarfs the noise."""
        scene = copy.copy(self.scene)
        if not (scene.blur and scene.has_operator) or "scale" in scene.maps:
            return self
        error = PsfError().at(contrast(self.clean, scene.blur))
        scene.seen = scene.seen & (error <= _BRIGHT_STAR * np.median(self.level))
        if np.count_nonzero(scene.seen) < np.count_nonzero(self.scene.seen) / 2:
            return self
        scene.y = filled(scene.y, scene.seen)
        clean = np.where(scene.seen == self.scene.seen, self.clean, filled(self.clean, scene.seen))
        return replace(self, scene=scene, clean=clean)

    def without_outliers(self) -> "Term":
        """The term of data whose spikes are the signal. One photon is none."""
        found = Noise(np.full_like(self.level, 2), with_photon_tail(self.level, self.noise.gain))
        return replace(self, found=found, clean=self.scene.y, stuck=np.zeros_like(self.stuck))

    def screened_by(self, l1_fit: Callable[["Term"], tuple[Array, float]]) -> "Term":
        """Measure again from an absolute misfit, where neighbours cannot show the outliers.

        That is so among many impulses, and among wavelets, where a burst raises the level around
        it instead. ``l1_fit`` returns its fit and its degrees of freedom.
        """
        scene, usual = self.scene, np.median(self.level / self.lines) * self.lines
        has_bursts = scene.has_wavelet and np.any(self.level > _BURST * usual)
        is_crowded = np.mean(self.found.p[scene.seen] < 1.5) > _MANY
        if scene.is_fixed or not (scene.has_operator and (is_crowded or has_bursts)):
            return self
        fit, freedom = l1_fit(self._in_l1())
        level = (
            np.minimum(self.level, usual) if scene.has_wavelet else self.given(fit, freedom).level
        )
        term = replace(self, level=level).given(fit)
        # Wavelets fit a part of each burst. Give up on all of it.
        if scene.has_wavelet and (runs := runs_of(term.found.p < 1.5, scene.kernels.shape)).any():
            term = replace(term, stuck=term.stuck | runs)
            term = term.given(l1_fit(term._in_l1())[0])
        return term

    def _in_l1(self) -> "Term":
        scene = copy.copy(self.scene)
        scene.maps = scene.maps | {"p": 1.0, "scale": np.where(self.stuck, 1e3, self.lines)}
        return replace(self, scene=scene)

    def given(self, fit: Array, freedom: float | None = None) -> "Term":
        """Measure again, since a ``fit`` tells outliers from detail more surely than neighbours do.

        With the fit's degrees of ``freedom``, its residual gives the level too.
        """
        scene, level, gain = self.scene, self.level, self.noise.gain
        if scene.is_fixed or not scene.has_operator:
            return self  # a fit without blur says nothing that the neighbours did not
        usable, size = scene.seen & ~self.stuck, np.abs(scene.y - fit) * scene.seen
        if freedom is not None:
            channels = zip(size / self.lines, usable, fit.real, strict=True)
            found = [noise_level(r, s, None, m) if s.any() else (r, 0.0) for r, s, m in channels]
            levels, gains = zip(*found, strict=True)
            kept = max(1 - freedom / max(usable.sum(), 1), 0.5)
            level, gain = np.maximum(self.lines * levels / kept**0.5, scene.least), max(gains)
            if self.noise.colour(scene).mean() * _EXCESS < 1:
                level, gain = np.maximum(level, self.level), self.noise.gain
            # A fit may swallow the burst of a trace whole. Among many impulses, those are no burst.
            is_crowded = np.mean((self.found.p < 1.5) | scene.saturated) > impulses.CROWDED
            if not (scene.is_picture or scene.has_wavelet or is_crowded):
                level = np.where(self.level > _BURST * np.median(self.level), self.level, level)
        floors = np.maximum(with_photon_tail(level, gain), scene.quanta)
        units = list(map(impulses.robust_spread, size, usable, floors))
        if not scene.has_wavelet:  # only there is a glint one small spot
            units = list(map(impulses.lenient, units, size, fit))
        maps = _classified(size, level, np.array(units), self.stuck)
        clean = np.where(scene.seen & (maps.p > 1.5), scene.y, fit)
        return replace(self, level=level, found=maps, clean=clean)


def _classified(size: Array, level: Array, unit: Array, stuck: Array) -> Noise:
    """A stuck sample is an outlier even where it happens to lie near the fit."""
    return classify(np.where(stuck, np.maximum(size, 2 * OUTLIER * unit), size), level, unit)

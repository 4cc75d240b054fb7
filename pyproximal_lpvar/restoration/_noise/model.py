"""One model of the noise, fitted to each channel.

    variance at a place and a frequency = (read noise + gain * brightness) * local factor * spectrum

White noise, a gain of zero and an even level are values of it, like any others.
"""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar._numerics.variance import Camera
from pyproximal_lpvar.restoration._inputs.scene import LEAST_LEVEL, Scene
from pyproximal_lpvar.restoration._noise.cosines import Cosines, basis, patch_of
from pyproximal_lpvar.restoration._noise.impulses import Screened
from pyproximal_lpvar.restoration._noise.level import Energies
from pyproximal_lpvar.restoration._noise.spectrum import QUIET, colour, passed, quietest

#: The samples in a patch that measures the level. One that measures the spectrum has four times as
#: many, if so many of those fit along each axis. Along a trace, both have half as many.
_PATCH, _WIDE_COUNT = 64, 10
#: The fewest bands, and patches, that can show a spectrum.
_LEAST_BANDS, _LEAST_PATCHES = 16, 12
#: The brightness is the mean of enough samples to hold so many photons, within this range. Over
#: fewer it would follow the noise, and a fit would then lose light.
_PHOTONS, _BRIGHTNESS = 25, (25, 400)
#: The most by which the variance that a blur passes exceeds a sample's, if they count as one.
_EXCESS = 2.0
#: The most channels that one patch spans.
_SPAN = 3


class Channel(NamedTuple):
    """The noise of one channel."""

    #: The variance in the weakest bands.
    camera: Camera
    #: That of each cosine of a patch over it: as measured, and if the noise is white.
    coloured: Array
    white: float
    #: The weight of the first against the second.
    trust: float
    #: The share of each cosine that the blur passes.
    passed: Array

    @property
    def spectrum(self) -> Array:
        """The variance of each cosine over the camera's."""
        return self.coloured**self.trust * self.white ** (1 - self.trust)

    @property
    def factor(self) -> float:
        """The same for the white noise that would weigh as much after the blur."""
        return float(np.average(self.spectrum, weights=self.passed))


def _patch(shape: Shape, wide: bool = False) -> Shape:
    samples = _PATCH // (1 + (len(long_axes(shape)) < 2))
    narrow = patch_of(shape, samples, 2)
    return tuple(map(max, narrow, patch_of(shape, 4 * samples, _WIDE_COUNT))) if wide else narrow


def _energies(scene: Scene, narrow: Cosines) -> Energies | None:
    has_noise = narrow.usable.any() and narrow.squares.shape[-1] > 1
    return Energies(narrow, not scene.has_operator) if has_noise else None


def _shows_spectrum(wide: Cosines) -> bool:
    """Not if the quietest patches are constant: whatever the others hold is no coloured noise."""
    least = max(_LEAST_PATCHES, (1 - QUIET) * wide.shown.sum())
    return bool(wide.squares.shape[-1] >= _LEAST_BANDS and wide.usable.sum() >= least)


def _channel(scene: Scene, clean: Array, gaps: Array, kernel: Array) -> Channel:
    narrow, wide = (Cosines(clean, gaps, _patch(clean.shape, w)) for w in (False, True))
    camera, white, trust, coloured = Camera(0.0, 0.0, 0.0), 1.0, 0.0, np.ones(wide.patch)
    blur = passed(kernel, wide.patch)
    if energies := _energies(scene, narrow):
        # Noise that differs by region may happen to go with the brightness, so fit each in turn.
        camera, white = energies.camera(energies.local(energies.camera()[0]))
    if energies and _shows_spectrum(wide) and not scene.has_wavelet:
        variance = camera.variance(wide.means)
        coloured, trust = colour(wide, variance, quietest(wide, variance), kernel)
    return Channel(camera, coloured, white, trust, blur)


def _brightness(clean: Array, camera: Camera) -> Array:
    if not camera.gain:
        return clean  # the variance does not depend on it
    samples = _PHOTONS * camera.gain**2 / float(camera.variance(clean).mean() + LEAST_LEVEL**2)
    box = patch_of(clean.shape, int(np.clip(samples, *_BRIGHTNESS)))
    return ndimage.uniform_filter(clean, [k | 1 for k in box])


def _span(data: Screened) -> int:
    """One, unless their cosines take fewer bits than the channels do (the coding gain)."""
    span, patch = min(len(data.clean), _SPAN), _patch(data.clean.shape[1:])

    def bits(channels: Array) -> float:
        energies = (Cosines(c, data.gaps[0], patch).squares.mean(axis=-1) for c in channels)
        return sum(np.log(energy + LEAST_LEVEL**2).mean() for energy in energies)

    groups = (data.clean[k : k + span] for k in range(len(data.clean) - span + 1))
    return span if span > 1 and all(bits(_mixed(g)) < bits(g) for g in groups) else 1


def _mixed(channels: Array) -> Array:
    return np.tensordot(basis(len(channels)).astype("f4"), channels, 1)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """What a sample of the data says of the noise in all of them, in the scene's units."""

    #: There are none if the caller has fixed ``p`` and ``scale``.
    channels: tuple[Channel, ...]
    #: How many channels a patch spans, to share their edges.
    span: int
    #: The spectrum of each channel or, if a patch spans several, of each of their cosines.
    spectra: Array

    @classmethod
    def of(cls, scene: Scene, data: Screened) -> "NoiseModel":
        """The model that the data suggest by themselves."""
        span, point = _span(data), np.ones((1,) * scene.y.ndim)
        if {"p", "scale"} <= set(scene.maps):
            return cls((), span, point.repeat(span, 0))
        kernels = itertools.cycle(scene.blur.kernel if scene.blur else point)
        channels = tuple(map(partial(_channel, scene), data.clean, data.gaps, kernels))
        if span == 1:
            return cls(channels, 1, np.array([c.spectrum / c.factor for c in channels]))
        model = cls(channels, span, point.repeat(span, 0))
        return model if scene.has_operator else model._in_colour(scene, data)

    def _in_colour(self, scene: Scene, data: Screened) -> "NoiseModel":
        """Demosaicing gives the colours noise at far lower frequencies than the brightness."""
        gaps, patch = data.gaps[: self.span].max(axis=0), self.channels[0].coloured.shape
        wide = [Cosines(c, gaps, patch) for c in _mixed(data.clean[: self.span])]
        if not _shows_spectrum(wide[0]):
            return self
        pairs = zip(self.channels[: self.span], data.clean.real, strict=False)
        laws = [c.camera.variance(wide[0].mean_of(own)) * c.coloured.mean() for c, own in pairs]
        variance = np.mean(laws, axis=0)
        quiet = quietest(wide[0], variance, is_photograph=True)
        point = np.ones((1,) * len(patch))
        colours = [colour(cosines, variance, quiet, point) for cosines in wide]
        trust = max(self.trust, *(c.trust for c in colours))
        found = np.array([c.spectrum for c in colours])
        channels = (
            c._replace(coloured=c.coloured * found.mean(), trust=trust) for c in self.channels
        )
        return NoiseModel(tuple(channels), self.span, found**trust / np.mean(found**trust))

    @property
    def gain(self) -> float:
        """The size of a photon, or zero."""
        return max((channel.camera.gain for channel in self.channels), default=0.0)

    @property
    def trust(self) -> float:
        """From 0 for white noise to 1 for coloured."""
        return max((channel.trust for channel in self.channels), default=0.0)

    @property
    def shows_in_residual(self) -> bool:
        """Whether single samples show the variance at the frequencies that the blur passes."""
        return all(c.factor < _EXCESS * c.spectrum.mean() for c in self.channels)

    def of_channel(self, index: int) -> "NoiseModel":
        """The model of one of the channels that no patch spans."""
        own = slice(index, index + 1)
        return NoiseModel(self.channels[own], 1, self.spectra[own if self.channels else slice(1)])

    def level(self, scene: Scene, data: Screened) -> Array:
        """The standard deviation of each sample."""
        if not self.channels:
            return np.full(scene.y.shape, scene.maps["scale"], scene.real)
        variances = []
        for channel, clean, gaps in zip(self.channels, data.clean, data.gaps, strict=True):
            variance = channel.camera.variance(_brightness(clean.real, channel.camera))
            narrow = Cosines(clean, gaps, _patch(clean.shape))
            if energies := _energies(scene, narrow):
                variance *= narrow.at_samples(energies.local(channel.camera).astype(scene.real))
            variances.append(variance * channel.factor)
        return np.sqrt(variances, dtype=scene.real).clip(LEAST_LEVEL)

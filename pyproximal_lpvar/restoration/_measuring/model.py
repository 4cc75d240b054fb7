"""One model of the noise, fitted to each channel.

    variance = (read noise + gain * brightness) * local factor * line factor * spectrum

White noise, a gain of zero and an even level are values of it, like any others.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._numerics.variance import Camera
from pyproximal_lpvar.restoration._measuring import spectrum
from pyproximal_lpvar.restoration._measuring.impulses import Screened, screened
from pyproximal_lpvar.restoration._measuring.level import Energies
from pyproximal_lpvar.restoration._measuring.patches import Patches, basis, patch_of, radii
from pyproximal_lpvar.restoration._reading.scene import Scene

#: The fewest bands, and patches, that can show a spectrum.
_LEAST_BANDS, _LEAST_PATCHES = 7, 8
#: The brightness is the mean of enough samples to hold so many photons, within this range. Over
#: fewer it would follow the noise, and a fit would then lose light.
_PHOTONS, _BRIGHTNESS = 25, (25, 900)
#: The most channels that one patch spans.
_SPAN = 3
#: Channels are alike if their sum and differences have at most this share of their energy, as a
#: geometric mean (the coding gain).
_ALIKE = 0.95
#: A blur that passes less than this share of the weakest bands leaves no scene in them.
_BLURRED = 0.002
#: Predictions lack the weakest bands, which fall with about this power of the measured share.
_LOST = 3


class Channel:
    """The samples of one channel, with their patches."""

    def __init__(self, data: Screened, least: float, is_blurred: bool) -> None:
        self.data, self.least, self.is_blurred = data, least, is_blurred
        self.patches = Patches(data.clean, data.gaps, least, data.blank, is_blurred)
        # A few patches among constant ones are a scene without noise.
        count = min(_LEAST_PATCHES, self.patches.usable.size / 2)
        shows_noise = self.patches.usable.sum() >= count and math.prod(self.patches.patch) > 1
        self.energies = Energies(self.patches, data.lines) if shows_noise else None

    def variance(self, law: Array, is_counted: bool) -> Array:
        """That of each sample, in the weakest bands."""
        light, camera = self.data.clean.real, Camera(*law.tolist())
        if camera.gain:
            samples = _PHOTONS * camera.gain**2 / camera.variance(light).mean(dtype=float)
            box = patch_of(light.shape, int(np.clip(samples, *_BRIGHTNESS)))
            light = ndimage.uniform_filter(light, [k | 1 for k in box])
        variance = camera.variance(light)
        if self.energies and not is_counted and variance.all():
            local = self.energies.local(camera, self.is_blurred).astype(light.dtype)
            variance *= self.patches.at_samples(local) * self.data.lines
        return np.maximum(variance, self.least**2 / 100)


class NoiseModel(NamedTuple):
    """What a sample of the data says of the noise in all of them."""

    #: For each channel, the fields of its `Camera`, and whether that says all, as of few photons.
    cameras: Array
    is_counted: Array
    #: How many channels a patch spans, to share their edges.
    span: int
    #: The variance of each cosine of a patch over the camera's: for each channel or, if a patch
    #: spans several, for their sum and each of their differences.
    spectra: Array

    @property
    def gain(self) -> float:
        """The size of a photon, or zero."""
        return float(self.cameras[:, 0].max())

    def of_channels(self, own: slice) -> "NoiseModel":
        """The model of some channels, which must be all if a patch spans several."""
        return NoiseModel(self.cameras[own], self.is_counted[own], self.span, self.spectra[own])

    def _factors(self, scene: Scene) -> Array:
        """The variance of the white noise that would weigh as much after the blur."""
        weights = spectrum.passed(scene.kernels.mean(axis=0), self.spectra.shape[1:])
        axes = tuple(range(self.span == 1, self.spectra.ndim))
        return np.mean(self.spectra * weights, axes, keepdims=True) / weights.mean()

    def colour(self, scene: Scene) -> Array:
        """The `spectra` over the square of the `level`."""
        return self.spectra / self._factors(scene)

    def flatness(self, scene: Scene) -> float:
        """The geometric mean of the `colour` over its mean, which is one for white noise."""
        colour = self.colour(scene)
        return float(np.exp(np.log(colour).mean()) / colour.mean())

    def level(self, scene: Scene, channels: list[Channel]) -> Array:
        """The standard deviation of each sample."""
        variances = np.array(list(map(Channel.variance, channels, self.cameras, self.is_counted)))
        return (
            np.sqrt(variances * self._factors(scene), dtype=float)
            .clip(scene.least)
            .astype(scene.real)
        )


def channels_of(scene: Scene) -> list[Channel]:
    """Each channel of a scene, screened for impulses."""
    lengths = [
        max(k, 16) if n > 1 else k
        for k, n in zip(scene.kernels.shape[1:], scene.y.shape[1:], strict=True)
    ]
    passed = np.abs(scipy.fft.fftn(scene.kernels[0], lengths)) ** 2
    is_blurred = bool(np.quantile(passed, 1 / 4) < _BLURRED * passed.max())
    parts = zip(scene.y, scene.seen, scene.least.flat, scene.quanta.flat, strict=True)
    return [
        Channel(
            screened(y, seen, least, quantum, not scene.has_operator, not scene.has_wavelet),
            max(least, quantum / 3),
            is_blurred,
        )
        for y, seen, least, quantum in parts
    ]


def mixed(channels: Array) -> Array:
    """The sum and the differences of colours."""
    return np.tensordot(basis(len(channels)).astype("f4"), channels, 1)


def _colours(group: list[Channel]) -> list[Channel] | None:
    """The sum and the differences of channels, if those take fewer bits than they do."""
    data = group[0].data._replace(gaps=np.mean([c.data.gaps for c in group], axis=0) > 0.5)
    colours, least = mixed(np.array([c.data.clean for c in group])), min(c.least for c in group)
    found = [Channel(data._replace(clean=colour), least, group[0].is_blurred) for colour in colours]
    bits = [[np.log(c.patches.squares.mean(axis=-1)).mean() for c in g] for g in (found, group)]
    return found if np.mean(bits[0]) - np.mean(bits[1]) < np.log(_ALIKE) else None


def signs_of(
    scene: Scene, channels: list[Channel]
) -> tuple[NoiseModel, Array, Iterator[spectrum.Signs | None]]:
    """The noise and its variances if it is white, and for each spectrum the signs of any other."""
    counted = scene.counters
    is_counted = np.array([known is not None for known in counted])
    laws = (
        k or (c.energies and c.energies.camera(c.is_blurred))
        for k, c in zip(counted, channels, strict=True)
    )
    cameras, span = np.array([law or (0.0, 0.0, 0.0) for law in laws]), min(len(channels), _SPAN)
    groups = (channels[k : k + span] for k in range(len(channels) - span + 1))
    colours = [_colours(group) for group in groups if span > 1 and not is_counted.any()]
    span, parts = (span, colours[0]) if colours and all(colours) else (1, None)
    variances = np.array(list(map(Channel.variance, channels, cameras, is_counted)))
    variances[:] = variances[:span].mean(axis=0) if parts else variances

    def signs(k: int, channel: Channel, kernel: Array) -> spectrum.Signs | None:
        patches, variance, lost = channel.patches, variances[k], channel.data.gaps.mean()
        is_small = patches.usable.sum() < _LEAST_PATCHES or math.prod(patches.patch) < _LEAST_BANDS
        if is_counted[k] or is_small:
            return None
        squares = (patches.squares / patches.mean_of(variance)[..., None])[patches.usable]
        whole = spectrum.whole_floor(channel.data.clean, patches.patch) / np.median(variance)
        uneven = np.log(variance.mean() / np.quantile(variance, 0.1))
        blur = spectrum.passed(kernel, patches.patch).flat[1:]
        facts = [lost, uneven, span > 1, span > 1 and k > 0]
        return spectrum.signs(patches, squares, whole / (1 - lost) ** _LOST, blur, facts)

    spectra = np.ones((len(parts or channels), *channels[0].patches.patch))
    found = map(signs, itertools.count(), parts or channels, itertools.cycle(scene.kernels))
    return NoiseModel(cameras, is_counted, span, spectra), variances, found


def measured(scene: Scene, channels: list[Channel]) -> NoiseModel:
    """The noise that the data suggest by themselves. That of a given level is white."""
    noise, variances, signs = signs_of(scene, channels)
    # Without a blur, such a plateau may as well be the signal.
    may_be_oversampled = scene.has_operator and not (scene.is_picture or scene.has_wavelet)
    parts = zip(noise.spectra, channels, variances, () if scene.is_fixed else signs, strict=False)
    for own, channel, variance, found in parts:
        if found is not None:
            # Under a blur, too low a level does harm too, and the weakest bands are noise.
            least = found.white if channel.is_blurred else -np.inf
            own.flat[1:] = np.exp(np.maximum(spectrum.noise_of(found), least))
            lowest = radii(own.shape).flat[1:]
            own.flat[0] = own.flat[1:][lowest == lowest.min()].mean()
        if may_be_oversampled:
            plateau = spectrum.of_oversampled(channel.data.clean.real, own.shape)
            np.maximum(own, plateau / np.median(variance), out=own)
    return noise

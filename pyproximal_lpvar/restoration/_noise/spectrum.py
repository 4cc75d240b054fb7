"""The spectrum of the noise, from the mean power of the quietest patches (Ponomarenko, 2007).

Demosaicing, resampling and compression empty the highest frequencies, where white noise shows
best. Fine texture falls towards them too, so the spectrum gets a weight against a white one.
"""

import functools

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar._numerics.variance import MEDIAN_DEVIATION
from pyproximal_lpvar.restoration._noise.cosines import Cosines, basis, radii

#: The middle frequencies, as fractions of Nyquist's.
_MIDDLE = 0.25, 0.7
#: The share of the patches that count as quiet, and the fewest that give a spectrum.
QUIET, _FEWEST_PATCHES = 0.25, 24
#: In this share of its range, the highlights of a photograph have lost most of their noise.
_HIGHLIGHT = 0.1
#: A quiet patch is within this factor of the others. A star may lie among quiet neighbours.
_USUAL = 4.0
#: The power of a sharp picture falls with about this power of the frequency. That bound hides
#: about half of the noise at low frequencies.
_SLOPE, _HIDDEN = 2.5, 2.0
#: Under a blur, a ring holds noise if it has this multiple of what the scene can put there.
_BEYOND = 2.0
#: A ring spans this factor. Coloured noise is stronger by the second where the scene hides it.
_RING, _LOWER = 1.6, 1.5
#: The fall of the power from the second weakest quarter of the bands to the weakest. Over the
#: first range the noise ceases to be white, and over the second no texture falls so steeply.
_SLOPED, _STEEP = (1.1, 1.3), (2.4, 3.0)
#: The same fall of a blur, from that of a shaken camera to one that explains the data's.
_DIMMING = 3.0, 4.0
#: Over this share of the picture's contrast, what falls so under a blur turns into texture.
_TEXTURE = 0.02, 0.06
#: The variance of the logarithm of the patches' energy, beyond chance. Over this range it turns
#: from that of noise, which is the same everywhere, to that of texture.
_UNSTEADY = 0.04, 0.12
#: The largest power above some frequency, over that at the lowest. Over this range it turns from
#: that of noise to that of waves, such as a seismic gather's.
_ABOVE, _RISE = 0.12, (4.0, 8.0)


def passed(kernel: Array, patch: Shape, slope: float = 0.0) -> Array:
    """The variance of each cosine of a blurred scene whose power falls as ``frequency**-slope``."""
    lengths = [max(4 * w, k) if w > 1 else k for w, k in zip(patch, kernel.shape, strict=True)]
    squares = functools.reduce(np.add.outer, [scipy.fft.fftfreq(n) ** 2 for n in lengths])
    squares.flat[0] = 1
    power = np.abs(scipy.fft.fftn(kernel, lengths)) ** 2 / squares ** (slope / 2)
    for width, n in zip(patch, lengths, strict=True):
        power = np.tensordot(power, np.abs(scipy.fft.fft(basis(width), n)) ** 2, (0, 1))
    return power + np.finfo("f4").tiny


def in_patch(spectrum: Array, patch: Shape) -> Array:
    """The variances of the cosines of another patch, by how much each shares with each."""
    for new, old in zip(patch, spectrum.shape, strict=True):
        narrow, wide = sorted((new, old))
        shared = np.mean((sliding_window_view(basis(wide), narrow, 1) @ basis(narrow).T) ** 2, 1)
        shared = shared if old == wide else shared.T
        spectrum = np.tensordot(spectrum, shared / shared.sum(axis=0), (0, 0))
    return spectrum


def _middle(patch: Shape) -> Array:
    return (radii(patch).ravel() > _MIDDLE[0]) & (radii(patch).ravel() < _MIDDLE[1])


def quietest(cosines: Cosines, variance: Array, is_photograph: bool = False) -> Array:
    """The patches whose neighbours have least at low frequencies, in units of their ``variance``.

    A tone curve bends the law, so in a photograph the unit is what they have at the middle ones.
    """
    bands = radii(cosines.patch).ravel() <= _MIDDLE[0], _middle(cosines.patch)
    low, own = (cosines.squares @ b.astype("f4") / variance + 1e-30 for b in bands)
    busy = cosines.around(low)
    if is_photograph:
        busy /= cosines.around(own)
        busy[cosines.means > cosines.means.max() - _HIGHLIGHT * np.ptp(cosines.means)] *= 1e6
    share = min(max(QUIET, _FEWEST_PATCHES / cosines.usable.sum()), 1)
    quiet = cosines.usable & (busy <= np.quantile(busy[cosines.usable], share))
    usual = np.quantile(own[quiet], 0.5, method="lower")
    return quiet & (own <= _USUAL * usual) & (own >= usual / _USUAL)


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, (0, 1)))


class Power:
    """The squared cosines of the ``quiet`` patches, in units of the ``variance`` of each."""

    def __init__(self, cosines: Cosines, variance: Array, quiet: Array) -> None:
        self._patch, self._middle = cosines.patch, _middle(cosines.patch)
        self._squares = cosines.squares[quiet] / variance[quiet][:, None] + 1e-30
        self._mean = self._squares.mean(axis=0)
        self._mean[0] = self._mean.max()
        #: About nine bands.
        self._box = 3 if sum(k > 1 for k in self._patch) > 1 else 9
        smooth = ndimage.uniform_filter(np.log(self._mean).reshape(self._patch), 2 * self._box - 1)
        self._quarters = np.array_split(np.argsort(smooth, None), 4)[:2]
        self._top = self._mean[self._quarters[0]].mean()
        self._fall = self._fall_of(self._mean) / (1 + 6 / self._squares.size**0.5)  # less chance
        contrast = cosines.means.var() + cosines.squares.mean()
        self._share = cosines.squares[quiet][:, self._middle].mean() / contrast

    def _fall_of(self, power: Array) -> float:
        top, second = (power.flat[bands].mean() for bands in self._quarters)
        return float(second / top)

    @property
    def slope(self) -> float:
        """The power at the middle frequencies over that of the weakest bands."""
        return max(float(self._mean[self._middle].mean() / self._top), 1.0)

    def _like_noise(self, evidence: float = 1.0) -> float:
        # The two halves of the bands have independent noise, so only the level makes them covary.
        whitened = (self._squares / self._mean)[:, self._middle]
        first, second = (np.log(whitened[:, k::2].mean(axis=1) + 1e-3) for k in (0, 1))
        steady = 1 - _ramp(np.mean(first * second) - first.mean() * second.mean(), _UNSTEADY)
        # What makes up much of the picture's contrast is likelier to be the picture.
        steep = _ramp(evidence * self._fall / (1 + self._share), _STEEP)
        return _ramp(self._fall, _SLOPED) * max(steady, steep)

    def trust(self, evidence: float = 1.0) -> float:
        """From 0 to 1: how surely this is the power of coloured noise, and not of sharp texture."""
        radius = radii(self._patch).ravel()
        lowest = self._mean[np.argsort(radius)[1 : 1 + sum(k > 1 for k in self._patch)]].min()
        rise = (
            ndimage.median_filter(self._mean.reshape(self._patch), 3).ravel()[radius > _ABOVE].max()
            / lowest
        )
        return self._like_noise(evidence) * (1 - _ramp(rise, _RISE))

    def _smooth(self) -> Array:
        """At low frequencies a scene shows in some of the patches, and a median resists it."""
        typical = np.minimum(np.median(self._squares, axis=0) / MEDIAN_DEVIATION**2, self._mean)
        power = np.where(radii(self._patch).ravel() < _MIDDLE[0], typical, self._mean)
        power[0] = power[1:].max()
        return ndimage.median_filter(power.reshape(self._patch), self._box, mode="nearest")

    def under(self, blur: Array) -> tuple[Array, float]:
        """The spectrum, and its trust, if a ``blur`` has passed these shares of the scene.

        No scene has more power in a ring than in the octave below, so what is beyond that is noise.
        Whatever has emptied the highest frequencies, if not the blur, has dimmed the noise there.
        """
        power, radius, beyond = self._smooth(), radii(self._patch), 0.0
        for edge in np.geomspace(2.1 / max(self._patch), _MIDDLE[1], 12):
            below = (radius >= edge / 2) & (radius < edge)
            ring = (radius >= edge) & (radius < _RING * edge)
            scene = power[below].sum() / blur[below].sum() * blur[ring]
            if np.median(power[ring] / scene) > _BEYOND:
                beyond = max(beyond, _LOWER * np.median(power[ring] - scene))
        steep = _ramp(self._fall, _STEEP) * (1 - _ramp(self._fall_of(blur), _DIMMING))
        middle = np.median(power.flat[self._middle]) / 2  # the scene has the other half
        level = max(beyond, self._top * (middle / self._top) ** steep)
        faint = 1.0 if beyond else 1 - _ramp(self._share, _TEXTURE)
        return np.minimum(power, level), self._like_noise() * faint

    def of_noise(self) -> Array:
        """The power less the most that a sharp scene can hold."""
        power, scene = self._smooth(), passed(np.ones((1,) * len(self._patch)), self._patch, _SLOPE)
        # Each band bounds the scene at all higher frequencies.
        order, strength = np.argsort(radii(self._patch), None)[1:], np.full(power.size, np.inf)
        strength[order] = np.minimum.accumulate((power / scene).flat[order])
        rest = _HIDDEN * (power - scene * strength.reshape(self._patch))
        for axis in range(power.ndim):
            rest = np.flip(np.maximum.accumulate(np.flip(rest, axis), axis), axis)
        # Noise that is nearly white from the middle frequencies up is so below them too.
        slope = min(np.log(self.slope), 6)
        most = self._top * np.exp(slope + slope**2)
        return np.minimum(power, np.maximum(np.minimum(rest, most), self._top))

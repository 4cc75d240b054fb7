"""The variance of the noise at each place: a law of the brightness, times a local factor."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._numerics.variance import Camera
from pyproximal_lpvar.restoration._measuring.patches import Patches, radii

#: The ratios of the photon noise at the brightest place to the read noise that are tried.
_SPANS = np.geomspace(0.5, 1e6, 40)
#: Without a blur, a smaller ratio may be fine texture, and would gain little if it were not.
_SHARP_SPAN = 3.0
#: A gain must lower the mean misfit by this share, and its sum by so much. Texture that happens to
#: go with the brightness gains less.
_LEAST_GAIN = 0.04, 6.0
#: White noise has the same energy in its weak and its middle bands, to within this factor: along
#: a trace, and with more axes.
_CHANCE = 1.5, 1.3
#: Texture has less in the weak ones, and is taken to hide noise by this power of that ratio.
_FALL = 3.0
#: A single patch shows a burst from this multiple of the variance near it on: under a blur, and
#: without one, where a lone spike can pass for the smaller.
_BURST = 8.0, 16.0
#: All its bands then have at most this multiple of its weak ones. Those of a step have more.
_WHITE = 6.0
#: This share of the patches shows the least level.
_QUIET = 0.25
#: The logarithm of the least factor by which the variance counts as changing. Chance and texture
#: give the smaller ones.
_DEPARTURE = 0.8


def _garrotte(factor: Array) -> Array:
    """One, for a factor near that, and the factor itself far from it (Breiman, 1995)."""
    logs = np.log(factor)
    return np.exp(logs * (1 - (_DEPARTURE / np.maximum(np.abs(logs), _DEPARTURE)) ** 4))


def _quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


class Energies:
    """The mean square of each patch in its weakest bands, in units of the factors of its ``lines``.

    Edges and texture have more in the middle bands. White noise has not, so that tells which
    patches to believe.
    """

    def __init__(self, patches: Patches, lines: Array) -> None:
        self._patches, self._lines = patches, patches.mean_of(lines)
        squares = patches.squares[patches.usable]
        usual = patches.smoothed(np.log(np.mean(squares / squares.sum(axis=1)[:, None], axis=0)))
        # Among few patches chance decides which bands are weakest, so lean to the highest.
        order = np.argsort(usual - radii(patches.patch).flat[1:] * 10 / len(squares) ** 0.5)
        third = max(order.size // 3, 1)
        bands = order[:third], order[-2 * third :][:third]
        self._weak, middle = (patches.squares[..., b].mean(axis=-1) / self._lines for b in bands)
        slack = _CHANCE[len(long_axes(patches.patch)) > 1]
        self._flat = np.minimum(slack * patches.near(self._weak / middle), 1) ** _FALL
        whole = patches.squares.mean(axis=-1) / self._lines
        is_white = ~patches.has_edges & (_WHITE * self._weak > whole)
        #: That of a burst, which errs high: one patch shows it poorly, and little of the scene.
        self._burst = (self._weak + middle) * (patches.usable & is_white)

    def camera(self, is_blurred: bool) -> Camera:
        """The law with the least absolute misfit in the logarithm (after Foi and others, 2008)."""
        usable = self._patches.usable
        stride = slice(None, None, 1 + usable.sum() // 8192)
        means, weak, flat = (
            v[usable][stride] for v in (self._patches.means, self._weak, self._flat)
        )
        dark, weights = float(np.quantile(means, 0.002)), np.minimum(flat / flat.mean(), 1) ** 2
        light = (means - dark).clip(0)
        fits = []
        for slope in (0, *_SPANS / (light.max() or 1)):
            logs = np.log(weak / (1 + slope * light))
            read = _quantile(logs, weights, 0.5)
            fits.append((weights @ np.abs(logs - read), slope, np.exp(read)))
        fits[0] = fits[0][0] - max(_LEAST_GAIN[0] * fits[0][0], _LEAST_GAIN[1]), *fits[0][1:]
        _, slope, read = min(fits)
        if not is_blurred and slope * light.max() < _SHARP_SPAN:
            _, slope, read = fits[0]
        law = Camera(slope * read, read, dark).variance(self._patches.means)
        read *= np.quantile(self._patches.near(self._weak / law)[usable], _QUIET)
        return Camera(float(slope * read), float(read), dark)

    def local(self, camera: Camera, is_blurred: bool) -> Array:
        """For each patch, the factor by which the noise near it departs from the law."""
        patches = self._patches
        own = self._weak / (law := camera.variance(patches.means))
        most = patches.near(own)
        # A blur leaves no texture in the weakest bands.
        least = most if is_blurred else most * ndimage.median_filter(self._flat, patches.reach)
        local = _garrotte(np.clip(1, least, most))
        if is_blurred or len(long_axes(patches.patch)) == 1:  # with more axes, lines show bursts
            loud = np.where(own > _BURST[not is_blurred] * local, self._burst / law, 0)
            local = np.maximum(local, ndimage.maximum_filter(loud, 3))
        return local

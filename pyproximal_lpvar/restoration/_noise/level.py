"""The variance of the noise at each place: a law of the brightness, times a local factor."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._numerics.variance import Camera
from pyproximal_lpvar.restoration._inputs.scene import LEAST_LEVEL
from pyproximal_lpvar.restoration._noise.cosines import Cosines, radii

#: How far the order of the bands leans on their frequency, in standard errors of their power.
_LEAN = 10.0
#: The rounds of reweighting. A gain has to grow from the dim patches towards the bright ones.
_ROUNDS = 12
#: A patch loses weight from so many standard errors above the law, as one with a star does.
_DEVIATIONS = 3.0
#: And from this multiple of the law in its stronger bands, which noise alone seldom reaches.
_BUSY = 1.6
#: A gain counts from this multiple of its standard error on.
_SIGNIFICANCE = 4.0
#: Texture falls on below the weakest bands, by this power of its fall towards them.
_FALL = 1.5
#: A neighbourhood is flat up to this ratio of its stronger bands to its weakest: under a blur, and
#: without one.
_FLAT = 1.25, 1.8
#: Against its flat neighbours, the law weighs as much as this share of one neighbourhood.
_LAW_WEIGHT = 0.02
#: The logarithm of the least factor by which the variance counts as changing, under a blur and
#: without one. Chance and texture give the smaller ones.
_DEPARTURE = 0.5, 1.5
#: The same for the factor between the darkest place and the brightest.
_SPAN = 0.5, 1.0
#: Data have no read noise if a smaller share of the samples differs from the one before, and of
#: the patches is flat. Scattered photons pass the second test, and edges without noise neither.
_LEAST_CHANGES, _LEAST_FLAT = 0.3, 1 / 3


def _garrotte(value: Array, least: float) -> Array:
    """A factor that rises from zero, at a value of size ``least``, towards one (Breiman, 1995)."""
    return 1 - (least / np.maximum(np.abs(value), least)) ** 4


def _through(mean: float, variance: float, gain: float, dark: float) -> Camera:
    """The law through one point. It levels off at ``dark``, or where it reaches zero."""
    dark = max(dark, mean - variance / gain) if gain else dark
    return Camera(float(gain), float(max(variance - gain * (mean - dark), 1e-12)), float(dark))


class Energies:
    """The mean squares of each patch in the weakest quarter of the bands, and in stronger ones.

    Edges and texture have more in the stronger ones. Noise has not, so that tells which patches to
    believe. Data that are ``sharp`` may have texture in all bands.
    """

    def __init__(self, cosines: Cosines, sharp: bool) -> None:
        self._cosines, self._sharp, squares = cosines, sharp, cosines.squares[..., 1:]
        shares = squares[cosines.usable] / squares[cosines.usable].sum(axis=1, keepdims=True)
        # Among few patches chance decides which bands are weakest, so lean to the highest.
        power = np.log(np.append(1, shares.mean(axis=0)) + 1e-30).reshape(cosines.patch)
        lean = _LEAN / len(shares) ** 0.5 * radii(cosines.patch)
        rank = (ndimage.median_filter(power, 3) - lean).ravel()[1:]
        quarter = 4 * np.argsort(np.argsort(rank)) // rank.size
        groups = np.array([quarter == 0, quarter == 1, quarter == 2, quarter > 0])
        groups[~groups.any(axis=1)] = True
        self._bands = int(groups[0].sum())
        means = squares @ (groups.T / groups.sum(axis=1)).astype(squares.dtype)
        energies = np.moveaxis(means, -1, 0).astype(float) + (LEAST_LEVEL / 10) ** 2
        self._weak, self._second, self._strong, rest = energies
        ratio = cosines.near(self._weak) / cosines.near(rest if sharp else self._second)
        self._flat = cosines.usable * np.minimum(_FLAT[sharp] * ratio, 1) ** 6

    def camera(self, local: Array | float = 1.0) -> tuple[Camera, float]:
        """The law of the weakest bands, by reweighted least squares (Foi and others, 2008).

        Also returns the share of it that is no texture, if the noise is white.
        """
        cosines, usable = self._cosines, self._cosines.usable
        dark = float(np.quantile(cosines.means[usable], 0.001))
        light = (cosines.means[usable] - dark).clip(0)
        energies = self._weak, self._second, cosines.near(self._strong)
        weak, second, strong = ((energy / local)[usable] for energy in energies)
        # Start from the gain of the bright patches, if most of them are flat.
        flat = self._flat[usable]
        level, bright = np.quantile(weak, 0.25), light > light.max() / 4
        slopes = (flat * weak - level)[bright] / light[bright]
        camera = Camera(max(np.median(slopes), 0) if bright.any() else 0, level, dark)
        for _ in range(_ROUNDS):
            variance = camera.variance(light + dark)
            # The variance of a patch's energy, under Gaussian and Poisson noise.
            scatter = variance * (2 * variance + camera.gain**2 / 4) / self._bands
            busy, error = strong / variance, (weak - variance) / scatter**0.5
            weights = 1 / scatter / np.maximum(error / _DEVIATIONS, 1) ** 3
            weights /= np.maximum(busy / max(_BUSY, np.quantile(busy, 0.05)), 1) ** 2
            centre, level = (np.average(v, weights=weights) for v in (light, weak))
            spread = weights @ (light - centre) ** 2 + 1e-30
            gain = max(weights @ ((light - centre) * weak) / spread, 0)
            camera = _through(centre + dark, level, gain, dark)
        significance = gain**2 * spread / 2 ** (usable.ndim - 1)  # the patches overlap
        span = np.log(camera.variance(light.max() + dark) / camera.variance(np.array(dark)))
        gain *= _garrotte(significance**0.5, _SIGNIFICANCE) * _garrotte(span, _SPAN[self._sharp])
        chance = 1 + 2 * (8 / self._bands / weak.size) ** 0.5
        fall = chance * (weights * variance) @ weak / ((weights * variance) @ second)
        camera = _through(centre + dark, level, gain, dark)
        # A steep law may reach zero within the data. No place is quieter than the quietest patch.
        is_quiet = np.median(cosines.changes[usable]) < _LEAST_CHANGES
        is_quiet &= flat.sum() < _LEAST_FLAT * cosines.shown.sum()
        read = LEAST_LEVEL**2 if is_quiet else max(camera.read, float(weak.min()))
        return camera._replace(read=read), float(min(fall, 1) ** _FALL if self._sharp else 1)

    def local(self, camera: Camera) -> Array:
        """For each patch, the factor by which the flat patches near it depart from the law."""
        least = camera._replace(read=LEAST_LEVEL**2).variance(np.array(camera.dark))
        variance = np.maximum(camera.variance(self._cosines.means), least)
        logs = np.log(np.maximum(self._weak, least) / variance) + 1 / self._bands  # unbiased
        total, weight = (ndimage.uniform_filter(self._flat * v, 3) for v in (logs, 1))
        departure = total / (weight + _LAW_WEIGHT)
        return np.exp(departure * _garrotte(departure, _DEPARTURE[self._sharp]))

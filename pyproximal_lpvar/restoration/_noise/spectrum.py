"""The spectrum of the noise, from the patches that have least at low frequencies.

Ponomarenko and others (2007) measure white noise in such patches. Here their mean power is fitted
twice, as a blurred scene plus noise: once white, and once coloured, as demosaicing, resampling and
compression leave it. Fine texture can pass for coloured noise, so the second fit counts only as far
as it is better than the first, and as the patches have the same level.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.restoration._noise.cosines import Cosines, basis, patch_of, radii
from pyproximal_lpvar.restoration._noise.power_fit import fit

#: The middle frequencies, as fractions of Nyquist's.
_MIDDLE = 0.25, 0.7
#: The share of the patches that count as quiet, and the fewest that give a spectrum.
QUIET, _FEWEST_PATCHES = 0.25, 24
#: In this share of its range, the highlights of a photograph have lost most of their noise.
_HIGHLIGHT = 0.1
#: A star may lie among quiet neighbours. So a quiet patch must be within this factor of a quantile
#: of the others: a low one, but in a photograph the median, as compression flattens some patches.
_USUAL, _REFERENCE = 4.0, (0.1, 0.5)
#: The power of a scene falls with one of these powers of the frequency: that of points, of a sharp
#: picture, or of smooth light, of which a patch shows little but the leak of its slope.
_SLOPES = 0.0, 3.0, 7.0
#: The gain in chi-square over which the trust in coloured noise rises from 0 to 1.
_EVIDENCE = 10.0, 20.0
#: It takes twice as much at this `_unsteadiness`, if no blur has removed the texture.
_UNSTEADY = 0.05
#: Fewer patches of one level than this cannot show that it is steady.
_LEAST_ALIKE = 8
#: Over this range of `_unsteadiness`, times what is at stake, the trust falls to 0 again. Noisy
#: photographs lie under the range, and gravel, grass and crowded stars above it.
_TEXTURE = 0.055, 0.11
#: No square counts as more than this multiple of its band's median: 3 deviations of Gaussian noise.
_CLIP = 20.0
#: The power of the second weakest quarter of the bands over that of the weakest. Under this range
#: the data lie on a floor of white noise. So many neighbours decide how weak a band is.
_FALL, _SMOOTHED = (1.1, 1.3), 25
#: The top of the bell over the power at the lowest frequency. Noise cannot exceed that, so over
#: this range the bell turns into waves, such as a seismic gather's.
_RISE = 2.0, 4.0


class Colour(NamedTuple):
    """The variance of each cosine of a patch if the noise is coloured, and the trust that it is."""

    spectrum: Array
    trust: float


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
    usual = np.quantile(own[quiet], _REFERENCE[is_photograph], method="lower")
    return quiet & (own <= _USUAL * usual) & (own >= usual / _USUAL)


def _unsteadiness(squares: Array) -> float:
    """The variance of the logarithm of the patches' level, beyond chance. Noise has none."""
    # The two halves of the bands have independent noise, so only the level makes them covary.
    whitened = squares / squares.mean(axis=0)
    first, second = (np.log(whitened[:, k::2].mean(axis=1) + 1e-3) for k in (0, 1))
    return max(float(np.mean(first * second) - first.mean() * second.mean()), 0.0)


def _like_coloured_noise(power: Array, bell: Array) -> float:
    """From 0 to 1. The power has no wide flat floor, and the bell stays under it."""
    smooth = ndimage.uniform_filter(np.log(power), patch_of(power.shape, _SMOOTHED))
    weakest, second = (
        power.flat[b].mean() for b in np.array_split(np.argsort(smooth, None), 4)[:2]
    )
    lowest = power.flat[np.argsort(radii(power.shape), None)[1 : 1 + len(long_axes(power.shape))]]
    rise = bell.max() / lowest.min()
    return float(np.interp(second / weakest, _FALL, (0, 1)) * np.interp(rise, _RISE, (1, 0)))


def colour(cosines: Cosines, variance: Array, quiet: Array, kernel: Array) -> Colour:
    """That of the ``quiet`` patches, in units of their ``variance``, under a blur's ``kernel``."""
    patch, middle = cosines.patch, _middle(cosines.patch)
    squares = cosines.squares[quiet] / variance[quiet][:, None] + 1e-30
    squares = np.minimum(squares, _CLIP * np.median(squares, axis=0))
    power = squares.mean(axis=0, dtype=float).reshape(patch)
    power.flat[0] = power.max()
    points, *pictures = (passed(kernel, patch, slope) for slope in _SLOPES)
    # Blurred points have the spectrum of a bell themselves, so they go with white noise only.
    coloured = min(fit(power, len(squares), scene, is_white=False) for scene in pictures)
    if len(squares) < _LEAST_ALIKE or not (trust := _like_coloured_noise(power, coloured.noise)):
        return Colour(coloured.noise, 0.0)
    white = min(fit(power, len(squares), scene, is_white=True) for scene in (points, *pictures))
    evidence, unsteady = white.chi_square - coloured.chi_square, _unsteadiness(squares[:, middle])
    # The share of a texture's power that the blur leaves, and that of the picture's contrast.
    sharp = np.sum(np.abs(kernel) ** 2) / np.abs(kernel).sum() ** 2
    share = cosines.squares[quiet][:, middle].mean() / (
        cosines.means.var() + cosines.squares.mean()
    )
    trust *= np.interp(evidence / (1 + sharp * (unsteady / _UNSTEADY) ** 2), _EVIDENCE, (0, 1))
    trust *= np.interp(unsteady * (sharp * share) ** 0.25, _TEXTURE, (1, 0))
    return Colour(coloured.noise, float(trust))

"""The spectrum of the noise, from the quietest patches (Ponomarenko and others, 2007).

Their power in each band is the noise plus what is left of the scene. If the next patches have no
more, the band lies on a floor of noise; if its power goes on rising towards the low frequencies,
it is scene. No one of such signs is sure, so a small regression weighs them all.
``benchmarks/fit_spectrum.py`` fits its coefficients to simulated data, for the least harm.
"""

import functools
import itertools
import json
import math
from importlib import resources
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import signal, special

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar._numerics.variance import MEDIAN_DEVIATION
from pyproximal_lpvar.restoration._measuring.patches import Patches, basis, radii

#: The groups into which the patches are sorted, as quantiles. The first two are the quiet ones.
_GROUPS = 0.0, 0.1, 0.25, 0.5, 0.75, 0.95
#: The rings of frequencies over which each sign is also averaged, as fractions of Nyquist's.
_RINGS = 0.0, 0.2, 0.4, 0.65, 0.9
#: The floor of the patches may exceed that of the whole transform by this factor, through leakage.
_LEAK = 3.0
#: The regression may scale its result by at most this factor.
_MOST = 3.0
#: The share of the power above the end of a plateau, and the fewest cosines that show one.
_EMPTY, _LEAST_PLATEAU = 1e-4, 100
#: It ends under this fraction of Nyquist's frequency.
_HIGHEST = 0.6


class Signs(NamedTuple):
    """What the patches show of each band."""

    #: The logarithms of the power of the quiet patches, and of that in their weakest bands.
    floor: Array
    white: float
    #: The inputs of the regression, in a row for each band.
    rows: Array


def passed(kernel: Array, patch: Shape) -> Array:
    """The share of each cosine's variance that a blur passes."""
    lengths = [max(4 * w, k) if w > 1 else k for w, k in zip(patch, kernel.shape, strict=True)]
    power = np.abs(scipy.fft.fftn(kernel, lengths)) ** 2
    for width, n in zip(patch, lengths, strict=True):
        power = np.tensordot(power, np.abs(scipy.fft.fft(basis(width), n)) ** 2, (0, 1))
    return power / power.max()


def _tapered(values: Array) -> Array:
    for axis in long_axes(values.shape):
        taper = signal.windows.hann(values.shape[axis] + 2)[
            1:-1, *[None] * (values.ndim - axis - 1)
        ]
        values = values * (taper / np.mean(taper**2) ** 0.5).astype("f4")
    return values


def whole_floor(values: Array, patch: Shape) -> Array:
    """The median power of the whole transform around each cosine. A tone fills little of that."""
    cells = [(k, n // k) for k, n in zip(patch, values.shape, strict=True)]
    sizes = np.abs(scipy.fft.dctn(_tapered(values), norm="ortho"))[
        tuple(slice(k * m) for k, m in cells)
    ]
    medians = np.median(sizes.reshape(np.ravel(cells)), range(1, 2 * values.ndim, 2))
    return (medians.flat[1:] / MEDIAN_DEVIATION) ** 2


def of_oversampled(trace: Array, patch: Shape) -> Array:
    """The variance of each cosine, if the spectrum is a plateau that ends abruptly.

    Resampling a trace to a higher rate leaves that. Any other trace gets zeros.
    """
    power = scipy.fft.dct(_tapered(trace - trace.mean()).reshape(-1), norm="ortho") ** 2
    end = np.count_nonzero(np.cumsum(power[::-1]) > _EMPTY * power.sum())
    if not _LEAST_PLATEAU <= end <= _HIGHEST * power.size:
        return np.zeros(patch)
    lower, upper = (
        np.median(power[int(a * end) : int(b * end)]) for a, b in ((0.4, 0.6), (0.6, 0.8))
    )
    return upper / MEDIAN_DEVIATION**2 * (lower < 2 * upper) * (radii(patch) < end / power.size)


def _sorted(squares: Array, patch: Shape) -> Array:
    """Each half of the bands, in the order of the other. So no patch is chosen for its luck."""
    is_even = np.indices(patch).sum(axis=0).flat[1:] % 2 == 0
    floor, out = np.median(squares, axis=0), np.empty_like(squares)
    for _, half in itertools.product(range(2), (is_even, ~is_even)):
        out[:, half] = squares[np.argsort(squares @ (~half / floor))][:, half]
        floor[half] = out[: math.ceil(_GROUPS[2] * len(out)), half].mean(axis=0)
    return out


def signs(patches: Patches, squares: Array, whole: Array, blur: Array, facts: list[float]) -> Signs:
    """From the whitened ``squares``, the ``whole`` floor, the ``blur`` and other ``facts``."""
    count, radius = len(squares), radii(patches.patch).flat[1:]
    ordered = _sorted(squares, patches.patch)
    spans = (slice(int(a * count), math.ceil(b * count)) for a, b in itertools.pairwise(_GROUPS))
    groups = np.log([ordered[span].mean(axis=0, dtype=float) for span in spans])
    quiet = np.log(ordered[: math.ceil(_GROUPS[2] * count)].mean(axis=0, dtype=float))
    whole = np.log(_LEAK * whole + 1e-12)
    floor = np.minimum(quiet, whole)
    rising = np.sort(patches.smoothed(floor))
    white = float(rising[: math.ceil(rising.size / 4)].mean())
    maps = [floor - white, *np.diff(groups, axis=0), whole - quiet, np.log(blur + 1e-4) / 3]
    rings = np.exp(-(((radius[:, None] - _RINGS) / 0.15) ** 2)) + 1e-9
    axes = len(long_axes(patches.patch))
    shared = [*(maps @ (rings / rings.sum(axis=0))).flat, *facts, axes == 1, axes > 2]
    shared += [np.median(rising) - white, white - rising[0], np.log(count / 1000).clip(-4, 3)]
    on_axis = np.count_nonzero(np.indices(patches.patch), axis=0).flat[1:] == 1
    own = np.transpose([*patches.smoothed(np.array(maps)), floor - white, radius, on_axis])
    return Signs(floor, white, np.arcsinh(np.hstack([own, np.tile(shared, (len(own), 1))])))


@functools.cache
def _coefficients() -> list[Array]:
    text = resources.files(__package__).joinpath("spectrum.json").read_text()
    return [np.array(layer) for layer in json.loads(text)]


def noise_of(found: Signs, coefficients: list[Array] | None = None) -> Array:
    """The logarithm of the noise in each band: between the white floor and its own, and scaled."""
    first, bias, second = coefficients or _coefficients()
    trust, scale = np.moveaxis(np.tanh(found.rows @ first + bias) @ second, -1, 0)
    excess = special.expit(trust) * (found.floor - found.white)
    return found.white + excess + np.log(_MOST) - np.logaddexp(0, -scale)

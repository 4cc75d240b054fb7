"""Fit a power spectrum as that of a scene plus that of noise, by least squares in the logarithm.

The scene is a blurred power law, which may tilt, bend and favour some directions. The noise is a
bell: flat at low frequencies, as white noise is once it has been filtered or resampled.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage, optimize

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.restoration._noise.cosines import frequencies

#: No smooth curve fits the logarithm of a real spectrum better than this, and however many bands
#: there are, they tell only as much as so many independent ones.
_MISFIT, _INDEPENDENT = 0.15, 64
#: That error grows with the frequency at this rate, since resampling leaves ripples at the top.
_RIPPLES = 0.7
#: Aliasing levels a bell off at Nyquist's frequency: wholly at 1, and not at all near 0.
_ALIASING = 0.92
#: The shares of the bands, from the lowest frequency up, in which the scene and the bell start out.
_SCENE, _BELL = 0.08, 0.2
#: The share of the bands that hold only noise, whatever the fit says.
_WEAKEST = 0.1
#: How far the scene's logarithm usually bends and tilts; its other shapes have a size of 1. A scene
#: that could do more would pass for a bell.
_BEND, _TILT = 0.2, 0.7
#: The logarithm of the bell's exponent less a Gaussian's 2, and how far that varies.
_SHOULDER = -1.0, 1.5
#: The same for its tail, which is a power law near 0 and exponential far above.
_TAIL = 2.0, 0.7
#: How far the logarithm of its width varies: in all, and from axis to axis. A bell that could
#: favour a direction more would pass for the scene's edges.
_WIDTH, _ASPECT = 3.0, 0.2
#: How far a level in the logarithm may move from its start, which is as good as freely.
_FREE = 20.0


@dataclass(frozen=True, order=True)
class Fit:
    """The noise's part of each band, and how well it and the scene explain them all."""

    noise: Array = field(compare=False)
    chi_square: float


def _bell(sines: Array, height: Array, *shape: Array) -> Array:
    """The logarithm of the noise's power. Without a ``shape`` the noise is white."""
    if not shape:
        return height + 0 * sines[0]
    shoulder, tail, width, *aspects = shape
    stretched = sines[:, None] * np.exp(width + np.array([0 * width, *aspects]))
    distance = np.sum(stretched ** (2 + np.exp(shoulder)), axis=0)
    return height - np.exp(tail) * np.log1p(distance / np.exp(tail))


def fit(power: Array, patches: int, scene: Array, is_white: bool) -> Fit:
    """Fit the mean ``power`` of so many ``patches``. Each parameter has a Gaussian prior."""
    along = frequencies(power.shape)[long_axes(power.shape)].reshape(-1, power.size)[:, 1:]
    radius, sines = np.linalg.norm(along, axis=0), np.sin(np.pi / 2 * _ALIASING * along)
    logs, law = np.log(power.flat[1:]), np.log(scene.flat[1:])
    error = np.sqrt((2 / patches + _MISFIT**2) * power.size / _INDEPENDENT)
    error = error * np.exp(_RIPPLES * (radius - 0.5))
    low, knee = np.quantile(radius, [_SCENE, _BELL])
    floor, octaves = np.quantile(logs, _WEAKEST), np.log(radius / low)
    leaning = (along[1:] ** 2 - along[0] ** 2) / radius**2
    shapes = np.array(
        [1 + 0 * radius, octaves**2, octaves, *(along == 0), *leaning, *leaning * radius]
    )
    # Each parameter's usual value, and how far from that it may lie.
    strength = np.mean((logs - law)[radius <= low]) - (not is_white)
    of_scene = [(strength, _FREE), (0, _BEND), (0, _TILT), *[(0, 1)] * (len(shapes) - 3)]
    bell = [(np.median(logs[radius <= knee]), _FREE), _SHOULDER, _TAIL, (-np.log(knee), _WIDTH)]
    of_noise = [(floor, _FREE)] if is_white else [*bell, *[(0, _ASPECT)] * len(leaning)]
    start, spread = np.transpose(of_scene + of_noise)

    def model(rows: Array) -> tuple[Array, Array]:
        """The logarithms of the noise and of the sum, for each row of parameters."""
        noise = _bell(sines, *rows[:, len(shapes) :].T[..., None])
        return noise, np.logaddexp(noise, law + rows[:, : len(shapes)] @ shapes)

    def residuals(rows: Array) -> Array:
        return np.hstack([(model(rows)[1] - logs) / error, (rows - start) / spread])

    def jacobian(t: Array) -> Array:
        return (residuals(t + 1e-6 * np.eye(t.size)) - residuals(t[None])).T / 1e-6

    bounds = start - 3 * spread, start + 3 * spread
    found = optimize.least_squares(
        lambda t: residuals(t[None])[0], start, jacobian, bounds, ftol=1e-4
    )
    noise, total = (np.append(v[0, 0], v).reshape(power.shape) for v in model(found.x[None]))
    # What the curves miss, such as the ripples of a resampling, is shared in their proportion.
    missed = ndimage.median_filter(np.log(power) - total, 3, mode="nearest")
    return Fit(np.exp(np.maximum(noise + missed * np.exp(noise - total), floor)), 2 * found.cost)

"""The noise level of one channel, from its patches."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._numerics.variance import fit_camera
from pyproximal_lpvar.noise import NEAR, neighbourhood
from pyproximal_lpvar.restoration._patches import Patches

#: From this ratio of the weakest directions to stronger ones, a place counts as white noise. The
#: level of all such places weighs as much as this share of a neighbourhood.
_WHITE, _DOUBT = 0.8, 0.1
#: Overlapping patches share their noise: about this many hold one independent square.
_SHARED = 6.0
#: The samples behind a local level, and the ratio of variances that such levels may span, between
#: their deciles, before the noise counts as differing from place to place.
_SAMPLES, _UNIFORM = 250, 2.5
#: The share of a picture that counts as its quiet part.
_QUIET = 0.3
#: Texture's energy in the weakest quarter of the directions, over its step to the second, is about
#: this times the ratio of that step to the next, and at most the second number.
_FALL, _SLOWEST = 2.8, 1.2
#: Noise is no less than this share of that energy.
_LEAST = 0.1
#: Noise fills regions of this many samples, where the least local energy is about this share of it.
_REGION, _DIP = 1000, 2 / 3
#: The samples behind a look at one place.
_PLACE = 50
#: Below this share of the samples, impulses hardly ever touch each other. With more, the noise is
#: known to be uneven.
FEW = 0.008


def patch_level(clean: Array, gaps: Array, floor: float, sharp: bool) -> tuple[Array, float]:
    """The standard deviation of each sample, and the camera's gain or else zero.

    The ``gaps`` in ``clean`` hold predictions. ``sharp`` data may have texture in all directions.
    """
    patches, box = Patches(clean), neighbourhood(clean.shape, samples=_SAMPLES)
    values = _with_noise_in_gaps(patches, clean, gaps, box)
    weak, second, third = (patches.energy(values, rank) + floor**2 / 100 for rank in range(3))
    # Edges and texture have more in the stronger directions than in the weakest. Noise does not.
    near = neighbourhood(clean.shape, samples=_PLACE)
    ratio = ndimage.uniform_filter(weak, near) / ndimage.uniform_filter(
        third if sharp else second, near
    )
    flat = np.clip(ratio / _WHITE, 1e-2, 1) ** 4
    doubt = _DOUBT * flat.mean()

    def local(energy: Array) -> Array:
        """The mean over the flat neighbours, or without any that over all flat places."""
        overall = np.exp(
            np.average(np.log(ndimage.uniform_filter(energy, near).clip(1e-30)), weights=flat)
        )
        total = np.maximum(ndimage.uniform_filter(flat * energy, box), 0) + doubt * overall
        return total / (ndimage.uniform_filter(flat, box) + doubt)

    def without_grain(weak: Array, second: Array) -> Array:
        """Texture falls on towards the weakest directions, so carry that fall one step further."""
        return np.maximum(weak * np.minimum(weak / second, 1), floor**2)

    variance = without_grain(local(weak), local(second))
    law, gain, span = np.ones(clean.shape), 0.0, _span(variance)
    mean, usable = (
        ndimage.uniform_filter(clean.real, neighbourhood(clean.shape, samples=NEAR)),
        flat > 0.3,
    )
    if usable.mean() > 0.1 and (camera := fit_camera(weak[usable], mean[usable], _SHARED)):
        rest = _span(variance / local(camera.variance(mean).astype(float)))
        if rest < min(span, _UNIFORM):
            law, gain, span = camera.variance(mean), camera.gain, rest
    if span < _UNIFORM:
        variance = without_grain(*(np.average(e / law, weights=flat) * law for e in (weak, second)))
    if sharp and gaps.mean() <= FEW:
        ceiling = np.maximum(_ceiling((weak, second, third), law, span < _UNIFORM), floor**2)
        variance = np.minimum(variance, ceiling)
    return np.sqrt(variance).astype(clean.real.dtype), gain


def _ceiling(energies: tuple[Array, Array, Array], law: Array, is_even: bool) -> Array:
    """The most variance that noise can have. Where no place is flat, the flattest still mislead.

    Texture falls towards the weakest directions and noise is level, so the fall tells them apart.
    The third quarter, whose noise is independent of the weaker ones, picks the quiet places.
    """
    weak, second, third = (energy / law for energy in energies)
    busy = ndimage.uniform_filter(third, neighbourhood(law.shape, samples=_SAMPLES))
    quiet = busy <= np.quantile(busy, _QUIET)
    low, middle, high = (energy[quiet].mean() for energy in (weak, second, third))
    step = max(middle - low, 0.0)
    texture = step * min(_FALL * step / max(high - middle, step, 1e-300), _SLOWEST)
    overall = max(low - texture, _LEAST * low)
    if is_even:
        return overall * law
    near = ndimage.uniform_filter(weak, neighbourhood(law.shape, samples=_PLACE))
    steady = ndimage.grey_opening(near, neighbourhood(law.shape, samples=_REGION), mode="constant")
    return np.maximum(steady / _DIP, overall) * law


def _with_noise_in_gaps(patches: Patches, clean: Array, gaps: Array, box: list[int]) -> Array:
    """Predictions have no noise, so lend them that of their surroundings."""
    values, noise = clean, np.random.default_rng(0).standard_normal(clean.shape) * gaps
    for _ in range(3 if gaps.any() else 0):
        variance = np.maximum(ndimage.uniform_filter(patches.energy(values, 0), box), 0)
        values = clean + (noise * np.sqrt(variance)).astype(clean.real.dtype)
    return values


def _span(variance: Array) -> float:
    low, high = np.quantile(variance, [0.1, 0.9])
    return high / low

"""Check a result against its data."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import FEWEST, INLIER, NEAR, OUTLIER, neighbourhood
from pyproximal_lpvar.restoration._inputs.scene import LEAST_LEVEL
from pyproximal_lpvar.restoration.priors._estimate import Estimate

#: The share of the samples, or of their range, from which a fault matters.
_SHARE = 0.02


def warnings_for(estimate: Estimate, level: Array, is_sparse: bool) -> list[str]:
    """What is wrong with a result and what to try, given the ``level`` that the data showed.

    The text up to the first colon names the fault, and holds no figure.
    """
    scene = estimate.term.scene
    if scene.seen.sum() < FEWEST:
        return []
    found = [_poor_fit(estimate, level, is_sparse)]
    if scene.is_local and not scene.has_wavelet and np.isrealobj(scene.y):
        picture = (estimate.x[scene.frame] * scene.response + estimate.term.background).real
        found.append(_noisier(estimate, picture))
        found.append(None if is_sparse or np.ptp(scene.y) == 0 else _pits(estimate, picture))
    return [text for text in found if text]


def _poor_fit(estimate: Estimate, level: Array, is_sparse: bool) -> str | None:
    """Whether the residual is large in many places, and there not white as noise is."""
    term, scene, x = estimate.term, estimate.term.scene, estimate.x
    residual = (scene.y - estimate.fit) * (scene.seen & ~term.stuck)
    # No PSF is exact, and an error that is lost in the data's range does no harm.
    visible = _SHARE * np.ptp(np.quantile(term.clean.real, [0.001, 0.999]))
    signs = np.where(
        np.abs(residual) > np.maximum((INLIER - 1) * level, visible), np.sign(residual), 0
    )
    box, missed = [1, *neighbourhood(level.shape[1:], samples=NEAR)], np.zeros(level.shape, bool)
    for axis in long_axes(level.shape, 1):
        alike = (signs * np.roll(signs, 1, axis).conj()).real.astype(np.float32)
        missed |= ndimage.uniform_filter(alike, box) > 0.5
    if missed.mean() < _SHARE:
        return None
    lower, upper = estimate.bounds
    causes = {
        "bounds that are too tight": np.isrealobj(x) and np.any((x <= lower) | (x >= upper)),
        "a wrong PSF or operator": scene.has_operator,
        "a wrong boundary": scene.boundary in ("zero", "periodic"),
        "bad samples that need a mask": True,
        "a missing background": True,
        "data that are not sparse": is_sparse,
    }
    return (
        f"the model cannot fit the data: on {missed.mean():.0%} of them the residual is several "
        "times the noise; see result.plot(), and look for "
        + ", or ".join(cause for cause, applies in causes.items() if applies)
    )


def _noisier(estimate: Estimate, picture: Array) -> str | None:
    """Whether the result is rougher than the data, where those hold little but noise.

    There, they differ as much between neighbours as they do from the local mean.
    """
    term, y = estimate.term, estimate.term.clean.astype(float)
    box = [1, *neighbourhood(y.shape[1:], samples=4 * NEAR)]
    before, after = (np.abs(v - np.roll(v, 1, np.argmax(box))) for v in (y, picture))
    scatter = ndimage.uniform_filter((y - ndimage.uniform_filter(y, box)) ** 2, box)
    calm = term.inliers & (scatter < ndimage.uniform_filter(before**2, box))
    if calm.sum() < max(4 * NEAR, _SHARE * calm.size):
        return None
    ratio = np.median(after[calm]) / max(before[calm].mean(), LEAST_LEVEL)
    if ratio < 2**0.5:
        return None
    return (
        f"the result is noisier than the data: {ratio:.1f} times, where they are calm; pass a "
        "larger scale or weight, or check that the PSF is not too wide"
    )


def _pits(estimate: Estimate, picture: Array) -> str | None:
    """Whether the result falls far below all the data, at places where they are not dark."""
    term, scene = estimate.term, estimate.term.scene
    every = tuple(range(1, picture.ndim))
    least, middle, high = np.quantile(term.clean, [0, 0.5, 0.75], every, keepdims=True)
    depth = (least - picture) * (scene.seen & (term.clean >= middle))
    typical = float(np.median(term.level))
    if np.all(depth < np.maximum(high - least, OUTLIER * typical)):
        return None
    return (
        f"the result has deep pits: {depth.max() / typical:.0f} noise levels under the darkest of "
        "the data; pass the level of the sky or of black as lower, mask bad samples, or check that "
        "the PSF is not too wide"
    )

"""Check a result against its data."""

from itertools import cycle

import numpy as np
import scipy.fft
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.boxes import over_box
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import FEWEST, NEAR, neighbourhood
from pyproximal_lpvar.restoration._candidates.estimate import Estimate
from pyproximal_lpvar.restoration._measuring.patches import radii
from pyproximal_lpvar.restoration._measuring.term import Term
from pyproximal_lpvar.restoration._reading.scene import LEAST_LEVEL

#: The share of the samples from which a poor fit matters.
_SHARE = 0.02
#: A residual is large from so many noise levels on, and from this share of the data's range.
_LARGE, _VISIBLE = 2.5, 0.02
#: The noise levels by which a pit lies under the data.
_PIT = 6.0
#: The samples in a neighbourhood that is flat.
_FLAT = 100
#: The number and the share of flat samples that it takes to judge the noise of a result.
_LEAST_FLAT = 100, 0.02
#: The fewest samples, and the fewest cosines in a band, by which to judge a PSF.
_LEAST_SAMPLES, _LEAST_COSINES = 313, 25
#: The shares of the power that a PSF passes in the bands that test it.
_SHARES = 0.2, 1e-2, 1e-3, 1e-4
#: Detail counts from this multiple of the noise on, since the level is only an estimate, and
#: from so many standard errors above that.
_NOISE, _ERRORS = 1.2, 6.0
#: A scene has no more power at high frequencies than at low ones. This factor allows for a PSF
#: that is a little too wide.
_RISE = 1.5


def warnings_for(estimate: Estimate, first: Term, is_sparse: bool) -> list[str]:
    """What is wrong with a result and what to try, given the term that the data ``first`` gave.

    The text up to the first colon names the fault, and holds no figure.
    """
    scene = estimate.term.scene
    if scene.seen.sum() < FEWEST:
        return []
    found = [_poor_fit(estimate, first.with_psf_error().level, is_sparse)]
    if not scene.has_wavelet and np.isrealobj(scene.y):
        picture = (estimate.x[scene.frame] * scene.response + estimate.term.background).real
        has_points = (
            is_sparse
            or scene.saturated.any()
            or first.without_bright_stars().scene.seen.sum() < scene.seen.sum()
        )
        # Points come near the limit of any PSF. If theirs is too wide, they fit poorly.
        can_tell = scene.blur and scene.has_operator and scene.is_picture and not scene.is_fixed
        found.append(
            _too_sharp(estimate.term, first.with_psf_error())
            if can_tell and not has_points
            else None
        )
        found.append(_noisier(estimate, picture))
        found.append(None if is_sparse or np.ptp(scene.y) == 0 else _pits(estimate, picture))
    return [text for text in found if text]


def _poor_fit(estimate: Estimate, level: Array, is_sparse: bool) -> str | None:
    """Whether the residual is large in many places, and there not white as noise is."""
    term, scene, x = estimate.term, estimate.term.scene, estimate.x
    residual = (scene.y - estimate.fit) * (scene.seen & ~term.stuck)
    # No PSF is exact, and an error that is lost in the data's range does no harm.
    visible = _VISIBLE * np.ptp(np.quantile(term.clean.real, [0.001, 0.999]))
    signs = np.where(np.abs(residual) > np.maximum(_LARGE * level, visible), np.sign(residual), 0)
    box, missed = [1, *neighbourhood(level.shape[1:], samples=NEAR)], np.zeros(level.shape, bool)
    for axis in long_axes(level.shape, 1):
        alike = (signs * np.roll(signs, 1, axis).conj()).real.astype(np.float32)
        missed |= over_box(np.add, alike, box) > np.prod(box) / 2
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


def _too_sharp(term: Term, first: Term) -> str | None:
    """Whether the data hold detail, at frequencies that the PSF blocks, above their noise."""
    scene, colours = term.scene, first.noise.colour(term.scene)
    box = [k // 2 | 1 for k in scene.unit_blur.widths]
    inside = ndimage.minimum_filter(term.inliers & first.inliers, box, mode="constant")
    colours = colours[:1] if first.noise.span > 1 else colours
    parts = term.clean, inside, first.level, cycle(scene.kernels), cycle(colours)
    for y, at, level, kernel, colour in zip(*parts, strict=False):
        if at.sum() < _LEAST_SAMPLES:
            continue
        lengths = [2 * max(n, k) for n, k in zip(y.shape, kernel.shape, strict=True)]
        passed = np.abs(scipy.fft.rfftn(np.float32(kernel / kernel.sum()), lengths)) ** 2
        # The narrow dips of a disc or a motion move with the least error in its size.
        dips = [min(2 * n // k, n) | 1 for n, k in zip(y.shape, kernel.shape, strict=True)]
        passed = ndimage.grey_closing(passed[tuple(map(slice, y.shape))], dips) + 1e-12
        cells = np.ix_(*(np.arange(n) * k // n for k, n in zip(colour.shape, y.shape, strict=True)))
        bands = scipy.fft.dctn(y, norm="ortho")

        def energy(
            weights: Array, bands: Array = bands, at: Array = at, level: Array = level
        ) -> float:
            return (
                np.mean((scipy.fft.idctn(bands * weights, norm="ortho") / level)[at] ** 2) * at.size
            )

        # No PSF that is near the right one passes the last bands, so they show any other noise.
        last = radii(y.shape) > np.quantile(radii(y.shape), 15 / 16)
        spectrum = np.maximum(colour[cells], max(energy(last) / last.sum(), 1))
        most = np.inf  # the strength of the scene that the lower bands allow
        for share in _SHARES:
            weights = np.exp(-(np.log(passed / share) ** 2)) * (passed.min() < share)
            if (count := np.sum(weights**2)) <= _LEAST_COSINES:
                continue
            found, noise = energy(weights), np.sum(weights**2 * spectrum)
            margin, response = _NOISE + _ERRORS / count**0.5, np.sum(weights**2 * passed)
            if (found - noise * margin) / response > _RISE * most:
                return (
                    "the PSF cannot have made the data: they hold finer detail than it lets "
                    "through; check that it is not too wide, and has the pixel size of the data"
                )
            most = min(most, (found - min(noise, found) / margin) / response)
    return None


def _noisier(estimate: Estimate, picture: Array) -> str | None:
    """Whether the result is rougher than the data, where those hold little but noise.

    There, they differ as much between neighbours as they do from the local mean.
    """
    term, y = estimate.term, estimate.term.clean.astype(float)
    box = [1, *neighbourhood(y.shape[1:], samples=_FLAT)]
    before, after = (np.abs(v - np.roll(v, 1, np.argmax(box))) for v in (y, picture))
    scatter = ndimage.uniform_filter((y - ndimage.uniform_filter(y, box)) ** 2, box)
    flat = term.inliers & (scatter < ndimage.uniform_filter(before**2, box))
    if flat.sum() < max(_LEAST_FLAT[0], _LEAST_FLAT[1] * flat.size):
        return None
    ratio = np.median(after[flat]) / max(before[flat].mean(), LEAST_LEVEL)
    if ratio < 2**0.5:
        return None
    return (
        f"the result is noisier than the data, {ratio:.1f} times in their flat regions; pass a "
        "larger scale or weight, or check that the PSF is not too wide"
    )


def _pits(estimate: Estimate, picture: Array) -> str | None:
    """Whether the result falls far below all the data, at places where they are not dark."""
    term, scene = estimate.term, estimate.term.scene
    every = tuple(range(1, picture.ndim))
    least, middle, high = np.quantile(term.clean, [0, 0.5, 0.75], every, keepdims=True)
    depth = (least - picture) * (scene.seen & (term.clean >= middle))
    typical = float(np.median(term.level))
    if np.all(depth < np.maximum(high - least, _PIT * typical)):
        return None
    return (
        f"the result has deep pits: dark spots {depth.max() / typical:.0f} noise levels below the "
        "darkest data; pass the level of the sky or of black as lower, mask bad samples, or check "
        "that the PSF is not too wide"
    )

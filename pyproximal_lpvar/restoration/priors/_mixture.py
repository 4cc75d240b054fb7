"""Points on extended light, each fitted to what the other leaves (Starck and others, 2005)."""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.boxes import over_box
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.restoration._inputs.scene import spatial
from pyproximal_lpvar.restoration._noise.cosines import radii
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration.priors import _sparse
from pyproximal_lpvar.restoration.priors._estimate import ENTRY, PRICE, Estimate
from pyproximal_lpvar.restoration.priors._frame import Frame

#: A running median over this many widths of a blurred point passes under it.
_WINDOW = 3.0
#: The deviations of a point that is taken out. Fainter ones are safer with the rest.
_PLAIN = 10.0
#: It must also be this multiple of the texture of the light.
_TEXTURE = 8.0
#: The degrees of freedom by which light must fit better than a mere background.
_HANDICAP = 13.0
#: Points only add light. They need this much more energy above the median than lies under it.
_LOPSIDED = 4.0
#: The widths, in samples, over which the light may be smooth.
_WIDTHS = 1.5 ** np.arange(1, 9)


def _on_light(points: Estimate) -> Estimate:
    """The points on the Gaussian smoothing of their residual that scores best."""
    term, axes = points.term, range(1, points.x.ndim)
    weights, rest = term.weights * term.inliers + 1e-9, term.scene.y - term.scene.fit(points.x)
    bands = [scipy.fft.dctn(v, axes=axes) for v in (weights * rest, weights)]
    squares = (np.pi * radii(rest.shape[1:])) ** 2

    def smoothed(width: float) -> Estimate:
        factors = np.exp(-(width**2) * squares / 2)
        total, weight = (scipy.fft.idctn(b * factors, axes=axes) for b in bands)
        weight = np.maximum(weight, factors.mean() * weights)
        light = (total / weight).astype(rest.dtype)
        freedom = _HANDICAP + ENTRY * points.freedom + factors.mean() * np.sum(weights / weight)
        return replace(points, term=replace(term, background=light), freedom=freedom)

    return min(map(smoothed, _WIDTHS), key=lambda e: e.squared_error(term) + PRICE * e.freedom)


def separated(term: DataTerm, deviations: float = _sparse.HEAVY, most: float = np.inf) -> Estimate:
    """Points of so many ``deviations``, on smooth light. It gives up on more than the ``most``."""
    light, axes = term.clean, long_axes(term.clean.shape, 1)
    width = round(_WINDOW * term.scene.resolution) | 1
    for axis in axes:
        light = ndimage.median_filter(light, width, mode="mirror", axes=axis)
    x = np.zeros(term.scene.shape, term.scene.dtype)
    estimate = Estimate(x, replace(term, background=light), (0.0, np.inf), 1.0)
    errors = ((term.clean - light) / term.maps.scale)[term.inliers].astype(float)
    above, below = (np.sum(side.clip(0) ** 2) - errors.size / 2 for side in (errors, -errors))
    if most < np.inf and above < _LOPSIDED * below:
        return replace(estimate, freedom=np.inf)
    for limit in (most, np.inf):
        estimate = _sparse.quick(estimate, limit, deviations)
        if estimate.freedom == np.inf:
            return estimate
        estimate = _on_light(estimate)
    return estimate


def _plain(points: Estimate) -> Array:
    """Those that outshine the texture, whose size the darkest spot of the residual shows."""
    term, scene = points.term, points.term.scene
    deviations = _sparse.deviations_of(term)
    pulls = scene.back((scene.y - points.fit) * term.weights * term.inliers) / deviations
    scores = over_box(np.add, points.x * deviations, spatial(3, points.x.shape))
    return np.where(scores > -_TEXTURE * pulls.min(), points.x, 0)


class Mixture(Frame):
    """The frame prior, for what is left once the points are out."""

    def solve(self, term: DataTerm, weight: float | None, niter: int) -> Estimate:
        x = _plain(separated(term.with_psf_error(), _PLAIN))
        rest = replace(term, background=term.background + term.scene.fit(x))
        light = super().solve(rest, weight, niter)
        return replace(light, x=light.x + x, term=replace(light.term, background=term.background))

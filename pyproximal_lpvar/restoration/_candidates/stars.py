"""Points on extended light, each fitted to what the other leaves (Starck and others, 2005)."""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.boxes import over_box
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.restoration._candidates import sparse
from pyproximal_lpvar.restoration._candidates.estimate import Estimate, nothing
from pyproximal_lpvar.restoration._candidates.risk import parsimony
from pyproximal_lpvar.restoration._measuring.patches import radii
from pyproximal_lpvar.restoration._measuring.term import Term
from pyproximal_lpvar.restoration._reading.scene import spatial

#: A running median over this many widths of a blurred point passes under it.
_WINDOW = 3.0
#: The deviations of a point that is taken out. Fainter ones are safer with the rest.
_PLAIN = 10.0
#: It must also be this multiple of the texture of the light.
_TEXTURE = 8.0
#: Points only add light. They need this much more energy above the median than lies under it.
_LOPSIDED = 4.0
#: The widths, in samples, over which the light may be smooth.
_WIDTHS = 1.5 ** np.arange(1, 9)


def _on_light(points: Estimate) -> tuple[Estimate, float]:
    """The points on the Gaussian smoothing of their residual that scores best, and its freedom."""
    term, axes = points.term, range(1, points.x.ndim)
    weights, rest = term.weights * term.inliers + 1e-9, term.scene.y - term.scene.fit(points.x)
    bands = [scipy.fft.dctn(v, axes=axes) for v in (weights * rest, weights)]
    squares = (np.pi * radii(rest.shape[1:])) ** 2

    def smoothed(width: float) -> tuple[Estimate, float]:
        factors = np.exp(-(width**2) * squares / 2)
        total, weight = (scipy.fft.idctn(b * factors, axes=axes) for b in bands)
        weight = np.maximum(weight, factors.mean() * weights)
        light = replace(term, background=(total / weight).astype(rest.dtype))
        return replace(points, term=light), factors.mean() * np.sum(weights / weight)

    return min(map(smoothed, _WIDTHS), key=lambda found: parsimony(found[0], found[1], term))


def separated(
    term: Term, deviations: float = sparse.HEAVY, most: float = np.inf
) -> tuple[Estimate, float] | None:
    """Points on smooth light, and the freedom of that. It gives up on more than the ``most``."""
    light, width = term.clean, round(_WINDOW * term.scene.resolution) | 1
    for axis in long_axes(light.shape, 1):
        light = ndimage.median_filter(light, width, mode="mirror", axes=axis)
    errors = ((term.clean - light) / term.maps.scale)[term.inliers].astype(float)
    above, below = (np.sum(side.clip(0) ** 2) - errors.size / 2 for side in (errors, -errors))
    if most < np.inf and above < _LOPSIDED * below:
        return None
    start = replace(nothing(replace(term, background=light)), bounds=(0.0, np.inf))
    first = sparse.quick(start, most, deviations)
    second = first and sparse.quick(_on_light(first)[0], np.inf, deviations)
    return _on_light(second) if second else None


def plain(term: Term) -> Array:
    """The points that outshine the texture, whose size the darkest spot of the residual shows."""
    found = separated(term, _PLAIN)
    assert found
    points, term, scene = found[0], found[0].term, term.scene
    deviations = sparse.deviations_of(term)
    pulls = scene.back((scene.y - points.fit) * term.weights * term.inliers) / deviations
    scores = over_box(np.add, points.x * deviations, spatial(3, points.x.shape))
    return np.where(scores > -_TEXTURE * pulls.min(), points.x, 0)

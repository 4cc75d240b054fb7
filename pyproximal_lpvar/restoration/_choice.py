"""Choose: from the data and their noise to a boundary, a prior and its weight."""

from dataclasses import dataclass

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import FEWEST
from pyproximal_lpvar.restoration import _boundary
from pyproximal_lpvar.restoration._inputs import sample
from pyproximal_lpvar.restoration._inputs.data import Inputs
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._noise.model import NoiseModel
from pyproximal_lpvar.restoration._trials import best_prior
from pyproximal_lpvar.restoration.priors._estimate import Prior
from pyproximal_lpvar.restoration.priors._mixture import Mixture
from pyproximal_lpvar.restoration.priors._sparse import Sparsity
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

#: Trials run on about this many samples, or on so many widths of the PSF each way, if that is more.
_SAMPLES, _WIDTHS = 96**2, 6
#: The noise levels from which a place counts as lit. A brighter one draws the sample no more.
_LIT = 3.5


@dataclass(frozen=True)
class Request:
    """What the caller has fixed, besides maps."""

    prior: str
    boundary: str
    debias: bool
    finds_floor: bool
    weight: float | None
    niter: int

    def check_boundary(self, inputs: Inputs) -> None:
        """Only a blur has one."""
        if self.boundary != "auto" and inputs.blur is None:
            raise ValueError(
                f"boundary={self.boundary!r} needs a psf, or a convolution as Op; leave it out"
            )


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a solve needs besides its data. It is small, and serves any part of them."""

    #: The size of the data, in which the rest is measured.
    unit: float
    noise: NoiseModel
    floors: tuple[float, ...]
    boundary: str | None
    prior: Prior
    weight: float | None
    request: Request


def choose(term: DataTerm, request: Request) -> Plan:
    """Make the choices that a request leaves open."""
    scene, term = term.scene, _sample(term)
    can_choose = np.count_nonzero(scene.seen) >= FEWEST
    finds_boundary = scene.blur and request.boundary == "auto" and can_choose
    finds_background = can_choose and np.isrealobj(scene.y) and "background" not in scene.maps
    term = term if request.boundary == "auto" else term.with_boundary(request.boundary)
    sparsity, name = Sparsity(bool(finds_background), request.debias), request.prior
    if name == "auto" and (scene.has_wavelet or not can_choose):
        name = "sparse"  # a wavelet hides the levels of a picture
    prior: Prior = sparsity
    if name != "sparse":
        if finds_boundary:
            term = term.with_boundary(_boundary.of_picture(term.without_bright_stars()))
        prior = TotalVariation() if name == "tv" else best_prior(term, sparsity, name == "auto")
    has_points = prior is sparsity or isinstance(prior, Mixture)
    if has_points and finds_boundary and "unknown" in _boundary.affordable(term):
        other = term.with_boundary(_boundary.of_events(term, sparsity))
        if prior is sparsity or other.scene.boundary == term.scene.boundary:
            term = other
        elif best_prior(other, sparsity, True) is sparsity:
            # Under the wrong boundary, the light stood in for points.
            term, prior = other, sparsity
    weight = request.weight and request.weight * (scene.unit / scene.norm) ** prior.has_units
    weight = weight or prior.weight(term)
    return Plan(scene.unit, term.noise, term.floors, term.scene.boundary, prior, weight, request)


def _light(term: DataTerm) -> Array:
    """How far each place stands out. Stars count little, so a small galaxy outweighs them."""
    values = term.clean.real
    heights = np.abs(values - np.median(values, range(1, values.ndim), keepdims=True)) / term.level
    return np.mean(np.minimum(heights, _LIT) * term.scene.seen, axis=0)


def _sample(term: DataTerm) -> DataTerm:
    scene = term.scene
    widths = scene.blur.widths[1:] if scene.blur else (1,) * (scene.y.ndim - 1)
    size = max(
        _SAMPLES // len(scene.y),
        (_WIDTHS * max(widths)) ** min(len(long_axes(scene.y.shape, 1)), 2),
    )
    runs = sample.blocks(scene.y.shape[1:], widths, size, 3)
    if any(len(along) > 1 for along in runs):
        runs = sample.moved_to(runs, widths, _light(term))
    runs, gaps = sample.with_gaps(runs, widths)
    part = term.with_samples((slice(None), *np.ix_(*(np.r_[*along] for along in runs))), gaps)
    return part if np.count_nonzero(part.scene.seen) >= FEWEST else term

"""Move the entries of a sparse model, two at a time, to where they fit a blur's data best.

The L1 norm pushes close events of opposite sign apart, since smaller amplitudes then do, and it
merges those of one sign. No reweighting undoes that, because both have to move at once.
This is the most likely replacement of Kormylo and Mendel (1982), for pairs.
"""

import itertools

import numpy as np
from scipy.spatial import KDTree

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Slices
from pyproximal_lpvar.restoration._candidates.estimate import Estimate

#: How far an entry moves at a time along a trace. With more axes it moves by one sample.
_REACH = 4
#: Entries whose columns have a smaller cosine than this do not move together.
_RELATED = 0.2


def _best(gram: Array, pull: Array, low: Array, high: Array, price: float) -> tuple[Array, float]:
    """The amplitudes of at most two columns that gain most, and their gain less their price."""
    squares = np.maximum(gram.diagonal(), 1e-300)
    single, both = pull / squares, np.outer(squares, squares)
    apart = both - gram**2 > np.finfo(float).eps ** 0.25 * both  # or else the two are parallel
    first = (np.outer(pull, squares) - gram * pull) / np.where(apart, both - gram**2, np.inf)
    allowed = apart & (low[:, None] <= first) & (first <= high[:, None])
    parts = first * pull[:, None]
    gains = np.where(allowed & allowed.T, parts + parts.T - 2 * price, 0)
    np.fill_diagonal(gains, np.where((low <= single) & (single <= high), single * pull - price, 0))
    np.fill_diagonal(first, single)
    (i, j), amplitudes = np.unravel_index(gains.argmax(), gains.shape), np.zeros(len(pull))
    if gains[i, j] > 0:
        amplitudes[[i, j]] = first[i, j], first[j, i]
    return amplitudes, float(gains[i, j])


class _Search:
    """A model and its residual, which is padded so that every column lies inside it."""

    def __init__(self, estimate: Estimate, price: float) -> None:
        term, scene = estimate.term, estimate.term.scene
        self.x, self._price = estimate.x.copy(), price
        self._kernels, self._widths = scene.unit_blur.kernel, scene.unit_blur.widths
        sides = zip(self._widths, scene.unit_blur.centre, scene.frame, strict=True)
        margins = [(centre + part.start, 2 * k) if k > 1 else (0, 0) for k, centre, part in sides]
        self._residual = np.pad((scene.y - estimate.fit).astype(float), margins)
        self._weights = np.pad(term.weights * term.inliers, margins)
        self._bounds = [np.broadcast_to(b, self.x.shape) for b in estimate.bounds]
        # Of two pairs that fit alike, the one with the usual amplitudes is the likelier.
        self._ridge = 1 / np.mean(self.x[self.x != 0] ** 2)
        reach = _REACH if len(long_axes(self._widths)) == 1 else 1
        steps = (range(-reach, reach + 1) if k > 1 else [0] for k in self._widths)
        self._steps = np.array(list(itertools.product(*steps)))

    def _columns(self, places: Array) -> tuple[Array, Slices]:
        """The columns of these places, within the window of the data that they reach."""
        corner, ends = places.min(axis=0), places.max(axis=0) + self._widths
        columns = np.zeros((len(places), *(ends - corner)))
        for column, start in zip(columns, places - corner, strict=True):
            column[tuple(map(slice, start, start + self._widths))] = self._kernels[
                corner[0] % len(self._kernels)
            ]
        return columns.reshape(len(places), -1), tuple(map(slice, corner, ends))

    def are_related(self, pair: Array) -> bool:
        """Whether the columns of two places overlap much."""
        first, second = self._columns(pair)[0]
        return bool(abs(first @ second) > _RELATED * (first @ first))

    def move(self, group: Array) -> None:
        """Replace the entries at these places by the best two or fewer nearby, if they gain."""
        places = np.unique((group[:, None] + self._steps).reshape(-1, self.x.ndim), axis=0)
        places = places[np.all((places >= 0) & (places < self.x.shape), axis=1)]
        (columns, window), at = self._columns(places), tuple(places.T)
        weighted, old = columns * self._weights[window].reshape(-1), self.x[at]
        gram, residual = weighted @ columns.T, self._residual[window]
        pull = weighted @ residual.reshape(-1) + gram @ old
        gram += self._ridge * np.eye(len(places))
        new, gain = _best(gram, pull, self._bounds[0][at], self._bounds[1][at], self._price)
        if gain > old @ (2 * pull - gram @ old) - self._price * np.count_nonzero(old):
            self.x[at] = new
            residual -= ((new - old) @ columns).reshape(residual.shape)


def moved(estimate: Estimate, price: float) -> Array:
    """The model after one pass, with a ``price`` for each entry in squared units of the noise."""
    scene, places = estimate.term.scene, np.argwhere(estimate.x)
    if scene.boundary in (None, "periodic") or scene.dtype.kind == "c" or not len(places):
        return estimate.x
    search, widths = _Search(estimate, price), scene.unit_blur.widths
    pairs = KDTree(places / widths).query_pairs(0.5, p=np.inf, output_type="ndarray")
    for group in (*filter(search.are_related, places[np.unique(pairs, axis=0)]), *places[:, None]):
        if search.x[tuple(group.T)].all():
            search.move(group)
    return search.x

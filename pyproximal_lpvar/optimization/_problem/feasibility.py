"""How far the argument of a term lies outside its domain."""

from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman._penalty import BoundPenalty

#: A prox at this fraction of a usual step is the projection onto the domain.
TINY = 1e-14
#: No set counts as smaller than this share of the numbers that cancel in its argument.
_CANCELLED = 1e-3


class Breach(NamedTuple):
    """By how much constraints are broken."""

    #: As a share of the size of the set, which is free of units.
    share: float = 0.0
    #: In units of the cost, at the dual variable's rate.
    price: float = 0.0


def _norms(values: Array, layout: Layout) -> Array:
    """The sum, the Euclidean norm and the largest of the absolute values."""
    sizes = np.abs(values)
    total = layout.comm.total(layout.share * float(sizes.sum(dtype=float)))[0]
    return np.array([total, layout.norm(values), *layout.comm.largest(sizes.max(initial=0))])


def breach(penalty: BoundPenalty, image: Array, terms: Array, dual: Array, step: float) -> Breach:
    """Of one block at ``image``, whose entries are sums of numbers of the size of ``terms``.

    A set's size is that of the nearest point in it or, if less, its width along the ray through
    that point. So a ball is judged by its radius, a box by its sides, and an equality by its value.
    """
    layout = penalty.layout
    nearest, low, high = (penalty.exact_prox(v, TINY / step) for v in (image, 0 * image, 2 * image))
    distance, size, width, cancelled = (
        _norms(v, layout) for v in (image - nearest, nearest, high - low, terms)
    )
    distance = np.maximum(distance - 4 * layout.eps * np.maximum(size, cancelled), 0)
    size = np.where(width > 4 * layout.eps * size, np.minimum(size, width), size)
    size = (
        np.maximum(size, _CANCELLED * cancelled) if np.all(size < _CANCELLED * cancelled) else size
    )
    share = np.max(distance / np.maximum(size, np.finfo(float).tiny))
    return Breach(float(share), layout.norm(dual) * float(distance[1]))

"""Constraint violations, each in the units of its own constraint."""

from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._problem.scaling import offset_of

#: A bound of zero has no size, and ``A @ x`` may be zero too. Then the size is this share of the
#: dual variable over its step, which is about how far ``A @ x`` would move without the constraint.
_SIZE_OF_ZERO = 1e-3
#: The rounding error of ``A @ x``, in units of the precision times the size of the sum's terms.
_ROUNDING = 4
#: A point that varies by less than this times that error is a constant, whose size is its value.
_CONSTANT = 10


class Constraint(NamedTuple):
    """A penalty that may be infinite, on some rows of a block."""

    penalty: BoundPenalty
    rows: slice | Array = slice(None)


class Violation(NamedTuple):
    """By how much a state violates constraints."""

    #: As a share of the constraint's size.
    relative: float = 0.0
    #: The same for the rounding error in the constraint's argument.
    rounding: float = 0.0
    #: In units of the cost: the distance from the feasible set, times the dual variable.
    cost: float = 0.0
    #: Whether it is that of a positive count whose mean is zero.
    is_unexplained: bool = False


def worst(violations: list[Violation]) -> Violation:
    """The largest of several, with the cost of all."""
    largest = max(violations, default=Violation())
    return largest._replace(cost=sum(violation.cost for violation in violations))


class Argument(NamedTuple):
    """The rows of ``A @ x`` that a constraint holds, and what else is known of them."""

    image: Array
    #: The part of it that an offset in ``x`` gives.
    level: Map
    #: The size of the terms that add up to each entry.
    terms: Array
    dual: Array
    step: float


def violation(penalty: BoundPenalty, argument: Argument) -> Violation:
    """The worst in three norms, so that a bound on a sum counts as one on an entry does."""
    image, _, terms, dual, step = argument
    if penalty.unexplained(image) is not None:
        return Violation(1.0, is_unexplained=True)
    layout, nearest = penalty.layout, penalty.project(image, step)
    distance = _norms(image - nearest, layout)
    if not distance.any():
        return Violation()
    error = _ROUNDING * layout.eps * np.maximum(np.abs(nearest), terms)
    rounding = _norms(error, layout)
    size, is_cone = _size(penalty, argument, nearest, rounding)
    if is_cone and np.all(_norms(image, layout) <= rounding):
        return Violation()  # the argument is zero, to its precision
    size = np.maximum(size, np.finfo(float).tiny)
    found = [Violation(float(np.max(distance / size)), float(np.max(rounding / size)))]
    if isinstance(penalty, BoundL1):
        width = np.subtract(penalty.upper, penalty.lower) / 2
        found.append(_over_widths(np.abs(image - nearest), error, width, layout))
    return max(found)._replace(cost=layout.norm(dual) * float(distance[1]))


def _size(
    penalty: BoundPenalty, argument: Argument, nearest: Array, rounding: Array
) -> tuple[Array, bool]:
    """The norms of the size of a set, and whether it is a cone there, which has none of its own.

    The size is that of the nearest point without its offset or, if less, half the set's width along
    the ray through that point. So a ball is judged by its radius, and an equality by its value.
    """
    layout, (image, level, _, dual, step) = penalty.layout, argument
    low, high = (penalty.project(factor * image, step) for factor in (0, 2))
    whole, width = _norms(nearest, layout), _norms(high - low, layout)
    least = _SIZE_OF_ZERO * _norms(dual, layout) / step
    varying = (_norms(nearest - part, layout) for part in (level, offset_of(nearest, layout)))
    size = np.min([whole, *(v for v in varying if v[1] > _CONSTANT * rounding[1])], axis=0)
    size = np.maximum(size, least)
    if layout.norm(high - 2 * nearest) <= layout.eps**0.5 * layout.norm(image):
        return size, True
    has_width = width > _ROUNDING * layout.eps * whole
    return np.minimum(np.minimum(size, whole), np.where(has_width, width / 2, np.inf)), False


def _over_widths(distance: Array, error: Array, width: Map, layout: Layout) -> Violation:
    """Each entry of a box has a half-width of its own. One of zero is an equality."""
    width = np.where(width > 0, width, np.inf)
    shares = (np.max(values / width, initial=0, where=distance > 0) for values in (distance, error))
    relative, rounding = map(float, layout.comm.largest(*shares))
    return Violation(relative, rounding)


def _norms(values: Array, layout: Layout) -> Array:
    """The sum, the Euclidean norm and the largest of the absolute values."""
    sizes = np.abs(values)
    total = layout.comm.total(layout.share * float(sizes.sum(dtype=float)))[0]
    return np.array([total, layout.norm(values), *layout.comm.largest(sizes.max(initial=0))])

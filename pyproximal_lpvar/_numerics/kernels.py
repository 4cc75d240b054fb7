"""Entrywise kernels. Each works on one block, and has a plain reference in the tests.

A kernel writes only to its ``out`` arguments and to temporaries of its own.
"""

import itertools
from functools import partial, reduce

import numpy as np

from pyproximal_lpvar._numerics.blocks import blockwise, compiled_as
from pyproximal_lpvar._numerics.typing import Array, Map

#: Inner products go in runs of this length. On longer ones single precision loses digits.
_RUN = 2048
#: Beyond this length BLAS starts threads, which cost more than they save.
_SERIAL = 10_000
#: The sums for which single precision has room on both sides.
_SINGLE_RANGE = 1e-25, 1e35
#: Up to this many rows, comparing whole rows is quicker than sorting each column.
_FEW_ROWS = 8


def pick(values: Map, index: Array) -> Map:
    """The entries of a map at ``index``."""
    return values[index] if isinstance(values, np.ndarray) else values


def times(a: Array, factor: Map) -> Array:
    """Multiply ``a`` by ``factor`` in place, at no cost if that is the number one."""
    if isinstance(factor, np.ndarray) or factor != 1:
        a *= factor
    return a


def power(a: Array, exponent: Map, signed: bool = False) -> Array:
    """Raise the non-negative ``a``, or with ``signed`` its absolute values, to a power in place.

    Zeros and exponents of one are skipped: they need no work, yet cost `numpy.power` up to
    several times an ordinary entry.
    """
    if isinstance(exponent, np.ndarray):
        live = exponent != 1
        live &= a != 0
    elif exponent == 1:
        return a
    else:
        live = a != 0
    count = np.count_nonzero(live)
    if count > 0.9 * a.size:
        return _power(a, exponent, signed, True)
    # A mask is cheaper than gathering if the live entries come in long runs.
    if count > 0.25 * a.size and 64 * np.count_nonzero(live[1:] != live[:-1]) < count:
        return _power(a, exponent, signed, live)
    index = live.nonzero()[0]
    a[index] = _power(a[index], pick(exponent, index), signed, True)
    return a


def _power(a: Array, exponent: Map, signed: bool, where: Array | bool) -> Array:
    size = np.abs(a) if signed else a
    if a.size < _RUN or a.dtype != np.float64 or np.min(exponent) <= 0 or not np.ndim(exponent):
        np.power(size, exponent, out=size, where=where)
    else:  # without AVX-512 these take two thirds of the time, and lose under two digits
        with np.errstate(divide="ignore"):
            np.log(size, out=size, where=where)
        np.exp(np.multiply(size, exponent, out=size, where=where), out=size, where=where)
    return np.copysign(size, a, out=a, where=where) if signed else a


def is_plain_real(x: Array) -> bool:
    """Whether the entries have signs, as opposed to phases or stacked components."""
    return x.ndim == 1 and x.dtype.kind == "f"


def length(x: Array) -> Array:
    """Absolute values, or the lengths of the columns of stacked components, as a new array."""
    if x.ndim == 1:
        return np.abs(x)
    with np.errstate(over="raise", under="raise"):
        try:
            parts = np.abs(x) if x.dtype.kind == "c" else x
            squares = np.square(parts[0])
            for part in parts[1:]:
                squares += part * part
            return np.sqrt(squares, out=squares)
        except FloatingPointError:
            pass
    return np.hypot.reduce(np.abs(x), axis=0)


def with_length(x: Array, old: Array, new: Array, out: Array) -> None:
    """Write the entries that point along ``x`` and have length ``new`` in place of ``old``."""
    if is_plain_real(x):
        np.copysign(new, x, out=out)
    else:
        np.divide(x, np.maximum(old, np.finfo(old.dtype).tiny), out=out)
        out *= new


def onto_ball(out: Array, x: Array, radius: Map) -> None:
    """Shorten the entries, or columns, of ``x`` to at most the ``radius``. ``out`` may be ``x``."""
    if is_plain_real(x):
        np.minimum(np.maximum(x, -radius, out=out), radius, out=out)
    else:
        size = length(x)
        np.maximum(size, radius + np.finfo(size.dtype).tiny, out=size)
        np.multiply(x, np.divide(radius, size, out=size), out=out)


def soft_threshold(x: Array, threshold: float) -> Array:
    """Shorten each entry by a positive number, or to zero."""
    if x.dtype.kind != "c":
        inside = np.clip(x, -threshold, threshold)
        return np.subtract(x, inside, out=inside)
    return x * (1 - threshold / np.maximum(np.abs(x), threshold))


def dot(a: Array, b: Array) -> float:
    """The real inner product of two blocks, in double precision where single lacks the range."""
    total = _dot(a, b)
    return _dot(double(a), double(b)) if is_out_of_range(total, a) else total


def double(a: Array) -> Array:
    """``a`` in double precision."""
    return a.astype(np.result_type(a.dtype, np.float64), copy=False)


def is_out_of_range(total: float, terms: Array) -> bool:
    """Whether a sum over ``terms`` may have underflowed or overflowed in single precision."""
    return terms.dtype.char in "fF" and not _SINGLE_RANGE[0] < abs(total) < _SINGLE_RANGE[1]


def _dot(a: Array, b: Array) -> float:
    if a.dtype.kind == "c" and a.dtype == b.dtype and a.flags.c_contiguous and b.flags.c_contiguous:
        a, b = a.view(a.real.dtype), b.view(b.real.dtype)
    if a.dtype.kind == "c":
        return float(np.multiply(a.conj(), b).real.sum())
    if a.ndim > 1:
        return sum(_dot(u, v) for u, v in zip(a, b, strict=True))
    if a.size <= _RUN or (a.size <= _SERIAL and a.dtype == b.dtype == np.float64):
        return float(a.dot(b))
    whole = a.size - a.size % _RUN
    runs = np.vecdot(a[:whole].reshape(-1, _RUN), b[:whole].reshape(-1, _RUN))
    return sum(runs.tolist()) + float(a[whole:].dot(b[whole:]))


def weighted_sum(a: Array, weight: Map) -> float:
    """The sum of ``weight * a``."""
    return dot(a, weight) if isinstance(weight, np.ndarray) else weight * float(a.sum())


@compiled_as("difference_dot", is_linear=True)
def _difference_dot(a: Array, b: Array, c: Array, d: Array) -> float:
    return dot(a - b, c - d)


def _squared_distance(a: Array, b: Array | float, metric: Map) -> float:
    d = a - b if isinstance(b, np.ndarray) or b else a
    return dot(d, d / metric) if isinstance(metric, np.ndarray) else dot(d, d) / metric


@compiled_as("extrapolate", is_linear=True)
def _extrapolate(out: Array, x: Array, previous: Array, weight: float) -> None:
    np.subtract(x, previous, out=out)
    out *= weight
    out += x


def _subtract(out: Array, a: Array, b: Map) -> None:
    np.subtract(a, b, out=out)


@compiled_as("descend", is_linear=True)
def _descend(out: Array, x: Array, gradient: Array, step: Map) -> None:
    np.multiply(gradient, step, out=out)
    np.subtract(x, out, out=out)


def inner(a: Array, b: Array) -> float:
    """The real inner product of two whole arrays."""
    return blockwise(dot, a, b)


def difference_inner(a: Array, b: Array, c: Array, d: Array) -> float:
    """The real inner product of ``a - b`` and ``c - d``."""
    return blockwise(_difference_dot, a, b, c, d)


def squared_distance(a: Array, b: Array | float, metric: Map = 1.0) -> float:
    """The sum of ``|a - b|**2 / metric``."""
    return blockwise(_squared_distance, a, b, metric)


def extrapolate(x: Array, previous: Array, weight: float) -> Array:
    """``x + weight * (x - previous)``."""
    out = np.empty_like(x)
    blockwise(_extrapolate, out, x, previous, weight)
    return out


def difference(a: Array, b: Map) -> Array:
    """``a - b``."""
    out = np.empty_like(a)
    blockwise(_subtract, out, a, b)
    return out


def descend(x: Array, gradient: Array, step: Map) -> Array:
    """``x - step * gradient``."""
    out = np.empty_like(x)
    blockwise(_descend, out, x, gradient, step)
    return out


def _absolute_dot(a: Array, b: Array) -> float:
    return dot(np.abs(a), np.abs(b))


def absolute_inner(a: Array, b: Array) -> float:
    """The sum of ``|a| * |b|``."""
    return blockwise(_absolute_dot, a, b)


@compiled_as("relax", is_linear=True)
def relax_block(reflected: Array, relaxed: Array, new: Array, factor: float) -> None:
    """The kernel of `relax`."""
    np.subtract(new, relaxed, out=reflected)
    relaxed += factor * reflected
    reflected += new


def relax(relaxed: Array, new: Array, factor: float) -> Array:
    """Move ``relaxed`` in place by ``factor`` times its way to ``new``.

    Returns the reflection of its old value in ``new``.
    """
    reflected = np.empty_like(new)
    blockwise(relax_block, reflected, relaxed, new, factor)
    return reflected


def _falling(x: Array) -> list[Array]:
    """The rows, once each column is sorted by insertion."""
    rows = list(x)
    for last in range(1, len(rows)):
        for k in range(last, 0, -1):
            pair = rows[k - 1 : k + 1]
            rows[k - 1 : k + 1] = np.maximum(*pair), np.minimum(*pair)
    return rows


@compiled_as("simplex", axes=2)
def _simplex(out: Array, x: Array, radius: float) -> None:
    # Relative to the largest entry, so that a large offset does not swallow the radius.
    np.subtract(x, x.max(axis=0), out=out)
    if len(x) > _FEW_ROWS:
        sums = np.cumsum(np.sort(out, axis=0)[::-1], axis=0, dtype=float)
        out -= np.max((sums - radius) / np.arange(1, len(x) + 1)[:, None], axis=0)
    else:
        means = enumerate(itertools.accumulate(_falling(double(out))), 1)
        out -= reduce(np.maximum, ((total - radius) / count for count, total in means))
    np.maximum(out, 0, out=out)


def onto_simplex(x: Array, radius: float) -> Array:
    """Project each column onto the non-negative ones with this sum."""
    x = np.ascontiguousarray(x)
    out = np.empty_like(x)
    # The compiled version works across the columns, so it needs many.
    (partial(blockwise, _simplex) if len(x) < x.shape[1] else _simplex)(out, x, radius)
    return out

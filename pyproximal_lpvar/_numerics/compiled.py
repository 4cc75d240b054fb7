"""The kernels as Numba loops. Each has a NumPy version, which names it.

`blocks.compiled` imports this on first need. The loops are serial and release the interpreter
lock, so that they are safe in Dask's threads and after a fork. Arrays are real and contiguous.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from pyproximal_lpvar._numerics.elementary import exp, log, power
from pyproximal_lpvar._numerics.typing import Array, Map

#: Kernels with several passes take this many entries at a time, which stay in the first cache.
_RUN = 256
#: As in `roots`: the most Newton steps, and what keeps a logarithm finite.
_MAX_STEPS, _TINY = 200, 1e-300


def _kernel(function: Callable[..., Any], *flags: str) -> Any:
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", *flags}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(**options)(function)


def _summing(function: Callable[..., Any]) -> Any:
    """A kernel that may add in any order, which lets its sums use vector instructions."""
    return _kernel(function, "reassoc")


def _at(values: Any, i: Any, absent: float = 0.0) -> Any:
    """The entry of a map, which may be one number, or ``None`` if it is ``absent``."""
    raise NotImplementedError("it exists only in compiled code")


@overload(_at, inline="always", strict=False)
def _at_by_type(values: Any, i: Any, absent: Any = 0.0) -> Any:
    if isinstance(values, numba.types.Array):
        return lambda values, i, absent=0.0: values[i]
    if isinstance(values, numba.types.NoneType):
        return lambda values, i, absent=0.0: absent
    return lambda values, i, absent=0.0: values


@numba.njit(inline="always")
def _clip(x: float, low: float, high: float) -> float:
    """NaN stays NaN."""
    return low if x < low else (high if x > high else x)


@numba.njit(inline="always")
def _thresholded(v: float, threshold: float, shift: float, low: float, high: float) -> float:
    return _clip((v - shift) - _clip(v - shift, -threshold, threshold) + shift, low, high)


@_kernel
def extrapolate(out: Array, x: Array, previous: Array, weight: float) -> None:
    for i in range(out.size):
        out[i] = x[i] + weight * (x[i] - previous[i])


@_kernel
def descend(out: Array, x: Array, gradient: Array, step: Map) -> None:
    for i in range(out.size):
        out[i] = x[i] - _at(step, i) * gradient[i]


@_kernel
def relax(reflected: Array, relaxed: Array, new: Array, factor: float) -> None:
    for i in range(new.size):
        way = new[i] - relaxed[i]
        relaxed[i], reflected[i] = relaxed[i] + factor * way, new[i] + way


@_summing
def difference_dot(a: Array, b: Array, c: Array, d: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i] - b[i]) * (c[i] - d[i])
    return total


@_kernel
def signed_power(out: Array, x: Array, before: Map, exponent: Map, after: Map) -> None:
    for start in range(0, x.size, _RUN):
        first, count, live = np.uint64(start), np.uint64(min(_RUN, x.size - start)), 0
        for i in range(count):
            live += (_at(exponent, first + i) != 1) & (x[first + i] != 0)
        if live == 0:  # exponents of 2 and zeros come in runs, and need no power
            for i in range(count):
                out[first + i] = x[first + i] * _at(before, first + i) * _at(after, first + i)
            continue
        for i in range(count):
            j = first + i
            size = power(np.float64(abs(x[j] * _at(before, j))), np.float64(_at(exponent, j)))
            out[j] = math.copysign(size * _at(after, j), x[j])


@_summing
def _weighted_dot(a: Array, b: Array, weight: Map) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i]) * b[i] * _at(weight, i)
    return total


@_kernel
def value_and_gradient(out: Array, x: Array, unit: Map, degree: Map, gain: Map, invp: Map) -> float:
    signed_power(out, x, unit, degree, gain)
    return _weighted_dot(out, x, invp)


@_kernel
def shrink(out: Array, v: Array, tau: Map, sigma: Map, shift: Any, low: Any, high: Any) -> None:
    for i in range(v.size):
        bounds = _at(low, i, -math.inf), _at(high, i, math.inf)
        out[i] = _thresholded(
            v[i], _at(tau, i) * _at(sigma, i), _at(shift, i), bounds[0], bounds[1]
        )


@_summing
def _step_sums(u: Array, y: Array, metric: Map, sigma: Map, shift: Any) -> tuple[float, float]:
    moved = value = 0.0
    for i in range(u.size):
        moved += np.float64(u[i] - y[i]) ** 2 / _at(metric, i)
        value += np.float64(_at(sigma, i)) * abs(u[i] - _at(shift, i))
    return moved, value


@_kernel
def metric_step(
    out: Array, y: Array, gradient: Array, tau: float, epsg: float, metric: Map,
    sigma: Map, shift: Any, low: Any, high: Any,
) -> tuple[float, float]:  # fmt: skip
    for i in range(y.size):
        step, bounds = tau * _at(metric, i), (_at(low, i, -math.inf), _at(high, i, math.inf))
        v, threshold = y[i] - step * gradient[i], step * epsg * _at(sigma, i)
        out[i] = _thresholded(v, threshold, _at(shift, i), bounds[0], bounds[1])
    return _step_sums(out, y, metric, sigma, shift)


@_kernel
def split_dual_step(force: Array, scaled: Array, model: Array, step: float, factor: float) -> None:
    for i in range(force.size):
        way = model[i] - force[i]
        force[i], scaled[i] = step * (scaled[i] + way + way), scaled[i] + factor * way


@_kernel
def quadratic_dual_step(
    y: Array, reflected: Array, dual: Array, image: Array, step: float, factor: float,
    b: Map, curvature: Map,
) -> None:  # fmt: skip
    for i in range(y.size):
        c = _at(curvature, i)
        new = (dual[i] + step * (image[i] - _at(b, i))) * (c / (c + step))
        way = new - dual[i]
        y[i], reflected[i], dual[i] = new, new + way, dual[i] + factor * way


@_kernel
def clipped_dual_step(
    y: Array, reflected: Array, dual: Array, image: Array, step: float, factor: float,
    b: Map, radius: Map,
) -> None:  # fmt: skip
    for i in range(y.size):
        new = _clip(dual[i] + step * (image[i] - _at(b, i)), -_at(radius, i), _at(radius, i))
        way = new - dual[i]
        y[i], reflected[i], dual[i] = new, new + way, dual[i] + factor * way


@_kernel
def ball_dual_step(
    y: Array, reflected: Array, dual: Array, image: Array, step: float, factor: float, radius: Map
) -> None:
    shares = np.empty(_RUN)
    for start in range(0, y.shape[1], _RUN):
        run = slice(start, min(start + _RUN, y.shape[1]))
        count = run.stop - start
        shares[:] = 0
        for row in range(len(y)):
            d, k = dual[row, run], image[row, run]
            for i in range(count):
                shares[i] += np.float64(d[i] + step * k[i]) ** 2
        for i in range(count):
            r = _at(radius, np.uint64(start + i))
            shares[i] = r / max(math.sqrt(shares[i]), r + _TINY)
        for row in range(len(y)):
            d, k, out, back = dual[row, run], image[row, run], y[row, run], reflected[row, run]
            for i in range(count):
                new = (d[i] + step * k[i]) * shares[i]
                way = new - d[i]
                out[i], back[i], d[i] = new, new + way, d[i] + factor * way


@_kernel
def apply_stencil(out: Array, x: Array, rows: Array, reads: Array, taps: Array, n: int) -> None:
    for row in range(rows.size):
        to, source, tap = rows[row], reads[row, 0], x.dtype.type(taps[0])
        for i in range(np.uint64(n)):
            out[to + i] = tap * x[source + i]
        for k in range(1, taps.size):
            source, tap = reads[row, k], x.dtype.type(taps[k])
            for i in range(np.uint64(n)):
                out[to + i] += tap * x[source + i]


@_kernel
def add_stencil_adjoint(
    out: Array, x: Array, rows: Array, reads: Array, taps: Array, n: int
) -> None:
    for row in range(rows.size):
        for k in range(taps.size):
            to, source, tap = reads[row, k], rows[row], x.dtype.type(taps[k])
            for i in range(np.uint64(n)):
                x[to + i] += tap * out[source + i]


@_kernel
def _log_fractions(out: Array, work: Array, places: Array, small: float) -> None:
    """The Newton steps of `roots.split` from ``out``. Those that still move are packed in front."""
    log_s, log_c, m, ceiling, moves = work[0], work[1], work[2], work[3], work[4]
    count = out.size
    for i in range(count):
        log_s[i], places[i] = out[i], i
    for _ in range(_MAX_STEPS):
        for i in range(count):
            s, t = exp(log_s[i]), exp(m[i] * log_s[i] + log_c[i])
            excess = log(s + t + _TINY)
            step = excess * (s + t + _TINY) / (s + m[i] * t + _TINY)
            log_s[i] = min(log_s[i] - step, ceiling[i])
            moves[i] = abs(step) * max(m[i], 1.0) if abs(excess) > 5e-16 else 0.0
        left = np.uint64(0)
        for i in range(count):
            out[places[i]] = log_s[i]
            log_s[left], log_c[left], m[left] = log_s[i], log_c[i], m[i]
            ceiling[left], places[left] = ceiling[i], places[i]
            left += np.uint64(moves[i] > small)
        count = int(np.int64(left))
        if count == 0:
            return
    raise ArithmeticError("the proximal equation did not converge; look for overflow in x or tau")


@_kernel
def modular_prox(
    out: Array, x: Array, tau: Map, unit: Map, degree: Map, gain: Map, dual: bool, warm: Any
) -> None:
    own, work, places = np.empty((5, _RUN)), np.empty((5, _RUN)), np.empty(_RUN, np.uint64)
    log_s, log_c, m, a, k, ceiling = own[0], own[1], own[2], own[3], own[4], work[3]
    for start in range(0, x.size, _RUN):
        count = min(_RUN, x.size - start)
        for i in range(count):
            j = np.uint64(start + i)
            t, u = np.float64(_at(tau, j)), np.float64(_at(unit, j))
            a[i], k[i] = (
                abs(x[j]) * (u / t if dual else u),
                _at(gain, j) * (u / t if dual else u * t),
            )
            m[i], log_s[i] = _at(degree, j), _at(warm, j)
        for i in range(count):
            # Where there is no root to seek, solve s + s = 1 instead.
            is_sought = (a[i] > 0) & (k[i] > 0) & (m[i] > 0)
            value = (m[i] - 1) * log(a[i]) + log(k[i])
            log_c[i], m[i] = (value if is_sought else 0.0), (m[i] if is_sought else 1.0)
        for i in range(count):
            work[1, i], work[2, i], ceiling[i] = log_c[i], m[i], min(-log_c[i] / m[i], 0.0)
            log_s[i] = min(log_s[i], ceiling[i])
        _log_fractions(log_s[:count], work, places, 1e-7 if warm is None else 1e-2)
        for i in range(count):
            m[i] = a[i] * exp(log_c[i] + m[i] * log_s[i] if dual else log_s[i])
        for i in range(count):
            j = np.uint64(start + i)
            removed = min(a[i], k[i]) if _at(degree, j) == 0 else 0.0
            is_sought = (a[i] > 0) & (k[i] > 0) & (_at(degree, j) > 0)
            size = m[i] if is_sought else (removed + 0 * a[i] if dual else a[i] - removed)
            out[j] = math.copysign(size * (_at(tau, j) if dual else 1.0) / _at(unit, j), x[j])
        if warm is not None:
            warm[start : start + count] = log_s[:count]


@_kernel
def simplex(out: Array, x: Array, radius: float) -> None:
    """Michelot's method: the level rises until no more entries sink under it."""
    work = np.empty((4, _RUN))
    tops, levels, sums, counts = work[0], work[1], work[2], work[3]
    for start in range(0, x.shape[1], _RUN):
        run = slice(start, min(start + _RUN, x.shape[1]))
        count = run.stop - start
        tops[:], levels[:] = -math.inf, -radius
        for row in range(len(x)):
            values = x[row, run]
            for i in range(count):
                tops[i] = max(tops[i], values[i])
        for _ in range(len(x)):
            sums[:], counts[:], rising = 0.0, 0.0, 0
            for row in range(len(x)):
                values = x[row, run]
                for i in range(count):
                    is_above = values[i] - tops[i] >= levels[i]
                    sums[i] += values[i] - tops[i] if is_above else 0.0
                    counts[i] += 1.0 if is_above else 0.0
            for i in range(count):
                level = (sums[i] - radius) / counts[i]
                rising += level > levels[i]
                levels[i] = max(level, levels[i])
            if not rising:
                break
        for row in range(len(x)):
            values, result = x[row, run], out[row, run]
            for i in range(count):
                result[i] = _clip(values[i] - tops[i] - levels[i], 0.0, math.inf)

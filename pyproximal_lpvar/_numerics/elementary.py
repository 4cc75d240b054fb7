"""An exponential and a logarithm that Numba can vectorise, where the C library's are calls.

Both reduce their argument by powers of two, and sum a series. They are good to about 2e-16.
"""

import math

import numba
import numpy as np

_inline = numba.njit(inline="always", fastmath={"contract"}, error_model="numpy")

#: The logarithm of 2 in two parts, so that multiples of the first are exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
#: Adding this rounds a number to an integer, which then stands in the low bits.
_ROUND = 1.5 * 2.0**52
_ROUND_BITS, _HALF_ROOT_BITS = np.array([_ROUND, 0.5**0.5]).view(np.int64).tolist()
#: Beyond these arguments, the exponential is no normal number.
_LEAST, _MOST = -708.0, 709.0
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ARTANH_SERIES = tuple(2 / k for k in range(21, 0, -2))


@_inline
def exp(x: float) -> float:
    """Zero where the result would be subnormal. NaN stays NaN."""
    rounded = x * (1 / math.log(2)) + _ROUND
    k = rounded - _ROUND
    rest, total = (x - k * _LN2_HIGH) - k * _LN2_LOW, 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    total *= np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < _LEAST else (math.inf if x > _MOST else total)


@_inline
def log(x: float) -> float:
    """For ``x >= 0``. Zero and the subnormal numbers give about -709. NaN stays NaN."""
    bits = np.float64(x).view(np.int64)
    biased = np.int64(np.uint64(bits - _HALF_ROOT_BITS + (1024 << 52)) >> np.uint64(52))
    mantissa = np.int64(bits - ((biased - 1024) << 52)).view(np.float64)
    k = np.int64(biased + _ROUND_BITS).view(np.float64) - (_ROUND + 1024)
    s, total = (mantissa - 1) / (mantissa + 1), 0.0
    for coefficient in _ARTANH_SERIES:
        total = total * (s * s) + coefficient
    return k * _LN2_HIGH + (k * _LN2_LOW + s * total) if x < math.inf else x


@_inline
def power(x: float, exponent: float) -> float:
    """For ``x >= 0``, to about ``2e-16 * abs(exponent * log(x))``. Exact at the exponent 1."""
    value = exp(exponent * log(x))
    return x if exponent == 1 else (0.0 if x == 0 and exponent > 0 else value)

"""Turn what callers pass into clean arrays, or say what is wrong with it."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays.containers import as_array, mask_of, refuse_foreign, refuse_unit
from pyproximal_lpvar._arrays.ranks import on_local_part
from pyproximal_lpvar._numerics.typing import Array, Input

#: The arguments whose numbers mean something only in the unit of the data, or of the model.
_COMPARED = {"scale", "background", "lower", "upper", "reference", "g"}


def float_type(dtype: Any) -> np.dtype:
    """The native floating type in which to compute with numbers of type ``dtype``."""
    dtype = np.dtype(dtype)
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


@on_local_part
def clean(
    value: Input, name: str, *, real: bool = False, finite: bool = True, fill: float = 0.0
) -> Input:
    """``value`` as a contiguous floating array without NaN, with ``fill`` at masked samples.

    A distributed array stays distributed. The result may share memory with ``value``.
    """
    refuse_foreign(value, name)
    if name in _COMPARED:
        refuse_unit(value, name)
    try:
        given = as_array(value)
        array = np.asarray(np.ma.getdata(given))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number or a NumPy array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a number or an array of numbers, got {value!r:.60}")
    if real and array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got {array.dtype}; pass its real part or modulus")
    array = np.asarray(array, dtype=float_type(array.dtype), order="C")
    if (mask := mask_of(given)) is not None:
        array = np.where(mask, fill, array)
    if bad := np.count_nonzero(~np.isfinite(array) if finite else np.isnan(array)):
        if array.ndim == 0:
            raise ValueError(f"{name} must be {'finite' if finite else 'a number'}, got {array}")
        raise ValueError(
            f"{name} has {bad} {'NaN or infinite' if finite else 'NaN'} value(s) among "
            f"{array.size}; replace them, or mask them with numpy.ma.masked_invalid"
        )
    return array


@on_local_part
def _in_range(
    value: Input, name: str, valid: Callable[[Array], Array], rule: str, fill: float
) -> Input:
    array = clean(value, name, real=True, fill=fill)
    if not (ok := valid(array)).all():
        bad = array[~ok]
        where = f" at {bad.size} of {array.size} entries" if array.ndim else ""
        raise ValueError(f"{name} must be {rule}, got {bad[0]:.10g}{where}")
    return float(array) if array.ndim == 0 else array


def positive(value: Input, name: str) -> Input:
    """A positive number or map."""
    return _in_range(value, name, lambda a: a > 0, "positive", 1.0)


def non_negative(value: Input, name: str) -> Input:
    """A weight: a non-negative number or map, zero where it is masked."""
    return _in_range(value, name, lambda a: a >= 0, "non-negative (zero or more)", 0.0)


def exponent(value: Input, name: str = "p") -> Input:
    """An exponent of a modular."""
    return _in_range(value, name, lambda a: a >= 1, "an exponent of at least 1", 2.0)


def solution_exponent(value: Input, name: str = "p") -> Input:
    """An exponent of a solution space."""
    rule = "a solution exponent in (1, 2], that is above 1 and at most 2"
    return _in_range(value, name, lambda a: (a > 1) & (a <= 2), rule, 2.0)


def number(value: Input, name: str, check: Callable[[Input, str], Input] = positive) -> float:
    """A single number that passes ``check``."""
    checked = check(value, name)
    if np.size(checked) != 1:
        raise ValueError(f"{name} must be one number, got shape {np.shape(checked)}")
    return float(np.ravel(checked)[0])


def count(value: Any, name: str, least: int = 0) -> int:
    """A whole number of at least ``least``."""
    if not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def ordered(lower: Any, upper: Any) -> None:
    """Refuse bounds that leave no room. Both are numbers or arrays that broadcast."""
    crossed = np.asarray((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if crossed.any():
        low, high = (np.broadcast_to(b, crossed.shape)[crossed][0] for b in (lower, upper))
        raise ValueError(
            f"the bounds cross at {np.count_nonzero(crossed)} place(s): lower={low:g} and "
            f"upper={high:g}; lower must be at most upper, with a finite value between them"
        )


def kernel(psf: Input, axes: int) -> Array:
    """A point-spread function for data with this many axes."""
    array = clean(psf, "psf")
    if array.ndim != axes or not array.size:
        raise ValueError(
            f"psf has shape {array.shape}, but the data have {axes} axes to blur; give it as many, "
            "of length 1 where nothing is blurred, and name an axis of colours in channel_axis"
        )
    if not array.any():
        raise ValueError("psf is all zero; pass the kernel of the blur, or no psf to denoise")
    return array

"""Run an entrywise kernel: compiled once that pays, and else in NumPy, block by block."""

import collections
import contextlib
import contextvars
import functools
import importlib
import os
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

#: Entries in a block: few enough for a kernel's temporaries to stay in the second cache.
BLOCK = 1 << 14
#: Smaller arrays always take NumPy's kernels, so that a small solve needs no compiler.
COMPILED = 1 << 12
#: Over this many entries, a compiled kernel saves more time than compiling it takes.
_PAYS = 1 << 28
#: A kernel that has been called this often is taken to run at every iteration.
_HABIT = 10
#: The environment variable that turns compiled kernels off with 0, and loads them at once with 1.
SWITCH = "PYPROXIMAL_LPVAR_FAST"

Kernel = Callable[..., Any]

#: The entries that each kernel has taken in this process. Numba compiles it for each set of types,
#: so these count apart. Unlike a clock, a count lets a script repeat its results.
_entries: collections.Counter[tuple[Any, ...]] = collections.Counter()
_iterations = contextvars.ContextVar("iterations", default=0)


@contextlib.contextmanager
def expecting(iterations: int) -> Iterator[None]:
    """Count the work of so many iterations ahead, since they are sure to come."""
    token = _iterations.set(iterations)
    try:
        yield
    finally:
        _iterations.reset(token)


@functools.cache
def _module() -> ModuleType | None:
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    return None if numba.config.DISABLE_JIT else importlib.import_module(f"{__package__}.compiled")


def compiled_as(name: str, axes: int = 1, is_linear: bool = False) -> Callable[[Kernel], Kernel]:
    """Name the compiled version of a kernel, which serves real arrays with so many ``axes``.

    A kernel that ``is_linear`` in each array takes complex ones as pairs of real numbers.
    """

    def marked(kernel: Any) -> Kernel:
        kernel.compiled_as = name, axes, is_linear
        return kernel

    return marked


def compiled(name: str, size: int, types: tuple[Any, ...]) -> Kernel | None:
    """A compiled kernel for a call on ``size`` entries, if it is worth having for these types."""
    if size < COMPILED or (switch := os.environ.get(SWITCH)) == "0":
        return None
    if switch != "1" and (done := _entries[name, types]) < _PAYS:
        is_due = done >= _HABIT * size and size * _iterations.get() >= _PAYS
        _entries[name, types] = _PAYS if is_due else done + size
        return None
    return getattr(_module(), name, None)


def _for_numba(args: tuple[Any, ...]) -> list[Any] | None:
    """The arguments, if all are real and contiguous.

    Numbers take the type of the first array. That needs one compilation, and keeps single
    precision fast.
    """
    number, converted = args[0].dtype.type, list(args)
    for k, arg in enumerate(args):
        if isinstance(arg, np.ndarray):
            if arg.dtype.kind == "c" or not arg.flags.c_contiguous:
                return None
        elif arg is None or (isinstance(arg, float) and number is np.float64):
            continue
        elif isinstance(arg, complex | np.complexfloating):
            return None
        elif not isinstance(arg, bool):
            converted[k] = number(arg)
    return converted


def _as_pairs(args: tuple[Any, ...]) -> tuple[Any, ...]:
    """The complex arrays as real ones, if they are all alike."""
    first, arrays = args[0], (arg for arg in args if isinstance(arg, np.ndarray))
    if not all(a.dtype == first.dtype and a.flags.c_contiguous for a in arrays):
        return args
    return tuple(a.view(first.real.dtype) if isinstance(a, np.ndarray) else a for a in args)


def blockwise(kernel: Kernel, *args: Any) -> Any:
    """Call ``kernel`` on matching blocks of the last axis of each array in ``args``.

    The first argument sets the length; anything but an array is passed on whole. The numbers that
    the kernel returns are added up.
    """
    name, axes, is_linear = getattr(kernel, "compiled_as", ("", -1, False))
    if is_linear and args[0].dtype.kind == "c":
        args = _as_pairs(args)
    first = args[0]
    if first.ndim == axes and first.size >= COMPILED and first.dtype.kind == "f":
        fast = compiled(name, first.size, (first.dtype, *map(type, args)))
        if fast and (converted := _for_numba(args)):
            return fast(*converted)
    if first.size <= BLOCK:
        return kernel(*args)
    size, results = first.shape[-1], []
    # Blocks of equal length, so that none is a short rest.
    length = -(-size // min(round(first.size / BLOCK), size))
    for start in range(0, size, length):
        part = (..., slice(start, start + length))
        results.append(kernel(*[a[part] if isinstance(a, np.ndarray) else a for a in args]))
    return None if results[0] is None else np.sum(results, axis=0).tolist()

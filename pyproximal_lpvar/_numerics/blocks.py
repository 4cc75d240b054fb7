"""Run an entrywise kernel on large arrays: compiled if Numba is there, and else block by block."""

import functools
import importlib
import importlib.util
import os
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

#: Entries in a block: few enough for a kernel's temporaries to stay in the second cache.
BLOCK = 1 << 14
#: From this many entries on, a solve gains more from compiled kernels than loading them costs.
COMPILED = 1 << 16
#: The environment variable that, set to 0, turns them off.
SWITCH = "PYPROXIMAL_LPVAR_FAST"

Kernel = Callable[..., Any]


@functools.cache
def _module() -> ModuleType | None:
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    return None if numba.config.DISABLE_JIT else importlib.import_module(f"{__package__}.compiled")


def compiled_as(name: str, axes: int = 1) -> Callable[[Kernel], Kernel]:
    """Name the compiled version of a kernel, which serves real arrays with so many ``axes``."""

    def marked(kernel: Any) -> Kernel:
        kernel.compiled_as = name, axes
        return kernel

    return marked


def _compiled(kernel: Kernel, args: tuple[Any, ...]) -> Kernel | None:
    (name, axes), first = getattr(kernel, "compiled_as", (None, 0)), args[0]
    if first.ndim != axes or first.size < COMPILED or os.environ.get(SWITCH) == "0":
        return None
    for arg in args:
        if np.iscomplexobj(arg) or (isinstance(arg, np.ndarray) and not arg.flags.c_contiguous):
            return None
    return getattr(_module(), str(name), None)


def blockwise(kernel: Kernel, *args: Any) -> Any:
    """Call ``kernel`` on matching blocks of the last axis of each array in ``args``.

    The first argument sets the length; anything but an array is passed on whole. The numbers that
    the kernel returns are added up.
    """
    first = args[0]
    if first.size <= BLOCK:
        return kernel(*args)
    if compiled := _compiled(kernel, args):
        # Numbers of one type need one compilation, and keep single precision fast.
        number = first.dtype.type
        is_number = (
            isinstance(a, float | int | np.number) and not isinstance(a, bool) for a in args
        )
        return compiled(
            *(number(a) if flag else a for a, flag in zip(args, is_number, strict=True))
        )
    size, results = first.shape[-1], []
    length = max(BLOCK * size // first.size, 1)
    for start in range(0, size, length):
        part = (..., slice(start, start + length))
        results.append(kernel(*(a[part] if isinstance(a, np.ndarray) else a for a in args)))
    return None if results[0] is None else np.sum(results, axis=0).tolist()

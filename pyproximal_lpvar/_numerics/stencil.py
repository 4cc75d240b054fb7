"""A filter of a few taps, such as a difference, applied by shifted slices."""

from functools import cached_property
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.blocks import Kernel, compiled
from pyproximal_lpvar._numerics.kernels import times
from pyproximal_lpvar._numerics.typing import Array, Shape, Slices

#: The compiled version works along rows, and gains nothing on shorter ones than this.
_SHORTEST_ROW = 16


class Stencil:
    """``out[window] = sum(tap * x[part])``, for an ``out`` and an ``x`` of these ``shapes``."""

    def __init__(
        self, taps: list[tuple[Any, Slices]], window: Slices, shapes: tuple[Shape, Shape]
    ) -> None:
        self._taps, self._window, self._shapes = taps, window, shapes
        self._length = window[-1].stop - window[-1].start

    def apply(self, out: Array, x: Array) -> None:
        """Write the window of ``out``."""
        if kernel := self._compiled("apply_stencil", out, x):
            kernel(out.reshape(-1), x.reshape(-1), *self._rows, self._length)
            return
        (first, part), *rest = self._taps
        out = out[self._window]
        if len(rest) == 1 and rest[0][0] == -first:  # a difference takes one pass
            times(np.subtract(x[part], x[rest[0][1]], out=out), first)
            return
        np.multiply(x[part], first, out=out)
        for tap, part in rest:
            _add_multiple(out, tap, x[part])

    def add_adjoint(self, out: Array, x: Array) -> None:
        """Add to ``x`` what the adjoint makes of ``out``."""
        if kernel := self._compiled("add_stencil_adjoint", out, x):
            kernel(out.reshape(-1), x.reshape(-1), *self._rows, self._length)
            return
        for tap, part in self._taps:
            _add_multiple(x[part], tap.conjugate(), out[self._window])

    def _compiled(self, name: str, out: Array, x: Array) -> Kernel | None:
        is_plain = out.flags.c_contiguous and x.flags.c_contiguous and x.dtype.kind == "f"
        if not is_plain or self._length < _SHORTEST_ROW:
            return None
        return compiled(name, out.size, (out.dtype, x.dtype))

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        """Where each row starts in the flat ``out``, and for each tap in ``x``; and the taps."""
        reads = [_row_starts(part, self._shapes[1]) for _, part in self._taps]
        taps = np.array([tap.real for tap, _ in self._taps], float)
        return _row_starts(self._window, self._shapes[0]), np.stack(reads, axis=1), taps


def _row_starts(window: Slices, shape: Shape) -> Array:
    places = np.ix_(*(np.arange(part.start, part.stop) for part in window[:-1]), [window[-1].start])
    return np.ravel_multi_index(places, shape).ravel().astype(np.uint64)


def _add_multiple(out: Array, factor: complex, x: Array) -> None:
    if factor == -1:
        out -= x
    else:
        out += x if factor == 1 else factor * x

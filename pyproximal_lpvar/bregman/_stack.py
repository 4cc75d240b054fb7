"""Penalties of consecutive parts of one array."""

from typing import Any

import numpy as np

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.bregman._penalty import BoundPenalty


class BoundStack(BoundPenalty):
    """A stock ``VStack`` whose parts each keep their own kernels. It serves as a block only."""

    def __init__(self, layout: Layout, parts: list[BoundPenalty]) -> None:
        super().__init__(layout, "VStack")
        self._parts, self._ends = parts, np.cumsum([part.layout.size for part in parts])[:-1]
        self.convex = all(part.convex for part in parts)
        self.has_true_value = all(part.has_true_value for part in parts)
        self.is_constraint = any(part.is_constraint for part in parts)
        self.scheduled = any(part.scheduled for part in parts)

    def _each(self, *arrays: Array) -> Any:
        return zip(self._parts, *(np.split(array, self._ends) for array in arrays), strict=True)

    def value(self, x: Array) -> float:
        return sum(self.values(x))

    def values(self, x: Array) -> list[float]:
        return [part.value(piece) for part, piece in self._each(x)]

    def outside(self, x: Array) -> bool:
        return any(part.outside(piece) for part, piece in self._each(x))

    def prox(self, v: Array, tau: Map) -> Array:
        return np.concatenate([part.exact_prox(piece, tau) for part, piece in self._each(v)])

    def exact_proxdual(self, v: Array, tau: float) -> Array:
        return np.concatenate([part.exact_proxdual(piece, tau) for part, piece in self._each(v)])

    def dual_step(
        self, dual: Array, image: Array, step: float, factor: float
    ) -> tuple[Array, Array]:
        steps = (part.dual_step(d, k, step, factor) for part, d, k in self._each(dual, image))
        y, reflected = map(np.concatenate, zip(*steps, strict=True))
        return y, reflected

    def centre(self) -> Array:
        return np.concatenate([part.centre() for part in self._parts])

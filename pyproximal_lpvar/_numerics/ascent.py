"""The inner solver behind every proximal step that has no direct formula."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyproximal_lpvar._numerics.kernels import difference_inner, extrapolate, squared_distance
from pyproximal_lpvar._numerics.typing import Array

_PATIENCE = 100


@dataclass
class DualAscent:
    """Accelerated proximal ascent on a dual problem, warm-started from its previous solve."""

    dual: Array
    step: float = 1.0
    max_steps: int = 5000

    def solve(
        self,
        gradient: Callable[[Array], Array],
        backward: Callable[[Array, Array, float], Array],
        error: Callable[[Array, Array, float], float],
        total: Callable[..., list[float]] = lambda *sums: list(sums),
    ) -> float:
        """Iterate ``new = backward(y, gradient(y), step)`` until ``error(new, y, step) <= 1``.

        Gives up once the error stops falling, as it does with an inexact ``backward``. Returns
        the last error. ``total`` turns this rank's partial sums into whole ones.
        """
        y, slope = self.dual, gradient(self.dual)
        age, best, best_at, last = 0, math.inf, 0, math.inf
        for count in range(self.max_steps):
            new = backward(y, slope, self.step)
            new_slope = gradient(new)
            curvature, moved, uphill = total(
                difference_inner(slope, new_slope, new, y),
                squared_distance(new, y),
                difference_inner(new, y, new, self.dual),
            )
            ratio = self.step * curvature / moved if moved else 0.0
            if not ratio <= 1:
                self.step *= max(1e-3, 0.7 / ratio) if np.isfinite(ratio) else 1e-3
                continue
            previous, self.dual = self.dual, new
            last = error(new, y, self.step)
            if last < 0.9 * best:
                best, best_at = last, count
            if last <= 1 or count - best_at > max(_PATIENCE, best_at):
                break
            self.step *= 4.0 if 0 < ratio < 1e-3 else 1.1
            age = age + 1 if uphill >= 0 else 0
            if age > 1:
                y = extrapolate(new, previous, (age - 1) / (age + 2))
                slope = gradient(y)
            else:
                y, slope = new, new_slope
        return last

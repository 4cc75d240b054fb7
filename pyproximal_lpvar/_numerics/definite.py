"""Search a symmetric map for a direction of negative curvature."""

from collections.abc import Callable

import numpy as np

from pyproximal_lpvar._numerics.typing import Array

#: The most applications of the map. They find the eigenvalues below about -1e-2 times its norm,
#: and all of them if it has few dimensions.
_STEPS = 100
#: A curvature within this share of the typical one is rounding, perhaps that of a float32.
_ROUNDING = 1e-4
#: The search is over once the squared residual has fallen to this.
_SOLVED = 1e-16


def is_positive_semidefinite(product: Callable[[Array], Array], n: int) -> bool:
    """False if conjugate gradients meet a negative curvature, as in Steihaug (1983)."""
    residual = np.random.default_rng(0).standard_normal(n)
    residual /= np.linalg.norm(residual)
    direction, size = residual, 1.0
    shift = _ROUNDING * np.linalg.norm(product(residual))
    for _ in range(_STEPS if shift else 0):
        image = product(direction) + shift * direction
        if (curvature := np.vdot(direction, image).real) <= 0:
            return False
        residual = residual - size / curvature * image
        size, before = np.vdot(residual, residual).real, size
        if size < _SOLVED:
            break
        direction = residual + size / before * direction
    return True

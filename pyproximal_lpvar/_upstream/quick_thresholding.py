"""PyLops's ISTA and FISTA, with the same iterates sooner."""

from typing import Any

import numpy as np
from pylops.optimization import cls_sparsity

from pyproximal_lpvar._numerics.kernels import soft_threshold
from pyproximal_lpvar._numerics.typing import Array

#: Stock seeks the eigenvector behind its step to full precision, which can take longer than all
#: its iterations. With this residual, the eigenvalue itself has about twice as many digits.
_EIGENVECTOR = 1e-6


class ISTA(cls_sparsity.ISTA):
    """It thresholds in two passes, and complex entries without trigonometry."""

    threshf: Any
    Opmatvec: Any

    def setup(self, y: Any, **options: Any) -> Any:
        """As stock's."""
        self._is_plain = type(y) is np.ndarray
        if self._is_plain and not options["eigsdict"]:
            options["eigsdict"] = {"tol": _EIGENVECTOR}
        x = super().setup(y, **options)
        if self._is_plain and self.threshkind == "soft":
            self._stocks_threshold, self.threshf = self.threshf, self._threshold
        return x

    def _threshold(self, x: Array, threshold: Any) -> Array:
        is_plain = type(x) is np.ndarray and np.ndim(threshold) == 0 and np.isrealobj(threshold)
        is_plain = is_plain and threshold > 0
        return (soft_threshold if is_plain else self._stocks_threshold)(x, threshold)


class FISTA(ISTA, cls_sparsity.FISTA):
    """A step applies the operator to the extrapolated model, and to the new one for its cost.

    The first follows from the last two of the second, unless a callback may have changed something.
    """

    def setup(self, y: Any, **options: Any) -> Any:
        """As stock's."""
        x = super().setup(y, **options)
        if self._is_plain and "callback" not in vars(self):
            self._apply, self.Opmatvec, self._t = self.Opmatvec, self._at_start, self.t
        return x

    def _at_start(self, z: Array) -> Array:
        self._image, self.Opmatvec = np.array(self._apply(z)), self._at_model
        return self._image

    def _at_model(self, x: Array) -> Array:
        last, self._image = self._image, np.array(self._apply(x))
        self._ahead = self._image + (self._t - 1) / self.t * (self._image - last)
        self._t, self.Opmatvec = self.t, self._at_extrapolation
        return self._image

    def _at_extrapolation(self, z: Array) -> Array:
        self.Opmatvec = self._at_model
        return self._ahead

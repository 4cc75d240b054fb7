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
        #: The products of this step, and the image of the model that it starts from.
        self._images: list[Array] = []
        self._last: Array | None = None
        self._ahead: Array | None = None
        if self._is_plain and "callback" not in vars(self):
            self._apply, self.Opmatvec = self.Opmatvec, self._image
        return x

    def _image(self, x: Array) -> Array:
        ahead, self._ahead = self._ahead, None
        self._images.append(np.array(self._apply(x)) if ahead is None else ahead)
        return self._images[-1]

    def step(self, x: Array, z: Array, show: bool = False) -> Any:
        """As stock's."""
        self._images, t = [], self.t
        result = super().step(x, z, show)
        if len(self._images) == 2:  # PyLops 2.8 takes the second past Opmatvec
            start, new = self._images
            last, self._last = start if self._last is None else self._last, new
            self._ahead = new + (t - 1) / self.t * (new - last)
        return result

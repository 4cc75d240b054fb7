"""A metric for the dual variable of an equality, in which its rows are orthonormal.

An ill-conditioned equality looks met long before it is: the rows that nearly cancel leave a small
residual, and yet decide the cost. In this metric the method sees all of them alike.
"""

import numpy as np

from pyproximal_lpvar._numerics.kernels import inner
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._problem.problem import Block

#: The most rows, and entries, of an operator whose decomposition is worth its time.
_MAX_ROWS, _MAX_ENTRIES = 1024, 1 << 21
#: Below this condition number, the plain metric is nearly as good, and cheaper.
_WELL_CONDITIONED = 3.0
#: Singular values below this times the precision of the operator are rounding.
_NOISE = 10


class RowMetric:
    """``(K @ K.H)**-1``, scaled to keep the norm of ``K``, and one outside its range."""

    def __init__(self, basis: Array, values: Array, target: Map) -> None:
        self._basis, self._ratios, self._target = basis, values / values[0], target
        #: That of ``K``. Every direction has it in this metric, so an estimate would not do.
        self.squared_norm = float(values[0]) ** 2

    @classmethod
    def of(cls, block: Block, units: Map) -> "RowMetric | None":
        """The metric of a block, if that is a small and ill-conditioned equality."""
        penalty, operator = block.penalty, block.operator
        rows, columns = operator.data.size, operator.model.size
        if not isinstance(penalty, BoundL1) or operator.model.distributed or operator.Op is None:
            return None
        is_small = 1 < rows <= _MAX_ROWS and rows * columns <= _MAX_ENTRIES
        if not (is_small and np.all(penalty.lower == penalty.upper)):
            return None
        y = operator.data.noise(np.random.default_rng(0))
        back = operator.forward(units**2 * operator.adjoint(y))
        if inner(back, y) ** 2 > (1 - operator.data.eps**0.5) * inner(back, back) * inner(y, y):
            return None  # the rows are orthogonal already, as those of a restriction are
        matrix = np.array([units * operator.adjoint(e) for e in np.eye(rows, dtype=y.dtype)])
        basis, values, _ = np.linalg.svd(matrix.astype(np.result_type(matrix, float)), False)
        rank = np.count_nonzero(values > _NOISE * operator.data.eps * values[0])
        if not rank or values[0] < _WELL_CONDITIONED * values[rank - 1]:
            return None
        return cls(basis[:, :rank], values[:rank], penalty.lower)

    def preconditioned(self, image: Array) -> Array:
        """The image whose plain dual step is the step in this metric."""
        return (self._target + self._scaled(image - self._target, -2)).astype(image.dtype)

    def of_dual(self, dual: Array) -> Array:
        """A dual variable in coordinates whose Euclidean length is that of the metric."""
        return self._scaled(dual, 1)

    def _scaled(self, v: Array, power: int) -> Array:
        return v + self._basis @ ((self._ratios**power - 1) * (v @ self._basis))

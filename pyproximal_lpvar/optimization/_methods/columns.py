"""Explicit columns of an operator, bought with applications."""

import numpy as np

from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream.operators import dense_matrix

#: An entry below this times the precision, relative to the largest, is rounding.
_ROUNDING = 100


class Columns:
    """A store of at most ``room`` columns.

    If the first column is a short band around the diagonal, as a convolution's is, one
    application to well-separated spikes gives a column for each of them.
    """

    def __init__(self, operator: BoundOperator, room: int) -> None:
        self.operator, self.room = operator, room
        self._store: dict[int, Array] = {}
        self._spent = 0
        #: How far a column extends from the diagonal, once that is known.
        self._half_width: int | None = None

    def rows(self, support: list[int], budget: float) -> Array | None:
        """The columns as rows, unless that takes more than ``budget`` applications in all."""
        if len(support) > self.room:
            return None
        if (
            matrix := dense_matrix(self.operator.Op)
        ) is not None and self.operator.model.columns == 1:
            return np.array(matrix.T[support], dtype=float)
        if self._half_width is None:
            self._measure(support[len(support) // 2])
        groups = self._group([index for index in support if index not in self._store])
        if self._spent + len(groups) > budget:
            return None
        if len(self._store) + sum(map(len, groups)) > self.room:
            self._store = {i: self._store[i] for i in support if i in self._store}
        if not all(self._probe(group) for group in groups):
            return None
        return np.array([self._store[index] for index in support], dtype=float)

    def _apply(self, indices: list[int]) -> Array:
        self._spent += 1
        spikes = np.zeros(self.operator.model.size, self.operator.model.dtype)
        spikes[indices] = 1
        return self.operator.forward(spikes)

    def _significant(self, image: Array) -> Array:
        size = np.abs(image)
        return size > _ROUNDING * self.operator.model.eps * size.max()

    def _measure(self, index: int) -> None:
        self._store[index] = column = self._apply([index])
        self._half_width = (
            int(np.abs(self._significant(column).nonzero()[0] - index).max(initial=0)) + 2
        )
        if column.size != self.operator.model.size:
            self._give_up_bands()

    def _give_up_bands(self) -> None:
        self._half_width = max(self.operator.model.size, self.operator.data.size)

    def _group(self, indices: list[int]) -> list[list[int]]:
        """Sort increasing ``indices`` into few groups whose bands do not touch."""
        assert self._half_width is not None
        groups: list[list[int]] = []
        oldest = 0
        for index in indices:
            if groups and index - groups[oldest][-1] > 2 * self._half_width + 2:
                groups[oldest].append(index)
            else:
                groups.insert(oldest, [index])
            oldest = (oldest + 1) % len(groups)
        return groups

    def _probe(self, group: list[int]) -> bool:
        """Store the columns of a group. Fails if they spill out of their bands."""
        assert self._half_width is not None
        image = self._apply(group)
        if len(group) == 1:
            self._store[group[0]] = image
            return True
        spill, columns = self._significant(image), {}
        for index in group:
            band = slice(max(index - self._half_width, 0), index + self._half_width + 1)
            columns[index] = np.zeros_like(image)
            columns[index][band], spill[band] = image[band], False
        if spill.any():
            self._give_up_bands()
            return False
        self._store.update(columns)
        return True

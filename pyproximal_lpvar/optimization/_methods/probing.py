"""A circulant model of an operator that we do not recognise, from its response to an impulse."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics.filters import Grid
from pyproximal_lpvar._numerics.typing import Array, Shape

#: An axis of at most this many entries holds components, such as colours or elastic parameters.
_COMPONENTS = 8


class Response(NamedTuple):
    """What ``A.H @ A`` makes of an impulse in the middle of the model."""

    values: Array
    #: If it mixes the components on an axis: that axis, and the rotation that takes them apart.
    #: Each rotated component then has a response of its own.
    rotation: tuple[int, Array] | None

    @property
    def axes(self) -> list[int]:
        """The axes along which it spreads."""
        size = np.abs(self.values)
        places = np.argwhere(size > math.sqrt(np.finfo(size.dtype).eps) * size.max())
        spread = np.ptp(places, axis=0) if len(places) else ()
        own = None if self.rotation is None else self.rotation[0]
        return [axis for axis, width in enumerate(spread) if width and axis != own]

    def symbol(self, grid: Grid, tapered: bool) -> Array:
        """The modulus of its spectrum. A taper keeps the cut at the border from ringing in that."""
        values, own = self.values, None if self.rotation is None else self.rotation[0]
        for axis in set(range(values.ndim)) - {*grid.axes, own}:
            values = values.take([values.shape[axis] // 2], axis)
        if tapered:
            windows = (
                np.cos(np.pi * (np.arange(n) - n // 2) / n) ** 2
                if axis in grid.axes
                else np.ones(n)
                for axis, n in enumerate(values.shape)
            )
            values = values * functools.reduce(np.multiply.outer, windows).astype(values.real.dtype)
        return np.abs(grid.fft(values))


def respond(operator: BoundOperator, dims: Shape, free: list[int]) -> Response:
    """Probe an operator on models of shape ``dims``. It may have components on a ``free`` axis."""
    middle = [n // 2 for n in dims]

    def to(place: list[int]) -> Array:
        impulse = np.zeros(dims, operator.model.dtype)
        impulse[tuple(place)] = 1
        return operator.adjoint(operator.forward(impulse.reshape(-1), keep=False)).reshape(dims)

    short = [axis for axis in free if 1 < dims[axis] <= _COMPONENTS < math.prod(dims) // dims[axis]]
    if not short:
        return Response(to(middle), None)
    axis = short[0]
    places = ([*middle[:axis], k, *middle[axis + 1 :]] for k in range(dims[axis]))
    # Entry (i, j) is the response of the component i to an impulse in the component j.
    matrix = np.stack([np.moveaxis(to(place), axis, 0) for place in places], axis=1)
    centre: tuple[Any, ...] = (..., *middle[:axis], *middle[axis + 1 :])
    rotation = np.linalg.eigh(matrix[centre])[1]
    values = np.einsum("ik,ij...,jk->k...", rotation.conj(), matrix, rotation)
    return Response(np.moveaxis(values, 0, axis), (axis, rotation))

"""The dual step of a block in one pass: ascend along its image, take the prox, and relax.

Each kernel writes the new dual ``y``, and the reflection of the old one in it. It moves ``dual`` in
place by ``factor`` times its way to ``y``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.blocks import blockwise, compiled_as
from pyproximal_lpvar._numerics.kernels import onto_ball, relax_block, times
from pyproximal_lpvar._numerics.typing import Array, Map


def _ascend(y: Array, dual: Array, image: Array, step: float, b: Map) -> None:
    np.multiply(np.subtract(image, b, out=y) if np.ndim(b) or b else image, step, out=y)
    y += dual


@compiled_as("quadratic_dual_step")
def quadratic(
    y: Array, reflected: Array, dual: Array, image: Array, step: float, factor: float,
    b: Map, curvature: Map,
) -> None:  # fmt: skip
    """Of half the ``curvature`` times the squared distance to ``b``."""
    _ascend(y, dual, image, step, b)
    y *= curvature / (curvature + step)
    relax_block(reflected, dual, y, factor)


@compiled_as("clipped_dual_step")
def clipped(
    y: Array, reflected: Array, dual: Array, image: Array, step: float, factor: float,
    b: Map, radius: Map,
) -> None:  # fmt: skip
    """Of the ``radius`` times the absolute distance to ``b``."""
    _ascend(y, dual, image, step, b)
    onto_ball(y, y, radius)
    relax_block(reflected, dual, y, factor)


@compiled_as("ball_dual_step", axes=2)
def ball(
    y: Array, reflected: Array, dual: Array, image: Array, step: float, factor: float, radius: Map
) -> None:
    """Of the ``radius`` times the length of each column."""
    clipped(y, reflected, dual, image, step, factor, 0.0, radius)


@compiled_as("split_dual_step", is_linear=True)
def split(force: Array, scaled: Array, model: Array, step: float, factor: float) -> None:
    """Of the constraint that the ``model`` equals its split variable, which ``force`` holds.

    The dual is ``scaled`` by its step. Its reflection, not scaled, replaces the split variable.
    """
    way = model - force
    np.add(scaled, way, out=force)
    force += way
    force *= step
    scaled += times(way, factor)


def fused(
    kernel: Callable[..., None], dual: Array, image: Array, *args: Any
) -> tuple[Array, Array]:
    """The new dual and the reflection, flat."""
    y, reflected = np.empty_like(dual), np.empty_like(dual)
    blockwise(kernel, y, reflected, dual, image, *args)
    return y.reshape(-1), reflected.reshape(-1)

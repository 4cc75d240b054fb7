"""The prior ``"tv"`` (Rudin, Osher and Fatemi, 1992), whose edges the channels share."""

from dataclasses import replace
from typing import Any

import numpy as np
import pylops

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Map, Shape
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._candidates import analysis
from pyproximal_lpvar.restoration._candidates.estimate import WEIGHT, Estimate, unchanged
from pyproximal_lpvar.restoration._measuring.term import Term


def differences(shape: Shape, dtype: np.dtype) -> tuple[Any, int]:
    """The differences within each channel, and how many of them share an edge."""
    axes = long_axes(shape, 1) or [0]
    rows = [pylops.FirstDerivative(shape, axis, kind="forward", dtype=dtype) for axis in axes]
    return pylops.VStack(rows, dtype=dtype), len(axes) * shape[0]


def lengths(estimate: Estimate) -> Array:
    """The length of the gradient at each place of the model."""
    scene = estimate.term.scene
    transform, ndim = differences(scene.shape, scene.dtype)
    vectors = transform.matvec(estimate.x.reshape(-1)).reshape(ndim, *scene.shape[1:])
    return np.linalg.norm(vectors, axis=0)


def local_weights(term: Term) -> Array:
    """The weight that the noise at each place calls for, whatever lies elsewhere."""
    scene = term.scene
    level = np.sqrt(np.mean((term.inlier_scale / term.lines) ** 2, axis=0, keepdims=True))
    return scene.extended(WEIGHT * scene.gain / level)[0].reshape(-1)


def solved(start: Estimate, weights: Map, niter: int | None, chunks: float = 1) -> Estimate:
    """With these weights on the lengths of the gradient."""
    term = start.term
    transform, ndim = differences(term.scene.shape, term.scene.dtype)
    # The weight over the height of the least edge that the noise lets through.
    step = float(np.median(weights)) * term.scene.gain / term.typical
    return analysis.solved(
        start, Modular(1, sigma=weights, ndim=ndim), transform, step, niter, chunks
    )


def fit(start: Estimate, strength: float, niter: int | None) -> Estimate:
    """At a multiple of the `local_weights`."""
    return solved(
        start,
        strength * local_weights(start.term),
        niter,
        1 if start.term.scene.has_operator else 0.5,
    )


def plain(term: Term, weight: float, niter: int) -> Estimate:
    """With one weight for all places. Fit, measure the outliers again, and fit again."""
    estimate = unchanged(term)
    if not term.scene.is_fixed:
        estimate = solved(estimate, weight, None, 2)
        estimate = replace(estimate, term=term.given(estimate.fit))
    return solved(estimate, weight, niter)


def edges(estimate: Estimate) -> float:
    """How many the model has. One below the noise counts by its energy, unless all do."""
    weights = local_weights(estimate.term) / WEIGHT / estimate.term.scene.gain
    squares = (lengths(estimate).reshape(-1) * weights).astype(float) ** 2 + 1e-30
    return float(max(np.minimum(squares, 1).sum(), squares.sum() ** 2 / (squares @ squares)))

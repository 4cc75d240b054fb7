"""A certificate that no point satisfies all the constraints.

Without a feasible point, the change of the dual variables from one iteration to the next tends to
a ray ``d``: each block's step times its distance from its set (Banjac, Goulart, Stellato and Boyd,
2019; Applegate, Díaz, Lu and Lubin, 2021). Every feasible ``x`` has ``<A.H @ d, x>`` at most the
support value of the sets at ``d``. So there is none if ``A.H @ d`` is zero and that value is
negative, or if the constraint on ``x`` itself keeps the product above it.
"""

import numpy as np

from pyproximal_lpvar._numerics.kernels import double, inner
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.optimization._problem.split import SplitState

#: ``A.H @ d`` counts as zero once its terms cancel to this share. A feasible problem can pass only
#: if its condition number is above the inverse of that.
_CANCELLED = 1e-11
#: The steps that search for the end of a bounded set, over the one that would undo the violation.
#: The first refutes most rays, and needs no precise projection of a far point.
_DISTANCES = 1e2, 1e13
#: The share of the support value that the constraint on ``x`` must leave, as room for rounding.
_MARGIN = 0.1


def proves_infeasibility(state: SplitState) -> bool:
    """Whether the ray at this state is a certificate."""
    problem, layout, x = state.problem, state.problem.layout, state.x
    ray, excess = _ray(state)
    lengths = [b.penalty.layout.norm(d) for b, d in zip(problem.blocks, ray, strict=True)]
    if not 0 < excess < np.inf:
        return False
    slope = double(problem.adjoint(ray))
    # For each unknown, the size of the terms that add up to its entry of that.
    pairs = zip(lengths, problem.column_gains, strict=True)
    terms = sum(length * gains for length, gains in pairs)
    if problem.penalty.is_constraint and (steepness := layout.norm(slope)):
        # Go downhill as far as the constraint on x allows. What is left of the slope is the move.
        for distance in _DISTANCES:
            step = distance * excess / steepness**2
            move = x - double(problem.penalty.project(x - step * slope, state.step(0)))
            left = move / step
            lowered = layout.comm.total(layout.share * inner(slope - left, move))[0]
            if not lowered < (1 - _MARGIN) * excess:
                return False
        slope = left
    return not layout.comm.any(~np.all(np.abs(slope) <= _CANCELLED * terms))


def _ray(state: SplitState) -> tuple[list[Array], float]:
    """``d``, and by how much ``<A.H @ d, x>`` exceeds the support value at the present ``x``."""
    ray, excess = [], 0.0
    for k, block in enumerate(state.problem.blocks):
        d, step = np.zeros_like(state.duals[k]), state.step(k)
        for penalty, rows in block.constraints:
            image = state.image(k)[rows]
            nearest = penalty.project(image, step)
            if (counts := penalty.unexplained(image)) is not None and counts.size == image.size:
                nearest = np.where(counts, nearest, image)  # the others only blur the proof
            pushed = state.row_metrics[k].preconditioned(image) if k in state.row_metrics else image
            d[rows] = step * (pushed - nearest)
            excess += penalty.layout.share * inner(d[rows], image - nearest)
        ray.append(d)
    return ray, state.problem.comm.total(excess)[0]

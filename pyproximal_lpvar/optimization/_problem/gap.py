"""The duality gap."""

import math

from pyproximal_lpvar._numerics.kernels import absolute_inner, double
from pyproximal_lpvar.optimization._problem.problem import DualPoint, Problem

#: The rounding of a cost or a bound, in units of the precision times the size of its terms.
_ROUNDING = 2
#: A gap is the difference of two such numbers, whose terms are about twice the cost.
_LEAST_PROVABLE = 8


def missing_for_gap(problem: Problem, epsg: float) -> str | None:
    """What a duality gap needs and the problem lacks."""
    if problem.gap_needs:
        return problem.gap_needs
    for penalty in problem.penalties:
        if not penalty.has_conjugate:
            return (
                "each penalty to be an L1, BregmanL1, Box, L21, or an L2, Modular or Poisson of x "
                f"itself, not a {penalty.name}"
            )
    if not problem.steady:
        return "one objective, but epsg or sigma changes with the iteration"
    if problem.comm.any(not problem.penalty.is_coercive(problem.weight(epsg))):
        return (
            "every entry of x to have a positive L1 weight, two finite bounds or a data term of "
            "its own, or else no dual point is feasible"
        )
    return None


def lower_bound(problem: Problem, dual: DualPoint, epsg: float) -> float:
    """A number that the optimum cannot be below.

    For ``P(x) + sum_k G_k(K_k x)``, all ``y_k`` give the bound
    ``-sum_k G_k*(y_k) - P*(-sum_k K_k.H y_k)``. We shrink them until it is finite, and add in
    double precision. An average over the iterations would be tighter on images, but costs two
    more arrays to update at each.
    """
    weights = [problem.weight(epsg), *(block.weight(epsg) for block in problem.blocks)]
    duals = [-dual.gradient, *dual.parts]
    terms = [t for t in zip(problem.penalties, duals, weights, strict=True) if t[2] or t[1].any()]
    excess = max((penalty.overshoot(y, weight) for penalty, y, weight in terms), default=1.0)
    shrink = 1 / problem.comm.largest(max(excess, 1.0))[0]
    total = size = 0.0
    for penalty, y, weight in terms:
        y = shrink * double(y)
        value = penalty.conjugate(y, weight)
        total -= penalty.layout.share * value
        size += penalty.layout.share * (abs(value) + absolute_inner(y, penalty.centre()))
    total, size = problem.comm.total(total, size)
    bound = total - _ROUNDING * problem.layout.eps * size
    return bound if math.isfinite(bound) else 0.0


def least_provable(problem: Problem) -> float:
    """The relative gap below which rounding rules out a proof for any problem."""
    return _LEAST_PROVABLE * problem.layout.eps

"""The duality gap of a modular data term with a weighted, bounded L1 penalty."""

import math

import numpy as np

from pyproximal_lpvar._numerics.kernels import inner, weighted_sum
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._problem.composite import Problem
from pyproximal_lpvar.optimization._problem.smooth import BoundModularSmooth, Point


class Gap:
    """Keeps the best lower bound on the optimum that the iterates have given.

    For ``F(A x - b) + G(x)``, every ``theta`` gives the bound
    ``-F*(theta) - <theta, b> - G*(-A.H theta)``. We take the gradient of ``F`` at an iterate, whose
    adjoint the step has paid for, and shrink it until ``G*`` is finite. An average of such
    points would be tighter on images, but costs two more arrays to update at every iteration.
    """

    def __init__(self, problem: Problem, epsg: Map) -> None:
        smooth, penalty = problem.smooth, problem.penalty
        if not (isinstance(smooth, BoundModularSmooth) and smooth.tilt is None):
            raise _refusal("proxf to be a Modular, or an L2 without a linear term")
        if not isinstance(penalty, BoundL1):
            raise _refusal(f"proxg to be an L1, BregmanL1 or Box, not a {penalty.name}")
        if penalty.scheduled or isinstance(epsg, np.ndarray):
            raise _refusal("one objective, but epsg or sigma changes with the iteration")
        self.problem, self.smooth, self.penalty = problem, smooth, penalty
        self._epsg, self._best = epsg, 0.0
        self._lower, self._upper = penalty.lower, penalty.upper
        unbounded = np.isinf(self._lower) | np.isinf(self._upper)
        if problem.team.any(np.any(unbounded & (epsg * penalty.sigma == 0))):
            raise _refusal("every entry to have a positive L1 weight or two finite bounds")

    def relative(self, cost: float) -> float:
        """An upper bound on ``(cost - optimum) / optimum``."""
        if cost <= 0:
            return 0.0
        return max(cost - self._best, 0.0) / self._best if self._best else math.inf

    def tighten(self, point: Point, epsg: float) -> None:
        """Use the dual point that ``point`` implies."""
        if epsg != self._epsg:
            raise _refusal("one objective, but epsg has changed")
        problem, modular = self.problem, self.smooth.modular
        dual, weight = -self.smooth.gradient(point), epsg * self.penalty.sigma
        shrink = 1 / problem.team.largest(max(self._overshoot(dual, weight), 1.0))[0]
        theta = shrink * point.slope
        data = modular.b
        if isinstance(data, np.ndarray):
            paired = inner(theta.reshape(-1), data)
        else:
            paired = float((np.conj(data) * theta.sum()).real)
        terms = problem.team.total(
            modular.data.share * modular.kernel.conjugate(theta),
            modular.data.share * paired,
            problem.share * self._conjugate(shrink * dual, weight),
        )
        bound = -sum(terms) - 16 * problem.layout.eps * sum(map(abs, terms))
        if bound > self._best:
            self._best = bound

    def _overshoot(self, dual: Array, weight: Map) -> float:
        """The largest ratio of dual to weight towards a side that has no bound."""
        if not self.penalty.bounded:
            return float((np.abs(dual) / weight).max(initial=0))
        open_side = np.isinf(np.where(dual > 0, self._upper, self._lower))
        return float((np.abs(dual) / weight).max(initial=0, where=open_side))

    def _conjugate(self, dual: Array, weight: Map) -> float:
        """``G*``: the supremum lies at the kink, or at a bound where dual outweighs weight."""
        penalty = self.penalty
        if penalty.shift is None and not penalty.bounded:
            return 0.0
        kink = np.full_like(dual, penalty.kink())
        total = inner(dual, kink) - self._epsg * penalty.value(kink)
        if penalty.bounded:
            room = np.where(dual > 0, self._upper - kink, kink - self._lower)
            room[np.isinf(room)] = 0
            total += weighted_sum(np.maximum(np.abs(dual) - weight, 0), room)
        return total


def _refusal(need: str) -> ValueError:
    return ValueError(f"gaptol needs {need}; stop on tol or xtol instead")

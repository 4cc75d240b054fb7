"""The accelerated method: momentum and a self-tuning step, in a diagonal metric."""

import math
from collections.abc import Iterator

import numpy as np

from pyproximal_lpvar._numerics.kernels import squared_distance
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.optimization._methods.active_set import ActiveSet
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._methods.metric import Metric
from pyproximal_lpvar.optimization._problem.composite import CompositeProblem, CompositeState
from pyproximal_lpvar.optimization._problem.memory import Memory
from pyproximal_lpvar.optimization._problem.problem import DualPoint, State
from pyproximal_lpvar.optimization._problem.smooth import Point

#: A step that fits grows by the first factor, and one that is too long shrinks by the second.
_GROW, _SHRINK = 1.2, 0.5
#: The most trials of one step. Each at least halves it.
_MAX_TRIALS = 60
#: A first step below the first share of the longest that fits jumps to the second.
_FAR_TOO_SHORT, _FIRST_AIM = 0.25, 0.5
#: A step above the first multiple of it drops to the second, which the next trial halves.
_FAR_TOO_LONG, _LONG_AIM = 8, 2
#: The most that one trial changes a step, or says of it.
_JUMP = 1e3
#: Momentum has overshot if the cost is above its value of this share of its age ago.
_LASTING = 0.25
#: A move below this times the precision is rounding.
_ROUNDING = 4


class Accelerated(Method):
    """Accelerated forward-backward steps in a diagonal model of the geometry.

    A trial costs one forward application, and an iteration one adjoint. With mixed exponents this
    takes fewer applications than Tseng's accelerated method in the geometry itself.
    """

    name, self_tuning, descends = "accelerated", True, True
    problem: CompositeProblem
    tau: float

    def __init__(self, problem: CompositeProblem, on_moves: bool) -> None:
        self.problem, self.tau = problem, 0.0
        self._metric = Metric(problem, on_moves)
        self._active_set = ActiveSet.for_problem(problem)
        self._count = 0
        #: Whether the step comes from another solve, whose data term may have had another size.
        self._is_recalled = False
        #: The point whose gradient the last step used.
        self._base: Point | None = None
        self._previous: Point | None = None
        #: The costs since the momentum was last dropped.
        self._costs: list[float] = []

    def restart(self, state: CompositeState, feasible: bool, ahead: Array | None = None) -> None:
        self._base, self._previous, self._costs = None, None, []
        self._metric.begin(state.x)

    def memory(self, state: CompositeState) -> Memory:
        return Memory(self.name, steps=(self.tau, self._metric.values))

    def recall(self, memory: Memory, state: CompositeState) -> None:
        if memory.method == self.name and memory.steps:
            tau, lengths = memory.steps
            if self.problem.penalty.scalable or not np.ndim(lengths):
                self.tau, self._metric.values, self._is_recalled = float(tau), lengths, True

    def dual_points(self, state: State) -> Iterator[DualPoint]:
        yield self.problem.dual_at(self._base) if self._base else self.problem.dual_point(state)
        if self._active_set is not None:
            yield from self._active_set.dual_points()

    def step(self, state: CompositeState, epsg: float) -> CompositeState:
        self._base, self._count = None, self._count + 1
        if self._previous is not None and self._metric.is_due(self._count):
            self.tau *= self._metric.update(state.point, self._previous, self._count)
        if self._active_set is not None and (better := self._active_set(state, epsg, self._count)):
            state, self._previous, self._costs = better, None, []

        base, age = state.point, len(self._costs)
        if age and self._previous is not None:
            base = self.problem.smooth.beyond(base, self._previous, age / (age + 2))
        self._previous = None  # frees its arrays while the operator runs
        self._base, new = base, self._search(base, state.cost(epsg), epsg)

        # Ripples are part of acceleration. Only a lasting rise shows that it has overshot, and
        # restarting at every rise, or on the gradient's direction, is slower with mixed exponents.
        self._costs.append(new.cost(epsg))
        if age and not self._costs[-1] <= self._costs[age - 1 - int(_LASTING * age)]:
            self._costs.clear()
        self._previous = state.point.bare()
        return new

    def _search(self, base: Point, cost: float, epsg: float) -> CompositeState:
        """Step from ``base``, and adapt the step length to the curvature that it met."""
        first, self._is_recalled = self._is_recalled or not self.tau, False
        if not self.tau:
            self.tau = self._first_guess(base, cost)
        for _ in range(_MAX_TRIALS):
            new, step_ratio = self._try(base, epsg)
            if first and 0 < step_ratio < _FAR_TOO_SHORT:
                self.tau *= min(_FIRST_AIM / step_ratio, _JUMP)
            elif step_ratio <= 1:
                self.tau *= _GROW if step_ratio else 1.0
                break
            else:
                first = False
                is_near = step_ratio < _FAR_TOO_LONG
                self.tau *= _SHRINK if is_near else max(_LONG_AIM / step_ratio, 1 / _JUMP)
                if new.cost(epsg) < cost:
                    break  # too long a step for the theory, yet the cost fell
        return new

    def _try(self, base: Point, epsg: float) -> tuple[CompositeState, float]:
        """A trial state, and the step's ratio to the longest that the curvature allows.

        The ratio is zero if the trial says nothing about it.
        """
        problem, smooth = self.problem, self.problem.smooth
        metric: Map = self._metric.values
        gradient = smooth.gradient(base)
        x, moved, g = problem.penalty.metric_step(base.x, gradient, self.tau, epsg, metric)
        point = smooth.at(x)
        f, g, moved, curvature = problem.comm.total(
            point.value, problem.share * g, problem.share * moved, smooth.curvature(point, base)
        )
        new = CompositeState(point, f, g)
        if not math.isfinite(f + g + moved + curvature):
            return new, math.inf
        if not moved:
            return new, 0.0
        step_ratio = max(2 * self.tau * curvature / moved, 1 / _JUMP)
        rounding = (_ROUNDING * problem.layout.eps) ** 2
        if step_ratio > 1 and moved <= rounding * self._metric.size(base.x, self._count):
            return new, 0.0  # both sides of the test are rounding noise
        return new, step_ratio

    def _first_guess(self, base: Point, cost: float) -> float:
        """A step in the problem's own units."""
        problem = self.problem
        value, steepness, size = problem.comm.total(
            base.value,
            problem.share * squared_distance(problem.smooth.gradient(base), 0.0),
            problem.share * squared_distance(base.x, 0.0),
        )
        for above, below in ((abs(value), steepness), (size, abs(cost))):
            if below and 0 < above / below < math.inf:
                return above / below
        return 1.0

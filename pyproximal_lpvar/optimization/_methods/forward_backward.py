"""The paper's two iterations, with stock PyProximal's backtracking, relaxation and momentum."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.kernels import descend, extrapolate, squared_distance
from pyproximal_lpvar._numerics.modular import ModularKernel
from pyproximal_lpvar._numerics.typing import Array, Input, Map
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.composite import CompositeProblem, CompositeState
from pyproximal_lpvar.optimization._problem.problem import DualPoint, Problem, State
from pyproximal_lpvar.optimization._problem.smooth import Point

_ACCELERATIONS = ("auto", None, "None", "fista", "vandenberghe")
#: The rounding of a value and of a move, in units of the precision.
_VALUE_ROUNDING, _MOVE_ROUNDING = 16, 4


@dataclass
class Options:
    """The checked arguments that shape a plain iteration."""

    tau: Map
    backtracking: bool
    beta: float
    niterback: int
    eta: float
    acceleration: str | None
    guard: bool = False


def checked_options(
    tau: Input, backtracking: bool, beta: float, eta: float, acceleration: Any, niterback: int
) -> Options:
    """The options of a plain iteration. Without ``tau`` it backtracks from 1, as stock does."""
    if not (acceleration is None or isinstance(acceleration, str)) or (
        acceleration not in _ACCELERATIONS
    ):
        raise ValueError(
            f"acceleration must be 'auto', None, 'fista' or 'vandenberghe', got {acceleration!r}"
        )
    beta = checks.number(beta, "beta")
    if beta >= 1:
        raise ValueError(f"beta must be below 1, since it shrinks the step; got {beta:g}")
    return Options(
        tau=1.0 if tau is None else checks.positive(tau, "tau"),
        backtracking=bool(backtracking) or tau is None,
        beta=beta,
        niterback=checks.count(niterback, "niterback", 1),
        eta=checks.number(eta, "eta"),
        acceleration=acceleration if acceleration in ("fista", "vandenberghe") else None,
    )


class ForwardBackward(Method):
    """What both algorithms share. They differ in `_move` and `_distance`."""

    name, descends = "forward-backward", True
    problem: CompositeProblem

    def __init__(self, problem: CompositeProblem, options: Options) -> None:
        self.problem, self.options, self.tau = problem, options, options.tau
        rule = "backtracking" if options.backtracking else "fixed step"
        self.detail = f"{rule}, acceleration {options.acceleration}"
        self.fixed_step = not options.backtracking
        exact = isinstance(problem.penalty, BoundL1) and not problem.penalty.scheduled
        self.monotone = exact and not (options.backtracking or options.acceleration)
        self._count, self._t = 0, 1.0
        self._ahead: Point | None = None
        #: The point whose gradient the last step used.
        self._base: Point | None = None
        self._feasible = True

    @abstractmethod
    def _move(
        self, base: Point, dual: Array | None, tau: Map, epsg: float
    ) -> tuple[Array, Array | None]:
        """One step from ``base``. The duals of ``base`` and of the result may be unknown."""

    @abstractmethod
    def _distance(self, kernel: ModularKernel, new: Array, old: Array) -> float:
        """The distance that `_move` trades against the objective."""

    def restart(self, state: CompositeState, feasible: bool, ahead: Array | None = None) -> None:
        self._feasible, self._base = feasible, None
        self._ahead = None if ahead is None else self.problem.smooth.at(ahead)

    def ahead(self, state: State) -> Array:
        return state.x if self._ahead is None else self._ahead.x

    def dual_points(self, state: State) -> Iterator[DualPoint]:
        yield self.problem.dual_at(self._base) if self._base else self.problem.dual_point(state)

    def step(self, state: CompositeState, epsg: float) -> CompositeState:
        problem, options, smooth = self.problem, self.options, self.problem.smooth
        relaxed = options.eta != 1
        # Stock ignores the momentum of a relaxed fixed step.
        base = state.point if relaxed and not options.backtracking else self._ahead or state.point
        dual = state.xstar if base is state.point else None
        self._base = base
        if options.backtracking:
            point, dual = self._search(base, dual, epsg)
            base = point
        if relaxed or not options.backtracking:
            x, dual = self._move(base, dual, self.tau, epsg)
            if relaxed:
                x, dual = extrapolate(x, base.x, options.eta - 1), None
            point = smooth.at(x)
        new = problem.state(smooth.accept(point), dual)
        weight = self._momentum()
        self._ahead = smooth.beyond(point, state.point, weight) if weight else None
        self._feasible = True
        return new

    def _momentum(self) -> float:
        count, self._count = self._count, self._count + 1
        if self.options.acceleration == "fista":
            t, self._t = self._t, (1 + math.sqrt(1 + 4 * self._t**2)) / 2
            return (t - 1) / self._t
        return count / (count + 3) if self.options.acceleration == "vandenberghe" else 0.0

    def _search(self, base: Point, dual: Array | None, epsg: float) -> tuple[Point, Array | None]:
        """Shrink the step until the smooth term lies below its model, up to rounding."""
        problem, eps = self.problem, self.problem.layout.eps
        for left in reversed(range(self.options.niterback)):
            x, new_dual = self._move(base, dual, self.tau, epsg)
            point = problem.smooth.at(x)
            excess, allowed, value, moved, size = problem.comm.total(
                problem.smooth.excess(point, base),
                problem.share * self._allowance(x, base.x),
                base.value,
                problem.share * squared_distance(x, base.x),
                problem.share * squared_distance(x, 0.0),
            )
            is_still = moved <= (_MOVE_ROUNDING * eps) ** 2 * size
            fits = is_still or excess <= allowed + _VALUE_ROUNDING * eps * abs(value)
            if fits and math.isfinite(excess):
                break
            if not left:
                self.ran_out = True
                break
            self.tau = self.tau * self.options.beta
        return point, new_dual

    def _allowance(self, new: Array, old: Array) -> float:
        geometry = self.problem.geometry
        if geometry.quadratic:
            return squared_distance(new, old, self.tau * geometry.scale**2) / 2
        return self._distance(ModularKernel(geometry.p, geometry.scale, 1 / self.tau), new, old)


class Algorithm1(ForwardBackward):
    """Algorithm 1: ``argmin rho(u - x) + tau <grad f(x), u> + tau g(u)``."""

    def _move(
        self, base: Point, dual: Array | None, tau: Map, epsg: float
    ) -> tuple[Array, Array | None]:
        problem, options, geometry = self.problem, self.options, self.problem.geometry
        gradient = problem.smooth.gradient(base)

        def move(step: Map) -> Array:
            return problem.penalty.modular_step(base.x, step * gradient, epsg * step, geometry)

        first = x = move(tau)
        # No step brings an infeasible start within reach, and a line search needs no guard.
        if not (options.guard and self._feasible) or options.backtracking:
            return x, None
        for cuts in range(options.niterback):
            self.held_back = cuts > 0
            if self._within_reach(x, base.x):
                return x, None
            tau = tau * options.beta
            x = move(tau)
        return first, None

    @cached_property
    def _unnormalized(self) -> ModularKernel:
        geometry = self.problem.geometry
        return ModularKernel(geometry.p, geometry.scale, geometry.p)

    def _within_reach(self, new: Array, old: Array) -> bool:
        """The paper's guard: the modular of the move, without its factors 1 / p, is below one."""
        problem, size = self.problem, self._unnormalized.value(new - old)
        return problem.comm.total(problem.share * size)[0] < 1

    def _distance(self, kernel: ModularKernel, new: Array, old: Array) -> float:
        return kernel.value(new - old)


class Algorithm2(ForwardBackward):
    """Algorithm 2: ``argmin rho(u) - <grad rho(x) - tau grad f(x), u> + tau g(u)``."""

    def _move(
        self, base: Point, dual: Array | None, tau: Map, epsg: float
    ) -> tuple[Array, Array | None]:
        problem, geometry = self.problem, self.problem.geometry
        gradient = problem.smooth.gradient(base)
        if geometry.euclidean:
            steps = tau * geometry.scale**2
            return problem.penalty.prox(descend(base.x, gradient, steps), epsg * steps), None
        dual = geometry.gradient(base.x) if dual is None else dual
        return problem.penalty.bregman_step(descend(dual, gradient, tau), epsg * tau, geometry)

    def _distance(self, kernel: ModularKernel, new: Array, old: Array) -> float:
        return kernel.distance(new, old)


def step_map(problem: Problem, tau: Map) -> Map:
    """A caller's positive ``tau`` as one step, or as one for each entry."""
    layout = problem.layout
    if np.size(tau) == 1 and not layout.distributed:
        return float(np.ravel(tau)[0])
    per_column = len(layout.shape) > 1 and np.shape(tau) == layout.shape[-1:]
    steps = layout.spread(np.broadcast_to(tau, layout.shape) if per_column else tau, "tau", True)
    if isinstance(steps, np.ndarray) and not (per_column or problem.penalty.separable):
        raise ValueError(
            f"tau has shape {np.shape(tau)}, but {problem.penalty.name} couples the entries; "
            "pass one step, or one for each right-hand side"
        )
    return steps

"""A smooth term plus a penalty: the problem of the forward-backward methods."""

import math

from pyproximal_lpvar._numerics.kernels import descend, inner
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.bregman.geometry import BoundGeometry
from pyproximal_lpvar.optimization._problem.optimality import linearised_gain
from pyproximal_lpvar.optimization._problem.problem import Block, DualPoint, Problem, State, Value
from pyproximal_lpvar.optimization._problem.smooth import BoundModularSmooth, BoundSmooth, Point


class CompositeState(State):
    """An iterate, with all that its evaluation gave."""

    def __init__(self, point: Point, f: float, g: float, xstar: Array | None = None) -> None:
        self.point, self.x, self.xstar, self._terms = point, point.x, xstar, (f, g)

    @property
    def terms(self) -> tuple[float, float]:
        return self._terms

    @property
    def values(self) -> list[Value]:
        return [Value(self._terms[0], in_g=False), Value(self._terms[1], in_g=True)]


class CompositeProblem(Problem):
    """``smooth(x) + epsg * penalty(x)``. A modular smooth term is also its one block."""

    def __init__(self, smooth: BoundSmooth, penalty: BoundPenalty, geometry: BoundGeometry) -> None:
        self.smooth, blocks = smooth, []
        if isinstance(smooth, BoundModularSmooth):
            self.data_term, blocks = smooth.modular, [Block.of(smooth.modular, in_g=False)]
        if not isinstance(smooth, BoundModularSmooth) or smooth.linear is not None:
            self.gap_needs = (
                "proxf to be a Modular, or an L2 without a linear term (or, with no tau, a Poisson)"
            )
        super().__init__(smooth.layout, penalty, blocks, geometry)
        self.steady &= smooth.steady

    def state(self, point: Point, xstar: Array | None = None) -> CompositeState:
        """Complete a point with the penalty's value."""
        f, g = self.comm.total(point.value, self.share * self.penalty.value(point.x))
        return CompositeState(point, f, g, xstar)

    def _state(self, x: Array) -> State:
        return self.state(self.smooth.at(x))

    def dual_at(self, point: Point) -> DualPoint:
        """The gradient of the modular at a point, whose adjoint a step needs anyway."""
        return DualPoint([point.slope.reshape(-1)], self.smooth.gradient(point))

    def dual_point(self, state: State) -> DualPoint:
        assert isinstance(state, CompositeState)
        return self.dual_at(state.point)

    def residual(self, state: State) -> Array | None:
        assert isinstance(state, CompositeState)
        return None if self.data_term is None else state.point.residual

    def predicted_gain(self, state: State, epsg: float, stake: float, rounding: float) -> float:
        assert isinstance(state, CompositeState)
        gradient = self.smooth.gradient(state.point)
        step = self._cauchy_step(state.point, gradient, stake, self.units**2)
        return linearised_gain(self, state, gradient, epsg, step, stake, rounding)

    def _cauchy_step(self, point: Point, gradient: Array, stake: float, metric: Map) -> float:
        """The step at which the smooth term would be least, from one trial of it."""
        slope = self.comm.total(self.share * inner(gradient, metric * gradient))[0]
        if not (slope and stake):
            return 0.0
        trial = self.smooth.at(descend(point.x, gradient, stake / slope * metric))
        excess = self.comm.total(self.smooth.excess(trial, point))[0]
        return stake / slope * (min(stake / (2 * excess), 1) if 0 < excess < math.inf else 1)

    def warnings(self, state: State) -> list[str | None]:
        return [*super().warnings(state), self.smooth.warning()]

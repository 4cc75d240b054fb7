"""A penalty plus blocks, all taken by their proxes: the problem of the primal-dual methods."""

import math
from functools import cached_property

import numpy as np

from pyproximal_lpvar._numerics.kernels import inner
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman._modular import BoundModularPenalty
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.bregman.geometry import BoundGeometry
from pyproximal_lpvar.optimization._problem.feasibility import TINY, Breach, breach
from pyproximal_lpvar.optimization._problem.optimality import linearised_gain, pedestal
from pyproximal_lpvar.optimization._problem.problem import Block, DualPoint, Problem, State


class SplitState(State):
    """An iterate with a dual variable for each block. Its cost is computed on demand."""

    #: Whether the caller has chosen the duals, so that zeros too are meant.
    has_given_duals = False

    def __init__(
        self,
        problem: "SplitProblem",
        x: Array,
        duals: list[Array],
        steps: list[float],
        images: list[Array] | None = None,
        xstar: Array | None = None,
    ) -> None:
        self.problem, self.x, self.duals, self.xstar = problem, x, duals, xstar
        #: The dual steps that led here, which relate each block's dual to its argument.
        self.steps, self._images = steps, images

    def step(self, index: int) -> float:
        """The dual step of one block."""
        return self.steps[index] if self.steps else 1.0

    def image(self, index: int) -> Array:
        """The argument of one block."""
        if self._images is not None:
            return self._images[index]
        return self.problem.image(index, self.x)

    @cached_property
    def terms(self) -> tuple[float, float]:
        problem, sums = self.problem, [0.0, 0.0]
        sums[problem.penalty_in_g] = problem.share * problem.penalty.value(self.x)
        if problem.tilt is not None:
            sums[0] += problem.share * inner(problem.tilt, self.x)
        for index, block in enumerate(problem.blocks):
            sums[block.in_g] += block.penalty.layout.share * block.penalty.value(self.image(index))
        f, g = problem.comm.total(*sums)
        return f, g


class SplitProblem(Problem):
    """``penalty(x) + <tilt, x>`` plus the sum of the blocks."""

    def __init__(
        self,
        penalty: BoundPenalty,
        penalty_in_g: bool,
        blocks: list[Block],
        tilt: Array | None,
        geometry: BoundGeometry,
    ) -> None:
        super().__init__(penalty.layout, penalty, blocks, geometry)
        self.penalty_in_g, self.tilt = penalty_in_g, tilt
        self.gap_needs = None if tilt is None else "an objective without a linear term"
        modulars = (p.modular for p in self.penalties if isinstance(p, BoundModularPenalty))
        self.data_term = next((m for m in modulars if self.comm.any(np.any(m.b))), None)

    def image(self, index: int, x: Array) -> Array:
        """The argument of one block at ``x``."""
        return self.blocks[index].operator.forward(x)

    def gradient(self, duals: list[Array]) -> Array:
        """The gradient of the Lagrangian's linear part."""
        first, *others = self.blocks
        total = first.operator.adjoint(duals[0])
        for block, dual in zip(others, duals[1:], strict=True):
            total += block.operator.adjoint(dual)
        if self.tilt is not None:
            total += self.tilt
        return total

    def _state(self, x: Array) -> State:
        duals = [np.zeros(p.layout.size, p.layout.dtype) for p in self.penalties[1:]]
        return SplitState(self, x, duals, [])

    def is_outside(self, state: State) -> bool:
        assert isinstance(state, SplitState)
        blocks = enumerate(self.penalties[1:])
        open_to_doubt = [(k, p) for k, p in blocks if not isinstance(p, BoundModularPenalty)]
        outside = [penalty.outside(state.image(k)) for k, penalty in open_to_doubt]
        return self.comm.any(self.penalty.outside(state.x) or any(outside))

    @cached_property
    def _gains(self) -> list[Array]:
        """For each block, the sizes of the sums in its operator, if all entries of ``x`` are 1."""
        probes = [self.layout.noise(np.random.default_rng(k)) for k in range(2)]
        return [
            np.mean([np.abs(block.operator.forward(x)) for x in probes], axis=0)
            if block.penalty.is_constraint
            else np.zeros(0)
            for block in self.blocks
        ]

    def breach(self, state: State) -> Breach:
        assert isinstance(state, SplitState)
        if not self.is_constrained:
            return Breach()
        size = self.layout.norm(state.x) / math.prod(self.layout.shape) ** 0.5
        found = [
            breach(
                block.penalty, state.image(k), size * self._gains[k], state.duals[k], state.step(k)
            )
            for k, block in enumerate(self.blocks)
            if block.penalty.is_constraint
        ]
        return Breach(max(b.share for b in found), sum(b.price for b in found))

    def residual(self, state: State) -> Array | None:
        assert isinstance(state, SplitState)
        for index, penalty in enumerate(self.penalties):
            if isinstance(penalty, BoundModularPenalty) and penalty.modular is self.data_term:
                return penalty.modular.residual(state.image(index - 1) if index else state.x)
        return None

    def dual_point(self, state: State) -> DualPoint:
        assert isinstance(state, SplitState)
        return DualPoint(state.duals, self.gradient(state.duals))

    @cached_property
    def _typical_length(self) -> float:
        typical = self.typical
        return self.layout.norm(typical - pedestal(typical, self.layout), self.units**2)

    @cached_property
    def typical(self) -> Array:
        """A model of the size that the terms suggest: a scaled back-projection of their centres."""
        tilt = self.tilt if self.penalty.is_constraint else None
        best = self.penalty.centre() if tilt is None else self.penalty.lowest(tilt)
        return self._back_projection(best)

    def _back_projection(self, best: Array, origin: Array | None = None) -> Array:
        """The longest of ``best`` and the steps from ``origin`` toward the blocks' centres."""
        for block in self.blocks:
            centre = block.penalty.centre()
            if block.penalty.layout.norm(centre):
                centre = centre if origin is None else centre - block.operator.forward(origin)
                back = block.operator.adjoint(centre)
                size = block.penalty.layout.norm(block.operator.forward(back))
                back *= (self.layout.norm(back) / size) ** 2 if size else 0.0
                best = max(best, back, key=self.layout.norm)
        return best

    def _reach(self, x: Array) -> float:
        """How far the terms suggest that the minimiser lies from zero, or from the pedestal."""
        if not (height := pedestal(x, self.layout)):
            return self._typical_length
        # A blur fades at its border, so that a back-projected pedestal is not level.
        step = self._back_projection(np.zeros_like(x), np.full_like(x, height))
        return min(self.layout.norm(step, self.units**2) or math.inf, self._typical_length)

    def predicted_gain(self, state: State, epsg: float, rounding: float = 0.0) -> float:
        """One more dual step gives each block a tangent. Add how far the block lies above it."""
        assert isinstance(state, SplitState)
        above, duals = 0.0, []
        for index, block in enumerate(self.blocks):
            penalty, image = block.penalty, state.image(index)
            step = state.step(index)
            duals.append(block.proxdual(state.duals[index] + step * image, step, epsg))
            move = (duals[-1] - state.duals[index]) / step
            if penalty.is_constraint and not penalty.layout.norm(move):  # lost in rounding?
                move = image - penalty.exact_prox(image + duals[-1] / step, 1 / step)
            rise = block.weight(epsg) * (penalty.value(image) - penalty.value(image - move))
            share = penalty.layout.share
            gap = share * (rise - inner(duals[-1], move)) if penalty.has_true_value else 0.0
            above += abs(self.comm.total(gap)[0])
            if penalty.is_constraint:  # an indicator counts as zero, so price the way to its set
                nearest = penalty.exact_prox(image, TINY / step)
                above += penalty.layout.norm(duals[-1]) * penalty.layout.norm(image - nearest)
        cost = abs(state.cost(epsg))
        step = self._reach(state.x) ** 2 / cost if cost else 0.0
        return above + linearised_gain(self, state, self.gradient(duals), epsg, step, rounding)

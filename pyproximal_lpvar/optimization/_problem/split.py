"""A penalty plus blocks, all taken by their proxes: the problem of the primal-dual methods."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyproximal_lpvar._arrays.operator import BoundOperator, Rows
from pyproximal_lpvar._numerics.kernels import inner
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman._modular import BoundModularPenalty
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.bregman.geometry import BoundGeometry
from pyproximal_lpvar.optimization._problem.feasibility import Argument, Violation, violation, worst
from pyproximal_lpvar.optimization._problem.optimality import linearised_gain
from pyproximal_lpvar.optimization._problem.problem import Block, DualPoint, Problem, State, Value
from pyproximal_lpvar.optimization._problem.row_metric import RowMetric
from pyproximal_lpvar.optimization._problem.scaling import offset_of

#: The random vectors that show the size of the terms in the sums of an operator.
_PROBES = 3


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
        row_metrics: dict[int, RowMetric] | None = None,
    ) -> None:
        self.problem, self.x, self.duals, self.xstar = problem, x, duals, xstar
        #: The dual steps that led here, which relate each block's dual to its argument.
        self.steps, self._images = steps, images
        #: The blocks that took their steps in a metric of their own, with that metric.
        self.row_metrics = row_metrics or {}

    def step(self, index: int) -> float:
        """The dual step of one block."""
        return self.steps[index] if self.steps else 1.0

    def image(self, index: int) -> Array:
        """The argument of one block."""
        if self._images is not None:
            return self._images[index]
        return self.problem.image(index, self.x)

    @cached_property
    def values(self) -> list[Value]:
        problem = self.problem
        found = [(problem.share * problem.penalty.value(self.x), problem.penalty_in_g)]
        if problem.linear is not None:
            found.append((problem.share * inner(problem.linear, self.x), False))
        for index, block in enumerate(problem.blocks):
            sizes = block.penalty.values(self.image(index))
            found += [(block.penalty.layout.share * size, block.in_g) for size in sizes]
        totals = problem.comm.total(*(size for size, _ in found))
        return [Value(total, in_g) for total, (_, in_g) in zip(totals, found, strict=True)]

    @cached_property
    def terms(self) -> tuple[float, float]:
        f, g = (sum((v.size for v in self.values if v.in_g == side), 0.0) for side in (False, True))
        return f, g

    @cached_property
    def violation(self) -> Violation:
        problem, found = self.problem, []
        if not problem.is_constrained:
            return Violation()
        # A model on its way to zero would otherwise never meet a bound of zero.
        size = max(problem.layout.norm(self.x), problem.layout.eps**0.5 * problem.start_length)
        size /= math.prod(problem.layout.shape) ** 0.5
        offset = offset_of(self.x, problem.layout)
        for k, block in enumerate(problem.blocks):
            if not block.constraints:
                continue
            image, terms, dual = self.image(k), size * problem.row_gains[k], self.duals[k]
            for penalty, rows in block.constraints:
                level = offset * problem.row_sums[k][rows] if offset else 0.0
                argument = Argument(image[rows], level, terms[rows], dual[rows], self.step(k))
                found.append(violation(penalty, argument))
        return worst(found)


class SplitProblem(Problem):
    """``penalty(x) + <linear, x>`` plus the sum of the blocks."""

    def __init__(
        self,
        penalty: BoundPenalty,
        penalty_in_g: bool,
        blocks: list[Block],
        linear: Array | None,
        geometry: BoundGeometry,
    ) -> None:
        super().__init__(penalty.layout, penalty, blocks, geometry)
        self.penalty_in_g, self.linear = penalty_in_g, linear
        self.gap_needs = None if linear is None else "an objective without a linear term"
        wholes = (block.operator.whole for block in blocks if isinstance(block.operator, Rows))
        self._shared: list[BoundOperator] = list(dict.fromkeys(wholes))
        modulars = (p.modular for p in self.penalties if isinstance(p, BoundModularPenalty))
        self.data_term = next((m for m in modulars if self.comm.any(m.centre.any())), None)

    def image(self, index: int, x: Array) -> Array:
        """The argument of one block at ``x``."""
        return self.blocks[index].operator.forward(x)

    def images(self, x: Array) -> list[Array]:
        """The arguments of all blocks, at one application of each operator that they share."""
        wholes = {whole: whole.forward(x) for whole in self._shared}
        operators = (block.operator for block in self.blocks)
        return [wholes[K.whole][K.rows] if isinstance(K, Rows) else K.forward(x) for K in operators]

    def adjoint(self, duals: list[Array]) -> Array:
        """The sum of the blocks' adjoints, each at its dual variable."""
        pairs = {whole: np.zeros(whole.data.size, whole.data.dtype) for whole in self._shared}
        for block, dual in zip(self.blocks, duals, strict=True):
            if isinstance(block.operator, Rows):
                pairs[block.operator.whole][block.operator.rows] = dual
            else:
                pairs[block.operator] = dual
        parts = (operator.adjoint(dual) for operator, dual in pairs.items())
        total = next(parts)
        for part in parts:
            total += part
        return total

    def gradient(self, duals: list[Array]) -> Array:
        """The gradient of the Lagrangian's linear part."""
        total = self.adjoint(duals)
        if self.linear is not None:
            total += self.linear
        return total

    def _state(self, x: Array) -> State:
        duals = [np.zeros(p.layout.size, p.layout.dtype) for p in self.penalties[1:]]
        return SplitState(self, x, duals, [])

    def is_outside(self, state: State) -> bool:
        assert isinstance(state, SplitState)
        blocks = ((k, block) for k, block in enumerate(self.blocks) if block.constraints)
        outside = [block.penalty.outside(state.image(k)) for k, block in blocks]
        return self.comm.any(self.penalty.outside(state.x) or any(outside))

    @cached_property
    def row_sums(self) -> list[Array]:
        """For each block, ``K @ x`` for an ``x`` of ones."""
        return self.images(np.ones(self.layout.size, self.layout.dtype))

    @cached_property
    def row_gains(self) -> list[Array]:
        """For each block with a constraint: the size of ``K @ x``, for random entries near one."""
        return self._gains(lambda K, rng: K.forward(self.layout.noise(rng)))

    @cached_property
    def column_gains(self) -> list[Array]:
        """The same for ``K.H @ y``, and a random ``y`` of length one."""
        return self._gains(
            lambda K, rng: K.adjoint(K.data.noise(rng)) / math.prod(K.data.shape) ** 0.5
        )

    def _gains(self, probe: Callable[[BoundOperator, np.random.Generator], Array]) -> list[Array]:
        rng = np.random.default_rng(0)
        return [
            np.mean([np.abs(probe(block.operator, rng)) for _ in range(_PROBES)], axis=0)
            if block.constraints
            else np.zeros(())
            for block in self.blocks
        ]

    def warnings(self, state: State) -> list[str | None]:
        assert isinstance(state, SplitState)
        empty = [
            penalty.why_empty(state.image(k)[rows])
            for k, block in enumerate(self.blocks)
            for penalty, rows in block.constraints
        ]
        return [*super().warnings(state), *empty]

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
    def typical(self) -> Array:
        """A model of the size that the terms suggest: a scaled back-projection of their centres."""
        linear = self.linear if self.penalty.is_constraint else None
        best = self.penalty.centre() if linear is None else self.penalty.lowest(linear)
        return self._back_projection(best)

    def has_typical_size(self, x: Array) -> bool:
        """Whether a start is at least half as long as `typical`, and so may be a good one."""
        return 2 * self.layout.norm(x) > self.layout.norm(self.typical)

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

    def _distance_to_go(self, x: Array) -> float:
        """How far the terms suggest that the minimiser lies from zero, or from the offset."""
        layout, metric = self.layout, self.units**2
        if not (height := offset_of(x, layout)):
            return layout.norm(self.typical, metric)
        # A blur fades at its border, so that a back-projected offset is not level.
        step = self._back_projection(np.zeros_like(x), np.full_like(x, height))
        return min(
            layout.norm(step, metric) or math.inf, layout.norm(self.typical - height, metric)
        )

    def predicted_gain(self, state: State, epsg: float, stake: float, rounding: float) -> float:
        """One more dual step gives each block a tangent. Add how far the block lies above it."""
        assert isinstance(state, SplitState)
        above, duals = state.violation.cost, []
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
        step = self._distance_to_go(state.x) ** 2 / stake if stake else 0.0
        gradient = self.gradient(duals)
        return above + linearised_gain(self, state, gradient, epsg, step, stake, rounding)

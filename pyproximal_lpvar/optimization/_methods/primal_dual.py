"""The matrix-free primal-dual method, with a self-tuning step for each block."""

from abc import abstractmethod

import numpy as np

from pyproximal_lpvar._numerics.kernels import descend, extrapolate
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.optimization._methods.averaging import Average
from pyproximal_lpvar.optimization._methods.balance import (
    Balance,
    Displacement,
    first_duals,
    first_steps,
)
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.memory import Memory
from pyproximal_lpvar.optimization._problem.row_metric import RowMetric
from pyproximal_lpvar.optimization._problem.scaling import offset_of, squared_norm
from pyproximal_lpvar.optimization._problem.split import SplitProblem, SplitState

#: Power iteration estimates a squared norm from below, by up to about this factor.
MARGIN = 1.1


def _at_offset(state: SplitState) -> SplitState:
    """The state or, if the data lie on an offset that its model lacks, the state raised to that.

    The steps would adapt to the long way there, and be orders of magnitude off for what follows.
    """
    problem, x = state.problem, state.x
    offset = offset_of(problem.typical, problem.layout)
    if not offset or problem.has_typical_size(x):
        return state
    return SplitState(problem, x + problem.layout.dtype.type(offset), state.duals, state.steps)


class SelfTuning(Method):
    """What the self-tuning primal-dual methods share."""

    self_tuning = True
    problem: SplitProblem
    _balance: Balance

    def __init__(self, problem: SplitProblem, steps: list[float] | None) -> None:
        self.problem, self.tau, self._given = problem, 0.0, steps
        self._start: SplitState | None = None
        #: All the steps of a solve that this one resumes.
        self._recalled: list[float] = []
        self._is_resumed, self._lowest = False, np.inf
        for penalty in problem.penalties:
            penalty.warm = True

    @property
    def steps(self) -> list[float]:
        """The dual step of each block, once there has been an iteration."""
        return self._balance.steps[: len(self.problem.blocks)] if hasattr(self, "_balance") else []

    def restart(self, state: SplitState, feasible: bool, ahead: Array | None = None) -> None:
        self._start, self._average = state, Average(self.problem)

    def memory(self, state: SplitState) -> Memory:
        if not hasattr(self, "_balance"):
            duals, steps = state.duals if state.has_given_duals else [], self._recalled
        else:
            # While a large weight holds the model at zero, the steps run away.
            are_sound = self.problem.layout.norm(state.x) and not self._balance.has_run_away
            duals, steps = state.duals, self._tuned() if are_sound else []
        return Memory(self.name, tuple(dual.copy() for dual in duals), tuple(steps))

    def _tuned(self) -> list[float]:
        """The steps that are worth handing on."""
        return self._balance.steps

    def recall(self, memory: Memory, state: SplitState) -> None:
        sizes = [[dual.size for dual in duals] for duals in (memory.duals, state.duals)]
        if self.problem.comm.any(sizes[0] != sizes[1]):
            return  # of another method, or of a penalty that was split in another way
        self._is_resumed = True
        if not state.has_given_duals:
            pairs = zip(self.problem.blocks, memory.duals, strict=True)
            state.duals = [block.penalty.layout.own(dual) for block, dual in pairs]
            state.has_given_duals = True
        if memory.method == self.name and not self._given:
            self._recalled = list(map(float, memory.steps))

    def step(self, state: SplitState, epsg: float) -> SplitState:
        if self._start is not None:
            is_first = not (hasattr(self, "_balance") or self._start.has_given_duals)
            self._begin(_at_offset(self._start) if is_first else self._start, epsg)
        new = self._step(state, epsg)
        self._start = self._average.better_than(new, epsg)
        return new

    @abstractmethod
    def _begin(self, state: SplitState, epsg: float) -> None:
        """Take up the iteration at this state."""

    @abstractmethod
    def _step(self, state: SplitState, epsg: float) -> SplitState:
        """One iteration."""

    def _may_shrink(self, state: SplitState, epsg: float) -> bool:
        """Where only slow swings are left, the steps may not while the cost is above its lowest.

        That is so in a resumed solve, and once the steps have collapsed. While the model swings
        past the minimiser the duals rest, so their steps would shrink, and speed it on without end.
        """
        if not (self._is_resumed or self._balance.has_run_away):
            return True
        self._lowest = min(self._lowest, cost := state.cost(epsg))
        return cost <= self._lowest

    def _first_steps(self, x: Array, epsg: float, norms: list[float]) -> list[float]:
        return first_steps(self.problem, x, epsg, [*norms, 1.0], self._given or [])


class PrimalDual(SelfTuning):
    """The over-relaxed method of Chambolle and Pock, at one application each way an iteration.

    The primal step is the longest that the dual steps allow, with each unknown in its own unit.
    """

    name = "primal-dual"

    def _begin(self, state: SplitState, epsg: float) -> None:
        problem = self.problem
        if not hasattr(self, "_balance"):
            metrics = enumerate(RowMetric.of(block, problem.units) for block in problem.blocks)
            self._row_metrics = {k: metric for k, metric in metrics if metric is not None}
            norms = [MARGIN * self._squared_norm(k) or 1.0 for k in range(len(problem.blocks))]
            steps = self._recalled or self._first_steps(state.x, epsg, norms)[:-1]
            self._balance = Balance(steps, norms, problem.layout.eps)
            self._metric = problem.units**2
            self._displacements = [Displacement(penalty.layout) for penalty in problem.penalties]
        self._x, self._duals = state.x, first_duals(state, epsg)
        self._images = [state.image(index) for index in range(len(problem.blocks))]

    def _squared_norm(self, index: int) -> float:
        if index in self._row_metrics:
            return self._row_metrics[index].squared_norm
        operator, units = self.problem.blocks[index].operator, self.problem.units
        return self.problem.once(
            f"norm of block {index}, in {np.size(units)} units",
            lambda: squared_norm(operator, units),
        )

    def _step(self, state: SplitState, epsg: float) -> SplitState:
        problem, steps = self.problem, self._balance.steps
        self._balance.count()
        factor = self._balance.relaxation
        self.tau = 1 / float(np.dot(steps, self._balance.norms))
        images = list(self._images)
        for k, metric in self._row_metrics.items():
            images[k] = metric.preconditioned(images[k])
        parts = zip(problem.blocks, self._duals, images, steps, strict=True)
        taken = [block.dual_step(y, image, mu, factor, epsg) for block, y, image, mu in parts]
        duals, gradient = [y for y, _ in taken], problem.gradient([back for _, back in taken])
        del taken, parts, images
        taus = self.tau * self._metric
        x = problem.penalty.exact_prox(
            descend(self._x, gradient, taus), problem.weight(epsg) * taus
        )
        del gradient
        images = problem.images(x)
        new = SplitState(problem, x, duals, steps, images, row_metrics=self._row_metrics)
        if self._balance.is_due:
            self._adapt(x, images, duals, self._may_shrink(new, epsg))
        self._x = extrapolate(x, self._x, factor - 1)
        for index, image in enumerate(images):
            self._images[index] = extrapolate(image, self._images[index], factor - 1)
        return new

    def _adapt(self, x: Array, images: list[Array], duals: list[Array], may_shrink: bool) -> None:
        problem, balance = self.problem, self._balance
        last = problem.layout.norm(x - self._x, self._metric)
        if last > problem.layout.eps**0.5 * problem.layout.norm(x, self._metric):
            # If a norm is too low, the move soon lies along what it has missed.
            for index, block in enumerate(problem.blocks):
                stretch = block.penalty.layout.norm(images[index] - self._images[index]) / last
                balance.norms[index] = max(balance.norms[index], MARGIN * stretch**2)
        moved = self._displacements[0](x / problem.units)
        duals = list(duals)
        for k, metric in self._row_metrics.items():
            duals[k] = metric.of_dual(duals[k])
        terms = zip(self._displacements[1:], duals, balance.norms, strict=True)
        moves = [(displacement(y), moved * norm**0.5) for displacement, y, norm in terms]
        balance.adapt(moves, may_shrink)

"""The Fourier method: primal-dual steps in a circulant metric.

A diagonal metric cannot undo the conditioning of a convolution, but a circulant one can. This is
ADMM with a split variable for every term, after Almeida and Figueiredo (2013): the model lies in
a periodic grid, samples that nobody observes have no term, and the penalty's split variable holds
the margin at zero. So the minimiser is the caller's, borders included.
"""

import copy
import math

import numpy as np

from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics import dual_steps
from pyproximal_lpvar._numerics.blocks import blockwise
from pyproximal_lpvar._numerics.filters import Grid
from pyproximal_lpvar._numerics.kernels import times
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._methods import precision
from pyproximal_lpvar.optimization._methods.balance import (
    COARSE_ITERATIONS,
    RELAXATION,
    Balance,
    Displacement,
    first_duals,
    steps_in_basis,
)
from pyproximal_lpvar.optimization._methods.grid_operators import GridOperator
from pyproximal_lpvar.optimization._methods.primal_dual import MARGIN, SelfTuning
from pyproximal_lpvar.optimization._problem.split import SplitProblem, SplitState

#: The step of a penalty that is zero, relative to those of the blocks.
_RIDGE = 1e-7
#: A move of the model below this times its rounding is noise, which would lead the steps astray.
_NOISE = 10


class Fourier(SelfTuning):
    """Dual steps for all terms, then one FFT solve of ``sum_k mu_k K_k.H K_k`` for the model.

    The iterate that it reports is the penalty's split variable, which is feasible and has exact
    zeros. A blur with an L1 penalty takes four real FFTs an iteration.
    """

    name, gives_cost = "fourier", False
    _force: Array

    def __init__(
        self,
        problem: SplitProblem,
        grid: Grid,
        operators: list[GridOperator],
        basis: BoundOperator | None,
        steps: list[float] | None,
    ) -> None:
        super().__init__(problem, steps)
        self._grid, self._basis, penalty = grid, basis, problem.penalty
        # Other solves may share the operators, and this one may raise their bounds.
        self._operators = list(map(copy.copy, operators))
        #: Whether the penalty's split variable is just the model, and its dual zero.
        self._is_free = (
            isinstance(penalty, BoundL1) and penalty.vanishes and not self._grid.is_padded
        )
        self._linear = None if problem.linear is None else self._to_grid(problem.linear)
        #: For each term: of its dual, its split variable and its argument.
        self._displacements = [
            [Displacement(term.layout, is_sampled) for is_sampled in (True, True, not is_estimated)]
            for term, is_estimated in zip(
                (*problem.penalties[1:], penalty),
                (*(operator.is_estimated for operator in operators), False),
                strict=True,
            )
        ]
        #: The grid and the operators to return to, during a first phase in single precision.
        self._double: tuple[Grid, list[GridOperator]] | None = None
        #: Whether that phase may still begin, and whether it took the last step.
        self._may_be_single, self._was_single = basis is None, False
        #: The model's spectrum when the steps last adapted.
        self._earlier: Array | None = None

    def _to_grid(self, x: Array) -> Array:
        return self._grid.embed(x if self._basis is None else self._basis.forward(x))

    def _begin(self, state: SplitState, epsg: float) -> None:
        self._to_double()
        grid, is_first = self._grid, not hasattr(self, "_balance")
        if is_first:
            self._balance = self._first_balance(state.x, epsg)
            self._invert_metric()
        self._x, self._duals = self._to_grid(state.x), first_duals(state, epsg)
        self._spectrum = grid.transform(self._x)
        #: For the blocks' arguments. New arrays would cost a page fault for every 4 kB, each time.
        self._room = np.empty(max(op.room_size for op in self._operators), grid.dtype)
        #: The penalty's dual over its step.
        self._scaled, self._force = np.zeros_like(self._x), np.empty_like(self._x)
        if not self._is_free and any(y.any() for y in self._duals):
            # The subgradient nearest to the one that would balance the other duals.
            total = np.zeros_like(self._x) if self._linear is None else self._linear.copy()
            spectra: list[Array] = []
            for operator, y in zip(self._operators, self._duals, strict=True):
                operator.add_adjoint(y, total, spectra)
            total += sum(grid.inverse(spectrum) for spectrum in spectra)
            point = self._x - total / self._balance.steps[-1]
            self._prox(grid.crop(point), point, epsg)
            self._scaled = point - self._force
        self._penalty_step(epsg)
        # A start that comes with its duals goes on with a solve, and may be near the end.
        if is_first and self._may_be_single and not state.has_given_duals:
            self._to_single()

    def _first_balance(self, x: Array, epsg: float) -> Balance:
        problem = self.problem
        norms = [float(np.max(operator.symbol)) or 1.0 for operator in self._operators]
        steps, wait = list(self._recalled) or self._first_steps(x, epsg, norms), 0
        if self._recalled and not (steps[-1] or self._is_free):
            steps[-1] = self._first_steps(x, epsg, norms)[-1]
        if self._basis is not None and not (self._given or self._recalled):
            steps = steps_in_basis(problem, epsg, steps[0], norms[0]) or steps
            wait = COARSE_ITERATIONS
        return Balance(steps, [*norms, 1.0], problem.layout.eps, wait)

    def _tuned(self) -> list[float]:
        *steps, last = self._balance.steps
        return [*steps, 0.0 if self._is_free else last]  # the ridge is no step for a penalty

    def use_full_precision(self) -> bool:
        self._may_be_single = False
        self._to_double()
        return self._was_single

    def _to_single(self) -> None:
        problem = self.problem
        if single := precision.in_single(problem, self._grid, self._operators):
            sizes = (float(np.abs(x).max()) for x in (problem.typical, self._x))
            if precision.is_in_range(*sizes, *self._balance.steps, *self._balance.norms):
                self._double = self._grid, self._operators
                self._convert(*single)

    def _to_double(self) -> None:
        if self._double is not None:
            self._convert(*self._double)
            self._double = None

    def _convert(self, grid: Grid, operators: list[GridOperator]) -> None:
        self._grid, self._operators = grid, operators
        self._x, self._scaled, self._force, *self._duals = (
            a.astype(grid.dtype) for a in (self._x, self._scaled, self._force, *self._duals)
        )
        self._spectrum, self._room = grid.transform(self._x), np.empty_like(self._room, grid.dtype)
        self._invert_metric()

    def _invert_metric(self) -> None:
        *steps, last = self._balance.steps
        if self._is_free:  # it only keeps the metric invertible
            last = self._balance.steps[-1] = _RIDGE * float(np.dot(steps, self._balance.norms[:-1]))
        metric = sum((mu * op.symbol for mu, op in zip(steps, self._operators, strict=True)), last)
        self._inverse, self.tau = -RELAXATION / metric, 1 / last

    def _step(self, state: SplitState, epsg: float) -> SplitState:
        grid, steps, force, duals = self._grid, self._balance.steps, self._force, []
        spectra: list[Array] = []
        factor = self._balance.relaxation
        lengths, moves = self._lengths() if self._balance.is_due else [], []
        for k, (block, operator) in enumerate(
            zip(self.problem.blocks, self._operators, strict=True)
        ):
            # The last dual makes room. If the step is interrupted, the relaxed one stands for it.
            state.duals[k] = self._duals[k]
            image = operator.forward(self._x, self._spectrum, self._room)
            y, reflected = block.dual_step(self._duals[k], image, steps[k], factor, epsg)
            duals.append(y)
            if lengths:
                # A step also holds back the samples that its term does not observe.
                dual, split, observed = self._displacements[k]
                seen = observed(image)
                if operator.is_estimated and seen > lengths[k] > self._rounding(image, k):
                    # A bound that is too low soon makes the model move along what it has missed.
                    operator.symbol = operator.symbol * MARGIN * (seen / lengths[k]) ** 2
                    self._balance.norms[k] = float(np.max(operator.symbol))
                hidden = max(lengths[k] ** 2 - seen**2, 0.0) ** 0.5
                moves.append(
                    (dual(y), math.hypot(split.of_split(image, y, reflected, steps[k]), hidden))
                )
            del image
            operator.add_adjoint(reflected, force, spectra)
            del reflected
        move = grid.transform(force)
        while spectra:
            move += spectra.pop()
        move *= self._inverse
        self._spectrum += times(move, factor / RELAXATION)
        np.copyto(move, self._spectrum)
        self._x = grid.inverse(move)
        del move, force
        if moves:
            self._adapt(moves, state.x, self._may_shrink(state, epsg))
        x = self._penalty_step(epsg)
        self._was_single = self._double is not None
        if self._was_single:
            x = self._widened(x)
            if moves and not self._is_coarse(state.x, x):
                self._to_double()
        return SplitState(self.problem, x, duals, steps[:-1])

    def _widened(self, x: Array) -> Array:
        """A model in double precision, within the bounds that rounding may have crossed."""
        penalty = self.problem.penalty
        if isinstance(penalty, BoundL1) and penalty.bounded:
            return np.clip(x, penalty.lower, penalty.upper, dtype=np.float64)
        return x.astype(np.float64)

    def _is_coarse(self, old: Array, new: Array) -> bool:
        layout, balance = self.problem.layout, self._balance
        is_coarse = precision.is_coarse(
            layout.norm(new - old), layout.norm(new), balance.iterations
        )
        return is_coarse and precision.is_in_range(*balance.steps)

    def _rounding(self, image: Array, index: int) -> float:
        layout = self.problem.blocks[index].penalty.layout
        return layout.eps**0.5 * layout.norm(image)

    def _prox(self, v: Array, model: Array, epsg: float) -> Array:
        """The penalty's prox at ``v``. It is also written to `_force`, on the grid.

        A margin that a filter reads is held at zero. Any other is free, and stays the ``model``'s.
        """
        grid, basis, problem = self._grid, self._basis, self.problem
        x = v if basis is None else basis.adjoint(v)
        if not self._is_free:
            x = problem.penalty.exact_prox(x, problem.weight(epsg) / self._balance.steps[-1])
        self._force[grid.inside] = (x if basis is None else basis.forward(x)).reshape(grid.dims)
        for part in grid.margin:
            self._force[part] = 0 if grid.is_padded else model[part]
        return x

    def _penalty_step(self, epsg: float) -> Array:
        """Begin the next iteration with the penalty, and return its split variable ``x``.

        ``x = prox(model + scaled)``, and then ``scaled += factor * (model - x)``.
        """
        self._balance.count()
        model, scaled, inside = self._x, self._scaled, self._grid.inside
        x = self._prox((model[inside] + scaled[inside]).reshape(-1), model, epsg)
        arrays = self._force.reshape(-1), scaled.reshape(-1), model.reshape(-1)
        blockwise(dual_steps.split, *arrays, self._balance.steps[-1], self._balance.relaxation)
        if self._linear is not None:
            self._force += self._linear
        return x

    def _lengths(self) -> list[float]:
        """For each block, how far the model has moved since the last call, in its symbol."""
        earlier, self._earlier = self._earlier, self._spectrum.copy()
        power = self._grid.power(self._spectrum - earlier) if earlier is not None else 0.0
        return [float(np.sum(power * operator.symbol)) ** 0.5 for operator in self._operators]

    def _adapt(self, moves: list[tuple[float, float]], x: Array, may_shrink: bool) -> None:
        step, (dual, primal, _) = self._balance.steps[-1], self._displacements[-1]
        own, layout = (dual(step * self._scaled.reshape(-1)), primal(x)), self.problem.layout
        # Under a constraint, a dual may have far to go while the model stands still.
        if self.problem.is_constrained or not 0 < own[1] < _NOISE * layout.eps * layout.norm(x):
            self._balance.adapt([*moves, own], may_shrink)
        self._invert_metric()
        self._scaled *= step / self._balance.steps[-1]

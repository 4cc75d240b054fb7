"""The primal-dual method in a Fourier metric.

A diagonal metric cannot undo the conditioning of a convolution, but a circulant one can. This is
ADMM with a split variable for every term, after Almeida and Figueiredo (2013): the model lies in
a periodic grid, samples that nobody observes have no term, and the penalty's split variable holds
the margin at zero. So the minimiser is the caller's, borders included.
"""

import numpy as np

from pyproximal_lpvar._numerics.kernels import descend, relax
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._methods.balance import (
    RELAXATION,
    Balance,
    Odometer,
    first_duals,
)
from pyproximal_lpvar.optimization._methods.circulant import Circulant
from pyproximal_lpvar.optimization._methods.primal_dual import SelfTuning
from pyproximal_lpvar.optimization._problem.split import SplitProblem, SplitState


class Fourier(SelfTuning):
    """Dual steps for all terms, then one FFT solve of ``sum_k mu_k K_k.H K_k`` for the model.

    The iterate that it reports is the penalty's split variable, which is feasible and has exact
    zeros. A blur with an L1 penalty takes four real FFTs an iteration.
    """

    name, gives_cost = "fourier", False

    def __init__(
        self, problem: SplitProblem, circulant: Circulant, steps: list[float] | None
    ) -> None:
        super().__init__(problem, steps)
        self._grid, self._operators = circulant.on_grid()
        self._basis, penalty = circulant.basis, problem.penalty
        #: Whether the penalty's split variable is just the model, and its dual zero.
        self._is_free = (
            isinstance(penalty, BoundL1) and penalty.vanishes and not self._grid.is_padded
        )
        self._tilt = None if problem.tilt is None else self._to_grid(problem.tilt)
        layouts = [penalty.layout for penalty in (*problem.penalties[1:], penalty)]
        self._odometers = [(Odometer(layout), Odometer(layout)) for layout in layouts]

    def _to_grid(self, x: Array) -> Array:
        return self._grid.embed(x if self._basis is None else self._basis.forward(x))

    def _begin(self, state: SplitState, epsg: float) -> None:
        grid = self._grid
        if not hasattr(self, "_balance"):
            norms = [float(np.max(operator.symbol)) or 1.0 for operator in self._operators]
            steps = self._first_steps(state.x, epsg, norms)
            self._balance = Balance(steps, [*norms, 1.0])
            self._invert_metric()
        self._x, self._duals = self._to_grid(state.x), first_duals(state, epsg)
        self._spectrum = grid.transform(self._x)
        #: The penalty's dual over its step, and the reflection that the next move takes.
        self._scaled = np.zeros_like(self._x)
        if not self._is_free and any(y.any() for y in self._duals):
            total = np.zeros_like(self._x) if self._tilt is None else self._tilt.copy()
            spectra: list[Array] = []
            for operator, y in zip(self._operators, self._duals, strict=True):
                operator.add_adjoint(y, total, spectra)
            total += sum(grid.inverse(spectrum) for spectrum in spectra)
            self._scaled = total / -self._balance.steps[-1]
            if not grid.is_padded:
                self._scaled = grid.embed(grid.crop(self._scaled))
        self._penalty_step(epsg, False)
        self._start = None

    def _invert_metric(self) -> None:
        *steps, last = self._balance.steps
        if self._is_free:  # it only keeps the metric invertible
            last = 1e-7 * float(np.dot(steps, self._balance.norms[:-1]))
            self._balance.steps[-1] = last
        metric = sum((mu * op.symbol for mu, op in zip(steps, self._operators, strict=True)), last)
        self._inverse, self.tau = -RELAXATION / metric, 1 / last

    def step(self, state: SplitState, epsg: float) -> SplitState:
        if self._start is not None:
            self._begin(self._start, epsg)
        grid, balance, steps = self._grid, self._balance, self._balance.steps
        due, total, duals, moves = balance.is_due(), self._force, [], []
        spectra: list[Array] = []
        for index, (block, operator) in enumerate(
            zip(self.problem.blocks, self._operators, strict=True)
        ):
            v = descend(
                self._duals[index], operator.forward(self._x, self._spectrum), -steps[index]
            )
            duals.append(y := block.proxdual(v, steps[index], epsg))
            if due:
                dual, primal = self._odometers[index]
                moves.append((dual(y), primal((v - y) / steps[index])))
            del v
            operator.add_adjoint(relax(self._duals[index], y, RELAXATION), total, spectra)
        move = grid.transform(total)
        while spectra:
            move += spectra.pop()
        move *= self._inverse
        self._spectrum += move
        np.copyto(move, self._spectrum)
        self._x = grid.inverse(move)
        del move, total
        x = self._penalty_step(epsg, due, moves)
        return SplitState(self.problem, x, duals, steps[:-1])

    def _penalty_step(self, epsg: float, due: bool, moves: list | None = None) -> Array:
        """The penalty's split variable. Its force on the model is kept for the next step."""
        grid, problem, step = self._grid, self.problem, self._balance.steps[-1]
        moves = moves or []
        if self._is_free:
            x, self._force = grid.crop(self._x), np.zeros_like(self._x)
            x = x if self._basis is None else self._basis.adjoint(x)
        else:
            v = self._x + self._scaled
            inside = grid.crop(v) if self._basis is None else self._basis.adjoint(grid.crop(v))
            x = problem.penalty.exact_prox(inside, problem.weight(epsg) / step)
            x = x.copy() if x is inside else x
            v[grid.inside] -= (x if self._basis is None else self._basis.forward(x)).reshape(
                grid.dims
            )
            if not grid.is_padded and grid.shape != grid.dims:
                v = grid.embed(grid.crop(v))
            if due:
                dual, primal = self._odometers[-1]
                moves.append((dual(step * v.reshape(-1)), primal(x)))
            self._force = relax(self._scaled.reshape(-1), v.reshape(-1), RELAXATION).reshape(
                v.shape
            )
            self._force *= step
        if self._tilt is not None:
            self._force += self._tilt
        if due:
            self._balance.adapt(moves)
            self._invert_metric()
            self._scaled *= step / self._balance.steps[-1]
        return x

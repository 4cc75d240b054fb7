"""The primal-dual method in a Fourier metric.

A diagonal metric cannot undo the conditioning of a convolution, but a circulant one can. This is
ADMM with a split variable for every term, after Almeida and Figueiredo (2013): the model lies in
a periodic grid, samples that nobody observes have no term, and the penalty's split variable holds
the margin at zero. So the minimiser is the caller's, borders included.
"""

import math

import numpy as np

from pyproximal_lpvar._numerics.kernels import descend, relax, times
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._methods.balance import (
    RELAXATION,
    Balance,
    Displacement,
    first_duals,
)
from pyproximal_lpvar.optimization._methods.circulant import Circulant
from pyproximal_lpvar.optimization._methods.primal_dual import SelfTuning
from pyproximal_lpvar.optimization._problem.split import SplitProblem, SplitState

#: The step of a penalty that is zero, relative to those of the blocks.
_RIDGE = 1e-7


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
        #: For each term: of its dual, its split variable and its argument.
        self._displacements = [
            [Displacement(term.layout) for _ in range(3)]
            for term in (*problem.penalties[1:], penalty)
        ]
        #: The model's spectrum when the steps last adapted.
        self._earlier: Array | None = None

    def _to_grid(self, x: Array) -> Array:
        return self._grid.embed(x if self._basis is None else self._basis.forward(x))

    def _begin(self, state: SplitState, epsg: float) -> None:
        grid = self._grid
        if not hasattr(self, "_balance"):
            norms = [float(np.max(operator.symbol)) or 1.0 for operator in self._operators]
            self._balance = Balance(self._first_steps(state.x, epsg, norms), [*norms, 1.0])
            self._invert_metric()
        self._x, self._duals = self._to_grid(state.x), first_duals(state, epsg)
        self._spectrum = grid.transform(self._x)
        #: The penalty's dual over its step.
        self._scaled = np.zeros_like(self._x)
        if not self._is_free and any(y.any() for y in self._duals):
            # The subgradient nearest to the one that would balance the other duals.
            total = np.zeros_like(self._x) if self._tilt is None else self._tilt.copy()
            spectra: list[Array] = []
            for operator, y in zip(self._operators, self._duals, strict=True):
                operator.add_adjoint(y, total, spectra)
            total += sum(grid.inverse(spectrum) for spectrum in spectra)
            self._scaled = self._split(self._x - total / self._balance.steps[-1], epsg)[1]
        self._penalty_step(epsg)

    def _invert_metric(self) -> None:
        *steps, last = self._balance.steps
        if self._is_free:  # it only keeps the metric invertible
            last = self._balance.steps[-1] = _RIDGE * float(np.dot(steps, self._balance.norms[:-1]))
        metric = sum((mu * op.symbol for mu, op in zip(steps, self._operators, strict=True)), last)
        self._inverse, self.tau = -RELAXATION / metric, 1 / last

    def _step(self, state: SplitState, epsg: float) -> SplitState:
        grid, steps, force, duals = self._grid, self._balance.steps, self._force, []
        spectra: list[Array] = []
        lengths, moves = self._lengths() if self._balance.is_due else [], []
        for k, (block, operator) in enumerate(
            zip(self.problem.blocks, self._operators, strict=True)
        ):
            image = operator.forward(self._x, self._spectrum)
            v = descend(self._duals[k], image, -steps[k])
            duals.append(y := block.proxdual(v, steps[k], epsg))
            if lengths:
                # A step also holds back the samples that its term does not observe.
                dual, split, observed = self._displacements[k]
                hidden = max(lengths[k] ** 2 - observed(image) ** 2, 0.0) ** 0.5
                moves.append((dual(y), math.hypot(split((v - y) / steps[k]), hidden)))
            del v, image
            operator.add_adjoint(relax(self._duals[k], y, self._balance.relaxation), force, spectra)
        move = grid.transform(force)
        while spectra:
            move += spectra.pop()
        move *= self._inverse
        self._spectrum += times(move, self._balance.relaxation / RELAXATION)
        np.copyto(move, self._spectrum)
        self._x = grid.inverse(move)
        del move, force
        if moves:
            self._adapt(moves, state.x)
        return SplitState(self.problem, self._penalty_step(epsg), duals, steps[:-1])

    def _split(self, v: Array, epsg: float) -> tuple[Array, Array]:
        """The penalty's prox at ``v``, which it overwrites, and what that leaves of ``v``."""
        grid, problem, basis = self._grid, self.problem, self._basis
        inside = grid.crop(v) if basis is None else basis.adjoint(grid.crop(v))
        x = problem.penalty.exact_prox(inside, problem.weight(epsg) / self._balance.steps[-1])
        x = x.copy() if x is inside else x
        v[grid.inside] -= (x if basis is None else basis.forward(x)).reshape(grid.dims)
        if not grid.is_padded and grid.shape != grid.dims:
            v = grid.embed(grid.crop(v))  # a margin that nothing reads is free
        return x, v

    def _penalty_step(self, epsg: float) -> Array:
        """Begin the next iteration with the penalty, and return its split variable."""
        self._balance.count()
        if self._is_free:
            x, self._force = self._grid.crop(self._x), np.zeros_like(self._x)
            x = x if self._basis is None else self._basis.adjoint(x)
        else:
            x, scaled = self._split(self._x + self._scaled, epsg)
            reflected = relax(
                self._scaled.reshape(-1), scaled.reshape(-1), self._balance.relaxation
            )
            self._force = times(reflected, self._balance.steps[-1]).reshape(scaled.shape)
        if self._tilt is not None:
            self._force += self._tilt
        return x

    def _lengths(self) -> list[float]:
        """For each block, how far the model has moved since the last call, in its symbol."""
        earlier, self._earlier = self._earlier, self._spectrum.copy()
        power = self._grid.power(self._spectrum - earlier) if earlier is not None else 0.0
        return [float(np.sum(power * operator.symbol)) ** 0.5 for operator in self._operators]

    def _adapt(self, moves: list[tuple[float, float]], x: Array) -> None:
        step, (dual, primal, _) = self._balance.steps[-1], self._displacements[-1]
        self._balance.adapt([*moves, (dual(step * self._scaled.reshape(-1)), primal(x))])
        self._invert_metric()
        self._scaled *= step / self._balance.steps[-1]

"""The primal-dual method at the caller's steps, as stock ``PrimalDual`` runs it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyproximal_lpvar._numerics.kernels import descend, extrapolate
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.problem import State
from pyproximal_lpvar.optimization._problem.split import SplitProblem, SplitState

#: Beyond this value of ``tau * mu * |A|**2`` the iteration fails even on a bilinear problem.
_STABLE = 4 / 3


class ChambollePock(Method):
    """A dual step at the extrapolated model, and Algorithm 2's step for the primal one."""

    name, detail, fixed_step = "chambolle-pock", "fixed steps", True
    gives_cost = False
    problem: SplitProblem

    def __init__(
        self, problem: SplitProblem, taus: Map, mus: Map, theta: float, dual_first: bool
    ) -> None:
        self.problem, self._theta, self._dual_first = problem, theta, dual_first
        self._schedules, self._count = (taus, mus), 0
        self._take_steps()

    def _take_steps(self) -> None:
        self.tau, mu = (
            float(s[self._count] if isinstance(s, np.ndarray) else s) for s in self._schedules
        )
        self.steps = [mu]

    def restart(self, state: SplitState, feasible: bool, ahead: Array | None = None) -> None:
        self._image = state.image(0)
        #: The extrapolated model, which a step needs only as its image.
        self._ahead: Callable[[], Array] = partial(np.asarray, state.x if ahead is None else ahead)
        self._ahead_image = self._image if ahead is None else self.problem.image(0, ahead)
        self._x = state.x

    def ahead(self, state: State) -> Array:
        return self._ahead()

    def step(self, state: SplitState, epsg: float) -> SplitState:
        problem, y = self.problem, state.duals[0]
        self._take_steps()
        if self._dual_first:
            y = self._dual_step(y, self._ahead_image)
        x, xstar = self._primal_step(state, problem.gradient([y]))
        image = problem.image(0, x)
        ahead_image = extrapolate(image, self._image, self._theta)
        if not self._dual_first:
            y = self._dual_step(y, ahead_image)
        self._x, self._image, self._ahead_image = x, image, ahead_image
        self._ahead, self._count = partial(extrapolate, x, state.x, self._theta), self._count + 1
        return SplitState(problem, x, [y], self.steps, [image], xstar)

    def _dual_step(self, y: Array, image: Array) -> Array:
        return self.problem.blocks[0].penalty.proxdual(
            descend(y, image, -self.steps[0]), self.steps[0]
        )

    def _primal_step(self, state: SplitState, gradient: Array) -> tuple[Array, Array | None]:
        penalty, geometry = self.problem.penalty, self.problem.geometry
        if geometry.euclidean:
            step = self.tau * geometry.scale**2
            return penalty.prox(descend(state.x, gradient, step), step), None
        xstar = geometry.gradient(state.x) if state.xstar is None else state.xstar
        return penalty.bregman_step(descend(xstar, gradient, self.tau), self.tau, geometry)

    def warning(self) -> str | None:
        """The last move bounds the operator's norm from below, in the geometry's own lengths."""
        problem, geometry = self.problem, self.problem.geometry
        moved = problem.comm.total(problem.share * geometry.distance(self._ahead(), self._x))[0]
        stretch = problem.blocks[0].penalty.layout.norm(self._ahead_image - self._image) ** 2
        if not self.tau * self.steps[0] * stretch > _STABLE * 2 * moved > 0:
            return None
        return (
            "tau * mu is too large for the norm of A, so the iteration does not converge; "
            "lower them, or omit both to have them chosen for you"
        )

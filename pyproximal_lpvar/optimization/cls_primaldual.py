"""The primal-dual solver as a class, for stepping by hand and for asking how a solve went."""

from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.typing import Array, Input, Map
from pyproximal_lpvar.optimization._loop import arguments
from pyproximal_lpvar.optimization._loop.checkpoint import operators_of, take_over
from pyproximal_lpvar.optimization._loop.solver import Loop
from pyproximal_lpvar.optimization._methods import choice
from pyproximal_lpvar.optimization._methods.chambolle_pock import ChambollePock
from pyproximal_lpvar.optimization._methods.primal_dual import SelfTuning
from pyproximal_lpvar.optimization._problem.binding import bind_split
from pyproximal_lpvar.optimization._problem.problem import checked_start
from pyproximal_lpvar.optimization._problem.split import SplitState

__all__ = ["BregmanPrimalDual"]


class BregmanPrimalDual(Loop):
    """The primal-dual solver as a class. See :func:`pyproximal_lpvar.BregmanPrimalDual`.

    Its parameters and attributes are those of
    :class:`~pyproximal_lpvar.optimization.cls_primal.BregmanProximalGradient`. As in PyProximal,
    its iterates are the model ``x``, the extrapolated model ``xhat`` and the dual variable ``y``.
    """

    _state: SplitState
    _method: ChambollePock | SelfTuning

    def setup(
        self,
        proxf: Any,
        proxg: Any,
        A: Any,
        x0: Input,
        tau: Input = None,
        mu: Input = None,
        y0: Input = None,
        z: Input = None,
        theta: float = 1.0,
        gfirst: bool = True,
        niter: int | None = None,
        tol: float | None = None,
        callbacky: bool = False,
        show: bool = False,
        *,
        p: Input = 2.0,
        rtol: float | None = None,
        xtol: float | None = None,
        gaptol: float | None = None,
        method: str = "auto",
        mu0: Input = None,
        resume: Any = None,
    ) -> tuple[Input, Input, Input]:
        """Check the problem, and return the ``x``, ``xhat`` and ``y`` for the first :meth:`step`.

        The arguments are those of the function of the same name. ``niter`` may wait until
        :meth:`run`. To go on with a solve at another weight, pass its result as ``x0`` and its
        ``checkpoint`` as ``resume``.
        """
        automatic = tau is None and mu is None
        with ranks.Communicator.of(x0).together():
            if (tau is None) != (mu is None) or (mu0 is not None and not automatic):
                raise ValueError("pass both tau and mu, or neither; mu0 goes only with neither")
            given = {} if automatic else {"tau": tau, "mu": mu}
            self._steps = {k: arguments.schedule(v, k, checks.positive) for k, v in given.items()}
            theta = checks.number(theta, "theta", checks.non_negative)
            limits = arguments.tolerances(tol=tol, rtol=rtol, xtol=xtol, gaptol=gaptol)
            choice.check_name(method, ("fourier", "primal-dual"), automatic)
        self._has_steps = not automatic
        self.proxf, self.proxg, self.A, self.z = proxf, proxg, A, z
        self.theta, self.gfirst, self.tol, self.callbacky = theta, gfirst, tol, callbacky
        layout, x = checked_start(x0)
        problem = bind_split(proxf, proxg, A, layout, x, z, p, exact=automatic)
        origin = take_over(resume, problem, operators_of(A, proxf, proxg))
        parts = [block.penalty.layout for block in problem.blocks if block.in_g]
        self._ends = np.cumsum([part.size for part in parts])
        self._dual_layout = _joined(parts, problem.layout)
        self._y0 = None if y0 is None else self._dual_layout.take(y0, "y0")
        if automatic:
            chosen: Any = choice.for_split(problem, method, _first_steps(mu0, len(problem.blocks)))
        else:
            chosen = ChambollePock(problem, self._steps["tau"], self._steps["mu"], theta, gfirst)
        self._begin(chosen, origin, resume, x, niter, limits, show)
        return self._iterates()

    def step(
        self, x: Input, xhat: Input = None, y: Input = None, show: bool = False
    ) -> tuple[Input, Input, Input]:
        """Take one step. Hand back what the last call returned, changed or not."""
        self._resume(x, xhat, y)
        self._single_step(show)
        return self._iterates()

    def run(
        self,
        x: Input,
        xhat: Input = None,
        y: Input = None,
        niter: int | None = None,
        show: bool | None = None,
        itershow: tuple[int, int, int] = (10, 10, 10),
    ) -> tuple[Input, Input, Input]:
        """Step until a stopping rule holds, or until ``niter`` iterations are done in all."""
        self._resume(x, xhat, y)
        self._loop(niter, show, itershow)
        return self._iterates()

    def solve(
        self,
        proxf: Any,
        proxg: Any,
        A: Any,
        x0: Input,
        tau: Input = None,
        mu: Input = None,
        y0: Input = None,
        z: Input = None,
        theta: float = 1.0,
        gfirst: bool = True,
        niter: int | None = None,
        tol: float | None = None,
        callbacky: bool = False,
        show: bool | None = None,
        itershow: tuple[int, int, int] = (10, 10, 10),
        **ours: Any,
    ) -> tuple[Input, Input, Input, int, Array]:
        """Set up, run and finalize. Returns the iterates, the iteration count and the costs.

        The keywords ``p``, ``rtol``, ``xtol``, ``gaptol``, ``method``, ``mu0`` and ``resume`` go
        to :meth:`setup`.
        """
        # The start goes by keyword, which is where callbacks look for it.
        stock = dict(tau=tau, mu=mu, y0=y0, z=z, theta=theta, gfirst=gfirst, niter=niter, tol=tol)
        stock.update(callbacky=callbacky, show=bool(show))
        start = list(self.setup(proxf=proxf, proxg=proxg, A=A, x0=x0, **stock, **ours))
        return self._complete(start, show, itershow)

    @property
    def tau(self) -> float:
        """The current primal step. In the Fourier method, that of ``proxf``."""
        return float(self._method.tau)

    @property
    def mu(self) -> Array:
        """The current dual step of each block. It serves as ``mu0`` of a similar solve."""
        return np.array(self._method.steps)

    def _schedules(self) -> dict[str, Map]:
        return self._steps

    def _dual(self) -> Array:
        parts = self._state.duals[: len(self._ends)]
        return np.concatenate(parts, dtype=self._dual_layout.dtype)

    def _iterates(self) -> tuple[Input, Input, Input]:
        xhat = self._problem.layout.wrap(self._method.ahead(self._state).copy())
        return self.x, xhat, self._dual_layout.wrap(self._dual())

    def _call_back(self) -> None:
        dual = [self._dual_layout.wrap(self._dual())] if self.callbacky else []
        self.callback(self.x, *dual)

    def _enter(self, x: Array, name: str, ahead: Array | None = None) -> None:
        super()._enter(x, name, ahead)
        if self._y0 is not None:
            for index, part in enumerate(np.split(self._y0, self._ends[:-1])):
                self._state.duals[index] = self._problem.blocks[index].penalty.layout.cast(part)
            self._state.has_given_duals = name == "x0"
        self._y0 = None

    def _resume(self, x: Input, xhat: Input, y: Input) -> None:
        """Take over whatever the caller has changed."""
        self._require_setup()
        layout, ahead = self._problem.layout, self._method.ahead(self._state)
        dual = self._state.x if y is None else self._dual()
        if any(self._changes((x, self._state.x), (xhat, ahead), (y, dual))):
            self._y0 = self._dual() if y is None else self._dual_layout.take(y, "y")
            self._enter(
                layout.take(x, "x"), "x", None if xhat is None else layout.take(xhat, "xhat")
            )


def _joined(parts: list[Layout], model: Layout) -> Layout:
    """The layout of the caller's dual variable, which is flat as stock's is."""
    if model.distributed or model.columns > 1:
        return parts[0]
    shape = (sum(part.size for part in parts),)
    return Layout("the dual variable", shape, np.result_type(*(p.dtype for p in parts)), shape)


def _first_steps(mu0: Input, count: int) -> list[float] | None:
    if mu0 is None:
        return None
    steps = np.ravel(checks.positive(mu0, "mu0")).tolist()
    if len(steps) != count:
        raise ValueError(f"mu0 has {len(steps)} steps, but the problem has {count} blocks")
    return steps

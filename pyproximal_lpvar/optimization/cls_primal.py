"""The solvers as classes, for stepping by hand and for asking how a solve went."""

from typing import Any, ClassVar

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar.optimization._loop import arguments
from pyproximal_lpvar.optimization._loop.checkpoint import operators_of, take_over
from pyproximal_lpvar.optimization._loop.solver import Loop
from pyproximal_lpvar.optimization._methods import choice
from pyproximal_lpvar.optimization._methods.forward_backward import checked_options, step_map
from pyproximal_lpvar.optimization._problem.binding import bind_composite
from pyproximal_lpvar.optimization._problem.problem import checked_start

__all__ = ["BregmanProximalGradient", "ModularProximalGradient"]


class _ProximalGradient(Loop):
    """The arguments and the iterates of PyProximal's ``ProximalGradient``, on our loop."""

    _algorithm: ClassVar[int]

    def setup(
        self,
        proxf: Any,
        proxg: Any,
        x0: Input,
        epsg: Input = 1.0,
        tau: Input = None,
        backtracking: bool = False,
        beta: float = 0.5,
        eta: float = 1.0,
        acceleration: str | None = "auto",
        niterback: int = 100,
        niter: int | None = None,
        tol: float | None = None,
        show: bool = False,
        *,
        p: Input = 2.0,
        rtol: float | None = None,
        xtol: float | None = None,
        gaptol: float | None = None,
        guard: bool | None = None,
        method: str = "auto",
        resume: Any = None,
    ) -> tuple[Input, Input]:
        """Check the problem, and return the ``x`` and ``y`` for the first :meth:`step`.

        The arguments are those of the function of the same name. ``niter`` may wait until
        :meth:`run`. To go on with a solve at another weight, pass its result as ``x0`` and its
        :attr:`checkpoint` as ``resume``.
        """
        if guard is not None and self._algorithm != 1:
            raise TypeError("guard belongs to ModularProximalGradient; leave it out")
        with ranks.Communicator.of(x0).together():
            self.epsg = arguments.schedule(epsg, "epsg", checks.non_negative)
            limits = arguments.tolerances(tol=tol, rtol=rtol, xtol=xtol, gaptol=gaptol)
            options = checked_options(tau, backtracking, beta, eta, acceleration, niterback)
            automatic = tau is None and acceleration == "auto" and options.eta == 1
            choice.check_name(method, ("accelerated", "fourier", "primal-dual"), automatic)
        options.guard = guard is None or bool(guard)
        self.proxf, self.proxg, self.tol = proxf, proxg, tol
        self._has_steps = not automatic
        self._momentum = options.acceleration is not None
        layout, x = checked_start(x0)
        one_epsg = not isinstance(self.epsg, np.ndarray)
        may_split = one_epsg and method != "accelerated"
        problem = bind_composite(proxf, proxg, layout, x, p, automatic, may_split)
        origin = take_over(resume, problem, operators_of(None, proxf, proxg))
        chosen = choice.for_composite(
            problem, proxg, options, automatic, method, self._algorithm, one_epsg
        )
        self._begin(chosen, origin, resume, x, niter, limits, show)
        return self._iterates()

    def step(self, x: Input, y: Input = None, show: bool = False) -> tuple[Input, Input]:
        """Take one step, and return the new ``x`` and ``y``.

        Hand back what the last call returned. If you change ``x``, the solver goes on from there.
        With ``acceleration="fista"`` or ``"vandenberghe"`` it starts at ``y``, as in PyProximal.
        """
        self._resume(x, y)
        self._single_step(show)
        return self._iterates()

    def run(
        self,
        x: Input,
        y: Input = None,
        niter: int | None = None,
        show: bool | None = None,
        itershow: tuple[int, int, int] = (10, 10, 10),
    ) -> tuple[Input, Input]:
        """Step until a stopping rule holds, or until ``niter`` iterations are done in all."""
        self._resume(x, y)
        self._loop(niter, show, itershow)
        return self._iterates()

    def solve(
        self,
        proxf: Any,
        proxg: Any,
        x0: Input,
        epsg: Input = 1.0,
        tau: Input = None,
        backtracking: bool = False,
        beta: float = 0.5,
        eta: float = 1.0,
        acceleration: str | None = "auto",
        niterback: int = 100,
        niter: int | None = None,
        tol: float | None = None,
        show: bool | None = None,
        itershow: tuple[int, int, int] = (10, 10, 10),
        **ours: Any,
    ) -> tuple[Input, Input, int, Array]:
        """Set up, run and finalize. Returns ``x``, ``y``, the iteration count and the costs.

        The keywords ``p``, ``rtol``, ``xtol``, ``gaptol``, ``method``, ``guard`` and ``resume`` go
        to :meth:`setup`.
        """
        # The start goes by keyword, which is where callbacks look for it.
        stock = dict(epsg=epsg, tau=tau, backtracking=backtracking, beta=beta, eta=eta, tol=tol)
        stock.update(acceleration=acceleration, niterback=niterback, niter=niter, show=bool(show))
        start = list(self.setup(proxf=proxf, proxg=proxg, x0=x0, **stock, **ours))
        return self._complete(start, show, itershow)

    @property
    def tau(self) -> Input:
        """The current step; in a self-tuning method, a factor of the steps of all entries."""
        tau, layout = self._method.tau, self._problem.layout
        return layout.wrap(tau.copy()) if isinstance(tau, np.ndarray) else tau

    @tau.setter
    def tau(self, tau: Input) -> None:
        self._method.tau = step_map(self._problem, checks.positive(tau, "tau"))

    def _iterates(self) -> tuple[Input, Input]:
        return self.x, self._problem.layout.wrap(self._method.ahead(self._state).copy())

    def _resume(self, x: Input, y: Input) -> None:
        """Take over whatever the caller has changed."""
        self._require_setup()
        layout = self._problem.layout
        new_x, new_y = self._changes((x, self._state.x), (y, self._method.ahead(self._state)))
        if not (new_x or new_y):
            return
        if self._momentum and y is not None:
            self._enter(layout.take(x, "x"), "x", layout.take(y, "y"))
        else:
            self._enter(layout.take(x, "x") if new_x else layout.take(y, "y"), "x")


class BregmanProximalGradient(_ProximalGradient):
    """:func:`pyproximal_lpvar.BregmanProximalGradient` as a class, which tells how a solve went.

    Parameters
    ----------
    callbacks : list of pylops.optimization.callback.Callbacks, optional
        Called around :meth:`setup`, :meth:`step` and :meth:`run`.

    Attributes
    ----------
    reason : str or None
        Why the solver stopped: ``"niter"``, ``"tol"``, ``"rtol"``, ``"xtol"``, ``"gaptol"``,
        ``"optimality"``, ``"budget"``, ``"callback"``, ``"infeasible"``, ``"rounding"``,
        ``"diverged"``, ``"interrupted"`` or ``"error"``. ``None`` until then.
    cost : list or numpy.ndarray
        The objective at the start and after each iteration.
    gap : float or None
        With ``gaptol``, an upper bound on ``(cost[-1] - optimum) / optimum``.
    iiter : int
        The iterations done.

    Examples
    --------
    >>> import pyproximal as pp, pyproximal_lpvar as lp
    >>> solver = lp.optimization.cls_primal.BregmanProximalGradient()
    >>> f = lp.Modular(2, b=[3, 0.5])
    >>> x, _, _, cost = solver.solve(f, pp.L1(1.0), [0, 0], niter=100, gaptol=1e-9)
    >>> x.round(3), solver.reason
    (array([2., 0.]), 'gaptol')
    """

    _algorithm = 2


class ModularProximalGradient(_ProximalGradient):
    """:func:`pyproximal_lpvar.ModularProximalGradient` as a class.

    Its parameters and attributes are those of :class:`BregmanProximalGradient`.
    """

    _algorithm = 1

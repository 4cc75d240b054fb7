"""The solvers as classes, for stepping by hand and for asking how a solve went."""

from typing import Any, ClassVar

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._numerics.kernels import squared_distance
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar.optimization._loop import arguments
from pyproximal_lpvar.optimization._loop.solver import Loop
from pyproximal_lpvar.optimization._methods.choice import choose
from pyproximal_lpvar.optimization._methods.forward_backward import checked_options, step_map
from pyproximal_lpvar.optimization._problem.composite import Problem
from pyproximal_lpvar.optimization._problem.smooth import BoundModularSmooth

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
    ) -> tuple[Input, Input]:
        """Check the problem, and return the ``x`` and ``y`` for the first :meth:`step`.

        The arguments are those of the function of the same name. ``niter`` may wait until
        :meth:`run`.
        """
        if guard is not None and self._algorithm != 1:
            raise TypeError("guard belongs to ModularProximalGradient; leave it out")
        with ranks.Team.of(x0).together():
            self.epsg = arguments.weights(epsg)
            self.niter = None if niter is None else checks.count(niter, "niter")
            arguments.check_length(self.epsg, self.niter or 1)
            limits = arguments.tolerances(tol=tol, rtol=rtol, xtol=xtol, gaptol=gaptol)
            plain = checked_options(tau, backtracking, beta, eta, acceleration, niterback)
        plain.guard = guard is None or bool(guard)
        self.proxf, self.proxg, self.tol = proxf, proxg, tol
        problem = Problem(proxf, proxg, x0, p)
        automatic = tau is None and acceleration == "auto"
        method = choose(problem, plain, automatic, self._algorithm)
        self._momentum = plain.acceleration is not None
        self._begin(problem, method, limits, show)
        return self._iterates()

    def step(self, x: Input, y: Input = None, show: bool = False) -> tuple[Input, Input]:
        """Take one step, and return the new ``x`` and ``y``.

        Hand back what the last call returned. If you change ``x``, the solver goes on from there.
        With ``acceleration="fista"`` or ``"vandenberghe"`` the step starts at ``y``, as in stock.
        """
        self._resume(x, y)
        self._advance(show)
        return self._iterates()

    def run(
        self,
        x: Input,
        y: Input = None,
        niter: int | None = None,
        show: bool = False,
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
        niter: int = 10,
        tol: float | None = None,
        show: bool = False,
        itershow: tuple[int, int, int] = (10, 10, 10),
        **ours: Any,
    ) -> tuple[Input, Input, int, Array]:
        """Set up, run and finalize. Returns ``x``, ``y``, the iteration count and the costs.

        The keywords ``p``, ``rtol``, ``xtol``, ``gaptol`` and ``guard`` go to :meth:`setup`.
        """
        # The start goes by keyword, which is where callbacks look for it.
        stock = dict(epsg=epsg, tau=tau, backtracking=backtracking, beta=beta, eta=eta, tol=tol)
        stock.update(acceleration=acceleration, niterback=niterback, niter=niter, show=show)
        start = list(self.setup(proxf=proxf, proxg=proxg, x0=x0, **stock, **ours))
        return self._complete(start, show, itershow)

    @property
    def y(self) -> Input:
        """The data of ``proxf``, where PyLops's callbacks look for them."""
        smooth = self._problem.smooth
        if not isinstance(smooth, BoundModularSmooth):
            return self.proxf.b
        modular = smooth.modular
        return modular.data.wrap(np.full(modular.data.size, modular.b, modular.data.dtype))

    @property
    def residual_norm(self) -> float:
        """The Euclidean norm of ``Op @ x - b`` over the samples that are not masked."""
        smooth = self._problem.smooth
        if not isinstance(smooth, BoundModularSmooth):
            raise ValueError(
                f"the residual of a {type(self.proxf).__name__} is not known; "
                "use a Modular or an L2 as proxf"
            )
        modular = smooth.modular
        squares = squared_distance(self._state.point.residual * modular.seen, 0.0)
        return self._problem.team.total(modular.data.share * squares)[0] ** 0.5

    @property
    def tau(self) -> Input:
        """The current step; on the fast path, a factor of the steps of all entries."""
        tau, layout = self._method.tau, self._problem.layout
        return layout.wrap(tau.copy()) if isinstance(tau, np.ndarray) else tau

    @tau.setter
    def tau(self, tau: Input) -> None:
        self._method.tau = step_map(self._problem, checks.positive(tau, "tau"))

    def _iterates(self) -> tuple[Input, Input]:
        return self.x, self._problem.layout.wrap(self._method.ahead(self._state).x.copy())

    def _resume(self, x: Input, y: Input) -> None:
        """Take over whatever the caller has changed."""
        if not hasattr(self, "_state"):
            raise RuntimeError("call setup before step or run")
        layout, ahead = self._problem.layout, self._method.ahead(self._state)
        new_x, new_y = layout.team.total(
            not np.array_equal(np.ravel(ranks.local(x)), self._state.point.x),
            y is not None and not np.array_equal(np.ravel(ranks.local(y)), ahead.x),
        )
        if not (new_x or new_y):
            return
        if self._momentum and y is not None:
            self._enter(layout.take(x, "x"), "x", layout.take(y, "y"))
        else:
            self._enter(layout.take(x, "x") if new_x else layout.take(y, "y"), "x")


class BregmanProximalGradient(_ProximalGradient):
    """Algorithm 2 as a class. See :func:`pyproximal_lpvar.BregmanProximalGradient`.

    Parameters
    ----------
    callbacks : list of pylops.optimization.callback.Callbacks, optional
        Called around :meth:`setup`, :meth:`step` and :meth:`run`.

    Attributes
    ----------
    reason : str or None
        Why the solver stopped: ``"niter"``, ``"tol"``, ``"rtol"``, ``"xtol"``, ``"gaptol"``,
        ``"callback"``, ``"diverged"``, ``"interrupted"`` or ``"error"``. ``None`` until then.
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
    """Algorithm 1 as a class. See :func:`pyproximal_lpvar.ModularProximalGradient`.

    Its parameters and attributes are those of :class:`BregmanProximalGradient`.
    """

    _algorithm = 1

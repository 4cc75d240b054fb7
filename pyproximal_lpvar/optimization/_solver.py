"""The one loop, in the life cycle of PyProximal's solvers."""

import time
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pylops.optimization.callback import Callbacks
from pyproximal.optimization.basesolver import Solver

from pyproximal_lpvar._core import checks, ranks
from pyproximal_lpvar._core.errors import DivergenceError
from pyproximal_lpvar._core.kernels import squared_distance
from pyproximal_lpvar._core.threads import threaded
from pyproximal_lpvar._core.typing import Array, Input
from pyproximal_lpvar.bregman._threshold import L1Penalty
from pyproximal_lpvar.optimization import _arguments, _display
from pyproximal_lpvar.optimization._plain import step_map
from pyproximal_lpvar.optimization._problem import Problem
from pyproximal_lpvar.optimization._smooth import Structured
from pyproximal_lpvar.optimization._stopping import Tolerances, Watchdog


class ForwardBackward(Solver):
    """What the two solver classes share. Every array that it hands out is a copy."""

    _algorithm: ClassVar[int]
    ncp = np

    def __init__(self, callbacks: Sequence[Callbacks] | Callbacks | None = None) -> None:
        listed = [callbacks] if isinstance(callbacks, Callbacks) else callbacks
        if listed is not None and not (
            isinstance(listed, Sequence) and all(hasattr(c, "on_step_end") for c in listed)
        ):
            raise TypeError(
                f"callbacks must be a list of PyLops Callbacks objects, got {callbacks!r}; "
                "a plain function goes in callback"
            )
        super().__init__(listed)
        self.reason: str | None = None
        self.gap: float | None = None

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
            self.epsg = _arguments.weights(epsg)
            self.niter = None if niter is None else checks.count(niter, "niter")
            _arguments.check_length(self.epsg, self.niter or 1)
            limits = _arguments.tolerances(tol=tol, rtol=rtol, xtol=xtol, gaptol=gaptol)
            plain = _arguments.options(tau, backtracking, beta, eta, acceleration, niterback)
        plain.guard = guard is None or bool(guard)
        self.proxf, self.proxg, self.tol = proxf, proxg, tol
        self._problem = problem = Problem(proxf, proxg, x0, p)
        automatic = tau is None and acceleration == "auto"
        self._iteration = _arguments.choose(problem, plain, automatic, self._algorithm)
        self._tolerances = Tolerances(problem, limits, self.epsg)
        steady = not isinstance(self.epsg, np.ndarray)
        self._watchdog = Watchdog(problem, not plain.backtracking, steady)
        exact = isinstance(problem.penalty, L1Penalty) and not problem.penalty.scheduled
        self._monotone = steady and exact and not (plain.backtracking or plain.acceleration)
        self._momentum = plain.acceleration is not None

        self.iiter, self.tstart = 0, time.time()
        self.reason, self.tolbreak = None, False
        self.gap = None if gaptol is None else np.inf
        self._enter(problem.take_start(), "x0")
        self._xold = self._state.point.x
        self.cost: Any = [self._state.cost(self._weight())]
        if show:
            text = _display.header(problem, self._iteration, {"niter": self.niter, **limits})
            if problem.team.rank == 0:
                self._print_solver(nbar=_display.WIDTH)
                print(text)
        return self._pair()

    def step(self, x: Input, y: Input = None, show: bool = False) -> tuple[Input, Input]:
        """Take one step, and return the new ``x`` and ``y``.

        Hand back what the last call returned. If you change ``x``, the solver goes on from there.
        With ``acceleration="fista"`` or ``"vandenberghe"`` the step starts at ``y``, as in stock.
        """
        self._resume(x, y)
        self._advance(show)
        return self._pair()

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
        return self._pair()

    def finalize(self, nbar: int = _display.WIDTH, show: bool = False) -> None:
        """Record the time in ``telapsed``, and turn ``cost`` into an array."""
        show = show and self._problem.team.rank == 0
        if show and self.reason:
            print(f"\nStopped by: {self.reason}", end="")
        super().finalize(nbar, show)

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
        if self._is_observed():
            x, y = self.run(start[0], start[1], niter, show, itershow)
        else:
            start.clear()  # two arrays fewer to hold
            self._loop(niter, show, itershow)
            x, y = self._pair()
        self.finalize(show=show)
        return x, y, self.iiter, self.cost

    @property
    def x(self) -> Input:
        """The last good iterate, also after an error or an interrupt."""
        return self._problem.layout.wrap(self._state.point.x.copy())

    @property
    def xold(self) -> Input:
        """The iterate before :attr:`x`."""
        return self._problem.layout.wrap(self._xold.copy())

    @property
    def y(self) -> Input:
        """The data of ``proxf``, where PyLops's callbacks look for them."""
        smooth = self._problem.smooth
        if not isinstance(smooth, Structured):
            return self.proxf.b
        misfit = smooth.misfit
        return misfit.data.wrap(np.full(misfit.data.size, misfit.b, misfit.data.dtype))

    @property
    def residual_norm(self) -> float:
        """The Euclidean norm of ``Op @ x - b`` over the samples that are not masked."""
        smooth = self._problem.smooth
        if not isinstance(smooth, Structured):
            raise ValueError(
                f"the residual of a {type(self.proxf).__name__} is not known; "
                "use a Modular or an L2 as proxf"
            )
        misfit = smooth.misfit
        squares = squared_distance(self._state.point.residual * misfit.seen, 0.0)
        return self._problem.team.total(misfit.data.share * squares)[0] ** 0.5

    @property
    def tau(self) -> Input:
        """The current step; on the fast path, a factor of the steps of all entries."""
        tau, layout = self._iteration.tau, self._problem.layout
        return layout.wrap(tau.copy()) if isinstance(tau, np.ndarray) else tau

    @tau.setter
    def tau(self, tau: Input) -> None:
        self._iteration.tau = step_map(self._problem, checks.positive(tau, "tau"))

    def _weight(self) -> float:
        _arguments.check_length(self.epsg, self.iiter + 1)
        return float(self.epsg[self.iiter] if isinstance(self.epsg, np.ndarray) else self.epsg)

    def _pair(self) -> tuple[Input, Input]:
        return self.x, self._problem.layout.wrap(self._iteration.ahead(self._state).x.copy())

    def _enter(self, x: Array, name: str, y: Array | None = None) -> None:
        self._state, feasible = self._problem.enter(x, name)
        self._iteration.restart(feasible, None if y is None else self._problem.smooth.at(y))
        self._watchdog.restart(self._state.cost(self._weight()) if feasible else None)

    def _resume(self, x: Input, y: Input) -> None:
        """Take over whatever the caller has changed."""
        if not hasattr(self, "_state"):
            raise RuntimeError("call setup before step or run")
        layout, ahead = self._problem.layout, self._iteration.ahead(self._state)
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

    def _advance(self, show: bool) -> None:
        """One iteration. The solver's state changes only once it has succeeded."""
        problem, old, epsg = self._problem, self._state, self._weight()
        self.reason = None
        try:
            with np.errstate(all="ignore"), threaded(problem.span, problem.team.size):
                problem.penalty.advance()
                new = self._iteration.step(old, epsg)
                cost = new.cost(epsg)
                self._watchdog.check(cost, self.iiter + 1)
                if not isinstance(self.cost, list):
                    self.cost = list(self.cost)
                self.cost.append(cost)
                self._state, self._xold, self.iiter = new, old.point.x, self.iiter + 1
                if self._tolerances.limits:
                    self.reason = self._tolerances.met(old, new, self.cost, epsg, self._iteration)
        except BaseException as error:
            self.reason = _reason_for(error)
            raise
        self.tolbreak, self.gap = self.reason is not None, self._tolerances.measured.get("gaptol")
        if show and problem.team.rank == 0:
            tau = float(np.max(self._iteration.tau, initial=0))
            print(_display.row(self.iiter, new, cost, tau, self.gap))

    def _is_observed(self) -> bool:
        """Whether some code, on some rank, expects calls of the public `step` and `run`."""
        own = all(getattr(type(self), n) is getattr(ForwardBackward, n) for n in ("step", "run"))
        return self._problem.team.any(bool(self.callbacks) or not own)

    def _loop(self, niter: int | None, show: bool, itershow: tuple[int, int, int]) -> None:
        if niter is None and self.niter is None:
            raise ValueError("niter must be given, to setup or to run")
        self.niter = last = checks.count(self.niter if niter is None else niter, "niter")
        _arguments.check_length(self.epsg, last)
        itershow, observed = _arguments.check_itershow(itershow), self._is_observed()
        called = "callback" in vars(self) or type(self).callback is not Solver.callback
        pair = self._pair() if observed else ()
        self.reason = self.reason if self.tolbreak else None
        try:
            while self.iiter < last and self.reason is None:
                shown = show and _display.is_shown(self.iiter, last, itershow)
                if observed:
                    pair = self.step(*pair, shown)  # type: ignore[call-arg]
                else:
                    self._advance(shown)
                if called:
                    self.callback(self.x)
                if observed and self._problem.team.any(self._is_told_to_stop()):
                    self.reason = self.reason or "callback"
        except BaseException as error:
            self.reason = _reason_for(error)
            raise
        if self.reason is None:
            self.reason = "niter"
            self._tolerances.warn_if_unmet(self.iiter)
        if self._monotone and self._problem.team.rank == 0:
            self._watchdog.warn_if_rising(self._iteration.held_back)

    def _is_told_to_stop(self) -> bool:
        return any(getattr(callback, "stop", False) for callback in self.callbacks or ())


def _reason_for(error: BaseException) -> str:
    if isinstance(error, DivergenceError):
        return "diverged"
    return "interrupted" if isinstance(error, KeyboardInterrupt) else "error"

"""The one loop, in the life cycle of PyProximal's solvers."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from pylops.optimization.callback import Callbacks
from pyproximal.optimization.basesolver import Solver

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.errors import DivergenceError
from pyproximal_lpvar._numerics.threads import threaded
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar.optimization._loop import arguments, display
from pyproximal_lpvar.optimization._loop.divergence import Watchdog
from pyproximal_lpvar.optimization._loop.stopping import Tolerances
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.composite import Problem


class Loop(Solver):
    """What the solver classes share. Every array that it hands out is a copy."""

    epsg: Any
    niter: int | None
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

    def _begin(
        self, problem: Problem, method: Method, limits: dict[str, float], show: bool
    ) -> None:
        """The part of `setup` that follows the choice of a method."""
        self._problem, self._method = problem, method
        self._tolerances = Tolerances(problem, limits, self.epsg)
        steady = not isinstance(self.epsg, np.ndarray)
        self._watchdog = Watchdog(problem, method.fixed_step, steady)
        self._monotone = steady and method.monotone
        self.iiter, self.tstart = 0, time.time()
        self.reason, self.tolbreak = None, False
        self.gap = np.inf if "gaptol" in limits else None
        self._enter(problem.take_start(), "x0")
        self._xold = self._state.point.x
        self.cost: Any = [self._state.cost(self._weight())]
        if show:
            text = display.header(problem, self._method, {"niter": self.niter, **limits})
            if problem.team.rank == 0:
                self._print_solver(nbar=display.WIDTH)
                print(text)

    def finalize(self, nbar: int = display.WIDTH, show: bool = False) -> None:
        """Record the time in ``telapsed``, and turn ``cost`` into an array."""
        show = show and self._problem.team.rank == 0
        if show and self.reason:
            print(f"\nStopped by: {self.reason}", end="")
        super().finalize(nbar, show)

    def _complete(self, start: list[Input], show: bool, itershow: Any) -> tuple[Input, ...]:
        """The part of `solve` that follows `setup`, which has returned ``start``."""
        if self._is_observed():
            iterates = self.run(*start, self.niter, show, itershow)
        else:
            start.clear()  # fewer arrays to hold
            self._loop(self.niter, show, itershow)
            iterates = self._iterates()
        self.finalize(show=show)
        return *iterates, self.iiter, self.cost

    @property
    def x(self) -> Input:
        """The last good iterate, also after an error or an interrupt."""
        return self._problem.layout.wrap(self._state.point.x.copy())

    @property
    def xold(self) -> Input:
        """The iterate before :attr:`x`."""
        return self._problem.layout.wrap(self._xold.copy())

    def _weight(self) -> float:
        arguments.check_length(self.epsg, self.iiter + 1)
        return float(self.epsg[self.iiter] if isinstance(self.epsg, np.ndarray) else self.epsg)

    @abstractmethod
    def _iterates(self) -> tuple[Input, ...]:
        """Copies of the arrays that `step` takes and returns."""

    def _enter(self, x: Array, name: str, y: Array | None = None) -> None:
        self._state, feasible = self._problem.enter(x, name)
        self._method.restart(feasible, None if y is None else self._problem.smooth.at(y))
        self._watchdog.restart(self._state.cost(self._weight()) if feasible else None)

    def _advance(self, show: bool) -> None:
        """One iteration. The solver's state changes only once it has succeeded."""
        problem, old, epsg = self._problem, self._state, self._weight()
        self.reason = None
        try:
            with np.errstate(all="ignore"), threaded(problem.span, problem.team.size):
                problem.penalty.advance()
                new = self._method.step(old, epsg)
                cost = new.cost(epsg)
                self._watchdog.check(cost, self.iiter + 1)
                if not isinstance(self.cost, list):
                    self.cost = list(self.cost)
                self.cost.append(cost)
                self._state, self._xold, self.iiter = new, old.point.x, self.iiter + 1
                if self._tolerances.limits:
                    self.reason = self._tolerances.met(old, new, self.cost, epsg, self._method)
        except BaseException as error:
            self.reason = _reason_for(error)
            raise
        self.tolbreak, self.gap = self.reason is not None, self._tolerances.measured.get("gaptol")
        if show and problem.team.rank == 0:
            tau = float(np.max(self._method.tau, initial=0))
            print(display.row(self.iiter, new, cost, tau, self.gap))

    def _is_observed(self) -> bool:
        """Whether some code, on some rank, expects calls of the public `step` and `run`."""
        modules = (getattr(type(self), name).__module__ for name in ("step", "run"))
        own = all(module.startswith("pyproximal_lpvar.") for module in modules)
        return self._problem.team.any(bool(self.callbacks) or not own)

    def _loop(self, niter: int | None, show: bool, itershow: tuple[int, int, int]) -> None:
        if niter is None and self.niter is None:
            raise ValueError("niter must be given, to setup or to run")
        self.niter = last = checks.count(self.niter if niter is None else niter, "niter")
        arguments.check_length(self.epsg, last)
        itershow, observed = arguments.check_itershow(itershow), self._is_observed()
        called = "callback" in vars(self) or type(self).callback is not Solver.callback
        iterates = self._iterates() if observed else ()
        self.reason = self.reason if self.tolbreak else None
        try:
            while self.iiter < last and self.reason is None:
                shown = show and display.is_shown(self.iiter, last, itershow)
                if observed:
                    iterates = self.step(*iterates, shown)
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
            self._watchdog.warn_if_rising(self._method.held_back)

    def _is_told_to_stop(self) -> bool:
        return any(getattr(callback, "stop", False) for callback in self.callbacks or ())


def _reason_for(error: BaseException) -> str:
    if isinstance(error, DivergenceError):
        return "diverged"
    return "interrupted" if isinstance(error, KeyboardInterrupt) else "error"

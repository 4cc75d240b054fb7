"""The one loop, in the life cycle of PyProximal's solvers."""

import contextlib
import copy
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from pylops.optimization.callback import Callbacks
from pyproximal.optimization.basesolver import Solver

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._numerics.blocks import expecting
from pyproximal_lpvar._numerics.errors import DivergenceError
from pyproximal_lpvar._numerics.progress import Bar
from pyproximal_lpvar._numerics.threads import threaded
from pyproximal_lpvar._numerics.typing import Array, Input, Map
from pyproximal_lpvar._upstream.solvers import WRAPPED, disposable
from pyproximal_lpvar.optimization._loop import arguments, display, report
from pyproximal_lpvar.optimization._loop.checkpoint import Checkpoint, Origin
from pyproximal_lpvar.optimization._loop.divergence import Watchdog
from pyproximal_lpvar.optimization._loop.measure import Iteration
from pyproximal_lpvar.optimization._loop.stopping import CAP, STOCK_NITER, Stopping
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.memory import Memory
from pyproximal_lpvar.optimization._problem.problem import State

#: Where nobody sees a cost that takes extra work, it is checked only this often.
_COST_EVERY = 50


class Loop(Solver):
    """What the solver classes share. Every array that it hands out is a copy."""

    ncp = np
    epsg: Map = 1.0
    niter: int | None
    proxf: Any
    #: Set it to false if you will not read `cost`, which spares some methods work.
    keep_cost = True
    #: Set it to end a solve without ``niter`` after so many iterations at most, with no warning.
    budget: int | None = None
    _is_running = False
    #: Whether the caller has given a step, or else asked for one of stock's iterations.
    _has_steps = False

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

    def __getstate__(self) -> dict[str, Any]:
        # The closures hold this very instance, so a copy would drive the original.
        return {name: value for name, value in vars(self).items() if name not in WRAPPED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._registercallbacks()

    @classmethod
    def _solve_once(cls, callback: Any, callbacks: Any, **arguments: Any) -> tuple[Any, ...]:
        """What `solve` returns, for the solvers as functions."""
        solver: Any = cls(callbacks)
        solver.keep_cost = bool(callbacks)
        if callback is not None:
            if not callable(callback):
                raise TypeError(
                    f"callback must be a function of x, got {callback!r}; objects go in callbacks"
                )
            solver.callback = callback
        # Callback objects have been shown the solver, and may look at it later.
        with nullcontext() if callbacks else disposable(solver):
            return solver.solve(**arguments)

    @abstractmethod
    def _iterates(self) -> tuple[Input, ...]:
        """Copies of the arrays that `step` takes and returns."""

    def _schedules(self) -> dict[str, Map]:
        """The arguments that may have one value for each iteration."""
        return {"epsg": self.epsg}

    def _call_back(self) -> None:
        self.callback(self.x)

    def _begin(
        self,
        method: Method,
        origin: Origin,
        resume: Checkpoint | None,
        x0: Array,
        niter: int | None,
        limits: dict[str, float],
        show: bool,
    ) -> None:
        """The part of `setup` that follows the choice of a method."""
        self._method, self._problem, self._origin = method, method.problem, origin
        self.niter = None if niter is None else checks.count(niter, "niter")
        arguments.check_length(self._schedules(), self.niter or 1)
        self.iiter, self.tstart = 0, time.time()
        self.reason, self.tolbreak, self._told = None, False, set[str]()
        self.gap = np.inf if "gaptol" in limits else None
        one_epsg = not isinstance(self.epsg, np.ndarray)
        self._watchdog = Watchdog(method, one_epsg)
        with self._working():
            self._enter(x0, "x0")
            if resume is not None:
                method.recall(resume.memory_for(self._problem), self._state)
                self._watchdog.restart(None)  # the old duals may move even a perfect start
            self._problem.check()
        self._stopping = Stopping(method, limits, self._weight(), one_epsg)
        self._xold = self._state.x
        self.cost: Any = [self._state.cost(self._weight())]
        if show:
            text = display.header(method, {"niter": self.niter, **limits})
            if self._problem.comm.rank == 0:
                self._print_solver(nbar=display.WIDTH)
                print(text)

    def _complete(self, start: list[Input], show: bool | None, itershow: Any) -> tuple[Input, ...]:
        """The part of `solve` that follows `setup`, which has returned ``start``."""
        if self.niter is None:
            self._take_default_rule()
            self.niter = self._default_niter()
        if self._is_observed():
            iterates = self.run(*start, self.niter, show, itershow)
        else:
            start.clear()  # fewer arrays to hold
            self._loop(self.niter, show, itershow)
            iterates = self._iterates()
        self.finalize(show=bool(show))
        return *iterates, self.iiter, self.cost

    def _take_default_rule(self) -> None:
        is_scheduled = self._problem.penalty.scheduled or isinstance(self.epsg, np.ndarray)
        if not (self._has_steps or self._stopping.limits or is_scheduled):
            self._stopping.use_default(self.iiter, self.budget is not None)

    def _default_niter(self) -> int:
        if self.budget is not None:
            return checks.count(self.budget, "budget")
        scheduled = any(isinstance(values, np.ndarray) for values in self._schedules().values())
        return CAP if self._stopping.has_tolerance and not scheduled else STOCK_NITER

    def finalize(self, nbar: int = display.WIDTH, show: bool = False) -> None:
        """Record the time in ``telapsed``, and turn ``cost`` into an array."""
        optimality = self.optimality if show else None
        show = show and self._problem.comm.rank == 0
        if show and self.reason:
            print(f"\nStopped by: {self.reason}\nOptimality: {optimality:.1e}", end="")
        super().finalize(nbar, show)

    @property
    def x(self) -> Input:
        """The last good iterate, also after an error or an interrupt."""
        return self._problem.layout.wrap(self._state.x.copy())

    @property
    def xold(self) -> Input:
        """The iterate before :attr:`x`."""
        return self._problem.layout.wrap(self._xold.copy())

    @property
    def y(self) -> Input:
        """The data, where PyLops's callbacks look for them."""
        if (modular := self._problem.data_term) is None:
            return self.proxf.b
        return modular.data.wrap(modular.centre)

    @property
    def checkpoint(self) -> Checkpoint:
        """What a solve at another weight takes as ``resume``, to go on from here.

        It holds what has been measured of the operators and, of a self-tuning method, the dual
        variables and the steps. Later steps do not change it. Under MPI, all ranks must read it.
        """
        self._require_setup("reading checkpoint")
        # Where there is no minimum, the duals and the steps grow without bound.
        is_lost = self.reason in ("infeasible", "diverged", "error")
        memory = Memory() if is_lost else self._method.memory(self._state)
        return Checkpoint(self._origin, self._problem.survey, memory)

    @property
    def method(self) -> str:
        """The name of the method that runs."""
        return self._method.name

    @property
    def optimality(self) -> float:
        """How far the cost may be above its minimum, as a share of the cost without constants.

        It is a proven bound where ``gaptol`` would work, and else a first-order estimate. Reading
        it takes a few applications of the operator. Under MPI, all ranks must read it.
        """
        monitor = copy.copy(self._stopping.monitor)  # so that reading it changes no later stop
        monitor.optimality = copy.copy(monitor.optimality)
        with self._working():
            return monitor.measure(self._last_iteration()).optimality

    @property
    def violation(self) -> float:
        """How far ``A @ x`` lies outside its constraints, as a share of the worst one's own size.

        A constraint on ``x`` itself holds after every step. Under MPI, all ranks must read it.
        """
        with self._working():
            return self._state.violation.relative

    @property
    def residual_norm(self) -> float:
        """The Euclidean norm of ``Op @ x - b`` over the samples that are not masked."""
        if (residual := self._problem.residual(self._state)) is None:
            raise ValueError(
                f"the residual of a {type(self.proxf).__name__} is not known; "
                "use a Modular, Poisson or L2 as the data term"
            )
        assert self._problem.data_term is not None
        modular = self._problem.data_term
        return modular.data.norm((residual - modular.kernel.centre) * modular.seen)

    def _weight(self, last: bool = False) -> float:
        """``epsg`` at the next iteration, or at the ``last`` one."""
        count = max(self.iiter - 1, 0) if last else self.iiter
        arguments.check_length(self._schedules(), count + 1)
        return float(self.epsg[count] if isinstance(self.epsg, np.ndarray) else self.epsg)

    def _last_iteration(self) -> Iteration:
        return Iteration(None, self._state, self.cost, self._weight(last=True), self.iiter, True)

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        with np.errstate(all="ignore"), threaded(self._problem.span, self._problem.comm.size):
            yield

    def _enter(self, x: Array, name: str, ahead: Array | None = None) -> None:
        self._state: State
        self._state, feasible = self._problem.enter(x, name)
        self._method.restart(self._state, feasible, ahead)
        self._watchdog.restart(self._state.cost(self._weight()) if feasible else None)
        if name != "x0":
            self.reason, self.tolbreak = None, False
            self._stopping.restart(self.iiter)

    def _changes(self, *pairs: tuple[Input, Array]) -> list[float]:
        """For each array that the caller hands back, whether it differs from ours on any rank."""
        same = (
            given is None or np.array_equal(np.ravel(ranks.local(given)), ours)
            for given, ours in pairs
        )
        return self._problem.comm.total(*(not equal for equal in same))

    def _require_setup(self, before: str = "step or run") -> None:
        if not hasattr(self, "_state"):
            raise RuntimeError(f"call setup before {before}")

    def _advance(self, show: bool) -> None:
        """One iteration. The solver's state changes only once it has succeeded."""
        problem, old, epsg, rules = self._problem, self._state, self._weight(), self._stopping
        self.reason, count = None, self.iiter + 1
        seen = (
            self.keep_cost
            or self._method.gives_cost
            or "tol" in rules.limits
            or "rtol" in rules.limits
        )
        try:
            with self._working():
                problem.penalty.advance()
                if count == self.niter:
                    self._method.use_full_precision()
                new = self._method.step(old, epsg)
                if seen or count % _COST_EVERY == 0 or count == self.niter:
                    self._watchdog.check(new.cost(epsg), count)
                    if not isinstance(self.cost, list):
                        self.cost = list(self.cost)
                    self.cost.append(new.cost(epsg))
                self._state, self._xold, self.iiter = new, old.x, count
                if rules.limits or problem.is_constrained:
                    reason = rules.reason(Iteration(old, new, self.cost, epsg, count))
                    if reason and not self._method.use_full_precision():
                        self.reason = reason
        except BaseException as error:
            self.reason = _reason_for(error)
            raise
        self.tolbreak, self.gap = self.reason is not None, self._proven_gap()
        if show:
            tau, optimality = float(np.max(self._method.tau, initial=0)), self.optimality
            if problem.comm.rank == 0:
                print(display.row(count, *new.terms, new.cost(epsg), tau, optimality, self.gap))

    def _proven_gap(self) -> float | None:
        rule = self._stopping.rules.get("gaptol")
        return None if rule is None else rule.value

    def _single_step(self, show: bool) -> None:
        """An iteration for `step`. By hand, the terms are asked for warnings at 1, 2, 4...."""
        if not self._is_running or any(hasattr(c, "stop") for c in self.callbacks or ()):
            self._method.use_full_precision()  # any step may be the last
        self._advance(show)
        if self.iiter & (self.iiter - 1) == 0 and not self._is_running:
            self._pass_on_warnings()

    def _pass_on_warnings(self) -> None:
        with self._working():
            warnings = self._problem.warnings(self._state)
        for warning in warnings:
            topic = (warning or "").split(",")[0]  # without the figures
            fresh, self._told = topic not in self._told, self._told | {topic}
            self._problem.comm.warn(warning if fresh else None)

    def _is_observed(self) -> bool:
        """Whether some code, on some rank, expects calls of the public `step` and `run`."""
        modules = (getattr(type(self), name).__module__ for name in ("step", "run"))
        own = all(module.startswith("pyproximal_lpvar.") for module in modules)
        return self._problem.comm.any(bool(self.callbacks) or not own)

    def _loop(self, niter: int | None, show: bool | None, itershow: tuple[int, int, int]) -> None:
        if niter is None and self.niter is None:
            if self.budget is not None:
                self._take_default_rule()
            elif not self._stopping.has_tolerance:
                raise ValueError("niter or a tolerance must be given, to setup or to run")
            niter = self._default_niter()
        self.niter = last = checks.count(self.niter if niter is None else niter, "niter")
        arguments.check_length(self._schedules(), last)
        itershow, observed = arguments.check_itershow(itershow), self._is_observed()
        called = "callback" in vars(self) or type(self).callback is not Solver.callback
        iterates = self._iterates() if observed else ()
        self.reason, self._is_running = self.reason if self.tolbreak else None, True
        try:
            ahead = 0 if self._stopping.has_tolerance else last - self.iiter
            with self._bar(show, last) as bar, expecting(ahead):
                while self.iiter < last and self.reason is None:
                    shown = bool(show) and display.is_shown(self.iiter, last, itershow)
                    if observed:
                        iterates = self.step(*iterates, shown)
                    else:
                        self._advance(shown)
                    if called:
                        self._call_back()
                    if observed and self._problem.comm.any(self._is_told_to_stop()):
                        self.reason = self.reason or "callback"
                    bar.update(self.iiter, self._progress() if bar.is_drawn else "")
        except BaseException as error:
            self.reason = _reason_for(error)
            raise
        finally:
            self._is_running = False
        self._conclude()

    def _progress(self) -> str:
        return ", ".join(f"{name} {rule.value:.1e}" for name, rule in self._stopping.rules.items())

    def _bar(self, show: bool | None, last: int) -> Bar:
        """A table, or a bar among the callbacks, shows the progress already."""
        has_bar = any(getattr(callback, "_draws_bar", False) for callback in self.callbacks or ())
        is_wanted = show is None and not has_bar and self._problem.comm.rank == 0
        total = None if self._stopping.has_tolerance and last == CAP else last
        return Bar(None if is_wanted else False, desc=self.method, total=total)

    def _conclude(self) -> None:
        """Name the reason for the stop, and warn if the result may be wrong."""
        stopping, now, warn = self._stopping, self._last_iteration(), self._problem.comm.warn
        with self._working():
            if self.reason is None and self.iiter == self.budget:
                self.reason = "infeasible" if stopping.is_infeasible(now) else "budget"
            elif self.reason is None:
                self.reason = (stopping.reason(now) if self.iiter else None) or "niter"
                self.gap = self._proven_gap()
            elif self.reason in stopping.rules and stopping.is_infeasible(now):
                self.reason = "infeasible"  # at given steps, where the gate refuses no stop
            warn(report.warning_for(self.reason, stopping, now))
            warn(report.warning_of_method(stopping, now))
        self._watchdog.warn_if_rising()
        self._pass_on_warnings()

    def _is_told_to_stop(self) -> bool:
        return any(getattr(callback, "stop", False) for callback in self.callbacks or ())


def _reason_for(error: BaseException) -> str:
    if isinstance(error, DivergenceError):
        return "diverged"
    return "interrupted" if isinstance(error, KeyboardInterrupt) else "error"

"""Run one of our solvers for about the work that a stock call would do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.errors import DivergenceError, warnings_as_errors
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream.stock_steps import INNER_SOLVE
from pyproximal_lpvar.dropin._comparison import (
    Objective,
    Rival,
    compare,
    is_nearly_sure,
    needs_comparison,
)
from pyproximal_lpvar.dropin._dispatch import Call, StockRun, Unsupported, reading_call
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

#: What stock spends on the largest eigenvalue of an operator, in iterations of ours.
EIGENVALUE = 20
#: An inner solve with a higher limit than this usually ends sooner, on its tolerance.
_LONGEST_INNER_SOLVE = 90
#: The limit of an inner solve by PyLops's own solvers, if none is given.
_PYLOPS_NITER = 10
#: What the operator applications of one of stock's iterations pay for under the Fourier method.
_IN_FOURIER = 0.6
#: That method needs about this many iterations to gain anything.
_LEAST_IN_FOURIER = 30
#: A solve that is nearly sure of its result goes on, which is cheaper than running stock: up to
#: this multiple of its budget, and each time by this share of it, or by so many iterations.
_OVERDRAFT, _INSTALMENT, _LEAST_INSTALMENT = 1.5, 0.1, 5


class _Enough(Exception):
    """A stopping rule of stock's own holds."""


@dataclass
class Budget:
    """Stock's iterations, or rounds, and the iterations of ours that they are worth."""

    rounds: int
    iterations: float
    rival: Rival = field(default_factory=Rival)
    #: Takes our iterates at the end of each round, and gives the arguments of the callback.
    on_round: Callable[..., tuple[Array, ...]] | None = None
    #: Whether a stopping rule of stock's own holds after the last round.
    is_enough: Callable[[], bool] = lambda: False
    #: The models in a run of stock, as arguments of the objective.
    models: Callable[[StockRun], Sequence[Array]] = lambda run: run.last_round[:1]
    #: Our iterate as such a model, where several iterates give the same result.
    canonical: Callable[[Array], Array] = lambda x: x

    def spend(
        self, solver: Any, call: Call, objective: Objective, x0: Array, **options: Any
    ) -> tuple[Any, ...]:
        """The solver's iterates, once the budget is used up or the answer has stopped changing.

        If stock's result is better, this raises. The caller's last callback waits for that.
        """
        start, total, niter = self._set_up(solver, call, objective, x0, options)
        rounds = _Rounds(self, solver, call, total)
        solver.callback = rounds.on_iteration
        doubts = partial(needs_comparison, solver, objective, x0, self.rival)
        itershow = getattr(call, "itershow", (10,) * 3)
        try:
            iterates = solver.run(*start, niter=niter, show=call.show, itershow=itershow)
            is_in_doubt = doubts(rounds.halfway)
            while is_in_doubt and is_nearly_sure(solver) and solver.iiter < _OVERDRAFT * total:
                solver.budget += max(int(_INSTALMENT * total), _LEAST_INSTALMENT)
                iterates = solver.run(*iterates, niter=solver.budget, show=False)
                is_in_doubt = doubts(rounds.halfway)
            solver.finalize(show=bool(call.show))
            rounds.finish()
        except _Enough:
            iterates = (solver.x,)
            is_in_doubt = doubts(rounds.halfway)
        except DivergenceError as error:
            raise Unsupported(str(error)) from error
        if is_in_doubt:
            with np.errstate(all="ignore"):  # stock may have diverged
                compare(call, objective, solver, self.canonical(iterates[0]), self.models)
        if call.callback is not None:
            call.callback(*rounds.last)
        return iterates

    def _set_up(
        self, solver: Any, call: Call, objective: Objective, x0: Array, options: dict[str, Any]
    ) -> tuple[Any, int, int | None]:
        """The start, the most iterations, and their number if a callback must see all rounds."""
        if self.rounds < 1:
            raise Unsupported("there is no iteration to do")
        is_watched = call.callback is not None
        terms: tuple[Any, ...] = objective[:2]
        if isinstance(solver, BregmanPrimalDual):
            terms = objective[:3]
            options |= {"z": objective.z, "callbacky": self.on_round is not None}
        with reading_call(), warnings_as_errors():  # such as that of a wrong adjoint
            total = max(math.ceil(self.iterations), self.rounds)
            start = solver.setup(*terms, x0, show=bool(call.show), **options)
        if solver.method == "fourier":
            least = max(min(total, _LEAST_IN_FOURIER), self.rounds * is_watched)
            total = max(math.ceil(_IN_FOURIER * total), least)
        solver.keep_cost, solver.budget = False, total
        has_rule = any(options.get(name) for name in ("tol", "rtol"))
        return start, total, total if is_watched and not has_rule else None


class _Rounds:
    """Our iterations, told to the caller as stock's rounds. The last round waits for the result."""

    def __init__(self, budget: Budget, solver: Any, call: Call, total: int) -> None:
        self._budget, self._solver, self._call, self._total = budget, solver, call, total
        self._done, self._iterates = 0, tuple[Array, ...]()
        #: The cost after half the iterations, and the callback's arguments for the latest round.
        self.halfway, self.last = math.inf, tuple[Array, ...]()

    def on_iteration(self, *iterates: Array) -> None:
        budget, solver, total = self._budget, self._solver, self._total
        self.halfway = solver.cost[-1] if solver.keep_cost else self.halfway
        solver.keep_cost = solver.iiter + 1 == total // 2
        if budget.on_round is None:
            return
        if solver.reason or solver.iiter >= total:
            self._iterates = iterates
        elif solver.iiter * budget.rounds >= (self._done + 1) * total:
            self._done, self.last = self._done + 1, budget.on_round(*iterates)
            if budget.is_enough():
                raise _Enough
            if self._call.callback is not None:
                self._call.callback(*self.last)

    def finish(self) -> None:
        if self._budget.on_round is not None:
            self.last = self._budget.on_round(*self._iterates)


def inner_iterations(options: dict[str, Any]) -> int:
    """Those of a least-squares solve with these options, its set-up included."""
    is_scipy = options.get("engine", "scipy") == "scipy"
    if not is_scipy and options.get("damp"):
        raise Unsupported("the damping of cgls makes the limit depend on the inner iterations")
    limit = options.get("iter_lim") if is_scipy else options.get("niter", _PYLOPS_NITER)
    return 1 + (INNER_SOLVE if limit is None else min(limit, _LONGEST_INNER_SOLVE))


def start_for(x0: Array, *others: Any) -> tuple[Array, np.dtype]:
    """The start for our solver, and the type to which stock's arithmetic with ``others`` leads."""
    if type(x0) is not np.ndarray:
        raise Unsupported(f"the arrays are of the type {type(x0).__module__}.{type(x0).__name__}")
    dtype = np.result_type(x0, *others, np.float32)
    return x0.astype(dtype), dtype

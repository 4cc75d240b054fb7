"""Run one of our solvers for about the work that a stock call would do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.errors import DivergenceError, warnings_as_errors
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream.stock_steps import INNER_SOLVE
from pyproximal_lpvar.dropin._comparison import Objective, Rival, compare, needs_comparison
from pyproximal_lpvar.dropin._dispatch import Call, StockRun, Unsupported, reading_call
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

#: What stock spends on the largest eigenvalue of an operator, in iterations of ours.
EIGENVALUE = 20
#: An inner solve with a higher limit than this usually ends sooner, on its tolerance.
_LONGEST_INNER_SOLVE = 90
#: The limit of an inner solve by PyLops's own solvers, if none is given.
_PYLOPS_NITER = 10
#: What the operator applications of one of stock's iterations pay for in the Fourier metric.
_IN_FOURIER = 0.6
#: That metric needs about this many iterations to gain anything.
_LEAST_IN_FOURIER = 30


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
        done, halfway = 0, math.inf
        last_round: tuple[Array, ...] = ()

        def on_iteration(*iterates: Array) -> None:
            nonlocal done, halfway, last_round
            halfway = solver.cost[-1] if solver.keep_cost else halfway
            solver.keep_cost = solver.iiter + 1 == total // 2
            is_due = solver.iiter * self.rounds >= (done + 1) * total or solver.reason
            if self.on_round is None or not is_due:
                return
            done, last_round = done + 1, self.on_round(*iterates)
            if self.is_enough():
                raise _Enough
            if call.callback is not None and not (solver.reason or solver.iiter == total):
                call.callback(*last_round)

        solver.callback = on_iteration
        try:
            itershow = getattr(call, "itershow", (10,) * 3)
            iterates = solver.run(*start, niter=niter, show=call.show, itershow=itershow)
            solver.finalize(show=bool(call.show))
        except _Enough:
            iterates = (solver.x,)
        except DivergenceError as error:
            raise Unsupported(str(error)) from error
        if needs_comparison(solver, objective, x0, self.rival, halfway):
            with np.errstate(all="ignore"):  # stock may have diverged
                compare(call, objective, solver, self.canonical(iterates[0]), self.models)
        if call.callback is not None:
            call.callback(*last_round)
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

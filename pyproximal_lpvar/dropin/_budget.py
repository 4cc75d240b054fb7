"""Run one of our solvers for about the work that a stock call would do."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.errors import ConvergenceWarning, DivergenceError
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.dropin._dispatch import NotStated, stating

#: What stock spends on the largest eigenvalue of an operator, in iterations of ours.
EIGENVALUE = 20
#: The steps of an inner solve that runs to its tolerance, or what a dense factorisation is worth.
INNER_SOLVE = 30
#: What the operator applications of one of stock's iterations pay for in the Fourier metric.
_IN_FOURIER = 0.6


class Enough(Exception):
    """A stopping rule of stock's own holds."""


@dataclass
class Budget:
    """Stock's iterations, or rounds, and the iterations of ours that they are worth."""

    rounds: int
    iterations: float
    #: Called with our iterates at the end of each round.
    on_round: Callable[..., None] | None = None
    #: Whether all rounds must take place, as they must for a caller's callback.
    is_watched: bool = False

    def spend(self, solver: Any, call: Any, *problem: Any, **options: Any) -> tuple[Any, ...]:
        """The solver's iterates, once the budget is used up or the answer has stopped changing."""
        with stating(), warnings.catch_warnings():
            if self.rounds < 1:
                raise NotStated("there is no iteration to do")
            warnings.simplefilter("error", ConvergenceWarning)  # such as that of a wrong adjoint
            total, done = max(math.ceil(self.iterations), self.rounds), 0
            solver.keep_cost, solver.budget = False, total
            has_rule = any(options.get(name) for name in ("tol", "rtol"))
            niter = total if self.is_watched and not has_rule else None
            start = solver.setup(*problem, niter=niter, show=bool(call.show), **options)
        if solver.method == "fourier":  # but a few dozen are needed to gain from that metric
            least = max(min(total, INNER_SOLVE), self.rounds * self.is_watched)
            solver.budget = total = max(math.ceil(_IN_FOURIER * total), least)

        def on_iteration(*iterates: Array) -> None:
            nonlocal done
            if solver.iiter * self.rounds >= (done + 1) * total or solver.reason:
                done += 1
                self.on_round(*iterates)  # type: ignore[misc]

        if self.on_round is not None:
            solver.callback = on_iteration
        try:
            iterates = solver.run(
                *start,
                niter=niter and total,
                show=call.show,
                itershow=getattr(call, "itershow", (10,) * 3),
            )
        except Enough:
            return (solver.x,)
        except DivergenceError as error:
            raise NotStated(str(error)) from error
        solver.finalize(show=bool(call.show))
        return iterates


def inner_iterations(options: dict[str, Any]) -> int:
    """Those of a least-squares solve with these options, its set-up included."""
    is_scipy = options.get("engine", "scipy") == "scipy"
    if not is_scipy and options.get("damp"):
        raise NotStated("the damping of cgls makes the limit depend on the inner iterations")
    limit = options.get("iter_lim") if is_scipy else options.get("niter", 10)
    return 1 + (INNER_SOLVE if limit is None else min(limit, 3 * INNER_SOLVE))


def start_for(x0: Array, *others: Any) -> tuple[Array, np.dtype]:
    """The start for our solver, and the type to which stock's arithmetic with ``others`` leads."""
    if type(x0) is not np.ndarray:
        raise NotStated(f"the arrays are of the type {type(x0).__module__}.{type(x0).__name__}")
    dtype = np.result_type(x0, *others, np.float32)
    return x0.astype(dtype), dtype

"""Choose the method that a call asks for, or the fastest one for its problem."""

from typing import Any

from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._methods.accelerated import Accelerated
from pyproximal_lpvar.optimization._methods.circulant import Circulant
from pyproximal_lpvar.optimization._methods.forward_backward import (
    Algorithm1,
    Algorithm2,
    Options,
    step_map,
)
from pyproximal_lpvar.optimization._methods.fourier import Fourier
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._methods.primal_dual import PrimalDual, SelfTuning
from pyproximal_lpvar.optimization._problem.binding import no_gradient, split_composite
from pyproximal_lpvar.optimization._problem.composite import CompositeProblem
from pyproximal_lpvar.optimization._problem.split import SplitProblem

#: Below this data exponent the gradient is so rough that a primal-dual method is faster.
_ROUGH = 1.3
#: Up to this many unknowns, the accelerated method with its active-set step beats the Fourier
#: metric on sparse problems.
_SMALL = 4096


def check_name(method: Any, names: tuple[str, ...], automatic: bool) -> None:
    """Refuse a ``method`` that is unknown, or that the other arguments rule out."""
    if not isinstance(method, str) or method not in ("auto", *names):
        raise ValueError(f"method must be 'auto' or one of {names}, got {method!r}")
    if method != "auto" and not automatic:
        raise ValueError(
            f"method={method!r} chooses its own steps; leave out the steps, acceleration and eta"
        )


def for_split(problem: SplitProblem, name: str, steps: list[float] | None = None) -> SelfTuning:
    """The Fourier method where it is suitable, and else the matrix-free method."""
    if not problem.convex:
        names = ", ".join(term.name for term in problem.penalties if not term.convex)
        raise ValueError(f"{names} is not convex, so no step can be chosen for it; pass the steps")
    if name != "primal-dual" and (
        on_grid := problem.once(
            f"grid for {name}", lambda: Circulant(problem).on_grid(name != "auto")
        )
    ):
        return Fourier(problem, *on_grid, steps)
    if name == "fourier":
        raise ValueError(
            "method='fourier' needs a serial operator that mixes neighbouring entries, such as a "
            "convolution or a difference; use method='auto'"
        )
    return PrimalDual(problem, steps)


def for_composite(
    problem: CompositeProblem,
    proxg: Any,
    options: Options,
    automatic: bool,
    name: str,
    algorithm: int,
    one_epsg: bool,
) -> Method:
    """A self-tuning method if the call is ``automatic`` and the problem allows it."""
    modular = problem.data_term
    least = 2.0 if modular is None else -problem.comm.largest(-modular.kernel.least_exponent)[0]
    tunable = automatic and problem.convex and problem.smooth.steady
    steady = tunable and problem.steady and one_epsg
    split = split_composite(problem, proxg) if steady and name != "accelerated" else None
    if split is not None:
        if name != "auto" or least < _ROUGH or split.penalty is not problem.penalty:
            return for_split(split, name)
        small = isinstance(problem.penalty, BoundL1) and problem.span <= _SMALL
        if not small and split.once("suits FFTs", lambda: Circulant(split).is_suitable):
            return for_split(split, name)
    elif name != "auto" and not (tunable and name == "accelerated"):
        raise ValueError(
            f"method={name!r} needs a convex objective that does not change, and for a primal-dual "
            "method a Modular, Poisson or L2 as proxf; use method='auto'"
        )
    if least == 1:
        raise no_gradient("Modular")
    if tunable:
        return Accelerated(problem, on_moves=algorithm == 1)
    options.tau = step_map(problem, options.tau)
    return (Algorithm1 if algorithm == 1 else Algorithm2)(problem, options)

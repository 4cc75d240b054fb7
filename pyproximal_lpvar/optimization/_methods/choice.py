"""Choose the method that a call asks for."""

from pyproximal_lpvar.optimization._methods.accelerated import Accelerated
from pyproximal_lpvar.optimization._methods.forward_backward import (
    Algorithm1,
    Algorithm2,
    Options,
    step_map,
)
from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.composite import Problem


def choose(problem: Problem, plain: Options, automatic: bool, algorithm: int) -> Method:
    """The fast path if the caller leaves the choice to us and the problem allows it."""
    if automatic and plain.eta == 1 and problem.penalty.convex and problem.smooth.steady:
        return Accelerated(problem, on_moves=algorithm == 1)
    plain.tau = step_map(problem, plain.tau)
    return (Algorithm1 if algorithm == 1 else Algorithm2)(problem, plain)

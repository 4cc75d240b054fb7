"""The table that ``show=True`` prints."""

import numpy as np

from pyproximal_lpvar.optimization._methods.method import Method
from pyproximal_lpvar.optimization._problem.composite import Problem, State

WIDTH = 72


def header(problem: Problem, method: Method, limits: dict[str, float | None]) -> str:
    """The settings, and the heads of the columns."""
    low, high = problem.team.largest(
        -np.min(problem.geometry.p, initial=2), np.max(problem.geometry.p, initial=1)
    )
    exponents = f"{high:g}" if -low == high else f"{-low:g} to {high:g}"
    rules = ", ".join(f"{name} = {limit:g}" for name, limit in limits.items() if limit is not None)
    heads = ("f", "g", "cost", "tau", *(["gap"] if "gaptol" in limits else []))
    return "\n".join(
        [
            f"{method.name}; p = {exponents}; {problem.layout.dtype} {problem.layout.shape}",
            rules or "no stopping rule",
            "-" * WIDTH,
            f"{'Itn':>7}" + "".join(f"{head:>13}" for head in heads),
        ]
    )


def row(count: int, state: State, cost: float, tau: float, gap: float | None) -> str:
    """One iteration."""
    numbers = (state.f, state.g, cost, tau, *([] if gap is None else [gap]))
    return f"{count:7d}" + "".join(f"{number:13.4e}" for number in numbers)


def is_shown(count: int, niter: int, itershow: tuple[int, int, int]) -> bool:
    """Stock's rule: the first and last few iterations, and every so many between them."""
    return count < itershow[0] or niter - count < itershow[1] or count % itershow[2] == 0

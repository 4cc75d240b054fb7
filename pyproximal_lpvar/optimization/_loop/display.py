"""The table that ``show=True`` prints."""

import numpy as np

from pyproximal_lpvar.optimization._methods.method import Method

WIDTH = 85


def header(method: Method, limits: dict[str, float | None]) -> str:
    """The settings, and the heads of the columns."""
    problem, p = method.problem, method.problem.geometry.p
    low, high = problem.comm.largest(-np.min(p, initial=2), np.max(p, initial=1))
    exponents = f"{high:g}" if -low == high else f"{-low:g} to {high:g}"
    name = ", ".join(filter(None, (method.name, method.detail)))
    rules = ", ".join(f"{name} = {limit:g}" for name, limit in limits.items() if limit is not None)
    heads = ("f", "g", "cost", "tau", "optimality", *(["gap"] if "gaptol" in limits else []))
    return "\n".join(
        [
            f"method: {name}; p = {exponents}; {problem.layout.dtype} {problem.layout.shape}",
            rules or "no stopping rule",
            "-" * WIDTH,
            f"{'Itn':>7}" + "".join(f"{head:>13}" for head in heads),
        ]
    )


def row(count: int, *numbers: float | None) -> str:
    """One iteration."""
    return f"{count:7d}" + "".join(f"{number:13.4e}" for number in numbers if number is not None)


def is_shown(count: int, niter: int, itershow: tuple[int, int, int]) -> bool:
    """Stock's rule: the first and last few iterations, and every so many between them."""
    return count < itershow[0] or niter - count < itershow[1] or count % itershow[2] == 0

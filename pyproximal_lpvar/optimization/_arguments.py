"""Check a solver's scalar arguments, and choose the iteration that they ask for."""

from typing import Any

import numpy as np

from pyproximal_lpvar._core import checks
from pyproximal_lpvar._core.typing import Input, Map
from pyproximal_lpvar.optimization._fast import Fast
from pyproximal_lpvar.optimization._plain import Options, PlainBregman, PlainModular, step_map
from pyproximal_lpvar.optimization._problem import Iteration, Problem

_ACCELERATIONS = ("auto", None, "None", "fista", "vandenberghe")


def weights(epsg: Input) -> Map:
    """``epsg`` as one number, or as one for each iteration."""
    epsg = checks.non_negative(epsg, "epsg")
    if np.size(epsg) == 1:
        return float(np.ravel(epsg)[0])
    if np.ndim(epsg) > 1:
        raise ValueError(
            f"epsg has shape {np.shape(epsg)}; pass one number or one for each iteration, "
            "and put weights for each sample in proxg"
        )
    return epsg


def check_length(epsg: Map, niter: int) -> None:
    """Refuse a schedule that ends before iteration ``niter``."""
    if isinstance(epsg, np.ndarray) and epsg.size < niter:
        raise ValueError(
            f"epsg has {epsg.size} values but niter is {niter}; pass one for each iteration"
        )


def tolerances(**limits: float | None) -> dict[str, float]:
    """The tolerances that are set."""
    return {
        name: checks.number(limit, name, checks.non_negative)
        for name, limit in limits.items()
        if limit is not None
    }


def check_itershow(itershow: Any) -> tuple[int, int, int]:
    """Three counts, of which the last is a period."""
    if np.shape(itershow) != (3,):
        raise ValueError(f"itershow must hold three integers, got {itershow!r}")
    first, last, period = itershow
    name = "each entry of itershow"
    return checks.count(first, name), checks.count(last, name), checks.count(period, name, 1)


def options(
    tau: Input, backtracking: bool, beta: float, eta: float, acceleration: Any, niterback: int
) -> Options:
    """The options of a plain iteration. Without ``tau`` it backtracks from 1, as stock does."""
    if not (acceleration is None or isinstance(acceleration, str)) or (
        acceleration not in _ACCELERATIONS
    ):
        raise ValueError(
            f"acceleration must be 'auto', None, 'fista' or 'vandenberghe', got {acceleration!r}"
        )
    beta = checks.number(beta, "beta")
    if beta >= 1:
        raise ValueError(f"beta must be below 1, since it shrinks the step; got {beta:g}")
    return Options(
        tau=1.0 if tau is None else checks.positive(tau, "tau"),
        backtracking=bool(backtracking) or tau is None,
        beta=beta,
        niterback=checks.count(niterback, "niterback", 1),
        eta=checks.number(eta, "eta"),
        acceleration=acceleration if acceleration in ("fista", "vandenberghe") else None,
    )


def choose(problem: Problem, plain: Options, automatic: bool, algorithm: int) -> Iteration:
    """The fast path if the caller leaves the choice to us and the problem allows it."""
    if automatic and plain.eta == 1 and problem.penalty.convex and problem.smooth.steady:
        return Fast(problem, on_moves=algorithm == 1)
    plain.tau = step_map(problem, plain.tau)
    return (PlainModular if algorithm == 1 else PlainBregman)(problem, plain)

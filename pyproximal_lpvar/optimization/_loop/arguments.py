"""Check a solver's scalar arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.typing import Input, Map


def schedule(values: Input, name: str, check: Callable[[Input, str], Input]) -> Map:
    """One number, or one for each iteration."""
    values = check(values, name)
    if np.size(values) == 1:
        return float(np.ravel(values)[0])
    if np.ndim(values) > 1:
        raise ValueError(
            f"{name} has shape {np.shape(values)}; pass one number or one for each iteration, "
            "and put weights for each sample in proxg"
        )
    return values


def check_length(schedules: dict[str, Map], niter: int) -> None:
    """Refuse a schedule that ends before iteration ``niter``."""
    for name, values in schedules.items():
        if isinstance(values, np.ndarray) and values.size < niter:
            raise ValueError(
                f"{name} has {values.size} values but niter is {niter}; pass one for each iteration"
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

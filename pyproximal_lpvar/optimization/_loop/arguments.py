"""Check a solver's scalar arguments."""

from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.typing import Input, Map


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

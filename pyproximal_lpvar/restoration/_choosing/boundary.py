"""Find what lies outside the frame. A wrong guess makes the fit ring near the border."""

import math
from collections.abc import Iterator

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.restoration._candidates import sparse, tv
from pyproximal_lpvar.restoration._candidates.estimate import nothing, unchanged
from pyproximal_lpvar.restoration._measuring.term import Term
from pyproximal_lpvar.restoration._reading.blur import BOUNDARIES

#: An unknown margin can fit some noise. So each boundary must beat the one before it in
#: `BOUNDARIES` by this many deviations of the cost of the rim, and of so many more samples.
_SLACK, _LEAST_RIM = 0.1, 256
#: The same margin in the cost of the lasso.
_SLACK_OF_EVENTS = 1.6
#: The most rounds of the race between the boundaries.
_ROUNDS = 12
#: No unknown margin is tried if the model outgrows both this multiple of the data and this size.
_DEAR = 4, 384**2


def _rim(shape: Shape, widths: Shape) -> Array:
    """What lies within a kernel's width of the border."""
    rim = np.ones(shape, bool)
    rim[tuple(slice(k, -k) if k > 1 else slice(None) for k in widths)] = False
    return rim


def _costs_at_rim(term: Term) -> Iterator[float]:
    """TV's cost near the border, as a solve goes on.

    Each boundary pays for the same samples. In a stack, the margin would outweigh the ringing.
    """
    scene = term.scene
    rim = _rim(scene.y.shape, scene.unit_blur.widths)
    handicap = BOUNDARIES.index(scene.boundary) * _SLACK * (_LEAST_RIM + rim.sum()) ** 0.5
    estimate, weights = unchanged(term), tv.local_weights(term)
    while True:
        estimate = tv.solved(estimate, weights, None, 0.5)
        penalties = np.reshape(weights, scene.shape[1:]) * tv.lengths(estimate)
        yield estimate.misfits()[rim].sum() + penalties[scene.frame[1:]][rim[0]].sum() + handicap


def has_margin(term: Term) -> bool:
    """Whether one is tried. Around a large stack, a margin as wide as its PSF costs too much."""
    unknowns = math.prod(term.scene.with_boundary("unknown").shape[1:])
    return bool(unknowns <= max(_DEAR[0] * term.level[0].size, _DEAR[1]))


def of_picture(term: Term) -> str:
    """Race the boundaries. One drops out when its cost falls too slowly to reach the leader's."""
    names = BOUNDARIES if has_margin(term) else BOUNDARIES[:-1]
    races = {name: _costs_at_rim(term.with_boundary(name)) for name in names}
    costs = {name: next(race) for name, race in races.items()}
    for _ in range(_ROUNDS):
        before, costs = costs, {name: next(races[name]) for name in costs}
        best = min(costs.values())
        costs = {n: c for n, c in costs.items() if c - 2 * abs(before[n] - c) <= best}
        if len(costs) == 1:
            break
    return min(costs, key=costs.__getitem__)


def of_events(term: Term) -> str:
    """The boundary under which the lasso costs least. TV would miss faint events outside."""
    wide = sparse.quick(sparse.no_events(sparse.screened(term.with_boundary("unknown"))), np.inf)
    assert wide
    wide = sparse.with_background(wide)
    inside = wide.x[wide.term.scene.frame]
    starts = (nothing(wide.term.with_boundary(name)).at(inside) for name in BOUNDARIES[:-1])
    costs = [sparse.cost(start) for start in (*starts, wide)]
    return BOUNDARIES[int(np.argmin(costs + _SLACK_OF_EVENTS * np.arange(len(costs))))]

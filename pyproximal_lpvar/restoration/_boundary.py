"""Find what lies outside the frame. A wrong guess makes the fit ring near the border."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.restoration._inputs.blur import BOUNDARIES
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration.priors import _tv
from pyproximal_lpvar.restoration.priors._sparse import Sparsity
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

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


def _costs_at_rim(term: DataTerm) -> Iterator[float]:
    """TV's cost near the border, as a solve goes on.

    Each boundary pays for the same samples. In a stack, the margin would outweigh the ringing.
    """
    scene = term.scene
    rim = _rim(scene.y.shape, scene.unit_blur.widths)
    handicap = BOUNDARIES.index(scene.boundary) * _SLACK * (_LEAST_RIM + rim.sum()) ** 0.5
    estimate, weights = TotalVariation().start(term), _tv.local_weights(term)
    while True:
        estimate = _tv.advance(estimate, weights, 0.5)
        penalties = np.reshape(weights, scene.shape[1:]) * _tv.lengths(estimate)
        yield estimate.misfits()[rim].sum() + penalties[scene.frame[1:]][rim[0]].sum() + handicap


def affordable(term: DataTerm) -> tuple[str, ...]:
    """The boundaries to try. Around a large stack, a margin as wide as its PSF costs too much."""
    unknowns = math.prod(term.scene.with_boundary("unknown").shape[1:])
    is_too_wide = unknowns > max(_DEAR[0] * term.level[0].size, _DEAR[1])
    return BOUNDARIES[:-1] if is_too_wide else BOUNDARIES


def of_picture(term: DataTerm) -> str:
    """Race the boundaries. One drops out when its cost falls too slowly to reach the leader's."""
    races = {name: _costs_at_rim(term.with_boundary(name)) for name in affordable(term)}
    costs = {name: next(race) for name, race in races.items()}
    for _ in range(_ROUNDS):
        before, costs = costs, {name: next(races[name]) for name in costs}
        best = min(costs.values())
        costs = {n: c for n, c in costs.items() if c - 2 * abs(before[n] - c) <= best}
        if len(costs) == 1:
            break
    return min(costs, key=costs.__getitem__)


def of_events(term: DataTerm, sparsity: Sparsity) -> str:
    """The boundary under which the lasso costs least. TV would miss faint events outside."""
    wide = sparsity.trial(sparsity.screened(term.with_boundary("unknown")))
    starts = (
        replace(wide, x=wide.x[wide.term.scene.frame], term=wide.term.with_boundary(name))
        for name in BOUNDARIES[:-1]
    )
    costs = [sparsity.cost(start) for start in (*starts, wide)]
    return BOUNDARIES[int(np.argmin(costs + _SLACK_OF_EVENTS * np.arange(len(costs))))]

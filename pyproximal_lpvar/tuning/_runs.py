"""Neighbours that share their noise predict it, so they are held out together."""

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.tuning._folds import GUARDED_RUN, RUN, runs_along, shared_axes
from pyproximal_lpvar.tuning._judge import Judge
from pyproximal_lpvar.tuning._rough import continued
from pyproximal_lpvar.tuning._setting import Setting

#: Whole lines are held out if their errors are larger by less than this factor.
_LONGER = 1.3
#: From this correlation on they are in any case, since runs would then err little only by
#: predicting the noise.
_SMOOTH = 0.7
#: The weight that runs have led to is then far too light, by up to so many doublings.
_FAR = 10
#: Blocks lead to too heavy a weight, which leaves the signal in the residual along every axis. At
#: this share of it, only the noise is left.
_LIGHTER = 1 / 8


def suited(judge: Judge, setting: Setting, residual: Array) -> Judge:
    """For the noise in a setting's residual, the safest runs that can still be scored."""
    seen = judge.objective.seen
    axes = shared_axes(residual, seen)
    if len(axes) > 1:
        lighter = setting.at(_LIGHTER * setting.weight)
        residual = continued(judge.objective, judge.fits[0], lighter)[1]
        axes = shared_axes(residual, seen)
    judge = judge.with_runs(runs_along(axes, RUN, seen))
    if not axes:
        return judge

    def error(judge: Judge) -> float:
        return float(np.median(np.abs(judge.errors(setting)[judge.held()])))

    most = _LONGER * max(error(judge), float(np.median(np.abs(residual[seen]))))
    lines = judge.with_runs(runs_along(axes, max(seen.shape), seen))
    is_whole = all(lines.runs[axis] == seen.shape[axis] for axis in axes)
    if is_whole and error(lines) < most and lines.shows_skill(lines.errors(setting)):
        return lines
    if is_whole and shared_axes(residual, seen, _SMOOTH) == axes:
        best = setting.at(lines.search(setting, _FAR).nearest)
        if lines.shows_skill(lines.errors(best)):
            return lines
    guarded = judge.with_runs(runs_along(axes, GUARDED_RUN, seen), guarded=True)
    return guarded if guarded.shows_skill(guarded.errors(setting)) else judge

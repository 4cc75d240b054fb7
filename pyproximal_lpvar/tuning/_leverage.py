"""Generalised cross-validation (Craven and Wahba, 1979), where no sample predicts another.

That is so where each unknown has a datum of its own, and the penalty ties none to its neighbours.
"""

import math

import numpy as np

from pyproximal_lpvar._numerics.errors import without_warnings
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.tuning._objective import Fixed, Objective
from pyproximal_lpvar.tuning._path import Path

#: The doublings of the balanced weight that are tried. The score may have more than one dip.
_SCAN = range(3, -13, -1)
#: Scores within this share are level. Of those, the lightest weight takes the least away.
_LEVEL = 0.02
#: The size of a probe, in noise levels. A smaller one would be lost in the errors of the solves.
_PROBE = 0.5
#: The scan ends once a fit leaves less than this share of the noise, which no probe can measure.
_LEAST_LEFT = 0.02


def scan(objective: Objective, fixed: Fixed, seed: int) -> tuple[Path, float]:
    """The path under an even noise level of the data's size, and the level that its best shows.

    A score is the size of the residual, over the share of a probe that the fit leaves in it
    (Girard, 1989).
    """
    y, seen = objective.y, objective.seen
    first = fixed.with_maps(2.0, objective.size, objective.balanced_weight())
    units = np.broadcast_to(first.scale, y.shape) / np.median(first.scale)
    first = first.at(first.weight * (objective.size / float(np.median(first.scale))) ** fixed.power)
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], y.shape)
    if np.iscomplexobj(y):
        signs = signs * np.exp(0.5j * np.pi * np.random.default_rng(seed + 1).random(y.shape))
    fit, rows = objective.start, list[tuple[float, float, float]]()
    level = math.inf
    for weight in first.weight * 2.0 ** np.array(_SCAN):
        with without_warnings():
            fit = objective.solved(first.at(weight), fit, show=False)
            residual = objective.residual(fit.x) / units
            size = _size(residual[seen])
            step = _PROBE * (level if rows else size) or objective.size
            moved = objective.with_data(y + step * units * signs, seen)
            change = moved.residual(moved.solved(first.at(weight), fit, show=False).x) / units
        left = float(np.mean(((change - residual) * signs.conj()).real[seen])) / step
        if rows and left < _LEAST_LEFT:
            break
        left = max(left, _LEAST_LEFT)
        rows.append((float(weight), size / left, size / left**0.5))
        level = min(level, size / left)
        objective.tick(0)
    weights, scores, levels = np.array(rows[::-1]).T
    is_low = scores <= (1 + _LEVEL) * scores.min()
    rises = not is_low[0], not is_low[-1]
    best = int(np.argmin(scores) if all(rises) else np.argmax(is_low))
    return Path(weights, scores, best, rises), float(levels[best])


def _size(values: Array) -> float:
    return float(np.linalg.norm(values)) / values.size**0.5

"""The quasi-optimal weight of a quadratic penalty (Tikhonov and Glasko, 1965).

Such a fit amplifies noise in what the operator all but hides, which no datum shows, held out or
not. While that noise rules the model's error, each doubling of the weight moves it less.
"""

import numpy as np

from pyproximal_lpvar._numerics.errors import without_warnings
from pyproximal_lpvar.tuning._objective import Objective
from pyproximal_lpvar.tuning._setting import Setting

#: A move counts as less below this share of the last. Noise alone gives about 0.75.
_SHRINKS = 0.92
#: The most doublings. Far beyond, a model moves less only because little is left of it.
_DOUBLINGS = 4


def steady_weight(objective: Objective, setting: Setting) -> float:
    """The weight of a setting, doubled for as long as the model's next move shrinks."""
    with without_warnings():
        fit, last = objective.solved(setting), np.inf
        for doublings in range(_DOUBLINGS + 1):
            weight = setting.weight * 2.0**doublings
            x, fit = fit.x, objective.solved(setting.at(2 * weight), fit)
            objective.tick(0)
            if (move := float(np.linalg.norm(fit.x - x))) >= _SHRINKS * last:
                return weight / 2
            last = move
    return weight

"""The quasi-optimal weight (Tikhonov and Glasko, 1965).

A fit amplifies noise in what the operator all but hides, which no datum shows, held out or not.
While that noise rules the model's error, each doubling of the weight moves it less. It does so
under a quadratic penalty, or if smooth noise lies where the operator passes it.
"""

import numpy as np

from pyproximal_lpvar.tuning._objective import Objective
from pyproximal_lpvar.tuning._rough import quietly
from pyproximal_lpvar.tuning._setting import Setting

#: A move counts as less below this share of the last. Under a quadratic penalty, noise alone gives
#: about 0.8. Other penalties cut noise off sooner, and their moves vary more by chance.
_QUADRATIC, _OTHER = 0.88, 0.75
#: The most doublings. Far beyond, a model moves less only because little is left of it.
_DOUBLINGS = 4


def steady_weight(objective: Objective, setting: Setting) -> float:
    """The weight of a setting, doubled for as long as the model's next move shrinks."""
    is_quadratic, weight = objective.is_quadratic, setting.weight
    lighter = quietly(objective, objective.start, setting.at(weight / 2))
    fit = quietly(objective, lighter, setting)
    last = np.linalg.norm(fit.x - lighter.x)
    for _ in range(_DOUBLINGS):
        x, fit = fit.x, quietly(objective, fit, setting.at(2 * weight))
        if (move := np.linalg.norm(fit.x - x)) >= (_QUADRATIC if is_quadratic else _OTHER) * last:
            break
        weight, last = 2 * weight, move
    return weight

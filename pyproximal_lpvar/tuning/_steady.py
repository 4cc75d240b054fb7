"""The quasi-optimal weight (Tikhonov and Glasko, 1965).

A fit amplifies noise in what the operator all but hides, which no datum shows, held out or not.
While that noise rules the model's error, each doubling of the weight moves it less.
"""

import numpy as np

from pyproximal_lpvar.tuning._objective import Objective
from pyproximal_lpvar.tuning._path import Path
from pyproximal_lpvar.tuning._rough import quietly
from pyproximal_lpvar.tuning._setting import Setting

#: A move counts as less below this share of the last. Under a quadratic penalty, noise alone gives
#: about 0.8. Other penalties cut noise off sooner, and their moves vary more by chance.
_QUADRATIC, _OTHER = 0.88, 0.75
#: They also leave less of it, so held-out data keep the last word unless they all but tie.
_TIE = 1.01
#: The most doublings. Far beyond, a model moves less only because little is left of it.
_DOUBLINGS = 4


def steady_weight(objective: Objective, setting: Setting, path: Path) -> float:
    """The weight that a path has led to, doubled for as long as the model's next move shrinks."""
    is_quadratic, weight = objective.is_quadratic, setting.weight
    if not is_quadratic and path.score_at(2 * weight) > _TIE * path.scores[path.best]:
        return weight
    lighter = quietly(objective, objective.start, setting.at(weight / 2))
    fit = quietly(objective, lighter, setting)
    last = np.linalg.norm(fit.x - lighter.x)
    for _ in range(_DOUBLINGS):
        x, fit = fit.x, quietly(objective, fit, setting.at(2 * weight))
        if (move := np.linalg.norm(fit.x - x)) >= (_QUADRATIC if is_quadratic else _OTHER) * last:
            break
        weight, last = 2 * weight, move
    return weight

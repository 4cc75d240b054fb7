"""Walk along the weights to the lowest score."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.typing import Array

#: The most doublings or halvings of the weight in one walk.
_FARTHEST = 16
#: As shares of a typical loss: a fall of the score that is lost in the errors of the solves, and a
#: rise that shows a minimum.
_FLAT, _RISE = 1e-3, 5e-3
#: A size is typical up to this multiple of the median, as nearly all of Gaussian noise is.
_TYPICAL = 10.0
#: A difference is clear from this many standard errors on.
_CLEAR = 3.0


class Path(NamedTuple):
    """The weights that were tried, each twice the last, and their scores."""

    weights: Array
    scores: Array
    #: The index of the lowest score.
    best: int
    #: Whether the score rises towards lighter weights, and towards heavier ones.
    rises: tuple[bool, bool]
    #: Whether the scores next to the lowest are clearly higher.
    is_clear: bool = True

    @property
    def nearest(self) -> float:
        """The best of the weights."""
        return float(self.weights[self.best])

    @property
    def weight(self) -> float:
        """The lowest point of a parabola through that and its neighbours."""
        if not 0 < self.best < len(self.scores) - 1:
            return self.nearest
        lighter, best, heavier = self.scores[self.best - 1 : self.best + 2]
        if not min(lighter, heavier) > best:
            return self.nearest
        curvature = lighter - 2 * best + heavier
        return self.nearest * 2 ** float(np.clip((lighter - heavier) / curvature / 2, -0.5, 0.5))


def typical(sizes: Array) -> float:
    """Their mean, with a limit on each, since outliers may have any size."""
    return float(np.minimum(sizes, _TYPICAL * np.median(sizes)).mean() or sizes.mean())


def is_clearly_positive(differences: Array) -> bool:
    """Whether their mean is."""
    return bool(differences.mean() * differences.size**0.5 > _CLEAR * differences.std())


def walk(losses: Callable[[float], Array], first: float, least: float, patience: int = 1) -> Path:
    """Go downhill in factors of two from the ``first`` weight. A score is the mean of ``losses``.

    Where the score is level, it looks up to ``patience`` steps beyond the lowest. No loss counts
    as typically below the ``least``, or data without noise would lead it on for ever.
    """
    lowest = losses(first)
    scores, best, unit = {0: float(lowest.mean())}, 0, max(typical(lowest), least)

    def rises(step: int) -> bool:
        beyond = (score for k, score in scores.items() if (k - best) * step > 0)
        return max(beyond, default=0.0) > scores[best] + min(_RISE * unit, scores[best])

    def untried(step: int) -> list[int]:
        k = max(scores, key=lambda k: k * step) + step
        is_near = abs(k - best) <= patience and abs(k) <= _FARTHEST
        return [k] if is_near and not rises(step) else []

    while ahead := untried(1) + untried(-1):
        found = losses(first * 2.0 ** ahead[0])
        scores[ahead[0]] = float(found.mean())
        if scores[ahead[0]] < scores[best] - _FLAT * unit:
            best, lowest, unit = ahead[0], found, max(typical(found), least)
    beside = (losses(first * 2.0**k) for k in (best - 1, best + 1) if k in scores)
    tried = sorted(scores)
    return Path(
        first * 2.0 ** np.array(tried),
        np.array([scores[k] for k in tried]),
        tried.index(best),
        (rises(-1), rises(1)),
        all(is_clearly_positive(other - lowest) for other in beside),
    )

"""Judge a fit by how far it follows its own data, where no sample predicts another.

That is so where each unknown has a datum of its own, and the penalty ties none to its neighbours.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyproximal_lpvar.tuning._objective import Objective
from pyproximal_lpvar.tuning._path import Path
from pyproximal_lpvar.tuning._rough import quietly
from pyproximal_lpvar.tuning._setting import Setting

#: The most weights in a scan, and iterations in a solve. Such problems take few.
_STEPS, _NITER = 16, 100
#: Scores within the first share are level. A scan ends once they have risen by the second.
_LEVEL, _RISE = 0.02, 0.15
#: The size of a probe, in noise levels. A smaller one would be lost in the errors of the solves.
_PROBE = 0.5
#: The least share of a probe in the residual that can be measured.
_LEAST_LEFT = 0.02
#: Ratios that differ from one by less than this may do so by the chance of the probe.
_UNLIKE = 0.05


class Probed(NamedTuple):
    """The size of a fit's residual, and the share of a probe that it leaves (Girard, 1989)."""

    weight: float
    size: float
    left: float
    #: Twice the penalty, for each sample.
    penalty: float

    @property
    def score(self) -> float:
        """Generalised cross-validation (Craven and Wahba, 1979). It is no less than the noise."""
        return self.size / max(self.left, _LEAST_LEFT)


def scan(objective: Objective, first: Setting, seed: int) -> tuple[Path, float]:
    """The path down from a heavy setting, and the noise that it shows, in units of the scale.

    Where the scores have no minimum, it takes the lightest of the low ones.
    """
    fits: list[Probed] = []
    for fit in probed(objective, first, seed):
        if fits and fit.left < _LEAST_LEFT:
            break
        fits.insert(0, fit)
        if fit.score > (1 + _RISE) * min(fit.score for fit in fits):
            break
    weights, scores = np.array([(fit.weight, fit.score) for fit in fits]).T
    is_low = scores <= (1 + _LEVEL) * scores.min()
    rises = not is_low[0], not is_low[-1]
    best = int(np.argmin(scores) if all(rises) else np.argmax(is_low))
    if objective.is_quadratic and (likeliest := _likeliest(fits)) > best:
        best, rises = likeliest, (True, True)
    path = Path(weights, scores * np.median(first.scale), best, rises)
    return path, (fits[best].size * fits[best].score) ** 0.5


def _likeliest(fits: list[Probed]) -> int:
    """The index at which a quadratic penalty makes the data likeliest (Wahba, 1985), or zero.

    There the penalty and the residual are alike, each for its share of the probe.
    """
    ratios = np.array([f.penalty * f.left / (f.size**2 * (1 - f.left) or np.inf) for f in fits])
    is_clear = ratios.min() < 1 - _UNLIKE and ratios.max() > 1 + _UNLIKE
    return int(np.argmax(ratios > 1)) if is_clear else 0


def probed(objective: Objective, first: Setting, seed: int) -> Iterator[Probed]:
    """Fits at weights that fall by half."""
    y, scale, seen = objective.y, first.scale, objective.seen
    signs = [1, -1, 1j, -1j] if np.iscomplexobj(y) else [1, -1]
    probe = np.random.default_rng(seed).choice(signs, y.shape)
    fit, noise = objective.start, 1.0
    for weight in first.weight / 2 ** np.arange(_STEPS):
        fit = quietly(objective, fit, first.at(weight), _NITER)
        residual, step = objective.residual(fit.x), _PROBE * noise * scale
        moved = objective.with_data(y + step * probe, seen)
        change = moved.residual(quietly(moved, fit, first.at(weight), _NITER).x) - residual
        size = float(np.sqrt(np.mean(np.abs(residual / scale)[seen] ** 2)))
        left = float((change / step * probe.conj()).real[seen].mean())
        penalty = 2 * weight * objective.rise(fit.x) / seen.sum()
        yield (found := Probed(float(weight), size, left, penalty))
        noise = found.score if size and left >= _LEAST_LEFT else noise

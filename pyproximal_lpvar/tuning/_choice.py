"""From an objective to its setting."""

from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.errors import warn
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import EXPONENT
from pyproximal_lpvar.tuning import _leverage
from pyproximal_lpvar.tuning._folds import FOLDS
from pyproximal_lpvar.tuning._judge import Judge
from pyproximal_lpvar.tuning._maps import Learner
from pyproximal_lpvar.tuning._noise import between, least_level, stuck_lines
from pyproximal_lpvar.tuning._objective import ASIDE, Fixed, Objective, Setting
from pyproximal_lpvar.tuning._path import Path, is_clearly_positive
from pyproximal_lpvar.tuning._pilot import Pilot
from pyproximal_lpvar.tuning._steady import steady_weight

#: The stages that a choice shows.
STAGES = 3

_NO_MINIMUM = {
    (False, True): (
        "it does not rise towards lighter weights, so the data call for next to no penalty, and "
        "the result follows them as closely as it can; if it looks noisy, pass a larger weight"
    ),
    (True, False): (
        "it does not rise towards heavier weights, so the simplest model that the penalty knows "
        "predicts the data as well as any; they may be noise alone, or need another penalty"
    ),
    (False, False): (
        "it is level, so the data cannot tell one weight from another, and the result follows "
        "them closely; pass a weight, or a penalty that ties the unknowns to each other"
    ),
}


class Choice(NamedTuple):
    """A setting, the path that led to its weight, and the judge if held-out data could be one."""

    objective: Objective
    setting: Setting
    path: Path | None = None
    judge: Judge | None = None

    def warn_of_no_minimum(self) -> None:
        """Say so if the path has none."""
        if self.path is not None and (meaning := _NO_MINIMUM.get(self.path.rises)):
            warn(f"the score has no minimum along the path of weights: {meaning}")


def choose(
    objectives: list[Objective], y: Array, fixed: Fixed, seed: int, progress: Progress
) -> Choice:
    """Choose what is not ``fixed`` for the data ``y``.

    Of several objectives, a later one is taken if its pilot predicts clearly better.
    """
    if fixed.is_whole and len(objectives) == 1:
        return Choice(objectives[0], Setting(*fixed))
    seen = objectives[0].seen
    lines = stuck_lines(y, seen) if fixed.scale is None else []
    alive, least = seen & ~np.any(lines, axis=0), least_level(y, seen)
    progress.stage("pilot", 0)
    objective, pilot = _best_pilot(objectives, alive, seed)
    progress.stage("noise", 1)
    if pilot.can_be_judged:
        learner = Learner(pilot, fixed, least)
        del pilot
        setting, judge = learner.setting(), learner.judge
        del learner
        progress.stage("weight", 2)
        path = judge.verdict(setting)
        setting = _without_dead(setting.at(path.nearest), lines, judge, fixed).at(path.weight)
        choice = Choice(objective, setting, path, judge)
    else:
        choice = _by_leverage(objective, fixed, least, seed)
    if fixed.weight is not None:
        choice = choice._replace(setting=choice.setting.at(fixed.weight), path=None)
    elif objective.is_quadratic:
        choice = choice._replace(
            setting=choice.setting.at(steady_weight(objective, choice.setting))
        )
    progress.stage("solve", STAGES)
    return choice


def _best_pilot(objectives: list[Objective], alive: Array, seed: int) -> tuple[Objective, Pilot]:
    pairs = ((whole, Pilot.of(whole.with_data(whole.y, alive), seed)) for whole in objectives)
    best = next(pairs)
    for other in pairs:
        gains = (np.abs(best[1].errors) - np.abs(other[1].errors))[best[1].judge.held()]
        if is_clearly_positive(gains) and other[1].judge.shows_skill(other[1].errors):
            best = other
    return best


def _without_dead(setting: Setting, lines: list[Array], judge: Judge, fixed: Fixed) -> Setting:
    """Constant lines are dead. At a border they may be dark, unless a fit to them does harm."""
    alive, dead = judge.objective, np.zeros_like(judge.objective.seen)
    for samples in lines:
        dead |= (inner := between(samples, alive.seen))
        if not (samples := samples & ~inner).any():
            continue
        losses = judge.losses(setting, FOLDS)
        other = judge.under([alive.with_data(alive.y, alive.seen | samples)] * FOLDS)
        dead |= samples & is_clearly_positive(other.losses(setting, FOLDS) - losses)
    if not dead.any():
        return setting
    # All the errors of a dead line pull one way, so their own size would not do as their scale.
    scale = np.where(dead, ASIDE * np.median(setting.scale), setting.scale)
    return fixed.with_maps(np.where(dead, EXPONENT, setting.p), scale, setting.weight)


def _by_leverage(objective: Objective, fixed: Fixed, least: float, seed: int) -> Choice:
    path, level = _leverage.scan(objective, fixed, seed)
    level = max(level, least)
    if fixed.scale is None:
        path = path._replace(weights=path.weights * (objective.size / level) ** fixed.power)
    return Choice(objective, fixed.with_maps(2.0, level, path.nearest), path)

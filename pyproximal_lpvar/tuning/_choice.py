"""From an objective to its setting."""

from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.errors import warn
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import EXPONENT
from pyproximal_lpvar.tuning._faint import within_the_noise
from pyproximal_lpvar.tuning._judge import Judge
from pyproximal_lpvar.tuning._leverage import scan
from pyproximal_lpvar.tuning._lines import dead_among, stuck_lines
from pyproximal_lpvar.tuning._maps import Learner
from pyproximal_lpvar.tuning._noise import Resolution
from pyproximal_lpvar.tuning._objective import ASIDE, Objective
from pyproximal_lpvar.tuning._path import Path
from pyproximal_lpvar.tuning._pilot import Pilot
from pyproximal_lpvar.tuning._setting import Fixed, Setting
from pyproximal_lpvar.tuning._steady import steady_weight

#: The stages that a choice shows.
STAGES = 3
#: The multiple of the balanced weight at which a penalty leaves next to nothing of the data.
#: A quadratic one needs its square.
_HEAVY = 8.0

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

    def warn_of_no_minimum(self, x: Array) -> None:
        """Say so if the path has none, and what that means for the model ``x``."""
        if self.path is None:
            return
        rises, objective = self.path.rises, self.objective
        left, whole = (
            np.abs(v[objective.seen]).mean() for v in (objective.residual(x), objective.y)
        )
        if not any(rises) and left > whole / 2:  # the path lies among weights that leave nothing
            rises = True, False
        if meaning := _NO_MINIMUM.get(rises):
            warn(f"the score has no minimum along the path of weights: {meaning}")


def choose(
    objectives: list[Objective], y: Array, fixed: Fixed, seed: int, progress: Progress
) -> Choice:
    """Choose what is not ``fixed`` for the data ``y``.

    Of several objectives, it takes a later one only if its pilot beats those before.
    """
    if fixed.is_whole and len(objectives) == 1:
        return Choice(objectives[0], Setting(*fixed))
    seen = objectives[0].seen
    objectives = [objectives[0], *(other.started_quietly() for other in objectives[1:])]
    lines = stuck_lines(y, seen) if fixed.scale is None else []
    alive = seen & ~np.any(lines, axis=0)
    progress.stage("pilot", 0)
    objective, pilot = _best_pilot(objectives, alive, seed)
    progress.stage("noise", 1)
    resolution = Resolution.of(y[seen], pilot.spread() or objective.median)
    if pilot.can_be_judged:
        learner, faulty = _learner(pilot, fixed, resolution, seed)
        del pilot  # with the fits of its folds
        (setting, path), judge = learner.learn(), learner.judge
        progress.stage("weight", 2)
        for stuck in lines:
            faulty |= dead_among(stuck, judge, setting.at(path.nearest))
        choice = Choice(objective, _without(faulty, setting.at(path.weight), fixed), path, judge)
    else:
        choice = _by_leverage(objective, fixed, resolution.least, seed)
    choice = _for_the_model(choice, fixed, resolution.least, seed)
    progress.stage("solve", STAGES)
    return choice


def _for_the_model(choice: Choice, fixed: Fixed, least: float, seed: int) -> Choice:
    """From the setting that predicts the data best to that for the model, where the two differ."""
    objective, setting, path, judge = choice
    if judge and objective.hides_nothing:
        setting = within_the_noise(judge, setting, fixed, least, seed)
    elif fixed.weight is None and (objective.is_quadratic or (judge and judge.lines)):
        setting = setting.at(steady_weight(objective, setting))
    if fixed.weight is not None:
        setting, path = setting.at(fixed.weight), None
    return Choice(objective, setting, path, judge)


def _learner(
    pilot: Pilot, fixed: Fixed, resolution: Resolution, seed: int
) -> tuple[Learner, Array]:
    """One for the data without their lines that have an offset, and the samples of those."""
    learner, objective = Learner(pilot, fixed, resolution), pilot.judge.objective
    # Under an operator that hides nothing, a line with an offset is a possible part of the model.
    can_tell = fixed.scale is None and not objective.hides_nothing
    faulty = learner.faulty_lines() if can_tell else np.zeros_like(objective.seen)
    if faulty.any():
        rest = objective.with_data(objective.y, objective.seen & ~faulty)
        learner = Learner(Pilot.of(rest, seed), fixed, resolution)
    return learner, faulty


def _by_leverage(objective: Objective, fixed: Fixed, least: float, seed: int) -> Choice:
    """With the exponent 2 and one level, since nothing tells an outlier from the signal."""
    size = objective.size
    weight = _HEAVY ** (1 + objective.is_quadratic) * objective.balanced_weight()
    path, level = scan(objective, fixed.first(2.0, size, weight, size), seed)
    if fixed.scale is not None:
        return Choice(objective, fixed.with_maps(2.0, fixed.scale, path.weight), path)
    level = max(level * size, least)
    path = path._replace(weights=path.weights * fixed.converted(1.0, size, level))
    return Choice(objective, fixed.with_maps(2.0, level, path.weight), path)


def _best_pilot(objectives: list[Objective], alive: Array, seed: int) -> tuple[Objective, Pilot]:
    pairs = ((whole, Pilot.of(whole.with_data(whole.y, alive), seed)) for whole in objectives)
    best = next(pairs)
    for whole, pilot in pairs:
        best = (whole, pilot) if pilot.beats(best[1]) else best
    return best


def _without(faulty: Array, setting: Setting, fixed: Fixed) -> Setting:
    """All the errors of a faulty line pull one way, so their own size would not do as a scale."""
    scale = np.where(faulty, 2 * ASIDE * np.median(setting.scale), setting.scale)
    maps = np.where(faulty, EXPONENT, setting.p), scale
    return fixed.with_maps(*maps, setting.weight) if faulty.any() else setting

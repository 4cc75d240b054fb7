"""A first fit with an absolute misfit, which needs to know nothing of the noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.tuning._folds import FOLDS, RUN, runs_along, shared_axes
from pyproximal_lpvar.tuning._judge import Judge
from pyproximal_lpvar.tuning._objective import Objective, clipped
from pyproximal_lpvar.tuning._path import is_clearly_positive, typical
from pyproximal_lpvar.tuning._setting import Setting

#: The best weight tends to lie near this share of the balanced one.
_FIRST = 1 / 3
#: At this share of it, a fit carries even noise over to other samples, at about half their size.
#: Where each datum has an unknown of its own, it reaches far less than the second share.
_LIGHT, _REACH = 1 / 16, 0.25
#: Errors that differ by less than this share are as good as each other.
_AS_GOOD = 0.01
#: No one sample, such as the mean in a transform, counts for more than so many typical errors.
_DECISIVE = 10.0


def first_weight(objective: Objective) -> float:
    """Where the search for a pilot begins."""
    return _FIRST * objective.balanced_weight()


@dataclass
class Pilot:
    """The best setting for an absolute misfit, and its errors on the scouts."""

    judge: Judge
    setting: Setting
    errors: Array

    @classmethod
    def of(cls, objective: Objective, seed: int) -> "Pilot":
        """It holds out runs wherever the data are smooth, since their noise may be too."""
        y, seen = objective.y, objective.seen
        return cls.under(Judge(objective, runs_along(shared_axes(y, seen), RUN, seen), seed))

    @classmethod
    def under(cls, judge: Judge) -> "Pilot":
        """The pilot that this judge finds best."""
        objective, judge.knee = judge.objective, 0.0
        first = Setting(1.0, objective.size, first_weight(objective))
        path = judge.search(first)
        return cls(judge, first.at(path.weight), judge.errors(first.at(path.nearest)))

    def spread(self) -> float:
        """That of the data without their noise. A lighter fit might follow huge outliers."""
        return float(np.std(self.judge.objective.Op.matvec(self.judge.models(self.setting, 1)[0])))

    @cached_property
    def can_be_judged(self) -> bool:
        """Whether a fit predicts other samples, or at least carries noise over to them."""
        if self.judge.shows_skill(self.errors):
            return True
        objective = self.judge.objective
        noise = objective.size * np.random.default_rng(0).standard_normal(objective.y.shape)
        probed = objective.with_data(noise.astype(objective.y.dtype), objective.seen)
        judge = Judge(probed, (1,) * noise.ndim, 0)
        light = Setting(2.0, objective.size, _LIGHT * objective.balanced_weight())
        y, errors = noise[judge.held()], judge.errors(light)[judge.held()]
        said, given = (typical(np.abs(v - np.median(v.real))) for v in (y - errors, y))
        return said > _REACH * given

    def beats(self, other: "Pilot") -> bool:
        """Whether it predicts clearly better, or cannot be judged and yet does no worse."""
        pilots = [other, self]
        if is_blind := not self.can_be_judged:  # the other may reach only its nearest neighbours
            pilots = [self.under(p.judge.with_runs((1,) * self.errors.ndim)) for p in pilots]
        judge, held = pilots[1].judge, pilots[1].judge.held(FOLDS)
        theirs, ours = (p.judge.errors(p.setting, FOLDS) for p in pilots)
        size = typical(np.abs(ours[held]))
        gains = clipped((np.abs(theirs) - np.abs(ours))[held], _DECISIVE * size)
        if is_blind:
            return bool(gains.mean() > -_AS_GOOD * size)
        return is_clearly_positive(gains) and judge.shows_skill(ours, FOLDS)

"""Learn the maps: fit, measure the noise, and fit again while held-out data gain by it."""

from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.tuning._folds import FOLDS
from pyproximal_lpvar.tuning._judge import PATIENCE
from pyproximal_lpvar.tuning._levels import levels
from pyproximal_lpvar.tuning._lines import do_harm, offset_lines
from pyproximal_lpvar.tuning._noise import Noise
from pyproximal_lpvar.tuning._objective import Fit
from pyproximal_lpvar.tuning._path import Path, is_clearly_positive
from pyproximal_lpvar.tuning._pilot import Pilot
from pyproximal_lpvar.tuning._rough import continued
from pyproximal_lpvar.tuning._runs import suited
from pyproximal_lpvar.tuning._setting import Fixed, Setting

#: A squared misfit in units of the level balances the penalty at about this share of the weight
#: of an absolute one.
_SQUARED = 0.7
#: The pilot is made anew if its runs have put the level off by this factor.
_COARSE = 2.0
#: The most halvings of the pilot's weight in the search for outliers, and the factor by which
#: the score may rise for that. An edge that is hard to fit passes for an outlier at a heavy one.
_HALVINGS, _TIE = 3, 1.03
#: Where a lighter pilot fails, it is tried again without the outliers beyond so many levels. To
#: follow one of those in part spoils all the samples around it.
_GROSS = 100.0
#: A fit that rejects a sample leaves at least this share of what it would miss it by unseen. If it
#: follows it further, no other sample contradicts it, as with the mean of a picture in k-space.
_LEFT = 0.5
#: The most maps that are tried.
_ROUNDS = 3
#: New maps must lower the score by this factor, and by more for each share of the data that they
#: reject, since what they reject is not scored.
_BETTER, _PRICE = 0.98, 6.0
#: Scales that change by less than this, in e-folds, are not worth a trial.
_CHANGE = 0.15
#: A level is measured anew if the weight has since grown by more than this factor.
_STALE = 4.0


class _Trial(NamedTuple):
    """Maps at their best weight, with their residuals out of fold and in a fit to all the data."""

    noise: Noise
    setting: Setting
    unseen: Array
    own: Array


def _mean_level(level: Map) -> float:
    return float(np.exp(np.mean(np.log(level))))


class Learner:
    """From a pilot to a setting, and to a ``judge`` whose folds suit the noise."""

    def __init__(self, pilot: Pilot, fixed: Fixed, least: float) -> None:
        self._objective, self._fixed, self._least = pilot.judge.objective, fixed, least
        self._seen = self._objective.seen
        self._begin(pilot)

    def _begin(self, pilot: Pilot) -> None:
        """A fit's own residual does not show the level, nor do held-out ones show the outliers."""
        self.judge, self._pilot = pilot.judge, pilot.setting
        self.judge.knee = self._level = self._held_out_level(pilot.errors)
        #: The fits to all the data, with an absolute misfit and under the maps.
        self._robust = self.judge.fits[0]
        noise, residual = self._screened(1.0, self._seen)
        self._suspects = offset_lines(residual, self._seen, self._level)
        self._own = self._robust
        weight = _SQUARED * self._pilot.weight * self._objective.size / self._level
        if self._fixed.scale is not None:
            weight *= _mean_level(self._level / self._fixed.scale) ** self._fixed.power
        self._first = noise, self._fixed.with_maps(*noise.maps, weight)

    def _held_out_level(self, errors: Array) -> float:
        return float(self._levels(np.abs(errors), self.judge.held()))

    def faulty_lines(self) -> Array:
        """The samples of the lines with an offset, such as one that leaves a ring in a tomogram."""
        (noise, setting), faulty = self._first, np.zeros_like(self._seen)
        for samples in self._suspects:
            trusted = noise._replace(outlier=noise.outlier * ~samples)
            faulty |= samples & do_harm(samples, self.judge, Setting(*trusted.maps, setting.weight))
        return faulty

    def learn(self) -> tuple[Setting, Path]:
        """The maps, and the path of weights under them."""
        first = self._first[1]
        self.judge = suited(self.judge, first, self._residual(first))
        if not 1 / _COARSE < self._held_out_level(self.judge.errors(first)) / self._level < _COARSE:
            self._begin(Pilot.under(self.judge))
        noise, setting = self._first
        setting = setting.at(self.judge.search(setting, PATIENCE).nearest)
        if self._fixed.p is not None and self._fixed.scale is not None:
            return setting, self.judge.verdict(setting)
        noise, setting = self._with_fewer_outliers(noise, setting)
        self._robust = self._own  # to free its memory
        best = self._best_trial(noise, setting)
        path = self.judge.verdict(setting := self._calibrated(best))
        if path.nearest > _STALE * setting.weight:
            weight = best.setting.weight * path.nearest / setting.weight
            best = self._trial(best.noise, best.setting.at(weight))
            path = self.judge.verdict(setting := self._calibrated(best))
        return setting, path

    def _levels(self, sizes: Array, usable: Array, signal: Array | None = None) -> Map:
        is_complex = np.iscomplexobj(self._objective.y)
        return np.maximum(levels(sizes, usable, is_complex, signal), self._least)

    def _setting(self, noise: Noise, weight: float, level: Map) -> Setting:
        """The maps of that noise, at what ``weight`` is for a noise of that ``level``."""
        if self._fixed.scale is None:
            weight *= _mean_level(level / noise.level) ** self._fixed.power
        return self._fixed.with_maps(*noise.maps, weight)

    def _screened(self, factor: float, kept: Array) -> tuple[Noise, Array]:
        """One level, the pilot's outliers at a multiple of its weight, and its residual."""
        objective, setting = self._objective, self._pilot.at(factor * self._pilot.weight)
        self._robust = continued(objective.with_data(objective.y, kept), self._robust, setting)[0]
        sizes = np.abs(residual := objective.residual(self._robust.x))
        return Noise.of(sizes, self._seen, self._level, np.median(sizes[self._seen])), residual

    def _residual(self, setting: Setting) -> Array:
        self._own, residual = continued(self._objective, self._own, setting)
        return residual

    def _with_fewer_outliers(self, noise: Noise, setting: Setting) -> tuple[Noise, Setting]:
        judge = self.judge
        counted = judge.held() & (noise.outlier < 0.5)
        least = judge.loss(judge.errors(setting)[counted]).mean()
        halvings, kept, is_gross = 1, self._seen, np.asarray(noise.sizes > _GROSS * self._level)
        while halvings <= _HALVINGS and np.ndim(noise.outlier):
            before, fits, robust = judge.losses(setting), list[Fit](judge.fits), self._robust
            fewer = self._screened(0.5**halvings, kept)[0]
            other = self._fixed.with_maps(*fewer.maps, setting.weight)
            score = judge.loss(judge.errors(other)[counted]).mean()
            # Those that it takes back were signal if they too are now predicted better.
            if score <= _TIE * least or is_clearly_positive(before - judge.losses(other)):
                least = min(least, score) if score <= _TIE * least else score
                noise, setting, halvings = fewer, other, halvings + 1
                continue
            judge.fits, self._robust = fits, robust
            if not (is_gross & kept).any():
                break
            kept = kept & ~is_gross
        return noise, setting

    def _trial(self, noise: Noise, setting: Setting) -> _Trial:
        return _Trial(noise, setting, self.judge.errors(setting, FOLDS), self._residual(setting))

    def _best_trial(self, noise: Noise, setting: Setting) -> _Trial:
        best = self._trial(noise, setting)
        for _ in range(_ROUNDS - 1):
            noise = self._measured(best)
            setting = self._setting(noise, best.setting.weight, best.noise.level)
            if np.std(np.log(noise.maps[1] / best.noise.maps[1])) < _CHANGE:
                break
            trial = self._trial(noise, setting.at(self.judge.search(setting).nearest))
            if not self._is_better(trial, best):
                break
            best = trial
        return best

    def _measured(self, trial: _Trial) -> Noise:
        """A fit follows a sample by as much as it misses it unseen, so their mean is the noise."""
        own, unseen = np.abs(trial.own), np.abs(trial.unseen)
        signal = self._objective.signal(trial.unseen)
        level = self._levels(np.sqrt(own * unseen), self._seen, signal)
        sizes = np.where(trial.noise.outlier > 0, trial.noise.sizes, own)
        return Noise.of(sizes, self._seen, level, self._levels(unseen, self._seen, signal))

    def _is_better(self, new: _Trial, old: _Trial) -> bool:
        counted = self.judge.held(FOLDS) & (np.minimum(new.noise.outlier, old.noise.outlier) < 0.5)
        after, before = (self.judge.loss(trial.unseen[counted]).mean() for trial in (new, old))
        rejected = np.mean(new.noise.outlier) - np.mean(old.noise.outlier)
        return bool(after * (1 + _PRICE * rejected) <= _BETTER * before)

    def _calibrated(self, trial: _Trial) -> Setting:
        """The setting with the level of the noise itself, without the error of the prediction."""
        noise, sizes = trial.noise, np.sqrt(np.abs(trial.own * trial.unseen))
        is_ordinary = self._seen & (noise.outlier < 0.5)
        factor = levels(sizes / noise.level, is_ordinary, np.iscomplexobj(trial.own))
        level = np.maximum(factor * noise.level, self._least)
        if np.ndim(noise.outlier):
            is_left = np.abs(trial.own) > _LEFT * np.abs(trial.unseen)
            noise = noise._replace(outlier=noise.outlier * is_left)
        return self._setting(noise._replace(level=level), trial.setting.weight, noise.level)

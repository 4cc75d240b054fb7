"""Learn the maps: fit, measure the noise, and fit again while held-out data gain by it."""

from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.tuning._folds import FOLDS, shared_axes
from pyproximal_lpvar.tuning._judge import PATIENCE, Judge
from pyproximal_lpvar.tuning._levels import levels
from pyproximal_lpvar.tuning._lines import do_harm, offset_lines
from pyproximal_lpvar.tuning._noise import Noise, Resolution, is_better
from pyproximal_lpvar.tuning._path import Path
from pyproximal_lpvar.tuning._pilot import Pilot, first_weight
from pyproximal_lpvar.tuning._rough import continued
from pyproximal_lpvar.tuning._runs import suited
from pyproximal_lpvar.tuning._screen import Screen
from pyproximal_lpvar.tuning._setting import Fixed, Setting
from pyproximal_lpvar.tuning._trust import Doubt

#: A squared misfit in units of the level balances the penalty at about this share of the weight
#: of an absolute one.
_SQUARED = 0.7
#: A pilot that has followed huge outliers has too high a level. From this factor on it is redone.
_COARSE = 2.0
#: Data hold no noise if they are predicted to this multiple of what a solve resolves.
_EXACT = 3.0
#: The most maps that are tried.
_ROUNDS = 3
#: Scales that change by less than this, in e-folds, are not worth a trial.
_CHANGE = 0.15
#: In denoising, noise that a fit follows hardly harms what it predicts, so new maps are credited
#: with this share of the score.
_UNSCORED = 0.015
#: A level is measured anew if the weight has since grown by more than this factor.
_STALE = 4.0


class _Trial(NamedTuple):
    """Maps at their best weight, with their residuals out of fold and in a fit to all the data."""

    noise: Noise
    setting: Setting
    unseen: Array
    own: Array


class Learner:
    """From a pilot to a setting, and to a ``judge`` whose folds suit the noise."""

    def __init__(self, pilot: Pilot, fixed: Fixed, resolution: Resolution) -> None:
        self._objective, self._fixed, self._resolution = pilot.judge.objective, fixed, resolution
        self._seen = self._objective.seen
        self._begin(pilot)

    def _begin(self, pilot: Pilot) -> None:
        """A fit's own residual does not show the level, nor do held-out ones show the outliers."""
        self.judge = pilot.judge
        self.judge.knee = self._level = self._held_out_level(pilot.judge, pilot.errors)
        self._screen = Screen(pilot, self._level, self._fixed)
        #: The fit to all the data, and the setting with which the search begins.
        self._own, size = self._screen.fit, self._objective.size
        self._error = np.abs(pilot.errors[self.judge.held()]).mean(keepdims=True)
        #: Without noise, any light weight predicts, and maps would describe the solves' errors.
        self._is_exact = bool(self._error[0] < _EXACT * self._resolution.finest)
        weight = first_weight(self._objective) if self._is_exact else pilot.setting.weight
        weight *= _SQUARED * size / self._level
        self._first = self._fixed.first(*self._screen.noise.maps, weight, self._level)

    def _held_out_level(self, judge: Judge, errors: Array) -> float:
        return float(self._levels(np.abs(errors), judge.held()))

    def faulty_lines(self) -> Array:
        """The samples of the lines with an offset, such as one that leaves a ring in a tomogram."""
        noise, faulty = self._screen.noise, np.zeros_like(self._seen)
        for samples in offset_lines(self._screen.residual, self._seen, self._level):
            maps = noise._replace(outlier=noise.outlier * ~samples).maps
            faulty |= samples & do_harm(samples, self.judge, Setting(*maps, self._first.weight))
        return faulty

    def learn(self) -> tuple[Setting, Path]:
        """The maps, and the path of weights under them."""
        self._suit_the_folds()
        if self._is_exact:
            return self._first, Path(np.array([self._first.weight]), self._error, 0, (True, True))
        setting = self._first.at(self.judge.search(self._first, PATIENCE).nearest)
        if self._fixed.p is not None and self._fixed.scale is not None:
            return setting, self.judge.verdict(setting)
        level = self._held_out_level(self.judge, self.judge.errors(setting))
        self.judge.knee = level if _COARSE * level < self._level else self._level
        noise, setting = self._screen.best(setting)
        del self._screen  # with its fit
        best = self._best_trial(noise, setting)
        path = self.judge.verdict(setting := self._calibrated(best))
        if path.nearest > _STALE * setting.weight:
            weight = best.setting.weight * path.nearest / setting.weight
            best = self._trial(best.noise, best.setting.at(weight))
            path = self.judge.verdict(setting := self._calibrated(best))
        return setting, path

    def _suit_the_folds(self) -> None:
        """Begin anew under the runs that the noise calls for."""
        judge = suited(self.judge, self._first, self._residual(self._first))
        if judge is not self.judge:
            self._begin(Pilot.under(judge))
            # The signal that a heavy pilot leaves can pass for smooth noise, until one is lighter.
            if judge.lines and not shared_axes(self._residual(self._first), self._seen):
                self._begin(Pilot.under(judge.with_runs((1,) * self._seen.ndim)))
        elif _COARSE * self._held_out_level(judge, judge.errors(self._first)) < self._level:
            self._begin(Pilot.under(judge))

    def _levels(self, sizes: Array, usable: Array, signal: Array | None = None) -> Map:
        is_complex = np.iscomplexobj(self._objective.y)
        return np.maximum(levels(sizes, usable, is_complex, signal), self._resolution.least)

    def _setting(self, noise: Noise, like: _Trial) -> Setting:
        """The maps of that noise, at a weight that does what that of a trial does."""
        weight = like.setting.weight
        if self._fixed.scale is None:
            weight = self._fixed.converted(weight, like.noise.level, noise.level)
        return self._fixed.with_maps(*noise.maps, weight)

    def _residual(self, setting: Setting) -> Array:
        self._own, residual = continued(self._objective, self._own, setting)
        return residual

    def _trial(self, noise: Noise, setting: Setting) -> _Trial:
        return _Trial(noise, setting, self.judge.errors(setting, FOLDS), self._residual(setting))

    def _searched(self, noise: Noise, like: _Trial) -> _Trial:
        setting = self._setting(noise, like)
        return self._trial(noise, setting.at(self.judge.search(setting).nearest))

    def _best_trial(self, noise: Noise, setting: Setting) -> _Trial:
        best = self._trial(noise, setting)
        for _ in range(_ROUNDS - 1):
            found = self._measured(best)
            if np.std(np.log(found.maps[1] / best.noise.maps[1])) < _CHANGE:
                break
            if not self._is_better(trial := self._searched(found, best), best):
                break
            best = trial
        if np.ndim(best.noise.level) and np.sum(best.noise.outlier) < np.sum(noise.outlier) / 2:
            # The levels have only beaten outliers that were false, as white noise may do too.
            white = self._searched(Noise(self._level), best)
            held = self.judge.held(FOLDS)
            after, before = (self.judge.loss(trial.unseen[held]).mean() for trial in (white, best))
            return white if is_better(white.noise, after, white.noise, before) else best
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
        hidden = _UNSCORED if self._objective.hides_nothing else 0.0
        return is_better(new.noise, after * (1 - hidden), old.noise, before)

    def _calibrated(self, trial: _Trial) -> Setting:
        """The setting with the level of the noise itself, without the error of the prediction."""
        noise, sizes = trial.noise, np.sqrt(np.abs(trial.own * trial.unseen))
        is_ordinary = self._seen & (noise.outlier < 0.5)
        factor = levels(sizes / noise.level, is_ordinary, np.iscomplexobj(trial.own))
        level = np.maximum(factor * noise.level, self._resolution.least)
        doubt = Doubt(self.judge, np.abs(trial.unseen), np.abs(trial.own), is_ordinary)
        if np.ndim(noise.outlier):
            noise = noise._replace(outlier=noise.outlier * doubt.stand_out())
        setting = self._setting(noise._replace(level=level), trial)
        return doubt.trusting(setting, self._fixed)

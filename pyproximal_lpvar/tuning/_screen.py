"""Outliers, as the samples that a fit with an absolute misfit does not follow.

At a heavy weight it takes an edge for one, and at a light weight it follows real ones. A score may
show neither: under TV, an impulse in the model does not change what its neighbours predict.
"""

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.tuning._folds import FOLDS
from pyproximal_lpvar.tuning._noise import BUSY, DETAIL, Noise, is_better, local_errors
from pyproximal_lpvar.tuning._path import is_clearly_positive
from pyproximal_lpvar.tuning._pilot import Pilot
from pyproximal_lpvar.tuning._rough import continued
from pyproximal_lpvar.tuning._setting import Fixed, Setting

#: The most halvings of the weight, and the factor by which the score may rise for other outliers.
_HALVINGS, _TIE = 6, 1.03
#: There are impulses if so many samples, and this share, stand out further than detail does.
#: Fewer may be highlights.
_SEVERAL, _SHARE = 4, 1e-3
#: Those beyond this multiple of their neighbours' errors are then impulses too, in up to so many
#: rounds. Each one that is found shows those of its burst better.
_IMPULSE, _ROUNDS = 12.0, 3
#: A pilot may have been too light if it follows a sample that is missed unseen by so many levels.
_SUSPECT = 10.0
#: To follow an outlier beyond so many levels in part spoils all the samples around it.
_GROSS = 100.0


class Screen:
    """Its ``noise`` has one level, and the outliers in the ``residual`` of the pilot's ``fit``."""

    def __init__(self, pilot: Pilot, level: float, fixed: Fixed) -> None:
        self._judge, self._pilot = pilot.judge, pilot.setting
        self._level, self._fixed = level, fixed
        self._seen, self.fit = pilot.judge.objective.seen, pilot.judge.fits[0]
        #: The typical error around each sample. Noise alone gives half its level.
        self._local = np.zeros(())
        self.noise, self.residual = self._at(1.0, self._seen)

    def _at(self, factor: float, kept: Array) -> tuple[Noise, Array]:
        objective, setting = self._judge.objective, self._pilot.at(factor * self._pilot.weight)
        self.fit = continued(objective.with_data(objective.y, kept), self.fit, setting)[0]
        sizes = np.abs(residual := objective.residual(self.fit.x))
        return Noise.of(sizes, self._seen, self._level, np.median(sizes[self._seen])), residual

    def best(self, setting: Setting) -> tuple[Noise, Setting]:
        """From the setting of its own ``noise`` to that with the likeliest outliers."""
        noise, setting, impulses = self._with_impulses(setting)
        heavier = None if impulses.any() else self._heavier(noise, setting)
        return heavier or self._lighter(noise, setting, impulses)

    def _with_impulses(self, setting: Setting) -> tuple[Noise, Setting, Array]:
        """Add the samples that are missed unseen by far more than their neighbours."""
        judge, noise, impulses = self._judge, self.noise, np.zeros_like(self._seen)
        for _ in range(_ROUNDS if max(judge.runs) == 1 else 0):  # a run may hide a whole event
            unseen, is_ordinary = np.abs(judge.errors(setting, FOLDS)), noise.outlier < 0.5
            local = local_errors(unseen, self._seen & is_ordinary)
            self._local = local = np.maximum(local, self._level / 2)
            if np.sum(unseen > DETAIL * local) < max(_SEVERAL, _SHARE * self._seen.sum()):
                break
            more = impulses | (unseen > _IMPULSE * local)
            if not (more & ~impulses & is_ordinary).any():
                return noise, setting, more
            fits, fit = list(judge.fits), self.fit
            found = self._at(1.0, self._seen & ~more)[0]
            counted = judge.held(FOLDS) & is_ordinary & (found.outlier < 0.5)
            other = self._fixed.with_maps(*found.maps, setting.weight)
            score = judge.loss(judge.errors(other, FOLDS)[counted]).mean()
            if score > _TIE * judge.loss(unseen[counted]).mean():  # as for the cores of stars
                judge.fits, self.fit = fits, fit
                break
            noise, setting, impulses = found, other, more
        return noise, setting, impulses

    def _heavier(self, noise: Noise, setting: Setting) -> tuple[Noise, Setting] | None:
        """A few outliers hardly move the pilot's score, so its weight may have followed them."""
        judge, is_ordinary = self._judge, self._seen & (noise.outlier < 0.5)
        unseen = np.abs(judge.errors(setting, FOLDS))
        if not np.any(is_ordinary & (unseen > _SUSPECT * self._level)):
            return None
        fits, fit = list(judge.fits), self.fit
        more, self.fit = self._at(2.0, self._seen)[0], fit
        if np.mean(more.outlier) <= np.mean(noise.outlier):
            return None
        other = self._fixed.with_maps(*more.maps, setting.weight)
        counted = judge.held() & is_ordinary & (more.outlier < 0.5)
        before, after = (judge.loss(e[counted]).mean() for e in (unseen, judge.errors(other)))
        if is_better(more, after, noise, before):
            return more, other
        judge.fits = fits
        return None

    def _lighter(self, noise: Noise, setting: Setting, impulses: Array) -> tuple[Noise, Setting]:
        """Take back what a lighter pilot follows: first with all samples, then without the sure."""
        judge, halvings, kept = self._judge, 1, self._seen
        counted = judge.held() & (noise.outlier < 0.5)
        least = judge.loss(judge.errors(setting)[counted]).mean()
        is_gross = noise.sizes > _GROSS * self._level
        while halvings <= _HALVINGS and np.any(noise.outlier):
            before, fits, fit = judge.losses(setting), list(judge.fits), self.fit
            fewer = self._at(0.5**halvings, kept)[0]
            if impulses.any() and kept is not self._seen:
                fewer = fewer.where(self._local > BUSY * np.median(self._local[self._seen]), noise)
            if np.sum(fewer.outlier) >= np.sum(noise.outlier):
                break
            other = self._fixed.with_maps(*fewer.maps, setting.weight)
            score = judge.loss(judge.errors(other)[counted]).mean()
            is_tie, lost = score <= _TIE * least, impulses & (fewer.outlier < 0.5)
            if is_tie and lost.any():  # they may have stood out only for want of their neighbours
                is_far = np.abs(judge.errors(other, FOLDS)) > _IMPULSE * self._local
                is_tie, impulses = not (lost & is_far).any(), impulses & (is_far | ~lost)
            # Those that it takes back were signal if they too are now predicted better.
            if is_tie or is_clearly_positive(before - judge.losses(other)):
                least = min(least, score) if score <= _TIE * least else score
                noise, setting, halvings = fewer, other, halvings + 1
                continue
            judge.fits, self.fit = fits, fit
            if not ((impulses | is_gross) & kept).any():
                break
            kept = kept & ~(impulses | is_gross)
        return noise, setting

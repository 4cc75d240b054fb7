"""Outliers, as the samples that a fit with an absolute misfit does not follow.

At a heavy weight it takes an edge for one, and at a light weight it follows real ones. A score may
show neither: under TV, an impulse in the model does not change what its neighbours predict.
"""

from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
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
#: They are all found once fewer than this share are new, and none of those is beyond this multiple.
#: The next would be the peaks of the signal.
_NEW, _PLAIN = 0.02, 2 * DETAIL
#: A pilot that rejects less than this share of them follows impulses, so it is made heavier by
#: these factors in turn.
_MOST, _FACTORS = 0.9, (2**0.5, 2.0, 2**1.5, 4.0)
#: A pilot may have been too light if it follows a sample that is missed unseen by so many levels.
_SUSPECT = 10.0
#: To follow an outlier beyond so many levels in part spoils all the samples around it.
_GROSS = 100.0


class _Screened(NamedTuple):
    """The likeliest outliers, their setting, and those of them that are beyond doubt."""

    noise: Noise
    setting: Setting
    impulses: Array


class Screen:
    """Its ``noise`` has one level, and the outliers in the ``residual`` of the pilot's ``fit``."""

    def __init__(self, pilot: Pilot, level: float, fixed: Fixed) -> None:
        self._judge, self._pilot = pilot.judge, pilot.setting
        self._level, self._fixed = level, fixed
        self._seen, self.fit = pilot.judge.objective.seen, pilot.judge.fits[0]
        self.noise, self.residual = self._at(1.0, self._seen)

    def _at(self, factor: float, kept: Array) -> tuple[Noise, Array]:
        objective, setting = self._judge.objective, self._pilot.at(factor * self._pilot.weight)
        self.fit = continued(objective.with_data(objective.y, kept), self.fit, setting)[0]
        sizes = np.abs(residual := objective.residual(self.fit.x))
        return Noise.of(sizes, self._seen, self._level, np.median(sizes[self._seen])), residual

    def _under(self, noise: Noise, like: Setting) -> Setting:
        return self._fixed.with_maps(*noise.maps, like.weight)

    def best(self, setting: Setting) -> tuple[Noise, Setting]:
        """From the setting of its own ``noise`` to that with the likeliest outliers."""
        found, local = self._with_impulses(setting)
        heavier = self._rejecting(found) if found.impulses.any() else self._heavier(found)
        return (heavier or self._lighter(found, local))[:2]

    def _with_impulses(self, setting: Setting) -> tuple[_Screened, Map]:
        """Add the samples that are missed unseen by far more than the errors around them.

        It returns those errors too. Noise alone gives half its level.
        """
        judge, noise, impulses = self._judge, self.noise, np.zeros_like(self._seen)
        local: Map = self._level / 2
        for _ in range(_ROUNDS if max(judge.runs) == 1 else 0):  # a run may hide a whole event
            unseen = np.abs(judge.errors(setting, FOLDS))
            is_ordinary = self._seen & (noise.outlier < 0.5)
            local = np.maximum(local_errors(unseen, is_ordinary), self._level / 2)
            if np.sum(unseen > DETAIL * local) < max(_SEVERAL, _SHARE * self._seen.sum()):
                break
            more = impulses | (unseen > _IMPULSE * local)
            is_plain = is_ordinary & (unseen > _PLAIN * local)
            if np.sum(more & ~impulses & is_ordinary) < _NEW * more.sum() and not is_plain.any():
                impulses = more & ~is_ordinary
                break
            sizes = np.maximum(unseen, noise.sizes) * (more | ~is_ordinary)
            found = Noise.of(sizes, self._seen, self._level)
            counted = judge.held(FOLDS) & is_ordinary & (found.outlier < 0.5)
            errors, undo = judge.tried(other := self._under(found, setting), FOLDS)
            if judge.loss(errors[counted]).mean() > _TIE * judge.loss(unseen[counted]).mean():
                undo()  # as for the cores of stars
                break
            noise, setting, impulses = found, other, more
        return _Screened(noise, setting, impulses), local

    def _rejecting(self, found: _Screened) -> _Screened | None:
        """A pilot that follows clear impulses has followed fainter ones. Add those of a heavier."""
        noise, setting, impulses = found

        def rejects_them(other: Noise) -> bool:
            return bool(np.sum(impulses & (other.outlier > 0.5)) >= _MOST * impulses.sum())

        for factor in () if rejects_them(self.noise) else _FACTORS:
            if rejects_them(more := self._at(factor, self._seen)[0]):
                noise = more.where(np.greater(more.outlier, noise.outlier), noise)
                return _Screened(noise, self._under(noise, setting), impulses)
        return None

    def _heavier(self, found: _Screened) -> _Screened | None:
        """A few outliers hardly move the pilot's score, so its weight may have followed them."""
        noise, setting, impulses = found
        judge, is_ordinary = self._judge, self._seen & (noise.outlier < 0.5)
        unseen = np.abs(judge.errors(setting, FOLDS))
        if not np.any(is_ordinary & (unseen > _SUSPECT * self._level)):
            return None
        fit = self.fit
        more, self.fit = self._at(2.0, self._seen)[0], fit
        if np.mean(more.outlier) <= np.mean(noise.outlier):
            return None
        counted = judge.held() & is_ordinary & (more.outlier < 0.5)
        errors, undo = judge.tried(other := self._under(more, setting))
        before, after = (judge.loss(e[counted]).mean() for e in (unseen, errors))
        if is_better(more, after, noise, before):
            return _Screened(more, other, impulses)
        undo()
        return None

    def _lighter(self, found: _Screened, local: Map) -> _Screened:
        """Take back what a lighter pilot follows: first with all samples, then without the sure."""
        noise, setting, impulses = found
        judge, halvings, kept = self._judge, 1, self._seen
        counted = judge.held() & (noise.outlier < 0.5)
        least = judge.loss(judge.errors(setting)[counted]).mean()
        is_gross = noise.sizes > _GROSS * self._level
        while halvings <= _HALVINGS and np.any(noise.outlier):
            before, fit = judge.losses(setting), self.fit
            fewer = self._at(0.5**halvings, kept)[0]
            if impulses.any() and kept is not self._seen:
                fewer = fewer.where(local > BUSY * np.median(np.extract(self._seen, local)), noise)
            if np.sum(fewer.outlier) >= np.sum(noise.outlier):
                break
            errors, undo = judge.tried(other := self._under(fewer, setting))
            score = judge.loss(errors[counted]).mean()
            is_tie, lost = score <= _TIE * least, impulses & (fewer.outlier < 0.5)
            if is_tie and lost.any():  # they may have stood out only for want of their neighbours
                is_far = np.abs(judge.errors(other, FOLDS)) > _IMPULSE * local
                is_tie, impulses = not (lost & is_far).any(), impulses & (is_far | ~lost)
            # Those that it takes back were signal if they too are now predicted better.
            if is_tie or is_clearly_positive(before - judge.losses(other)):
                least = min(least, score) if score <= _TIE * least else score
                noise, setting, halvings = fewer, other, halvings + 1
                continue
            undo()
            self.fit = fit
            if not ((impulses | is_gross) & kept).any():
                break
            kept = kept & ~(impulses | is_gross)
        return _Screened(noise, setting, impulses)

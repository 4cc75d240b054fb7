"""Outliers, as the samples that a fit with an absolute misfit does not follow.

At a heavy weight it takes an edge for one, and at a light weight it follows real ones. So held-out
data choose among multiples of the pilot's weight.
"""

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.tuning._noise import Noise, is_better
from pyproximal_lpvar.tuning._path import is_clearly_positive
from pyproximal_lpvar.tuning._pilot import Pilot
from pyproximal_lpvar.tuning._rough import continued
from pyproximal_lpvar.tuning._setting import Fixed, Setting

#: The most halvings of the weight, and the factor by which the score may rise for one.
_HALVINGS, _TIE = 6, 1.03
#: Where a lighter fit fails, it is tried again without the outliers beyond so many levels. To
#: follow one of those in part spoils all the samples around it.
_GROSS = 100.0


class Screen:
    """Its ``noise`` has one level, and the outliers in the ``residual`` of the pilot's ``fit``."""

    def __init__(self, pilot: Pilot, level: float, fixed: Fixed) -> None:
        self._judge, self._pilot, self._level, self._fixed = pilot.judge, pilot.setting, level, fixed
        self._seen, self.fit = pilot.judge.objective.seen, pilot.judge.fits[0]
        self.noise, self.residual = self._at(1.0, self._seen)

    def _at(self, factor: float, kept: Array) -> tuple[Noise, Array]:
        objective, setting = self._judge.objective, self._pilot.at(factor * self._pilot.weight)
        self.fit = continued(objective.with_data(objective.y, kept), self.fit, setting)[0]
        sizes = np.abs(residual := objective.residual(self.fit.x))
        return Noise.of(sizes, self._seen, self._level, np.median(sizes[self._seen])), residual

    def best(self, setting: Setting) -> tuple[Noise, Setting]:
        """From the setting of its own ``noise`` to that with the outliers that predict best."""
        return self._heavier(setting) or self._lighter(setting)

    def _heavier(self, setting: Setting) -> tuple[Noise, Setting] | None:
        """A few outliers hardly move the pilot's score, so its weight may have followed them."""
        judge, fits, fit = self._judge, list(self._judge.fits), self.fit
        more, self.fit = self._at(2.0, self._seen)[0], fit
        if np.mean(more.outlier) <= np.mean(self.noise.outlier):
            return None
        other = self._fixed.with_maps(*more.maps, setting.weight)
        counted = judge.held() & (np.maximum(more.outlier, self.noise.outlier) < 0.5)
        before, after = (judge.loss(judge.errors(s)[counted]).mean() for s in (setting, other))
        if is_better(more, after, self.noise, before):
            return more, other
        judge.fits = fits
        return None

    def _lighter(self, setting: Setting) -> tuple[Noise, Setting]:
        judge, noise = self._judge, self.noise
        counted = judge.held() & (noise.outlier < 0.5)
        least = judge.loss(judge.errors(setting)[counted]).mean()
        halvings, kept, is_gross = 1, self._seen, np.asarray(noise.sizes > _GROSS * self._level)
        while halvings <= _HALVINGS and np.any((noise.outlier > 0) & kept):
            before, fits, fit = judge.losses(setting), list(judge.fits), self.fit
            fewer = self._at(0.5**halvings, kept)[0]
            other = self._fixed.with_maps(*fewer.maps, setting.weight)
            score = judge.loss(judge.errors(other)[counted]).mean()
            # Those that it takes back were signal if they too are now predicted better.
            if score <= _TIE * least or is_clearly_positive(before - judge.losses(other)):
                least = min(least, score) if score <= _TIE * least else score
                noise, setting, halvings = fewer, other, halvings + 1
                continue
            judge.fits, self.fit = fits, fit
            if not (is_gross & kept).any():
                break
            kept = kept & ~is_gross
        return noise, setting

"""What fits to a part of the data make of the rest (Stone, 1974)."""

import copy
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from pyproximal_lpvar._numerics.threads import thread_count
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar._upstream.reentrant import is_reentrant
from pyproximal_lpvar.noise import FEWEST
from pyproximal_lpvar.tuning._folds import FOLDS, dealt, middles, with_twins
from pyproximal_lpvar.tuning._objective import Objective
from pyproximal_lpvar.tuning._path import Path, is_clearly_positive, typical, walk
from pyproximal_lpvar.tuning._rough import continued
from pyproximal_lpvar.tuning._setting import Setting

#: A first look holds out at least about this many samples.
_SCOUTED = 250
#: The steps that a careful walk takes over a level score, before it finds that there is no minimum.
PATIENCE = 3
#: Held-out data can judge a model if it predicts them better than a constant does, by this share.
_SKILL = 0.03
#: No error counts as more than this multiple of a sample, or a sum would round the others away.
_LARGEST = 1e9
#: With fewer unknowns and data than this, threads would only wait for Python's lock.
_THREADED = 1 << 15


def _side_by_side(work: Callable[[int], None], folds: list[int], objective: Objective) -> None:
    """Work on folds, in threads if that pays and the caller's objects are known to allow it."""
    is_large = objective.x0.size + objective.y.size >= _THREADED
    if len(folds) > 1 and is_large and is_reentrant([objective.Op, objective.A], objective.penalty):
        with ThreadPoolExecutor(thread_count()) as pool:
            list(pool.map(work, folds))
    else:
        list(map(work, folds))


class Judge:
    """The folds, each with a fit that goes on from one setting to the next.

    A fit never starts from one that has seen its held-out samples, or it would remember them.
    """

    def __init__(self, objective: Objective, runs: Shape, seed: int, guarded: bool = False) -> None:
        self.objective, self.runs, self._seed = objective, runs, seed
        self._folds = with_twins(
            dealt(objective.seen, runs, np.random.default_rng(seed)), objective.y
        )
        self._objectives, self.fits = [objective] * FOLDS, [objective.start] * FOLDS
        #: The axes along which whole lines are held out.
        self.lines = [a for a, n in enumerate(objective.seen.shape) if runs[a] == n > 1]
        self._scored = objective.seen & (middles(self._folds.shape, runs) if guarded else True)
        #: How many folds are enough for a first look.
        self.scouts = min(math.ceil(_SCOUTED * FOLDS / max(self._scored.sum(), 1)), FOLDS)
        #: An error counts by its square below this size, and by its length above.
        self.knee = 0.0
        #: The last setting and, under its maps, the errors at each weight and in each fold.
        self._last: Setting | None = None
        self._errors: dict[tuple[float, int], Array] = {}

    def with_runs(self, runs: Shape, guarded: bool = False) -> "Judge":
        """A judge that holds out blocks of this shape and, if ``guarded``, scores their middles."""
        if runs == self.runs and not guarded:
            return self
        other = Judge(self.objective, runs, self._seed, guarded)
        other.knee = self.knee
        return other

    def under(self, objectives: list[Objective]) -> "Judge":
        """A judge with the same folds, and another objective for each of the first few."""
        other = copy.copy(self)
        other._objectives, other._last = objectives, None
        other.fits = [
            fit if new.penalty is old.penalty else new.start._replace(x=fit.x)
            for fit, old, new in zip(self.fits, self._objectives, objectives, strict=False)
        ]
        return other

    def models(self, setting: Setting, count: int | None = None) -> list[Array]:
        """What the first so many folds, by default the scouts, make of their own data."""
        self._advance(setting, folds := list(range(count or self.scouts)))
        return [self.fits[k].x for k in folds]

    def held(self, count: int | None = None) -> Array:
        """The samples that are scored in the first so many folds, by default in the scouts."""
        return self._scored & (self._folds < (count or self.scouts))

    def _advance(self, setting: Setting, folds: list[int]) -> None:
        last, self._last = self._last, setting
        if last is None or last.p is not setting.p or last.scale is not setting.scale:
            self._errors = {}

        def predict(k: int) -> None:
            held = self._folds == k
            self.fits[k], residual = continued(self._objectives[k], self.fits[k], setting, held)
            self._errors[setting.weight, k] = residual[held]

        _side_by_side(predict, folds, self._objectives[0])

    def errors(self, setting: Setting, count: int | None = None) -> Array:
        """The residual in those folds, each under the fit that has not seen it, and else zero."""
        folds, errors = range(count or self.scouts), np.zeros_like(self.objective.y)
        self._advance(setting, [])
        self._advance(setting, [k for k in folds if (setting.weight, k) not in self._errors])
        for k in folds:
            errors[self._folds == k] = self._errors[setting.weight, k]
        return errors

    def tried(self, setting: Setting, count: int | None = None) -> tuple[Array, Callable[[], None]]:
        """The `errors` under maps that may lose, and what then takes the fits back."""
        undo = partial(setattr, self, "fits", list(self.fits))
        return self.errors(setting, count), undo

    def shows_skill(self, errors: Array, count: int | None = None) -> bool:
        """Whether the errors of the `held` samples are smaller than those of a constant."""
        y, sizes = self.objective.y[self.held(count)], np.abs(errors[self.held(count)])
        if y.size < FEWEST:
            return False
        gains = min(np.abs(y), np.abs(y - np.median(y.real)), key=np.mean) - sizes
        return is_clearly_positive(gains) and bool(gains.mean() > _SKILL * typical(sizes))

    @property
    def _least(self) -> float:
        """About the typical loss of noise whose level is the knee."""
        return self.knee / 3

    def loss(self, errors: Array) -> Array:
        """In the data's units. In those of a map, it would forgive what that has down-weighted."""
        return (
            np.hypot(np.minimum(np.abs(errors), _LARGEST * self.objective.median), self.knee)
            - self.knee
        )

    def losses(self, setting: Setting, count: int | None = None) -> Array:
        """The `loss` of each of the `held` samples."""
        return self.loss(self.errors(setting, count)[self.held(count)])

    def search(self, setting: Setting, patience: int = 1) -> Path:
        """The scouts' path from the weight of a setting to the best one for its maps."""
        return walk(lambda w: self.losses(setting.at(w)), setting.weight, self._least, patience)

    def verdict(self, setting: Setting) -> Path:
        """The same with care: by all the folds, unless the scouts leave no doubt.

        Whole lines are held out where the noise is smooth. That noise and their own smooth errors
        hide the detail that a weight costs, so the differences of the errors may ask for less.
        """
        path = self._careful(self.losses, setting)
        if not (lines := self.lines):
            return path

        def of_differences(setting: Setting, count: int | None) -> Array:
            errors, held = self.errors(setting, count), self.held(count)
            both = held & np.roll(held, 1, lines[0])
            return self.loss((errors - np.roll(errors, 1, lines[0]))[both])

        detail = self._careful(of_differences, setting.at(path.nearest))
        return detail if detail.weight < path.weight and all(detail.rises) else path

    def _careful(self, losses: Callable[[Setting, int | None], Array], setting: Setting) -> Path:
        path = walk(lambda w: losses(setting.at(w), None), setting.weight, self._least)
        if path.is_clear and all(path.rises):
            return path
        return walk(lambda w: losses(setting.at(w), FOLDS), path.nearest, self._least, PATIENCE)

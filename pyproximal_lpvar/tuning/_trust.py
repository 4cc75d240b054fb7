"""Signal that a penalty describes badly looks like outliers. These are the signs of it.

No score suffers from its loss, since a rejected sample is never asked for.
"""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.tuning._judge import Judge
from pyproximal_lpvar.tuning._noise import BUSY, DETAIL, local_errors
from pyproximal_lpvar.tuning._setting import Fixed, Setting

#: A fit that rejects a sample leaves at least this share of what it would miss it by unseen. If it
#: follows it further, no other sample contradicts it.
_LEFT = 0.5
#: Outliers that lie amid detail are a part of it, if less than this share stand out further.
_BEYOND = 0.1
#: In a picture, impulses lie at least this many times as far from the median of their neighbours
#: as the quartiles of those lie apart. Highlights and edges have neighbours like them, and stay
#: near one.
_ISOLATED = 1.75
#: If more than this share stand out so, and are left, the fit follows the others only since each
#: has an unknown of its own.
_IMPULSES = 0.5
#: A scale discounts its sample from this multiple of the usual one on.
_DISCOUNTED = 2.0
#: Beyond this multiple of the largest ordinary sample lie only fill values.
_PLAUSIBLE = 1e3
#: Nothing checks a sample whose neighbours are missed by this multiple of the usual error.
_UNCHECKED = 4.0
#: So many of the largest residuals are priced, and as many others. One is cheap below this share of
#: their price; the centre of k-space lies between 0.2 and 0.5.
_PRICED, _CHEAP = 8, 0.6
#: The mean size of a model that fills its frame, over its root mean square. A cosine has 0.9.
_EVEN = 0.7
#: The share of the ordinary samples' energy for whose sake it risks following some outliers.
_MUCH = 0.1
#: A fit that follows noise adds half of its energy or more to the errors of the other samples. One
#: that follows signal adds a few per cent, for the outliers among it.
_HARM = 0.1


def _blends_in(picture: Array) -> Array:
    """Where a pixel is like some of its eight neighbours, which needs no penalty to tell."""
    axes = sorted(np.argsort(picture.shape)[-2:])
    low, middle, high = (ndimage.rank_filter(picture, rank, 3, axes=axes) for rank in (2, 4, 6))
    return np.abs(picture - middle) <= _ISOLATED * (high - low)


class Doubt:
    """From the sizes of the residuals out of fold, and in a fit to all the data."""

    def __init__(self, judge: Judge, unseen: Array, own: Array, is_ordinary: Array) -> None:
        self._judge, self._objective = judge, judge.objective
        self._unseen, self._own, self._is_ordinary = unseen, own, is_ordinary
        self._local = local_errors(unseen, is_ordinary)
        self._usual = np.median(self._local[judge.objective.seen])

    def stand_out(self) -> Array:
        """Where a sample may be an outlier."""
        is_left, is_far = self._own > _LEFT * self._unseen, self._unseen > DETAIL * self._local
        if not (rejected := self._objective.seen & ~self._is_ordinary).any():
            return is_left
        y = self._objective.y.real
        are_impulses = min(is_far[rejected].mean(), is_left[rejected].mean()) > _IMPULSES
        if self._objective.hides_nothing and len(long_axes(y.shape)) > 1:  # the data are a picture
            are_detail = np.average(_blends_in(y)[rejected], weights=self._unseen[rejected]) > 0.5
        else:
            is_busy = np.median(self._local[rejected]) > BUSY * self._usual
            are_detail = is_busy and is_far[rejected].mean() < _BEYOND
        if are_detail:
            return is_left & is_far & (self._unseen > np.ptp(y[self._is_ordinary]))
        return is_left | (is_far & are_impulses)

    def trusting(self, setting: Setting, fixed: Fixed) -> Setting:
        """The setting with the usual noise for samples that hold much of the model, unchecked.

        Under wavelets, that is so for the centre of k-space.
        """
        judge, sizes, usual = self._judge, np.abs(self._objective.y), np.median(setting.scale)
        suspects = (setting.scale > _DISCOUNTED * usual) | ~self._is_ordinary
        suspects &= judge.objective.seen & (sizes < _PLAUSIBLE * sizes[self._is_ordinary].max())
        largest = np.flatnonzero(suspects)[np.argsort(-self._own[suspects])[:_PRICED]]
        if not (largest.size and self._sees_all(largest[0])):
            return setting
        taken = suspects & (is_unchecked := self._local > _UNCHECKED * self._usual)
        taken.flat[self._cheap(largest)] = True
        counted = judge.held() & self._is_ordinary & ~taken & ~is_unchecked
        if (stake := np.sum(self._own[taken] ** 2)) <= _MUCH * np.sum(
            sizes[~suspects & self._is_ordinary] ** 2
        ):
            return setting
        maps = np.where(taken, 2.0, setting.p), np.where(taken, usual, setting.scale)
        other, errors = fixed.with_maps(*maps, setting.weight), judge.errors(setting)
        others, undo = judge.tried(other)
        before, after = (np.sum(np.abs(e[counted]) ** 2) for e in (errors, others))
        if (after - before) * self._is_ordinary.sum() <= _HARM * stake * counted.sum():
            return other
        undo()
        return setting

    def _model_of(self, index: int) -> Array:
        """The shortest model that gives one sample a typical size, or zero if none can."""
        sample = np.zeros_like(self._objective.y)
        sample.flat[index] = 1
        model = self._objective.back(sample)
        return model * (self._objective.size / (np.linalg.norm(model) or 1.0) ** 2)

    def _sees_all(self, index: int) -> bool:
        """Whether a sample measures the whole model, as a frequency does."""
        sizes = np.abs(self._model_of(index))
        return bool(sizes.mean() > _EVEN * np.sqrt(np.mean(sizes**2)))

    def _cheap(self, places: Array) -> Array:
        """Those at which the penalty hardly resists. It needs no neighbours, which a list lacks."""
        some = np.random.default_rng(0).choice(np.flatnonzero(self._objective.seen), _PRICED)
        prices, usual = (
            [self._objective.rise(self._model_of(i)) for i in v] for v in (places, some)
        )
        return places[prices < _CHEAP * np.median(usual)]

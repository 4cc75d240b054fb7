"""A sample is discounted only where other samples can check it.

Under wavelets, nothing predicts the centre of k-space. It then looks like a cluster of outliers,
and no score suffers from its loss, although it holds most of the picture.
"""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.tuning._judge import Judge
from pyproximal_lpvar.tuning._setting import Fixed, Setting

#: A sample is unchecked if its ordinary neighbours are missed by this multiple of the usual error.
#: The edges of a sinogram and the centre of k-space under TV seldom reach it.
_UNCHECKED = 4.0
#: The width of that neighbourhood, and how many widths it reaches over a cluster of outliers.
_WIDTH, _REACH = 1.5, 8.0
#: Beyond this multiple of the largest ordinary sample lie only fill values.
_PLAUSIBLE = 1e3
#: A scale discounts its sample from this multiple of the usual one on.
_DISCOUNTED = 2.0
#: A fit that follows noise adds half of its energy or more to the errors of the other samples. One
#: that follows signal adds a few per cent, for the outliers among it.
_HARM = 0.1


def _unchecked(sizes: Array, is_ordinary: Array) -> Array:
    if not (usable := is_ordinary & (sizes > 0)).any():
        return usable
    logs = np.zeros(sizes.shape)
    logs[usable] = (found := np.log(sizes[usable])) - found.mean() - np.log(_UNCHECKED)
    return ndimage.gaussian_filter(logs, _WIDTH, mode="wrap", truncate=_REACH) > 0


def trusting(
    judge: Judge, setting: Setting, fixed: Fixed, unseen: Array, own: Array, is_ordinary: Array
) -> Setting:
    """The setting with the usual noise for unchecked samples, unless the others contradict them.

    ``unseen`` and ``own`` are the residuals out of fold and in a fit to all the data.
    """
    sizes, usual = np.abs(judge.objective.y), float(np.median(setting.scale))
    is_discounted = (setting.scale > _DISCOUNTED * usual) | ~is_ordinary
    taken = is_discounted & judge.objective.seen & _unchecked(np.abs(unseen), is_ordinary)
    taken &= sizes < _PLAUSIBLE * sizes.max(where=is_ordinary, initial=0)
    if not taken.any() or not (counted := judge.held() & is_ordinary & ~taken).any():
        return setting
    maps = np.where(taken, 2.0, setting.p), np.where(taken, usual, setting.scale)
    other, fits = fixed.with_maps(*maps, setting.weight), list(judge.fits)
    before, after = (np.mean(np.abs(judge.errors(s)[counted]) ** 2) for s in (setting, other))
    if (after - before) * is_ordinary.sum() <= _HARM * np.sum(np.abs(own[taken]) ** 2):
        return other
    judge.fits = fits
    return setting

"""Try the priors on a sample of the data, and take the one with the lowest score."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._noise.psf_error import PsfError, contrast
from pyproximal_lpvar.restoration.priors import _tv
from pyproximal_lpvar.restoration.priors._estimate import ENTRY, PRICE, Estimate, Prior, perturbed
from pyproximal_lpvar.restoration.priors._events import labelled
from pyproximal_lpvar.restoration.priors._frame import Frame
from pyproximal_lpvar.restoration.priors._mixture import Mixture, separated
from pyproximal_lpvar.restoration.priors._sparse import Sparsity, rescaled
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

#: Without a blur, the degrees of freedom of an event: more than the largest peaks of noise gain
#: (Foster and George, 1994). An outlier has one more, since it is the less simple account.
_SPIKE = 8
#: Those of an uneven background, which is lost to ``x``: under a blur, where a few dots on it can
#: pass for a faint picture, and without one.
_TREND = 50, 12
#: Events are tried this much wider: as a share of the blur's resolution, and at least in samples.
_WIDER = 0.2, 0.5
#: A point then fits worse by more than this chi-square, which its choice of place alone gains.
_SHARP = 2.0
#: The range of the factor on the weight of the frame's pilot. A smooth scene takes more than the
#: noise alone calls for, but the frame cannot bring back what its pilot has lost.
_SMOOTHNESS = 1.0, 4.0
#: A trial of events gives up if its first look has more than this many for each degree of freedom
#: of the picture. Most of those would not remain.
_PATIENCE = 4.0
#: The largest factor on TV's weight in the fit that confirms the error of a PSF.
_LIGHT = 0.5


def _score(trial: Estimate, term: DataTerm) -> float:
    """The squared error of a fit, plus a price for what it takes (Stein, 1981)."""
    if term.scene.has_operator:
        return trial.squared_error(term) + PRICE * trial.freedom
    outliers = np.count_nonzero(term.scene.seen & ~trial.term.inliers)
    return trial.squared_error(term) + 2 * (trial.freedom + (_SPIKE + 1) * outliers)


def _score_of_events(events: Estimate, term: DataTerm) -> float:
    """They also pay the chi-square that they lack to prove that they are points.

    A few dots fit the data of a faint galaxy as well as smooth light does, and cost less. But they
    fit no worse if they are widened.
    """
    if not events.x.any() or events.freedom == math.inf:
        return math.inf
    width, axes = max(_WIDER[0] * term.scene.resolution, _WIDER[1]), long_axes(events.x.shape, 1)
    wider = rescaled(replace(events, x=ndimage.gaussian_filter(events.x, width, axes=axes)))
    loss = wider.squared_error(events.term) - events.squared_error(events.term)
    freedom = (ENTRY if term.scene.has_operator else _SPIKE) * np.count_nonzero(events.x)
    freedom += max(_SHARP * labelled(events.x)[1] - loss, 0)
    found = np.atleast_1d(events.term.background - term.background)
    is_uneven = np.ptp(found.real.reshape(len(found), -1), axis=1).any()
    freedom += _TREND[not term.scene.has_operator] * is_uneven
    return _score(replace(events, freedom=freedom), term)


def best_prior(first: DataTerm, sparsity: Sparsity, is_open: bool) -> Prior:
    """The frame prior, or if the choice ``is_open`` the prior with the lowest score."""
    variation, scene, smoothness, error = TotalVariation(), first.scene, 1.0, PsfError()
    screened = variation.screened(first)
    term, dim = screened.with_psf_error(), screened.without_bright_stars()
    if scene.has_operator:
        factor, pilot, probe = variation.searched(dim, _tv.local_weights(dim))
        smoothness = float(np.clip(factor, *_SMOOTHNESS))
        error = _psf_error(pilot, probe, factor)
    frame = Frame(smoothness, error)
    if not is_open:
        return frame
    if not (scene.has_operator and np.array_equal(dim.scene.seen, scene.seen)):
        pilot, probe = (frame.pilot(data, frame.weight(term)) for data in (term, perturbed(term)))
    picture = frame.trial(pilot).probed(frame.trial(probe))
    scores: dict[Prior, float] = {frame: _score(picture, term)}
    if scene.has_operator:  # without one, the frame prior keeps even edges better than TV
        scores[variation] = _score(variation.trial(pilot), term)
    most = _PATIENCE * picture.freedom
    events = sparsity.trial(term, most)
    # A background with nothing on it is a picture, and the simplest account of all.
    bare = Estimate(0 * events.x, replace(term, background=events.term.background), (0, 0), 1)
    # Under a blur a few events can stand in for a faint picture, so they must beat chance.
    chance = scene.has_operator * (np.count_nonzero(scene.seen) / 2) ** 0.5
    scores[frame] = min(scores[frame], _score(bare, term) - chance)
    scores[sparsity] = _score_of_events(events, term)
    if scene.has_operator and np.isrealobj(scene.y) and "upper" not in scene.maps:
        points = separated(term, most=most)
        scores[Mixture(smoothness, error)] = _score(points, term)
        if points.freedom < math.inf:  # they may need no light
            events = sparsity.with_background(replace(points, term=term))
            scores[sparsity] = min(scores[sparsity], _score_of_events(events, term))
    return min(scores, key=scores.__getitem__)


def _psf_error(pilot: Estimate, probe: Estimate, factor: float) -> PsfError:
    """What a fit at this ``factor`` on TV's weight shows, if a light fit confirms it."""
    term, scene = pilot.term, pilot.term.scene
    if not scene.blur:
        return PsfError()
    contrasts = contrast(term.clean, scene.blur)

    def shown_by(estimate: Estimate, probe: Estimate) -> PsfError:
        maps = estimate.fit - scene.y, term.maps.scale, estimate.leverage(probe), contrasts
        return PsfError.of(*(m[term.inliers] for m in maps)).at_most(scene.gain)

    if shown_by(pilot, probe) == PsfError():
        return PsfError()
    # A heavy fit leaves thin lines in its residual under the right PSF too.
    light = min(factor, _LIGHT) * _tv.local_weights(term)
    return shown_by(*(_tv.advance(e, light, 1) for e in (pilot, probe)))

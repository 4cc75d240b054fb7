"""Try the priors on a sample of the data, and take the one with the lowest score."""

import copy
import math
from dataclasses import replace

import numpy as np

from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._noise.psf_error import PsfError, contrast
from pyproximal_lpvar.restoration.priors import _tv
from pyproximal_lpvar.restoration.priors._estimate import PRICE, Estimate, Prior, perturbed
from pyproximal_lpvar.restoration.priors._frame import Frame
from pyproximal_lpvar.restoration.priors._mixture import Mixture, separated
from pyproximal_lpvar.restoration.priors._sparse import Sparsity
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

#: The price of an outlier: a little more than that of an event, the simpler account of a spike.
_OUTLIER_PRICE = 6.0
#: Events on an uneven background cost this factor more, since that may be part of a picture.
_ON_BACKGROUND = 1.25
#: The range of the factor on the weight of the frame's pilot. A smooth scene takes more than the
#: noise alone calls for, but the frame cannot bring back what its pilot has lost.
_SMOOTHNESS = 1.0, 4.0
#: A trial of events gives up if its first look has more than this many for each degree of freedom
#: of the picture. Most of those would not remain.
_PATIENCE = 4.0
#: The share of the samples that a test of prediction holds out.
_HELD_OUT = 1 / 8


def _score(trial: Estimate, term: DataTerm) -> float:
    """The squared error of a fit, plus a price for what it takes (Stein, 1981)."""
    seen, score, freedom = term.scene.seen, trial.squared_error(term), trial.freedom
    if term.scene.has_operator:
        return score + PRICE * freedom
    # A spike is an event under one prior, and an outlier under another.
    return score + 2 * freedom + _OUTLIER_PRICE * np.count_nonzero(seen & ~trial.term.inliers)


def _chance(term: DataTerm) -> float:
    """Half of what a score varies by chance."""
    return float(np.count_nonzero(term.scene.seen) / 2) ** 0.5


def _score_of_events(trial: Estimate, term: DataTerm) -> float:
    """An uneven background is lost to ``x``, so it must gain more than chance can."""
    found = np.asarray(trial.term.background - term.background)
    if not (found.ndim and np.ptp(found.reshape(len(found), -1), axis=1).any()):
        return _score(trial, term)
    return _score(replace(trial, freedom=_ON_BACKGROUND * trial.freedom), term) + _chance(term)


def predicts_better(sparsity: Sparsity, term: DataTerm) -> bool:
    """Whether events predict samples that they have not seen better than TV does (Stone, 1974).

    Data that do not resemble the model do not show their noise, which a score needs. This measures
    the error that a score estimates.
    """
    scene = copy.copy(term.scene)
    held = scene.seen & (np.random.default_rng(0).random(scene.y.shape) < _HELD_OUT)
    scene.seen = scene.seen & ~held
    rest = replace(term, scene=scene).for_l1_fit()
    fits = (prior.l1_fit(rest)[0] for prior in (sparsity, TotalVariation()))
    events, picture = (np.sqrt(np.abs(fit - scene.y)[held]).sum() for fit in fits)
    return bool(events < picture)


def best_prior(first: DataTerm, sparsity: Sparsity, is_open: bool) -> Prior:
    """The frame prior, or if the choice ``is_open`` the prior with the lowest score."""
    variation, scene, smoothness, error = TotalVariation(), first.scene, 1.0, PsfError()
    screened = variation.screened(first)
    term, dim = screened.with_psf_error(), screened.without_bright_stars()
    if scene.has_operator:
        factor, pilot, probe = variation.searched(dim, _tv.local_weights(dim))
        smoothness = float(np.clip(factor, *_SMOOTHNESS)) if scene.is_local else factor
        error = _psf_error(pilot)
    frame = Frame(smoothness, error)
    if not is_open:
        return frame
    if not (scene.has_operator and np.array_equal(dim.scene.seen, scene.seen)):
        pilot, probe = (frame.pilot(data, frame.weight(term)) for data in (term, perturbed(term)))
    picture = frame.trial(pilot).probed(frame.trial(probe))
    scores: dict[Prior, float] = {frame: _score(picture, term)}
    if scene.has_operator:  # without one, the frame prior keeps even edges better than TV
        scores[variation] = _score(variation.trial(pilot), term)
    if scene.is_local:
        most = _PATIENCE * picture.freedom
        events = sparsity.trial(term, most)
        # A background with nothing on it is a picture, and the simplest account of all.
        bare = Estimate(0 * events.x, replace(term, background=events.term.background), (0, 0), 1)
        scores[frame] = min(scores[frame], _score(bare, term) - _chance(term) * scene.has_operator)
        scores[sparsity] = _score_of_events(events, term) if events.x.any() else math.inf
        if scene.has_operator and np.isrealobj(scene.y) and "upper" not in scene.maps:
            points = separated(term, most=most)
            scores[Mixture(smoothness, error)] = _score(points, term)
            if points.freedom < math.inf and points.x.any():  # they may need no light
                events = sparsity.on_background(replace(points, term=term))
                scores[sparsity] = min(scores[sparsity], _score_of_events(events, term))
    return min(scores, key=scores.__getitem__)


def _psf_error(pilot: Estimate) -> PsfError:
    term, scene = pilot.term, pilot.term.scene
    if not scene.blur or pilot.leverage is None:
        return PsfError()
    maps = pilot.fit - scene.y, term.maps.scale, pilot.leverage
    error = PsfError.of(*(m[term.inliers] for m in (*maps, contrast(term.clean, scene.blur))))
    # A fraction above the share of detail that the blur passes would hide all detail.
    return error._replace(fraction=min(error.fraction, max(scene.gain, PsfError().fraction)))

"""Choose: from the data and their noise to a boundary, a prior and its weight."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.noise import FEWEST
from pyproximal_lpvar.restoration._inputs import sample
from pyproximal_lpvar.restoration._inputs.blur import BOUNDARIES
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._noise.model import NoiseModel
from pyproximal_lpvar.restoration._noise.psf_error import PsfError, contrast
from pyproximal_lpvar.restoration.priors import _tv
from pyproximal_lpvar.restoration.priors._estimate import PRICE, Estimate, Prior, perturbed
from pyproximal_lpvar.restoration.priors._frame import Frame
from pyproximal_lpvar.restoration.priors._mixture import Mixture, separated
from pyproximal_lpvar.restoration.priors._sparse import Sparsity
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

#: Trials run on about this many samples, or on so many widths of the PSF each way, if that is more.
_SAMPLES, _WIDTHS = 96**2, 6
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
#: An unknown margin can fit some noise. So each boundary must beat the one before it in
#: `BOUNDARIES` by this many deviations of the cost of the rim, and of so many more samples.
_SLACK, _LEAST_RIM = 0.1, 256
#: The most rounds of the race between the boundaries.
_ROUNDS = 12
#: No unknown margin is tried if the model outgrows both this multiple of the data and this size.
_DEAR = 4, 384**2
#: The share of the samples that a test of prediction holds out.
_HELD_OUT = 1 / 8


@dataclass(frozen=True)
class Request:
    """What the caller has fixed, besides maps."""

    prior: str
    boundary: str
    debias: bool
    finds_floor: bool
    weight: float | None
    niter: int


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a solve needs besides its data. It is small, and serves any part of them."""

    #: The size of the data, in which the rest is measured.
    unit: float
    noise: NoiseModel
    floors: tuple[float, ...]
    boundary: str | None
    prior: Prior
    weight: float | None
    request: Request


def choose(term: DataTerm, request: Request) -> Plan:
    """Make the choices that a request leaves open."""
    scene, term = term.scene, _sample(term)
    can_choose = np.count_nonzero(scene.seen) >= FEWEST
    finds_boundary = scene.blur and request.boundary == "auto" and can_choose
    finds_background = can_choose and np.isrealobj(scene.y) and "background" not in scene.maps
    term = term if request.boundary == "auto" else term.with_boundary(request.boundary)
    sparsity, name = Sparsity(bool(finds_background), request.debias), request.prior
    if name == "auto" and (scene.has_wavelet or not can_choose):
        name = "sparse"  # a wavelet hides the levels of a picture
    elif name == "auto" and not scene.is_local and _predicts_better(sparsity, term):
        name = "sparse"
    prior: Prior = sparsity
    if name != "sparse":
        term = (
            term.with_boundary(_boundary(term.without_bright_stars())) if finds_boundary else term
        )
        prior = TotalVariation() if name == "tv" else _by_trials(term, sparsity, name == "auto")
    has_points = prior is sparsity or isinstance(prior, Mixture)
    if has_points and finds_boundary and "unknown" in _affordable(term):
        other = term.with_boundary(_boundary_of_events(term, sparsity))
        # Under a wrong boundary, the light may have stood in for points.
        is_same = prior is sparsity or other.scene.boundary == term.scene.boundary
        if is_same or _by_trials(other, sparsity, True) is sparsity:
            term, prior = other, prior if is_same else sparsity
    weight = request.weight and request.weight * (scene.unit / scene.norm) ** prior.has_units
    weight = weight or prior.weight(term)
    return Plan(scene.unit, term.noise, term.floors, term.scene.boundary, prior, weight, request)


def _sample(term: DataTerm) -> DataTerm:
    scene = term.scene
    if not scene.is_local:
        return term
    widths = scene.blur.widths[1:] if scene.blur else (1,) * (scene.y.ndim - 1)
    size = max(
        _SAMPLES // len(scene.y),
        (_WIDTHS * max(widths)) ** min(len(long_axes(scene.y.shape, 1)), 2),
    )
    runs = sample.blocks(scene.y.shape[1:], widths, size, 3)
    runs, gaps = sample.with_gaps(runs, widths)
    part = term.with_samples((slice(None), *np.ix_(*(np.r_[*along] for along in runs))), gaps)
    return part if np.count_nonzero(part.scene.seen) >= FEWEST else term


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


def _predicts_better(sparsity: Sparsity, term: DataTerm) -> bool:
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


def _by_trials(first: DataTerm, sparsity: Sparsity, is_open: bool) -> Prior:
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


def _rim(shape: Shape, widths: Shape) -> Array:
    """What lies within a kernel's width of the border."""
    rim = np.ones(shape, bool)
    rim[tuple(slice(k, -k) if k > 1 else slice(None) for k in widths)] = False
    return rim


def _costs_at_rim(term: DataTerm) -> Iterator[float]:
    """TV's cost near the border, as a solve goes on. A wrong boundary makes the fit ring there.

    Each boundary pays for the same samples. In a stack, the margin would outweigh the ringing.
    """
    scene = term.scene
    rim = _rim(scene.y.shape, scene.unit_blur.widths)
    handicap = BOUNDARIES.index(scene.boundary) * _SLACK * (_LEAST_RIM + rim.sum()) ** 0.5
    estimate, weights = TotalVariation().start(term), _tv.local_weights(term)
    while True:
        estimate = _tv.advance(estimate, weights, 0.5)
        penalties = np.reshape(weights, scene.shape[1:]) * _tv.lengths(estimate)
        yield estimate.misfits()[rim].sum() + penalties[scene.frame[1:]][rim[0]].sum() + handicap


def _affordable(term: DataTerm) -> tuple[str, ...]:
    """The boundaries to try. Around a large stack, a margin as wide as its PSF costs too much."""
    unknowns = math.prod(term.scene.with_boundary("unknown").shape[1:])
    is_too_wide = unknowns > max(_DEAR[0] * term.level[0].size, _DEAR[1])
    return BOUNDARIES[:-1] if is_too_wide else BOUNDARIES


def _boundary(term: DataTerm) -> str:
    """Race the boundaries. One drops out when its cost falls too slowly to reach the leader's."""
    races = {name: _costs_at_rim(term.with_boundary(name)) for name in _affordable(term)}
    costs = {name: next(race) for name, race in races.items()}
    for _ in range(_ROUNDS):
        before, costs = costs, {name: next(races[name]) for name in costs}
        best = min(costs.values())
        costs = {n: c for n, c in costs.items() if c - 2 * abs(before[n] - c) <= best}
        if len(costs) == 1:
            break
    return min(costs, key=costs.__getitem__)


def _boundary_of_events(term: DataTerm, sparsity: Sparsity) -> str:
    """The same by the lasso's cost, since events just outside the frame are too faint for TV."""
    wide = sparsity.trial(sparsity.screened(term.with_boundary("unknown")))
    starts = (
        replace(wide, x=wide.x[wide.term.scene.frame], term=wide.term.with_boundary(name))
        for name in BOUNDARIES[:-1]
    )
    costs = [sparsity.cost(start) for start in (*starts, wide)]
    return BOUNDARIES[int(np.argmin(costs + _SLACK * _LEAST_RIM**0.5 * np.arange(len(costs))))]

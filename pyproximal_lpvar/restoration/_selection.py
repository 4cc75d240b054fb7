"""Let the data choose the boundary and the prior."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.noise import OUTLIER
from pyproximal_lpvar.restoration._blur import BOUNDARIES
from pyproximal_lpvar.restoration._events import are_points, are_small, are_tiles, labelled
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration.priors._prior import Estimate
from pyproximal_lpvar.restoration.priors._sparse import Sparsity
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

#: An unknown margin can fit some noise. So each boundary must beat the one before it in
#: `BOUNDARIES` by this much, plus this many deviations of the cost.
_LEAST, _SLACK = 1.5, 0.05
#: The most laps of the race, and how many times its last fall a cost may still have to go.
_LAPS, _CATCH_UP = 12, 2.0
#: TV spends seven or more degrees of freedom on a blurred point, and at most five on what a sparse
#: fit of a picture takes for one.
_FEW = 0.15
#: A quick fit leaves up to this many times the entries that it would end with.
_UNFINISHED = 1.5
#: Its shrinkage costs few events less than this much risk for each degree of freedom of TV. With
#: more, and broad events that number half of those allowed, the full fit would only add to them.
_HOPELESS = 3.0
#: With less energy in its events, in units of the noise, a frame is its background.
_BLANK = 100.0
#: On a camera's offset, events may trail TV by this much risk for each of its degrees of freedom.
#: TV then gains on those that are too faint to detect, but would count the offset as their flux.
_FAINT = 1.5
#: The share of the samples that hold nearly all the variation of a piecewise constant model.
#: Photographs need more.
_EDGES, _NEARLY_ALL = 0.13, 0.85


def _rim(shape: Shape, frame: tuple[slice, ...], widths: Shape) -> Array:
    """What lies outside the frame, or within a kernel's width of its border."""
    rim = np.ones(shape, bool)
    inner = (
        slice(part.start + k, max(part.stop - k, 0)) if k > 1 else slice(None)
        for part, k in zip(frame, widths, strict=True)
    )
    rim[tuple(inner)] = False
    return rim


def _costs_at_rim(noise: NoiseModel, widths: Shape) -> Iterator[float]:
    """The cost near the border, as a solve goes on. A wrong boundary makes the fit ring there."""
    scene, shape = noise.scene, noise.level.shape
    rim = _rim(shape, tuple(slice(0, n) for n in shape), widths)
    near = _rim(scene.shape, scene.frame, widths)
    handicap = BOUNDARIES.index(scene.boundary) * (_LEAST + _SLACK * rim.sum() ** 0.5)
    for estimate, penalties in TotalVariation().sketches(noise):
        yield estimate.misfits()[rim].sum() + penalties[near[: len(penalties)]].sum() + handicap


def boundary_of_picture(noise: NoiseModel) -> NoiseModel:
    """Race the boundaries. One drops out when its cost falls too slowly to reach the leader's."""
    assert noise.scene.blur is not None
    widths = noise.scene.blur.kernel.shape
    models = {name: replace(noise, scene=noise.scene.with_boundary(name)) for name in BOUNDARIES}
    races = {name: _costs_at_rim(model, widths) for name, model in models.items()}
    costs = {name: next(race) for name, race in races.items()}
    for _ in range(_LAPS):
        before, costs = costs, {name: next(races[name]) for name in costs}
        best = min(costs.values())
        costs = {n: c for n, c in costs.items() if c - _CATCH_UP * abs(before[n] - c) <= best}
        if len(costs) == 1:
            break
    return models[min(costs, key=costs.__getitem__)]


def boundary_of_events(events: Estimate, prior: Sparsity) -> Estimate:
    """Move events from an unknown boundary to a known one, if that fits as well."""
    scene = events.noise.scene
    wide, cost = prior.trial(events.noise, events.x)
    moved = {
        name: replace(
            events,
            x=events.x[scene.frame],
            noise=replace(events.noise, scene=scene.with_boundary(name)),
        )
        for name in BOUNDARIES[:-1]
    }
    if np.count_nonzero(wide.x[scene.frame]) == wide.freedom:
        return moved["zero"]
    costs = [*(prior.trial(known.noise, known.x)[1] for known in moved.values()), cost]
    return [*moved.values(), events][np.argmin(costs + _LEAST * np.arange(len(costs)))]


def is_only_spikes(noise: NoiseModel) -> bool:
    """For data without an operator: whether all but lone spikes is constant or white."""
    y = noise.clean - np.median(noise.clean.real, tuple(range(1, noise.clean.ndim)), keepdims=True)
    y = np.clip(np.abs(y), 0, 3 * noise.level) * np.sign(y) / noise.level
    lagged = [np.moveaxis(y, axis, 0) for axis in long_axes(y.shape, 1)]
    white = all(abs(np.vdot(a[1:], a[:-1])) <= (0.02 + 3 / y.size**0.5) * y.size for a in lagged)
    centred = np.all(np.abs(np.median(noise.clean.real)) < noise.typical)
    return white and bool(centred or not noise.inliers[noise.scene.seen].all())


def may_be_sparse(trial: Estimate, picture: Estimate) -> bool:
    """Whether a quick sparse fit has fewer entries than TV has freedom, or few on a dark field."""
    lag = trial.risk(picture.noise) - picture.risk(picture.noise)
    many = 2 * labelled(trial.x)[1] > _FEW * picture.freedom and not are_small(trial.x)
    if many and lag > _HOPELESS * picture.freedom and not _is_no_judge(picture):
        return False
    few = trial.freedom <= max(_UNFINISHED * picture.freedom, _EDGES * trial.x.size)
    return trial.freedom <= picture.freedom or (few and _is_mostly_dark(trial))


def _is_no_judge(picture: Estimate) -> bool:
    """Whether TV has fitted most of the noise."""
    scene = picture.noise.scene
    return bool(2 * picture.freedom > scene.seen.sum() and not scene.is_local)


def _is_mostly_dark(events: Estimate) -> bool:
    return bool(np.mean(np.abs(events.noise.scene.fit(events.x)) < events.noise.level) > 0.5)


def is_sparse(events: Estimate, picture: Estimate) -> bool:
    """Whether a few separate events predict the data better than TV does."""
    scene = events.noise.scene
    lead = picture.risk(picture.noise) - events.risk(picture.noise)
    # Up to twice as many will do, the further they lead.
    most = _FEW * np.clip(picture.freedom / 2 + lead, picture.freedom, 2 * picture.freedom)
    count = labelled(events.x)[1]
    if count > most or are_tiles(events.x, scene):
        return False
    energy = np.sum(np.abs(scene.fit(events.x)) ** 2 * events.noise.weights)
    if np.any(events.noise.background) and energy < _BLANK:
        return False
    if _is_no_judge(picture):
        return not _is_mostly_dark(events)  # the events must just explain the data
    if 2 * count < most and _are_specks_on_an_offset(events):
        return lead > -_FAINT * picture.freedom
    return lead > picture.freedom * _may_be_details(events)


def _are_specks_on_an_offset(events: Estimate) -> bool:
    background = events.noise.background
    is_offset = not np.ptp(background) and np.mean(background) > OUTLIER * events.noise.typical
    return bool(is_offset) and are_small(events.x) and bool(np.all(events.x >= 0))


def _may_be_details(events: Estimate) -> bool:
    """Whether they may be the fine lines of a picture, and their background the rest of it."""
    x, background = events.x, events.noise.background
    if np.ptp(background):
        return not (are_small(x) and are_points(x, events.noise.scene))
    return bool(np.any(background)) and not are_points(x, events.noise.scene)


def is_piecewise_constant(lengths: Array) -> bool:
    """Whether nearly all the variation of a TV estimate lies in a few of these ``lengths``."""
    falling = np.sort(lengths, axis=None)[::-1]
    return bool(falling[: round(_EDGES * falling.size)].sum() > _NEARLY_ALL * falling.sum())

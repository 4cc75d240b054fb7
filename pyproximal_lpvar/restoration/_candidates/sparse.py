"""The prior ``"sparse"``."""

from dataclasses import replace

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream.solvers import disposable
from pyproximal_lpvar.bregman import BregmanL1
from pyproximal_lpvar.noise import FEWEST
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.restoration._candidates import background
from pyproximal_lpvar.restoration._candidates.estimate import CHUNK, WEIGHT, Estimate, nothing
from pyproximal_lpvar.restoration._candidates.events import are_points, labelled
from pyproximal_lpvar.restoration._candidates.moves import moved
from pyproximal_lpvar.restoration._measuring.term import Term

#: The most iterations of a solve that is not the last. Those along a trace are cheap, and get more.
_NITER = 140
#: A model has settled if over a chunk the cost falls by less than this for each entry, to which
#: noise alone gives 0.5.
_SETTLED = 7e-4
#: The entries count as no more than the cost over this, which matters in data with little noise.
_COST_OF_ENTRY = 20
#: Reweighting lowers the threshold of all that has once passed, so it starts this much higher.
_MARGIN = 1.3
#: The share of their penalty that the last fit leaves to the entries that it keeps. Without any,
#: neighbours would cancel each other with huge amplitudes.
_KEPT = 0.03
#: The factor on the penalty of those that it shuts out.
_SHUT = 1e3
#: Events of a trace within this multiple of the threshold are faint. Their places are in doubt, and
#: many lie under it, so the lasso's spread of each is nearer the truth than a selection.
_FAINT = 2.0
#: Up to this ratio of the data to their least noise, the blur is applied in single precision.
_SINGLE = 1e3
#: The threshold of a heavy lasso, in deviations. It has few entries, and converges fast.
HEAVY = 3.5


def deviations_of(term: Term) -> Array:
    """For each entry, the standard deviation that noise alone gives its gradient.

    None counts as less than a tenth of the others', or it would fit noise with a huge amplitude.
    """
    scene, noisiest = term.scene, term.maps.scale[term.inliers].max(initial=term.typical)
    return np.maximum(np.sqrt(scene.precision(term.weights)), scene.gain / noisiest / 10)


def _budget(term: Term) -> int:
    return _NITER * (4 if np.squeeze(term.level).ndim < 2 else 1)


def _threshold(scores: Array) -> float:
    """The deviations that an event must reach, by the rule of the false discovery rate.

    The k-th largest of n is kept above ``sqrt(2 log(n / k))`` (Abramovich et al., 2006).
    """
    falling = np.sort(scores[scores > 0])[::-1]
    bars = np.sqrt(2 * np.log(np.maximum(scores.size / np.arange(1, falling.size + 2), 2)))
    return _MARGIN * float(bars[max(np.count_nonzero(falling > bars[:-1]) - 1, 0)])


def rescaled(estimate: Estimate) -> Estimate:
    """The multiple of a model that fits the data best, within the bounds."""
    term, scene = estimate.term, estimate.term.scene
    weighted = (events := scene.fit(estimate.x)) * (term.weights * term.inliers)
    energy = np.vdot(weighted, events).real
    x = estimate.x * (np.vdot(weighted, scene.y - term.background).real / energy if energy else 1)
    return replace(estimate, x=np.clip(x, *estimate.bounds) if np.isrealobj(x) else x)


def _lasso(start: Estimate, weights: Map, niter: int) -> Estimate:
    term, scene = start.term, start.term.scene
    # Weights that differ by orders of magnitude need a diagonal metric.
    uneven = term.noise.gain or not term.inliers.all() or np.ndim(weights)
    diagonal = uneven and term.maps.p.min() > 1
    double = np.result_type(scene.dtype, float)
    is_single = np.abs(term.clean - term.background).max() < _SINGLE * term.level.min()
    Op = scene.applied(scene.dtype if is_single else double) if diagonal else scene.Op
    with disposable(BregmanProximalGradient()) as solver:
        x, y = solver.setup(
            term.modular(Op),
            BregmanL1(weights, None, *start.bounds),
            start.x.astype(double),
            p=1.5,
            method="accelerated" if diagonal else "auto",
        )
        settled = False
        while solver.iiter < niter and not settled:
            count = min(CHUNK, niter - solver.iiter)
            x, y = solver.run(x, y, solver.iiter + count, show=False)
            scene.tick(count)
            costs = solver.cost[-count - 1 :]
            many = min(1 + np.count_nonzero(x), (_SETTLED + costs[-1]) / _COST_OF_ENTRY)
            settled = np.ptp(costs) <= _SETTLED * many * count / CHUNK
    return replace(start, x=x, settled=bool(settled))


def _refit(estimate: Estimate, weights: Map, niter: int) -> Estimate:
    """Fit the entries that are not zero with next to no penalty, and shut the others out."""
    return _lasso(estimate, weights * np.where(estimate.x, _KEPT, _SHUT), niter)


def _debiased(estimate: Estimate, niter: int) -> Estimate:
    """Select entries by the lasso and by reweighting (Candès, Wakin and Boyd, 2008). Refit."""
    deviations, inner = deviations_of(estimate.term), min(niter, _budget(estimate.term))
    # A heavy lasso starts one that tells close events apart.
    for weights in (HEAVY * deviations, deviations):
        estimate = _lasso(estimate, weights, inner)
    for _ in range(2):
        threshold = _threshold(scores := np.abs(estimate.x) * deviations)
        weights = threshold * deviations / (1 + scores / threshold)
        estimate = _lasso(estimate, weights, inner)
    for _ in range(2 if are_points(estimate.x, estimate.term.scene) else 0):
        estimate = _refit(estimate, threshold * deviations, inner)
        estimate = replace(estimate, x=moved(estimate, threshold**2))
    return _refit(estimate, weights, niter)


def quick(estimate: Estimate, most: float, deviations: float = HEAVY) -> Estimate | None:
    """A heavy lasso, refitted. It gives up if a first look has more than the ``most`` entries."""
    term, weights = estimate.term, deviations * deviations_of(estimate.term)
    estimate = _lasso(estimate, weights, _budget(term) // 4)
    if entries(estimate) > most:
        return None
    estimate = _refit(_lasso(estimate, weights, _budget(term)), weights, 2 * CHUNK)
    if np.squeeze(term.level).ndim < 2 and are_points(estimate.x, term.scene):
        # The lasso pushes close events apart. Along a trace they are cheap to move back.
        estimate = _refit(replace(estimate, x=moved(estimate, HEAVY**2)), weights, 2 * CHUNK)
    return estimate


def entries(estimate: Estimate) -> int:
    """How many are not zero."""
    return int(np.count_nonzero(estimate.x))


def _finds_background(term: Term) -> bool:
    scene = term.scene
    return np.isrealobj(scene.y) and "background" not in scene.maps and scene.seen.sum() >= FEWEST


def no_events(term: Term) -> Estimate:
    """Only a background. A floor becomes that, and events stand on it."""
    floors = np.array(term.floors)
    floors = np.where(np.isfinite(floors) & _finds_background(term), 0, floors.clip(None, 0))
    term = term if term.scene.has_operator else term.without_outliers()
    if _finds_background(term):
        found = background.from_data(term.clean, term.scene.seen, term.level)
        term = replace(term, background=found)
    return nothing(replace(term, floors=tuple(floors)))


def with_background(estimate: Estimate) -> Estimate:
    """With the background and the noise that its events leave. No patch shows that as well."""
    term, events = estimate.term, estimate.term.scene.fit(estimate.x)
    if _finds_background(term):
        found = background.from_residual(term.scene.y - events, term.weights * term.inliers)
        term = replace(term, background=found)
    return replace(estimate, term=term.given(events + term.background, entries(estimate)))


def screened(term: Term) -> Term:
    """The term once an absolute misfit has shown the impulses that hide each other."""

    def l1_fit(term: Term) -> tuple[Array, float]:
        scene, estimate = term.scene, no_events(term)
        # A heavier weight would miss the close reflectors whose wavelets partly cancel.
        for factor in (0.75,) if scene.has_wavelet else (0.75, 1.5, 3):
            estimate = _lasso(estimate, factor * WEIGHT * scene.gain, 3 * _NITER)
            if 5 * entries(estimate) < scene.seen.sum():
                break
        return estimate.fit, entries(estimate)

    return term.screened_by(l1_fit)


def cost(start: Estimate) -> float:
    """The least cost of a heavy lasso."""
    weights = HEAVY * deviations_of(start.term)
    estimate = _lasso(start, weights, _budget(start.term))
    return float(estimate.misfits().sum() + np.vdot(weights, np.abs(estimate.x)))


def usual_weight(term: Term) -> float:
    """That of one typical deviation."""
    return term.scene.gain / term.typical


def fit(term: Term, weight: float | None, debias: bool, niter: int) -> Estimate:
    """Fit, measure the noise and the background, and fit again."""
    estimate = no_events(screened(term))
    if not term.scene.is_fixed or weight is None or _finds_background(term):
        for _ in range(2):
            estimate = with_background(_debiased(estimate, _budget(term)))
    # Selecting and refitting would break a line into beads.
    sharp = debias and are_points(estimate.x, term.scene)
    is_trace = term.scene.has_operator and not term.scene.is_picture
    if sharp and weight is None and is_trace and estimate.x.any():
        scores = np.abs(estimate.x) * deviations_of(estimate.term)
        each = np.bincount(labelled(estimate.x)[0].ravel(), scores.ravel())[1:]
        sharp = bool(np.quantile(each, 0.75) > _FAINT * _threshold(scores))
    if sharp and weight is None:
        return _debiased(estimate, niter)
    weight = weight or usual_weight(estimate.term)
    estimate = _lasso(estimate, weight, niter)
    if sharp:
        return _refit(estimate, weight, niter)
    return rescaled(estimate) if debias else estimate

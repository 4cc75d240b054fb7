"""The prior ``"sparse"``."""

from dataclasses import replace

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream.solvers import disposable
from pyproximal_lpvar.bregman import BregmanL1
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration.priors import _background
from pyproximal_lpvar.restoration.priors._estimate import CHUNK, WEIGHT, Estimate, Prior
from pyproximal_lpvar.restoration.priors._events import are_points
from pyproximal_lpvar.restoration.priors._moves import moved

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
#: The threshold of a heavy lasso, in deviations. It has few entries, and converges fast.
HEAVY = 3.5


def deviations_of(term: DataTerm) -> Array:
    """For each entry, the standard deviation that noise alone gives its gradient.

    None counts as less than a tenth of the others', or it would fit noise with a huge amplitude.
    """
    scene, noisiest = term.scene, term.maps.scale[term.inliers].max(initial=term.typical)
    return np.maximum(np.sqrt(scene.precision(term.weights)), scene.gain / noisiest / 10)


def _budget(term: DataTerm) -> int:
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
    uneven = term.gain or term.has_impulses or np.ndim(weights)
    diagonal = uneven and term.maps.p.min() > 1
    with disposable(BregmanProximalGradient()) as solver:
        x, y = solver.setup(
            term.modular(scene.in_double() if diagonal else scene.Op),
            BregmanL1(weights, None, *start.bounds),
            start.x.astype(np.result_type(scene.dtype, float)),
            p=1.5,
            method="accelerated" if diagonal else "auto",
        )
        settled = False
        while solver.iiter < niter and not settled:
            count = min(CHUNK, niter - solver.iiter)
            x, y = solver.run(x, y, solver.iiter + count, show=False)
            scene.tick(count)
            costs = solver.cost[-count - 1 :]
            entries = min(1 + np.count_nonzero(x), (_SETTLED + costs[-1]) / _COST_OF_ENTRY)
            settled = np.ptp(costs) <= _SETTLED * entries * count / CHUNK
    return replace(start, x=x, settled=bool(settled), freedom=int(np.count_nonzero(x)))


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


def quick(estimate: Estimate, most: float, deviations: float = HEAVY) -> Estimate:
    """A heavy lasso, refitted. It gives up if a first look has more than the ``most`` entries."""
    term, weights = estimate.term, deviations * deviations_of(estimate.term)
    estimate = _lasso(estimate, weights, _budget(term) // 4)
    if estimate.freedom > most:
        return replace(estimate, freedom=np.inf)
    estimate = _refit(_lasso(estimate, weights, _budget(term)), weights, 2 * CHUNK)
    if np.squeeze(term.level).ndim < 2 and are_points(estimate.x, term.scene):
        # The lasso pushes close events apart. Along a trace they are cheap to move back.
        estimate = _refit(replace(estimate, x=moved(estimate, HEAVY**2)), weights, 2 * CHUNK)
    return estimate


class Sparsity(Prior):
    """The L1 norm, on a background."""

    name = "sparse"

    def __init__(self, finds_background: bool, debias: bool) -> None:
        self._finds_background, self._debias = finds_background, debias

    def _above(self, floors: Array) -> Array:
        """Events stand on the floor, which is their background."""
        return np.where(
            np.isfinite(floors), 0 if self._finds_background else floors.clip(None, 0), floors
        )

    def _start(self, term: DataTerm) -> Estimate:
        """No events, at the weight of one typical deviation."""
        scene = term.scene
        if self._finds_background:
            background = _background.from_data(term.clean, scene.seen, term.level)
            term = replace(term, background=background)
        x = np.zeros(scene.shape, scene.dtype)
        return Estimate(x, term, self.bounds(term), scene.gain / term.typical)

    def l1_fit(self, term: DataTerm) -> tuple[Array, float]:
        """The weight is doubled until the fit passes through few of the samples."""
        scene, estimate = term.scene, self._start(term)
        # A heavier weight would miss the close reflectors whose wavelets partly cancel.
        for factor in (0.75,) if scene.has_wavelet else (0.75, 1.5, 3):
            estimate = _lasso(estimate, factor * WEIGHT * scene.gain, 3 * _NITER)
            if 5 * estimate.freedom < scene.seen.sum():
                break
        return estimate.fit, estimate.freedom

    def screened(self, term: DataTerm) -> DataTerm:
        """The term once an L1 fit has shown what the neighbours could not."""
        return term.screened_by(self.l1_fit) if term.scene.has_operator else term.without_outliers()

    def with_background(self, estimate: Estimate) -> Estimate:
        """With the background, and the outliers, that its events leave."""
        term, scene = estimate.term, estimate.term.scene
        events = scene.fit(estimate.x)
        if self._finds_background:
            weights = term.weights * term.inliers
            term = replace(term, background=_background.from_residual(scene.y - events, weights))
        # Once the events are out, the residual shows white noise better than any patch could.
        freedom = int(np.count_nonzero(estimate.x)) if term.noise.shows_in_residual else None
        term = term.given(events + term.background, freedom)
        return replace(estimate, term=term, weight=scene.gain / term.typical)

    def trial(self, term: DataTerm, most: float = np.inf) -> Estimate:
        """A quick estimate. It gives up if a first look has more than the ``most`` entries."""
        estimate = self._start(term if term.scene.has_operator else term.without_outliers())
        estimate = quick(estimate, most)
        return self.with_background(estimate) if estimate.freedom < np.inf else estimate

    def cost(self, start: Estimate) -> float:
        """The least cost of a heavy lasso."""
        weights = HEAVY * deviations_of(start.term)
        start = replace(start, bounds=self.bounds(start.term))
        estimate = _lasso(start, weights, _budget(start.term))
        return float(estimate.misfits().sum() + np.vdot(weights, np.abs(estimate.x)))

    def solve(self, term: DataTerm, weight: float | None, niter: int) -> Estimate:
        estimate = self._start(self.screened(term))
        if len(term.fixed) < 2 or weight is None or self._finds_background:
            for _ in range(2):
                estimate = self.with_background(_debiased(estimate, _budget(term)))
        # Selecting and refitting would break a line into beads.
        sharp = self._debias and are_points(estimate.x, term.scene)
        if sharp and weight is None:
            return _debiased(estimate, niter)
        estimate = replace(estimate, weight=weight or estimate.weight)
        estimate = _lasso(estimate, estimate.weight, niter)
        if sharp:
            return _refit(estimate, estimate.weight, niter)
        return rescaled(estimate) if self._debias else estimate

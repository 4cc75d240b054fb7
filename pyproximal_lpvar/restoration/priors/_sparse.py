"""The prior ``"sparse"``."""

from dataclasses import replace

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream.solvers import disposable
from pyproximal_lpvar.bregman import BregmanL1
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.restoration import _background
from pyproximal_lpvar.restoration._events import are_points
from pyproximal_lpvar.restoration._moves import moved
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration.priors._prior import Estimate, Prior

#: Iterations between two looks at the cost, and the most of a solve that is not the last.
_CHUNK, _NITER = 30, 150
#: Below this many samples iterations are cheap, so there are up to this many times as many.
_SMALL, _PATIENCE = 8192, 4
#: A model has settled if over a chunk the cost falls by less than this for each entry, to which
#: noise alone gives 0.5, and by less than this share.
_PER_ENTRY, _SHARE = 1e-3, 5e-5
#: Rounds in which the events and the noise are fitted in turn.
_ROUNDS = 2
#: A lasso at this many deviations has few entries and converges fast. It starts the one at one
#: deviation, which tells close events apart.
_COARSE = 4.0
#: Solves in which strong entries shed their penalty and weak ones fall, and passes that move them.
_REWEIGHTINGS, _PASSES = 2, 2
#: Reweighting lowers the threshold of all that has once passed, so it starts this much higher.
_MARGIN = 1.3
#: The share of their penalty that the last fit leaves to the entries that it keeps. Without any,
#: neighbours would cancel each other with huge amplitudes.
_KEPT = 0.03
#: No entry counts as seen less than this share of the others, or it would fit noise with a huge
#: amplitude.
_FAINT = 0.1
#: In an L1 fit, the least weight over the operator's gain that leaves lone impulses unexplained.
#: It is doubled until the fit passes through no more than this share of the samples.
_L1_WEIGHT, _INTERPOLATED = 0.45, 0.2


def _deviations(noise: NoiseModel) -> Array:
    """For each entry, the standard deviation that noise alone gives its gradient."""
    scene, noisiest = noise.scene, noise.maps.scale[noise.inliers].max(initial=noise.typical)
    return np.maximum(np.sqrt(scene.precision(noise.weights)), _FAINT * scene.gain / noisiest)


def _budget(noise: NoiseModel) -> int:
    """The most iterations of a solve that is not the last."""
    return _NITER * min(max(_SMALL // noise.level.size, 1), _PATIENCE)


def _threshold(scores: Array) -> float:
    """The deviations that an event must reach, by the rule of the false discovery rate.

    The k-th largest of n is kept above ``sqrt(2 log(n / k))`` (Abramovich et al., 2006).
    """
    falling = np.sort(scores[scores > 0])[::-1]
    bars = np.sqrt(2 * np.log(np.maximum(scores.size / np.arange(1, falling.size + 2), 2)))
    return _MARGIN * float(bars[max(np.count_nonzero(falling > bars[:-1]) - 1, 0)])


def _rescaled(estimate: Estimate) -> Estimate:
    """The multiple of a model that fits the data best, within the bounds."""
    noise, scene = estimate.noise, estimate.noise.scene
    weighted = (events := scene.fit(estimate.x)) * (noise.weights * noise.inliers)
    energy = np.vdot(weighted, events).real
    x = estimate.x * (np.vdot(weighted, scene.y - noise.background).real / energy if energy else 1)
    return replace(estimate, x=np.clip(x, scene.lower, scene.upper) if np.isrealobj(x) else x)


class Sparsity(Prior):
    """The L1 norm, on a background."""

    name = "sparse"

    def __init__(self, finds_background: bool, debias: bool, has_weight: bool) -> None:
        self._finds_background, self._debias = finds_background, debias
        self._has_weight = has_weight

    def _solve(self, start: Estimate, weights: Map, niter: int) -> Estimate:
        noise, scene = start.noise, start.noise.scene
        # Weights that differ by orders of magnitude need a diagonal metric.
        uneven = noise.gain or noise.has_impulses or np.ndim(weights)
        diagonal = uneven and noise.maps.p.min() > 1
        with disposable(BregmanProximalGradient()) as solver:
            x, y = solver.setup(
                noise.modular(scene.in_double() if diagonal else scene.Op),
                BregmanL1(weights, None, scene.lower, scene.upper),
                start.x.astype(np.result_type(scene.dtype, float)),
                p=1.5,
                method="accelerated" if diagonal else "auto",
            )
            settled = False
            while solver.iiter < niter and not settled:
                count = min(_CHUNK, niter - solver.iiter)
                x, y = solver.run(x, y, solver.iiter + count)
                scene.tick(count)
                costs = solver.cost[-count - 1 :]
                allowed = min(
                    _PER_ENTRY * (1 + np.count_nonzero(x)), _SHARE * (_PER_ENTRY + costs[-1])
                )
                settled = np.ptp(costs) <= allowed * count / _CHUNK
        return replace(start, x=x, settled=bool(settled), freedom=int(np.count_nonzero(x)))

    def _first_guess(self, noise: NoiseModel) -> Estimate:
        """No events, at the weight of one typical deviation."""
        scene = noise.scene
        if self._finds_background and scene.is_local:
            background = _background.from_data(noise.clean, scene.seen, noise.level)
            noise = replace(noise, background=background)
        return Estimate(np.zeros(scene.shape, scene.dtype), noise, scene.gain / noise.typical)

    def l1_fit(self, noise: NoiseModel) -> Estimate:
        scene, estimate = noise.scene, self._first_guess(noise.for_l1_fit())
        # A heavier weight would miss the close reflectors whose wavelets partly cancel.
        for factor in (1,) if scene.has_wavelet else (1, 2, 4):
            estimate = self._solve(estimate, factor * _L1_WEIGHT * scene.gain, 3 * _NITER)
            if estimate.freedom < _INTERPOLATED * scene.seen.sum():
                break
        return estimate

    def trial(self, noise: NoiseModel, x: Array | None = None) -> tuple[Estimate, float]:
        """A quick fit that starts at ``x`` or at no events, and its cost."""
        start = self._first_guess(noise) if x is None else Estimate(x, noise, 0.0)
        weights = _COARSE * _deviations(noise)
        estimate = self._solve(start, weights, _budget(noise))
        return estimate, float(estimate.misfits().sum() + np.vdot(weights, np.abs(estimate.x)))

    def _debiased(self, estimate: Estimate, niter: int) -> Estimate:
        """Select entries by the lasso and by reweighting (Candès, Wakin and Boyd, 2008). Refit."""
        deviations, inner = _deviations(estimate.noise), min(niter, _budget(estimate.noise))
        for weights in (_COARSE * deviations, deviations):
            estimate = self._solve(estimate, weights, inner)
        for _ in range(_REWEIGHTINGS):
            threshold = _threshold(scores := np.abs(estimate.x) * deviations)
            weights = threshold * deviations / (1 + scores / threshold)
            estimate = self._solve(estimate, weights, inner)
        for _ in range(_PASSES if are_points(estimate.x, estimate.noise.scene) else 0):
            estimate = self._refit(estimate, threshold * deviations, inner)
            estimate = replace(estimate, x=moved(estimate, threshold**2))
        return self._refit(estimate, weights, niter)

    def _refit(self, estimate: Estimate, weights: Map, niter: int) -> Estimate:
        """Fit the entries that are not zero with next to no penalty, and shut the others out."""
        return self._solve(estimate, weights * np.where(estimate.x, _KEPT, _KEPT**-2), niter)

    def calibrate(self, noise: NoiseModel, weight: float | None) -> Estimate:
        estimate, scene = self._first_guess(noise), noise.scene
        if len(noise.fixed) == 2 and weight is not None and not self._finds_background:
            return replace(estimate, weight=weight)
        for _ in range(_ROUNDS):
            refit = self._debiased(estimate, _budget(noise))
            noise, events = estimate.noise, scene.fit(refit.x)
            if self._finds_background:
                weights = noise.weights * noise.inliers
                noise = replace(
                    noise, background=_background.from_residual(scene.y - events, weights)
                )
            noise = noise.after(events + noise.background, refit.freedom, relevel=True)
            estimate = replace(refit, noise=noise, weight=weight or scene.gain / noise.typical)
        return estimate

    def finish(self, estimate: Estimate, niter: int) -> Estimate:
        # Selecting and refitting would break a line into beads.
        sharp = self._debias and are_points(estimate.x, estimate.noise.scene)
        if sharp and not self._has_weight:
            return self._debiased(estimate, niter)
        estimate = self._solve(estimate, estimate.weight, niter)
        if sharp:
            return self._refit(estimate, estimate.weight, niter)
        return _rescaled(estimate) if self._debias else estimate

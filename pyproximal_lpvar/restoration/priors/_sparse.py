"""The prior ``"sparse"``."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.bregman import BregmanL1
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.restoration import _background
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration._scene import spatial
from pyproximal_lpvar.restoration.priors._prior import Estimate, Prior

#: Iterations between two looks at the cost, and the fall over them, in units of the noise's
#: variance, at which the model has settled.
_CHUNK, _SETTLED = 30, 0.02
#: Rounds of a fit, the background and the noise, and the iterations of each solve in them.
_ROUNDS, _NITER = 3, 150
#: Solves in which strong entries shed their penalty and weak ones fall.
_REWEIGHTINGS = 2
_FAINT = 0.1
_K0, _KK, _POW, _BOX = 1.0, 1.0, 1.0, 1


class Sparsity(Prior):
    """The L1 norm, on a background."""

    name = "sparse"

    def __init__(self, finds_background: bool, debias: bool, has_weight: bool) -> None:
        self._has_weight = has_weight
        self._finds_background, self._debias = finds_background, debias

    def _solve(self, start: Estimate, weights: Map, niter: int) -> Estimate:
        noise, scene, solver = start.noise, start.noise.scene, BregmanProximalGradient()
        f, g = noise.modular(scene.Op), BregmanL1(weights, None, scene.lower, scene.upper)
        # Weights that differ by orders of magnitude need a diagonal metric.
        even = not (noise.gain or noise.has_impulses or np.ndim(weights))
        method = "accelerated" if f.hasgrad and not even else "auto"
        x0 = start.x.astype(np.result_type(scene.dtype, float))
        x, y = solver.setup(f, g, x0, p=1.5, method=method)
        settled = False
        while solver.iiter < niter and not settled:
            count = min(_CHUNK, niter - solver.iiter)
            x, y = solver.run(x, y, solver.iiter + count)
            scene.tick(count)
            costs = solver.cost[-count - 1 :]
            allowed = _SETTLED * min(max(1, 1e-4 * costs[-1]), 1e-3 * costs[-1] + 1e-6)
            settled = np.ptp(costs) <= allowed * count / _CHUNK
        return replace(start, x=x, settled=bool(settled), freedom=np.count_nonzero(x))

    def first_guess(self, noise: NoiseModel) -> Estimate:
        """No events, at the weight of the deviation that noise alone gives a gradient."""
        scene = noise.scene
        if self._finds_background and scene.is_local:
            noise = replace(
                noise, background=_background.from_data(noise.clean, scene.seen, noise.level)
            )
        return Estimate(np.zeros(scene.shape, scene.dtype), noise, _K0 * scene.gain / noise.typical)

    def _standardised(self, start: Estimate, niter: int) -> tuple[Estimate, Array]:
        """The lasso with each entry's own deviation as its weight, and those deviations."""
        scene = start.noise.scene
        deviation = np.sqrt(scene.precision(start.noise.weights))
        # An entry that the frame hardly sees would fit its noise with a huge amplitude.
        deviation = np.maximum(
            deviation,
            _FAINT
            * scene.gain
            / start.noise.maps.scale[start.noise.inliers].max(initial=start.noise.typical),
        )
        return self._solve(start, _K0 * deviation, niter), deviation

    def sketch(self, noise: NoiseModel) -> tuple[Estimate, Array]:
        estimate, deviation = self._standardised(self.first_guess(noise), _NITER)
        return estimate, _K0 * deviation * np.abs(estimate.x)

    def l1_fit(self, noise: NoiseModel) -> Estimate:
        scene, estimate = noise.scene, self.first_guess(noise.for_l1_fit())
        for factor in (0.45, 0.9, 1.8):
            estimate = self._solve(estimate, factor * scene.gain, 3 * _NITER)
            # A fit with too many entries absorbs the noise, and leaves nothing to learn from.
            if 2 * estimate.freedom < scene.seen.sum():
                break
        return estimate

    def _threshold(self, estimate: Estimate) -> float:
        """The deviations that an event must reach. Noise alone then gives about as many false
        events as a fixed small share of the true ones (Abramovich et al., 2006)."""
        return _KK * math.sqrt(2 * math.log(max(estimate.x.size / max(estimate.freedom, 1), 2)))

    def _reweighted(self, estimate: Estimate, niter: int) -> tuple[Estimate, Array]:
        """Let strong entries shed their penalty. Also returns the last weights."""
        estimate, deviation = self._standardised(estimate, min(niter, _NITER))
        for _ in range(_REWEIGHTINGS):
            threshold = self._threshold(estimate)
            size = np.abs(estimate.x)
            if _BOX > 1:
                size = ndimage.maximum_filter(size, spatial(_BOX, size.shape))
            weights = threshold * deviation / (1 + size * deviation / threshold) ** _POW
            estimate = self._solve(estimate, weights, min(niter, _NITER))
        return estimate, weights

    def debiased(self, estimate: Estimate, niter: int) -> Estimate:
        """Fit the entries that survive reweighting with next to no penalty."""
        return self._refit(*self._reweighted(estimate, niter), niter)

    def _refit(self, estimate: Estimate, weights: Map, niter: int) -> Estimate:
        support = estimate.x != 0
        return self._solve(estimate, np.where(support, 0.03 * weights, 1e3 * weights), niter)

    def trial(self, noise: NoiseModel) -> Estimate:
        """A quick fit, to see whether the data are sparse."""
        return self._reweighted(self.first_guess(noise), 2 * _CHUNK)[0]

    def calibrate(self, noise: NoiseModel, weight: float | None) -> Estimate:
        estimate, scene = self.first_guess(noise), noise.scene
        if len(noise.fixed) == 2 and weight is not None and not self._finds_background:
            return replace(estimate, weight=weight)
        for _ in range(_ROUNDS):
            refit = self.debiased(estimate, _NITER)
            noise, events = estimate.noise, scene.fit(refit.x)
            if self._finds_background:
                residual = scene.y - events
                noise = replace(
                    noise,
                    background=_background.from_residual(residual, noise.weights * noise.inliers),
                )
            noise = noise.after(events + noise.background, refit.freedom, relevel=True)
            estimate = replace(refit, noise=noise, weight=_K0 * scene.gain / noise.typical)
        return replace(estimate, weight=weight or estimate.weight)

    def finish(self, estimate: Estimate, niter: int) -> Estimate:
        if self._debias and not self._has_weight:
            return self.debiased(estimate, niter)
        estimate = self._solve(estimate, estimate.weight, niter)
        return self._refit(estimate, estimate.weight, niter) if self._debias else estimate

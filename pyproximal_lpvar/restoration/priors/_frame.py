"""The prior ``"frame"``: an empirical Wiener filter (Ghael, Sayeed and Baraniuk, 1997)."""

from dataclasses import replace

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Map
from pyproximal_lpvar.exponents import frame_weights
from pyproximal_lpvar.operators import sliding_dct
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._noise.cosines import patch_of
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._noise.psf_error import PsfError
from pyproximal_lpvar.restoration.priors import _analysis
from pyproximal_lpvar.restoration.priors._estimate import CHUNK, Estimate, Prior
from pyproximal_lpvar.restoration.priors._shrinkage import denoised
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

#: The weight under the heaviest blur, and under none. Wiener's is 1, but a pilot understates the
#: variances, and the more so the more a blur has hidden.
_WEIGHTS = 0.25, 0.75
#: Along a trace the pilot's errors have no neighbours to even them out. The weights there,
#: under any blur and under none.
_TRACE_WEIGHTS = 0.75, 1.0
#: At this weight, the pilot by shrinkage takes the noise as it is.
_PLAIN = 0.75
#: Denoising takes this much more weight if the noise is coloured, since its peaks then pass for
#: structure more often.
_GRAIN = 0.6
#: The samples in a patch of the penalty, under an operator and without one. Time and memory grow
#: with them.
PATCH = 16, 9
#: The first dual step over the typical weight, under an operator and without one.
_STEP = 1.0, 0.5
#: The share for which the move of a sample counts if its own datum holds it, as in denoising. It is
#: then all but there after its first moves.
_HELD = 1 / 15


class Frame(Prior):
    """The squares of a sliding DCT, with a weight for each coefficient from a pilot.

    An L1 norm with such weights scores no better, and weights from its own result score worse.
    """

    name, has_units = "frame", False

    def __init__(self, smoothness: float, error: PsfError) -> None:
        #: The factor on the weights of the pilot.
        self._smoothness, self._error = smoothness, error

    def weight(self, term: DataTerm) -> float:
        scene, weight = term.scene, float(np.interp(term.scene.gain, (0, 1), _WEIGHTS))
        if len(long_axes(scene.shape, 1)) == 1:
            weight = _TRACE_WEIGHTS[not scene.has_operator]
        return weight * (1 + _GRAIN * term.noise.trust * (not scene.has_operator))

    def _from(
        self, pilot: Estimate, weight: float, niter: int, settle: Map | None = None
    ) -> Estimate:
        term, scene = pilot.term, pilot.term.scene
        patch = term.noise.span, *patch_of(scene.shape[1:], PATCH[not scene.has_operator])
        transform = sliding_dct(scene.shape, patch, scene.dtype)
        level = scene.extended(term.inlier_scale)
        weights = frame_weights(transform, pilot.x, level).reshape(-1)
        weights *= weight
        start = replace(pilot, weight=weight, warm={})
        step = _STEP[not scene.has_operator] * float(np.exp(np.log(weights).mean()))
        penalty = Modular(2, sigma=weights)
        return _analysis.solve(start, penalty, transform, step, niter, settle)

    def pilot(self, term: DataTerm, weight: float) -> Estimate:
        """A first estimate: by TV, or without an operator by shrinkage."""
        if term.scene.has_operator:
            return TotalVariation().pilot(term, self._smoothness)
        data = (term.clean - term.background).astype(term.scene.dtype)
        variance = term.inlier_scale**2 * (weight / _PLAIN)
        x, bounds = denoised(data, variance, term.noise.spectra, term.noise.span), self.bounds(term)
        return Estimate(np.clip(x, *bounds) if np.isrealobj(x) else x, term, bounds, weight)

    def trial(self, pilot: Estimate) -> Estimate:
        """A quick estimate from a pilot. One by shrinkage is as good already."""
        scene = pilot.term.scene
        niter = CHUNK // 2 if scene.is_picture else CHUNK
        return self._from(pilot, self.weight(pilot.term), niter) if scene.has_operator else pilot

    def solve(self, term: DataTerm, weight: float | None, niter: int) -> Estimate:
        assert weight is not None
        if len(term.level) > term.noise.span == 1:
            # Together, the brightest channel would set the steps and the stop for all.
            parts = [self.solve(term.of_channel(c), weight, niter) for c in range(len(term.level))]
            x, whole = np.concatenate([e.x for e in parts]), [e.term for e in parts]
            settled = all(part.settled for part in parts)
            return Estimate(x, term.with_channels(whole), self.bounds(term), weight, settled)
        pilot = self.pilot(TotalVariation().screened(term).with_psf_error(self._error), weight)
        pilot.warm.clear()  # to free its memory
        if pilot.term.found.p[term.scene.seen].min(initial=2) < 2:
            pilot = replace(pilot, term=pilot.term.given(pilot.fit))
        if term.scene.has_operator:
            return self._from(pilot, weight, niter, 1.0)
        is_held = pilot.term.scene.seen & (pilot.term.maps.p == 2)
        estimate = self._from(pilot, weight, niter, np.where(is_held, np.float32(_HELD), 1))
        # The penalty's narrow patches keep edges, and the pilot's wide ones remove blotches.
        return replace(estimate, x=(estimate.x + pilot.x) / 2)

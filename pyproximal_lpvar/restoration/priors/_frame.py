"""The prior ``"frame"``."""

from dataclasses import replace

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Shape
from pyproximal_lpvar.exponents import frame_weights
from pyproximal_lpvar.operators import sliding_dct
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._noise.psf_error import PsfError
from pyproximal_lpvar.restoration._noise.spectrum import in_bands
from pyproximal_lpvar.restoration.priors import _analysis
from pyproximal_lpvar.restoration.priors._estimate import CHUNK, Estimate, Prior
from pyproximal_lpvar.restoration.priors._thresholding import thresholded
from pyproximal_lpvar.restoration.priors._tv import TotalVariation

#: The weight under the heaviest blur, and under none. Wiener's is 1, but a pilot understates the
#: variances, and the more so the more a blur has hidden. A trace takes the second: there, TV's
#: terraces have no neighbours to even them out.
_TRUST = 0.25, 0.75


def _patch(shape: Shape, samples: int) -> Shape:
    """A patch of about so many samples in each channel. It spans channels, to share their edges."""
    width = max(round(samples ** (1 / max(len(long_axes(shape, 1)), 1))), 2)
    return (min(shape[0], 3), *(min(width, n) for n in shape[1:]))


class Frame(Prior):
    """The squares of a sliding DCT, with a weight for each coefficient from a pilot.

    An L1 norm with such weights scores no better, and weights from its own result score worse.
    """

    name, has_units = "frame", False

    def __init__(self, smoothness: float, error: PsfError) -> None:
        #: The factor on the weights of the pilot.
        self._smoothness, self._error = smoothness, error

    def weight(self, term: DataTerm) -> float:
        (low, high), scene = _TRUST, term.scene
        is_trace = len(long_axes(scene.shape, 1)) == 1
        # The data term takes the noise for white, and so trusts the frequencies that it fills.
        return (high if is_trace else low + (high - low) * scene.gain) * term.noise.excess

    def _improved(self, pilot: Estimate) -> Estimate:
        term, scene, colour = pilot.term, pilot.term.scene, pilot.term.noise.colour
        if scene.has_operator:
            return pilot
        # TV keeps edges and thresholding keeps texture. Their mean beats either as a pilot.
        patch = _patch(scene.shape, 64)
        if colour is not None:
            patch = tuple(map(min, colour.shape, scene.shape))
            colour = in_bands(colour, patch)
        data = (term.clean - term.background).astype(scene.dtype)
        x = thresholded(data, term.inlier_scale, patch, colour)
        return replace(pilot, x=np.where(scene.seen, (pilot.x + x) / 2, pilot.x))

    def _from(self, pilot: Estimate, weight: float, niter: int, settle: bool) -> Estimate:
        term, scene = pilot.term, pilot.term.scene
        # Time and memory grow with the samples in a patch.
        patch, colour = _patch(scene.shape, 16), term.noise.colour
        if colour is not None:
            patch = tuple(map(min, patch, colour.shape))
        transform = sliding_dct(scene.shape, patch, scene.dtype)
        spectrum = 1.0 if colour is None else in_bands(colour, patch).ravel()[1:]
        level = scene.extended(term.inlier_scale) if scene.is_local else term.typical
        weights = frame_weights(transform, pilot.x, level, spectrum=spectrum).reshape(-1)
        weights *= weight
        start = replace(pilot, weight=weight, warm={})
        step = float(np.exp(np.log(weights).mean()))
        penalty = Modular(2, sigma=weights)
        return _analysis.solve(start, penalty, transform, step, niter, settle)

    def trial(self, pilot: Estimate) -> Estimate:
        """A quick estimate from one of TV."""
        niter = CHUNK if pilot.term.scene.is_local else 4 * CHUNK
        return self._from(self._improved(pilot), self.weight(pilot.term), niter, False)

    def solve(self, term: DataTerm, weight: float | None, niter: int) -> Estimate:
        assert weight is not None
        term = TotalVariation().screened(term)
        pilot = self._improved(
            TotalVariation().pilot(term.with_psf_error(self._error), self._smoothness)
        )
        if not term.inliers[term.scene.seen].all():
            pilot = replace(pilot, term=pilot.term.given(pilot.fit))
        return self._from(pilot, weight, niter, True)

"""The prior ``"tv"`` (Rudin, Osher and Fatemi, 1992)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pylops

from pyproximal_lpvar._arrays.samples import filled, long_axes
from pyproximal_lpvar._numerics.typing import Array, Map, Shape
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration.priors import _analysis
from pyproximal_lpvar.restoration.priors._estimate import (
    CHUNK,
    ENTRY,
    WEIGHT,
    Estimate,
    Prior,
    perturbed,
)

#: At the best weight, the penalty is this multiple of the degrees of freedom. It would be 1 for a
#: picture drawn from the prior itself; real ones hold their variation in fewer, larger edges.
_EVIDENCE = 1.7
#: The largest factor on the weight that the noise calls for. Under heavy noise the evidence asks
#: for more, which flattens the scene.
_HEAVIEST = 3.0
#: The penalty of a clear edge.
_CLEAR = 6.0
#: The weight under an L1 data term, and the chunks of iterations that its fit takes.
_L1_WEIGHT, _L1_CHUNKS = 0.6, 3
#: Between these widths of a blur, a pilot takes between so many chunks of iterations.
_PILOT = (12, 24), (1.25, 2.5)


def differences(shape: Shape, dtype: np.dtype) -> tuple[Any, int]:
    """The differences within each channel, and how many of them share an edge."""
    axes = long_axes(shape, 1) or [0]
    rows = [pylops.FirstDerivative(shape, axis, kind="forward", dtype=dtype) for axis in axes]
    return pylops.VStack(rows, dtype=dtype), len(axes) * shape[0]


def _start(term: DataTerm) -> Array:
    scene, data = term.scene, term.clean - term.background
    if scene.has_wavelet:
        return np.zeros(scene.shape, scene.dtype)
    data = filled(data, scene.seen) / scene.response  # a prediction may swing in a wide gap
    if scene.boundary == "zero":
        # Undo the darkening at the border. In a corner, a quarter of a symmetric PSF is inside.
        share = (scene.fit(np.ones(scene.shape, scene.dtype)) / scene.response).real
        data = data / np.maximum(share, 1 / 4)
    return scene.extended(data).astype(scene.dtype)


def lengths(estimate: Estimate) -> Array:
    """The length of the gradient at each place of the model."""
    scene = estimate.term.scene
    transform, ndim = differences(scene.shape, scene.dtype)
    vectors = transform.matvec(estimate.x.reshape(-1)).reshape(ndim, *scene.shape[1:])
    return np.linalg.norm(vectors, axis=0)


def _solve(start: Estimate, weights: Map, niter: int, settle: Map | None = None) -> Estimate:
    term = start.term
    transform, ndim = differences(term.scene.shape, term.scene.dtype)
    # The weight over the height of the least edge that the noise lets through.
    step = float(np.median(weights)) * term.scene.gain / term.typical
    penalty = Modular(1, sigma=weights, ndim=ndim)
    return _analysis.solve(start, penalty, transform, step, niter, settle)


def advance(start: Estimate, weights: Map, chunks: float) -> Estimate:
    """So many chunks of iterations. It takes more without the Fourier method, and along a trace."""
    return _solve(start, weights, round(chunks * CHUNK * (1 if start.term.scene.is_picture else 4)))


def _evidence(estimate: Estimate, weights: Map) -> float:
    """The multiple of these ``weights`` that the evidence asks for (MacKay, 1992).

    An edge far above the noise, as that of a bright star, has no more say than a clear one.
    """
    scene = estimate.term.scene
    penalties = (lengths(estimate).reshape(-1) * weights).reshape(scene.shape[1:])
    seen = scene.seen.any(axis=0)
    total = np.sum(np.minimum(penalties[scene.frame[1:]], _CLEAR) * seen, dtype=float)
    return _EVIDENCE * estimate.freedom / max(float(total), 1e-30)


def local_weights(term: DataTerm) -> Map:
    """The weight that the noise at each place calls for, whatever lies elsewhere."""
    scene = term.scene
    level = np.sqrt(np.mean(term.inlier_scale**2, axis=0, keepdims=True))
    return scene.extended(WEIGHT * scene.gain / level)[0].reshape(-1)


class TotalVariation(Prior):
    """Isotropic TV, whose edges the channels share."""

    name = "tv"

    def start(self, term: DataTerm) -> Estimate:
        """The data themselves, at the weight that their typical noise calls for."""
        bounds = self.bounds(term)
        return Estimate(_start(term), term, bounds, WEIGHT * term.scene.gain / term.typical)

    def l1_fit(self, term: DataTerm) -> tuple[Array, float]:
        """The fit of an L1 data term, at a weight that leaves impulses out, and its freedom."""
        scene = term.scene
        fit = advance(self.start(term), _L1_WEIGHT * scene.gain, _L1_CHUNKS).fit
        return fit, scene.gain / 2 * scene.y.size  # about so many samples are fitted exactly

    def screened(self, term: DataTerm) -> DataTerm:
        """The term once an L1 fit has shown what the neighbours could not."""
        return term.screened_by(self.l1_fit)

    def pilot(self, term: DataTerm, factor: float) -> Estimate:
        """An estimate at this ``factor`` times the `local_weights`."""
        blur = term.scene.blur
        chunks = np.interp(max(blur.widths) if blur else np.inf, *_PILOT)
        return advance(self.start(term), factor * local_weights(term), float(chunks))

    def searched(self, term: DataTerm, weights: Map) -> tuple[float, Estimate, Estimate]:
        """The factor on ``weights`` that the evidence asks for, its estimate, and a probe."""
        factor, estimate = 1.0, advance(self.start(term), weights, 2)
        probe = replace(estimate, term=perturbed(term))
        for _ in range(4):
            estimate, probe = (advance(e, factor * weights, 1) for e in (estimate, probe))
            estimate = estimate.probed(probe)
            step = min(max(_evidence(estimate, factor * weights), 1 / 8), 8)
            factor *= step
            if abs(np.log2(step)) < 1 / 3:
                break
        return factor, estimate, probe

    def trial(self, pilot: Estimate) -> Estimate:
        """The pilot as its edges. One below the noise counts by its energy, unless all do."""
        weights = local_weights(pilot.term) / WEIGHT / pilot.term.scene.gain
        squares = (lengths(pilot).reshape(-1) * weights).astype(float) ** 2 + 1e-30
        count = max(np.minimum(squares, 1).sum(), squares.sum() ** 2 / (squares @ squares))
        return replace(pilot, freedom=ENTRY * float(count))

    def weight(self, term: DataTerm) -> float:
        first = self.start(term := self.screened(term)).weight
        factor = self.searched(term, first)[0]
        return first * min(factor, _HEAVIEST)

    def solve(self, term: DataTerm, weight: float | None, niter: int) -> Estimate:
        assert weight is not None
        estimate = replace(self.start(self.screened(term)), weight=weight)
        if len(term.fixed) < 2:
            estimate = advance(estimate, weight, 2)
            estimate = replace(estimate, term=estimate.term.given(estimate.fit))
        return _solve(estimate, weight, niter, settle=1.0)

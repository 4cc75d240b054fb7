"""The prior ``"tv"``."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pylops
from scipy.sparse.linalg import lsqr

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration import _psf_error, _weight
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration._scene import Scene
from pyproximal_lpvar.restoration.priors import _analysis
from pyproximal_lpvar.restoration.priors._analysis import CHUNK, FLATTEST
from pyproximal_lpvar.restoration.priors._prior import Estimate, Prior

#: At the chosen weight, the penalty is this multiple of the degrees of freedom. It would be 1 for a
#: picture drawn from the prior itself; real ones hold their variation in fewer, larger edges.
_EVIDENCE = 1.7
#: In an L1 fit, this weight times the operator's gain for noise leaves lone impulses unexplained.
#: One that spreads each unknown over many samples takes the second.
_L1_WEIGHT, _L1_WEIGHT_SPREAD = 0.6, 0.35
#: The search takes at most this many steps, each of at most this factor, and ends below the last.
_STEPS, _LONGEST, _CLOSE = 4, 8.0, 1.25
#: The share of a symmetric PSF that falls inside a picture at its corner.
_CORNER = 0.25


def _differences(scene: Scene) -> tuple[Any, int]:
    """The differences within each channel, and how many of them share an edge."""
    axes = long_axes(scene.shape, 1) or [0]
    rows = [
        pylops.FirstDerivative(scene.shape, axis, kind="forward", dtype=scene.dtype)
        for axis in axes
    ]
    return pylops.VStack(rows, dtype=scene.dtype), len(axes) * scene.shape[0]


def _niter(scene: Scene) -> int:
    """The iterations of one step of the search. Without a Fourier metric it takes more."""
    return CHUNK if scene.is_local else 4 * CHUNK


def _start(noise: NoiseModel) -> Array:
    scene, data = noise.scene, noise.clean - noise.background
    if not scene.is_local:
        x = lsqr(scene.Op, data.ravel(), iter_lim=4)[0].reshape(scene.shape)
        return (x if scene.dtype.kind == "c" else x.real).astype(scene.dtype)
    if scene.has_wavelet:
        return np.zeros(scene.shape, scene.dtype)
    margins = [
        (part.start, n - part.stop) for part, n in zip(scene.frame, scene.shape, strict=True)
    ]
    if scene.blur:
        # Undo what the blur does to a constant, which at a zero border is to darken it.
        whole = scene.blur.kernel.sum() / scene.norm
        share = (scene.fit(np.ones(scene.shape, scene.dtype)) / whole).real
        data = data / (whole * np.maximum(share, _CORNER))
    return np.pad(data, margins, "edge").astype(scene.dtype)


class TotalVariation(Prior):
    """Isotropic TV, whose edges the channels share."""

    name = "tv"

    def _solve(
        self, start: Estimate, niter: int, nudge: Map = 0.0, settle: bool = False
    ) -> Estimate:
        transform, ndim = _differences(start.noise.scene)
        return _analysis.solve(
            start, Modular(1, sigma=start.weight, ndim=ndim), transform, niter, nudge, settle
        )

    def lengths(self, estimate: Estimate) -> Array:
        """The length of the gradient at each sample."""
        scene = estimate.noise.scene
        transform, ndim = _differences(scene)
        vectors = transform.matvec(estimate.x.reshape(-1)).reshape(ndim, 1, *scene.shape[1:])
        return np.linalg.norm(vectors, axis=0)

    def _first_guess(self, noise: NoiseModel) -> Estimate:
        """The data themselves, at the weight whose pull matches that of the noise."""
        return Estimate(_start(noise), noise, 0.5 * noise.scene.gain / noise.typical)

    def sketches(self, noise: NoiseModel) -> Iterator[tuple[Estimate, Array]]:
        """Ever better estimates at a first guess of the weight, and each unknown's penalty."""
        estimate = self._first_guess(noise)
        while True:
            estimate = self._solve(estimate, CHUNK // 2)
            yield estimate, estimate.weight * self.lengths(estimate)

    def l1_fit(self, noise: NoiseModel) -> Estimate:
        scene = noise.scene
        weight = (_L1_WEIGHT if scene.is_local else _L1_WEIGHT_SPREAD) * scene.gain
        start = Estimate(_start(noise), noise.for_l1_fit(), weight)
        estimate = self._solve(start, (3 if scene.is_local else 25) * CHUNK, settle=True)
        # Such a fit passes through about this share of the samples.
        return replace(estimate, freedom=scene.gain / 2 * scene.y.size)

    def calibrate(self, noise: NoiseModel, weight: float | None) -> Estimate:
        estimate, scene = self._first_guess(noise), noise.scene
        if len(noise.fixed) == 2 and weight is not None:
            return replace(estimate, weight=weight)
        estimate = self._solve(estimate, 2 * _niter(scene))
        # The better fit tells outliers from detail more surely.
        noise = noise.after(
            estimate.fit, scene.gain / 2 * scene.y.size, noise.has_impulses or not scene.is_local
        )
        estimate = replace(estimate, noise=noise)
        return self._searched(estimate) if weight is None else replace(estimate, weight=weight)

    def allowing_for_psf(self, pilot: Estimate, has_lone_edges: bool) -> Estimate:
        """``pilot``, or a new one if its residual shows the PSF to be inexact."""
        noise = _psf_error.allowance(pilot, has_lone_edges)
        if noise is None:
            return pilot
        # A fresh start is quicker than shedding the rings that the pilot has grown.
        return self._searched(self._solve(self._first_guess(noise), 2 * _niter(noise.scene)))

    def _searched(self, estimate: Estimate) -> Estimate:
        """The weight is the fixed point of MacKay's evidence rule."""
        probe, scene, nudge = estimate, estimate.noise.scene, _weight.nudge(estimate.noise)
        for _ in range(_STEPS):
            probe = self._solve(replace(probe, weight=estimate.weight), _niter(scene), nudge)
            estimate = self._solve(estimate, _niter(scene))
            freedom = _weight.freedom(leverage := _weight.leverage(estimate, probe))
            variation = max(
                float(self.lengths(estimate)[0][scene.frame[1:]].sum()), FLATTEST * scene.y.size
            )
            factor = min(
                max(_EVIDENCE * freedom / variation / estimate.weight, 1 / _LONGEST), _LONGEST
            )
            estimate = replace(
                estimate, weight=estimate.weight * factor, freedom=freedom, leverage=leverage
            )
            if 1 / _CLOSE < factor < _CLOSE:
                break
        return estimate

    def finish(self, estimate: Estimate, niter: int) -> Estimate:
        return self._solve(estimate, niter, settle=True)

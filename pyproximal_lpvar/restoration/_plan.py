"""The stages of a restoration before its final solve."""

from dataclasses import dataclass, replace

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import FEWEST
from pyproximal_lpvar.restoration import _selection
from pyproximal_lpvar.restoration._impulses import bursts
from pyproximal_lpvar.restoration._noise_model import NoiseModel, first_look
from pyproximal_lpvar.restoration._progress import Progress
from pyproximal_lpvar.restoration._scene import Scene
from pyproximal_lpvar.restoration.priors._frame import Frame
from pyproximal_lpvar.restoration.priors._prior import Estimate, Prior
from pyproximal_lpvar.restoration.priors._sparse import Sparsity
from pyproximal_lpvar.restoration.priors._tv import TotalVariation


@dataclass(frozen=True)
class Request:
    """What the caller has fixed. All but the weight is in the scene's units."""

    prior: str
    boundary: str
    background: Map | None
    debias: bool
    weight: float | None
    maps: dict[str, Array]


def _after_l1_fit(noise: NoiseModel, prior: Prior) -> NoiseModel:
    """The data term once a fit that needs no level has shown the outliers."""
    pilot, scene = prior.l1_fit(noise), noise.scene
    # Outside a wavelet's band the data have shown their level better than this fit can.
    noise = noise.after(pilot.fit, pilot.freedom, relevel=not scene.has_wavelet)
    if (
        scene.has_wavelet
        and (runs := bursts(noise.found.p < 1.5, scene.unit_blur.kernel.shape)).any()
    ):
        # Wavelets have fitted a part of each burst. Give up on all of it.
        noise = replace(noise, stuck=noise.stuck | runs)
        pilot = prior.l1_fit(noise)
        noise = noise.after(pilot.fit, pilot.freedom, relevel=False)
    return noise


class Plan:
    """Makes the choices that a request leaves open."""

    def __init__(self, scene: Scene, request: Request, progress: Progress) -> None:
        self._request, self._progress = request, progress
        self._scene = scene if request.boundary == "auto" else scene.with_boundary(request.boundary)
        #: Whether there are enough samples to choose anything from.
        self._can_choose = np.count_nonzero(scene.seen) >= FEWEST
        self._finds_boundary = bool(scene.blur) and request.boundary == "auto" and self._can_choose
        finds = request.background is None and scene.y.dtype.kind == "f" and self._can_choose
        self._sparsity = Sparsity(bool(finds), request.debias, request.weight is not None)
        progress.stage("noise")
        self._first = first_look(self._scene, request.maps)
        #: The noise level before any fit could pass its own errors off as noise.
        self.first_level = self._first.level

    def calibrated(self) -> tuple[Prior, Estimate]:
        """The prior, and an estimate with its final data term and weight."""
        name = self._request.prior
        if name == "auto" and (
            not self._can_choose
            or self._scene.has_wavelet
            or (not self._scene.has_operator and _selection.is_only_spikes(self._first))
        ):
            name = "sparse"
        if name == "sparse":
            return self._sparsity, self._calibrate(
                self._sparsity, self._fixed_weight(self._sparsity)
            )
        variation = TotalVariation()
        pilot = self._calibrate(variation, self._fixed_weight(variation) if name == "tv" else None)
        prior, estimate = self._from_pilot(name, pilot)
        return prior, replace(estimate, weight=self._fixed_weight(prior) or estimate.weight)

    def _prepared(self, prior: Prior) -> NoiseModel:
        """The data term under this prior, with an unknown boundary if that is yet to be chosen."""
        scene, request, noise = self._scene, self._request, self._first
        if prior is self._sparsity and not scene.has_operator:
            noise = first_look(scene, request.maps, spikes_are_signal=True)
        if request.background is not None:
            noise = replace(noise, background=request.background)
        if self._finds_boundary:
            noise = replace(noise, scene=scene.with_boundary("unknown"))
        if (
            scene.has_operator
            and len(request.maps) < 2
            and (noise.has_impulses or not scene.is_local)
        ):
            noise = _after_l1_fit(noise, prior)
        return noise

    def _calibrate(self, prior: Prior, weight: float | None) -> Estimate:
        """Events show the boundary once they are found. A picture is quicker once it is known."""
        noise = self._prepared(prior)
        if self._finds_boundary and prior is not self._sparsity:
            self._progress.stage("boundary")
            noise = _selection.boundary_of_picture(noise)
        self._progress.stage("weight")
        estimate = prior.calibrate(noise, weight)
        if self._finds_boundary and prior is self._sparsity:
            estimate = _selection.boundary_of_events(estimate, self._sparsity)
        return estimate

    def _fixed_weight(self, prior: Prior) -> float | None:
        weight, scene = self._request.weight, self._scene
        return weight and weight * (scene.unit / scene.norm if prior.has_units else 1)

    def _from_pilot(self, name: str, pilot: Estimate) -> tuple[Prior, Estimate]:
        """The prior of this name, or the one that a TV pilot speaks for."""
        variation, sparsity, frame = TotalVariation(), self._sparsity, Frame()
        self._progress.stage("prior")
        is_open = name == "auto" and self._scene.has_operator
        if is_open and _selection.may_be_sparse(sparsity.trial(pilot.noise)[0], pilot):
            events = self._calibrate(sparsity, None)
            if _selection.is_sparse(events, pilot):
                return sparsity, events
        is_blocky = _selection.is_piecewise_constant(variation.lengths(pilot))
        pilot = variation.allowing_for_psf(pilot, is_blocky)
        # Without a blur, the frame prior keeps edges better than TV even where they are all.
        if name == "tv" or (is_open and is_blocky):
            return variation, pilot
        return frame, frame.from_pilot(pilot)

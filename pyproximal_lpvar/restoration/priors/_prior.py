"""What `restore` needs from a prior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import INLIER
from pyproximal_lpvar.restoration._noise_model import NoiseModel


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model of a scene, the data term and the weight that gave it, and a warm start."""

    x: Array
    noise: NoiseModel
    weight: float
    #: Whether the model had stopped moving.
    settled: bool = False
    #: The fit's degrees of freedom, where they have been measured.
    freedom: float = 0.0
    #: Each sample's part in them, where a probe has measured it.
    leverage: Array | None = None
    #: The keywords that let a solver go on from here.
    warm: dict[str, Array] = field(default_factory=dict)

    @property
    def fit(self) -> Array:
        """The data that it predicts."""
        return self.noise.scene.fit(self.x) + self.noise.background

    def misfits(self) -> Array:
        """Each sample's part in the data term."""
        p, scale = self.noise.maps
        return self.noise.counted * np.abs((self.fit - self.noise.scene.y) / scale) ** p / p

    def risk(self, noise: NoiseModel) -> float:
        """Stein's unbiased estimate of the fit's squared error, in units of ``noise``."""
        errors = np.abs((self.fit - noise.scene.y) / noise.maps.scale)[noise.inliers]
        return (
            float(np.sum(np.minimum(errors, INLIER) ** 2, dtype=float))
            - errors.size
            + 2 * self.freedom
        )


class Prior(ABC):
    """A penalty, with the way in which its weight is chosen."""

    name: str
    #: Whether the weight is one per unit of the model, or else a pure number.
    has_units = True

    @abstractmethod
    def l1_fit(self, noise: NoiseModel) -> Estimate:
        """A fit with an L1 data term, at a weight that leaves impulses unexplained."""

    @abstractmethod
    def calibrate(self, noise: NoiseModel, weight: float | None) -> Estimate:
        """An estimate with the final data term, and with a weight unless the caller has one."""

    @abstractmethod
    def finish(self, estimate: Estimate, niter: int) -> Estimate:
        """Iterate until the model settles, at most ``niter`` times."""

"""What `restore` needs from a prior, and what it gets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import OUTLIER
from pyproximal_lpvar.restoration._noise.data_term import DataTerm

#: Iterations between two looks at a solve.
CHUNK = 20
#: A penalty's weight, over the deviation that noise gives the gradient of the data term. A quarter
#: of it lets noise through, and several times as much costs little.
WEIGHT = 0.6
#: The degrees of freedom of an event or an edge: one for its size, and more for its place.
ENTRY = 2.5
#: The price of a degree of freedom. At 2 the score would be Stein's estimate of the error in the
#: data. A blur hides errors in the model from those, so parsimony is worth twice as much.
PRICE = 4.0
#: A Monte Carlo probe, in units of the noise. Under an operator it is well above a solve's own
#: error. Without one it is smaller, or it would lift noise over the threshold of the shrinkage.
_PERTURBATION = 0.3, 0.1


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model of a scene, with the data term, the bounds and the weight that gave it."""

    x: Array
    term: DataTerm
    bounds: tuple[Map, Map]
    weight: float
    #: Whether the model had stopped moving.
    settled: bool = False
    #: The fit's degrees of freedom, where they have been measured.
    freedom: float = 0.0
    #: The keywords that let a solver go on from here.
    warm: dict[str, Array] = field(default_factory=dict)

    @property
    def fit(self) -> Array:
        """The data that it predicts."""
        return self.term.scene.fit(self.x) + self.term.background

    def misfits(self) -> Array:
        """Each sample's part in the data term."""
        (p, scale), scene = self.term.maps, self.term.scene
        return scene.seen * np.abs((self.fit - scene.y) / scale) ** p / p

    def squared_error(self, term: DataTerm) -> float:
        """Of the fit to the inliers of ``term``, in their units. Large errors count linearly."""
        errors = np.abs((self.fit - term.scene.y) / term.maps.scale)[term.inliers]
        small = np.minimum(errors, OUTLIER)
        return float(np.sum(small * (2 * errors - small), dtype=float))

    def leverage(self, perturbed: "Estimate") -> Array:
        """How far the fit follows each sample, by one probe (Ramani, Blu and Unser, 2008)."""
        response, change = self.term.scene.fit(perturbed.x - self.x).real, _perturbation(self.term)
        return np.divide(response, change, np.zeros_like(change), where=change != 0)

    def probed(self, perturbed: "Estimate") -> "Estimate":
        """With its degrees of freedom, which are the sum of the `leverage`."""
        return replace(self, freedom=max(float(self.leverage(perturbed).sum(dtype=float)), 1.0))


def _perturbation(term: DataTerm) -> Array:
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), term.level.shape)
    return _PERTURBATION[not term.scene.has_operator] * signs * term.inliers * term.maps.scale


def perturbed(term: DataTerm) -> DataTerm:
    """The term of data with a small random change."""
    return replace(term, background=term.background - _perturbation(term))


class Prior(ABC):
    """A penalty, with the way in which its weight follows from the noise."""

    name: str
    #: Whether the weight is one per unit of the model, or else a pure number.
    has_units = True

    def lower(self, term: DataTerm) -> Map:
        """The caller's bound, or the one that the floor of the data sets."""
        scene, floors = term.scene, term.floors
        if "lower" in scene.maps or not np.isfinite(floors).any():
            return scene.maps.get("lower", -np.inf)
        found = np.reshape(floors, (-1,) + (1,) * (scene.y.ndim - 1)) / scene.response
        found = np.where(np.ravel(scene.response).min() > 0, self._above(found), -np.inf)
        found = np.where(found < np.min(scene.maps.get("upper", np.inf)), found, -np.inf)
        return float(found.flat[0]) if np.all(found == found.flat[0]) else found

    def _above(self, floors: Array) -> Array:
        return floors

    def bounds(self, term: DataTerm) -> tuple[Map, Map]:
        """Both bounds, over the whole model."""
        scene = term.scene
        return scene.extended(self.lower(term)), scene.extended(scene.maps.get("upper", np.inf))

    def weight(self, term: DataTerm) -> float | None:
        """The weight for all data like these, or ``None`` if each entry gets its own."""
        return None

    @abstractmethod
    def solve(self, term: DataTerm, weight: float | None, niter: int) -> Estimate:
        """The final estimate, whose last solve takes at most ``niter`` iterations."""

"""What a candidate returns, and the bounds that all of them keep."""

from dataclasses import dataclass, field

import numpy as np

from pyproximal_lpvar._arrays.samples import filled
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.restoration._measuring.term import Term

#: Iterations between two looks at a solve.
CHUNK = 20
#: A penalty's weight, over the deviation that noise gives the gradient of the data term. A quarter
#: of it lets noise through, and several times as much costs little.
WEIGHT = 0.6


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model of a scene, with the data term and the bounds that gave it."""

    x: Array
    term: Term
    bounds: tuple[Map, Map]
    #: Whether the model had stopped moving.
    settled: bool = True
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

    def at(self, x: Array) -> "Estimate":
        """Another model, which is made to keep the bounds."""
        x = np.clip(x, *self.bounds) if np.isrealobj(x) else x
        return Estimate(x.astype(self.x.dtype, copy=False), self.term, self.bounds)


def lower(term: Term) -> Map:
    """The caller's bound, or the one that the floor of the data sets."""
    scene, floors = term.scene, term.floors
    if "lower" in scene.maps or not np.isfinite(floors).any():
        return scene.maps.get("lower", -np.inf)
    found = np.reshape(floors, (-1,) + (1,) * (scene.y.ndim - 1)) / scene.response
    found = np.where(found < np.min(scene.maps.get("upper", np.inf)), found, -np.inf)
    return float(found.flat[0]) if np.all(found == found.flat[0]) else found


def nothing(term: Term) -> Estimate:
    """A model of zeros."""
    scene = term.scene
    bounds = scene.extended(lower(term)), scene.extended(scene.maps.get("upper", np.inf))
    return Estimate(np.zeros(scene.shape, scene.dtype), term, bounds)


def unchanged(term: Term) -> Estimate:
    """The data as their own model, as far as they resemble one."""
    scene, data = term.scene, term.clean - term.background
    if scene.has_wavelet:
        return nothing(term)
    if scene.has_operator:
        data = filled(data, scene.seen) / scene.response  # a prediction may swing in a wide gap
    if scene.boundary == "zero":
        # Undo the darkening at the border. In a corner, a quarter of a symmetric PSF is inside.
        share = (scene.fit(np.ones(scene.shape, scene.dtype)) / scene.response).real
        data = data / np.maximum(share, 1 / 4)
    return nothing(term).at(scene.extended(data))

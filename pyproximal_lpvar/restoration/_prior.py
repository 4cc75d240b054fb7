"""What `restore` needs from a prior."""

from abc import ABC, abstractmethod

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import Noise
from pyproximal_lpvar.restoration._scene import Scene


class Prior(ABC):
    """A penalty on one scene. Each solve starts from the flat model ``x`` that the last one left.

    The constants in the subclasses were set on scenes of ``benchmarks/scenes.py``, with other
    seeds and sizes than the published table has.
    """

    x: Array
    #: Whether the prior can tell an impulse in the data from a feature of the model.
    sees_outliers = True

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @abstractmethod
    def solve(self, noise: Noise, weight: float, niter: int) -> bool:
        """Iterate until the model settles, at most ``niter`` times. Tell whether it has."""

    @abstractmethod
    def pilot(self, trusted: Array) -> None:
        """Fit the ``trusted`` samples in L1, at a weight that leaves lone impulses unexplained."""

    @abstractmethod
    def choose_weight(self, noise: Noise) -> float:
        """The weight that suits these maps. It leaves ``x`` near the solution."""

    def bias(self) -> Map:
        """How far the fit may lie from the data even without noise."""
        return 0.0

"""What the loop needs from a method."""

from abc import ABC, abstractmethod

from pyproximal_lpvar._numerics.typing import Map
from pyproximal_lpvar.optimization._problem.composite import State
from pyproximal_lpvar.optimization._problem.smooth import Point


class Method(ABC):
    """A rule that leads from one `State` to the next, with whatever memory it needs."""

    #: What the display calls it.
    name: str
    tau: Map
    #: Whether the caller has fixed the step, which is then to blame for divergence.
    fixed_step = False
    #: Whether every step must lower the cost.
    monotone = False
    #: For how many iterations in a row a change must be small to count as convergence.
    patience = 1
    #: The point whose gradient the last step used.
    base: Point | None = None
    #: Whether Algorithm 1's guard has shortened the last step.
    held_back = False

    @abstractmethod
    def restart(self, feasible: bool, ahead: Point | None = None) -> None:
        """Go on from a state that this rule did not produce; ``ahead`` is stock's ``y``."""

    @abstractmethod
    def step(self, state: State, epsg: float) -> State:
        """The next state."""

    def ahead(self, state: State) -> Point:
        """The point that stock solvers call ``y``."""
        return state.point

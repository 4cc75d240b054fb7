"""What the loop needs from a method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.optimization._problem.memory import Memory
from pyproximal_lpvar.optimization._problem.problem import DualPoint, Problem, State


class Method(ABC):
    """A rule that leads from one `State` to the next, with whatever memory it needs."""

    problem: Problem
    #: What the solver's ``method`` tells, and what the display adds to it.
    name: str
    detail = ""
    tau: Map
    #: Whether it chooses its own steps. It must then reach the optimum, or say that it has not.
    self_tuning = False
    #: Whether the caller has fixed the step, which is then to blame for divergence.
    fixed_step = False
    #: Whether the cost stays near its start or below, and whether every step must lower it.
    descends = monotone = False
    #: Whether a guard has shortened the last step.
    held_back = False
    #: Whether a line search has run out of trials, and taken a step that was too long.
    ran_out = False
    #: Whether a step gives the cost at no extra work.
    gives_cost = True

    @abstractmethod
    def restart(self, state: Any, feasible: bool, ahead: Array | None = None) -> None:
        """Go on from a state that this rule did not produce, and from the model ``ahead``."""

    @abstractmethod
    def step(self, state: Any, epsg: float) -> State:
        """The next state."""

    def memory(self, state: Any) -> Memory:
        """What a solve of a similar problem could go on with, now that ``state`` is reached."""
        return Memory()

    def recall(self, memory: Memory, state: Any) -> None:  # noqa: B027
        """Take that over, before the first step from ``state``."""

    def ahead(self, state: State) -> Array:
        """The extrapolated model that stock solvers hand out beside the iterate."""
        return state.x

    def dual_points(self, state: State) -> Iterator[DualPoint]:
        """The dual points that are worth trying for a bound, now that ``state`` is reached."""
        yield self.problem.dual_point(state)

    def use_full_precision(self) -> bool:
        """Take all further steps in the problem's own type. Tell whether the last one was not."""
        return False

    def warning(self) -> str | None:
        """Why the last step may have been too long to converge."""
        return None

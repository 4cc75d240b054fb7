"""What one solve hands on to the next, at another weight."""

from dataclasses import dataclass
from typing import Any

from pyproximal_lpvar._upstream.functionals import parts
from pyproximal_lpvar.optimization._methods.method import Memory
from pyproximal_lpvar.optimization._problem.problem import Problem


def operators_of(A: Any, *functionals: Any) -> tuple[Any, ...]:
    """The caller's own operators in a problem."""
    inner = (getattr(part, "Op", None) for whole in functionals for part in parts(whole))
    return A, *(Op for Op in inner if Op is not None)


def _spaces(problem: Problem) -> list[Any]:
    return [(term.layout.size, term.layout.dtype.name) for term in problem.penalties]


@dataclass(frozen=True, eq=False, repr=False)
class Checkpoint:
    """A method's memory, and what has been measured of the operators. It never changes."""

    memory: Memory
    operators: tuple[Any, ...]
    spaces: list[Any]
    survey: dict[str, Any]

    @classmethod
    def of(cls, problem: Problem, operators: tuple[Any, ...], memory: Memory) -> "Checkpoint":
        """The checkpoint of a problem as it was bound."""
        return cls(memory, operators, _spaces(problem), problem.survey)


def take_over(checkpoint: Any, problem: Problem, operators: tuple[Any, ...]) -> Memory:
    """Hand the measurements to a problem that has the same operators, and return the memory."""
    if checkpoint is None:
        return Memory()
    with problem.comm.together():
        if not isinstance(checkpoint, Checkpoint):
            raise TypeError(f"resume must be the checkpoint of a solver, got {checkpoint!r:.60}")
        if checkpoint.spaces != _spaces(problem):
            raise ValueError(
                f"resume is the checkpoint of a problem whose model and terms have the sizes and "
                f"types {checkpoint.spaces}, but this one has {_spaces(problem)}; leave it out"
            )
    if list(map(id, operators)) == list(map(id, checkpoint.operators)):
        problem.survey = checkpoint.survey
    return checkpoint.memory

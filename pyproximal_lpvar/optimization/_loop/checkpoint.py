"""What one solve hands on to the next, at another weight."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pyproximal_lpvar._upstream.functionals import parts
from pyproximal_lpvar.optimization._problem.memory import Memory
from pyproximal_lpvar.optimization._problem.problem import Problem
from pyproximal_lpvar.optimization._problem.survey import Survey


def operators_of(A: Any, *functionals: Any) -> tuple[Any, ...]:
    """The caller's own operators in a problem."""
    inner = (getattr(part, "Op", None) for whole in functionals for part in parts(whole))
    return A, *(Op for Op in inner if Op is not None)


class Origin(NamedTuple):
    """The problem of a solve as the caller has stated it, whichever method runs."""

    #: The size and the type of the model, and of the argument of each block.
    spaces: list[tuple[int, str]]
    operators: tuple[Any, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Checkpoint:
    """A method's memory, and what has been measured of the operators. Later steps leave it be."""

    origin: Origin
    survey: Survey
    memory: Memory

    def memory_for(self, problem: Problem) -> Memory:
        """Steps suit only the operators that they were tuned to."""
        return self.memory if problem.survey is self.survey else self.memory._replace(steps=())


def take_over(checkpoint: Any, problem: Problem, operators: tuple[Any, ...]) -> Origin:
    """Check a ``resume``, and offer its measurements to a problem with the same operators."""
    spaces = [(term.layout.size, term.layout.dtype.name) for term in problem.penalties]
    if checkpoint is not None:
        with problem.comm.together():
            if not isinstance(checkpoint, Checkpoint):
                raise TypeError(
                    f"resume must be the attribute checkpoint of a solver, got {checkpoint!r:.60}"
                )
            if checkpoint.origin.spaces != spaces:
                raise ValueError(
                    f"resume is the checkpoint of a problem whose model and terms have the sizes "
                    f"and types {checkpoint.origin.spaces}, but this one has {spaces}; leave it out"
                )
        # A survey may hold the operators themselves, so equal ones will not do.
        ours, theirs = (list(map(id, each)) for each in (operators, checkpoint.origin.operators))
        if not problem.comm.any(ours != theirs):
            problem.offered = checkpoint.survey
    return Origin(spaces, operators)

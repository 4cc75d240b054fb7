"""PyLops ties each solver to itself, by wrapping its methods in closures over the instance."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

#: The attributes that hold those closures.
WRAPPED = "setup", "step", "run"


@contextmanager
def disposable(solver: Any) -> Iterator[Any]:
    """Empty a solver after use. Its arrays would otherwise stay until a garbage collection."""
    try:
        yield solver
    finally:
        vars(solver).clear()

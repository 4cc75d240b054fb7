"""The package's error and warning."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator

_held_back = contextvars.ContextVar[list[tuple[str, type[Warning]]] | None]("held", default=None)


class DivergenceError(RuntimeError):
    """The iteration blew up. A solver object still holds its last good iterate as ``x``."""


class ConvergenceWarning(UserWarning):
    """A solve ended before it reached its tolerance."""


@contextlib.contextmanager
def without_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Put the package's warnings into a list in place of issuing them, in this thread alone."""
    held: list[tuple[str, type[Warning]]] = []
    token = _held_back.set(held)
    try:
        yield held
    finally:
        _held_back.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first caller outside the package."""
    if (held := _held_back.get()) is not None:
        held.append((message, category))
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pyproximal_lpvar"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)

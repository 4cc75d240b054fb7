"""The package's error and warning."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator

_are_errors = contextvars.ContextVar("are_errors", default=False)
_are_dropped = contextvars.ContextVar("are_dropped", default=False)


class DivergenceError(RuntimeError):
    """The iteration blew up. A solver object still holds its last good iterate as ``x``."""


class ConvergenceWarning(UserWarning):
    """A solve ended before it reached its tolerance."""


@contextlib.contextmanager
def warnings_as_errors() -> Iterator[None]:
    """Raise the package's warnings, in this thread alone. Python's filters belong to all."""
    token = _are_errors.set(True)
    try:
        yield
    finally:
        _are_errors.reset(token)


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """Drop the package's warnings, in this thread alone."""
    token = _are_dropped.set(True)
    try:
        yield
    finally:
        _are_dropped.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first caller outside the package."""
    if _are_dropped.get():
        return
    if _are_errors.get():
        raise category(message)
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pyproximal_lpvar"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)

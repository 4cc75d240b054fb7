"""The package's error and warning."""

import inspect
import warnings


class DivergenceError(RuntimeError):
    """The iteration blew up. A solver object still holds its last good iterate as ``x``."""


class ConvergenceWarning(UserWarning):
    """A solve ended before it reached its tolerance."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first caller outside the package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pyproximal_lpvar"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)

"""Give a function the signature of a stock one, and hand back to that what it cannot state."""

import contextlib
import contextvars
import inspect
import logging
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.errors import warn

_log = logging.getLogger("pyproximal_lpvar.dropin")
#: Set while stock runs for us. Whatever it calls then goes to stock too, patched or not.
_in_stock = contextvars.ContextVar("in_stock", default=False)

Function = Callable[..., Any]
#: Each stock function, with the drop-in that stands for it.
REPLACEMENTS: dict[Function, Function] = {}


class NotStated(Exception):
    """The call is not a convex minimisation that we can state. The message says why."""


@contextlib.contextmanager
def stating() -> Iterator[None]:
    """Where a problem is read and set up. What fails there may yet be a call that stock accepts."""
    try:
        yield
    except (
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        NotImplementedError,
        Warning,
    ) as error:
        raise NotStated(str(error)) from error


def stands_for(stock: Function) -> Callable[[Callable[[Any], Any]], Function]:
    """Turn a function of stock's arguments, which it gets as attributes, into a drop-in."""
    signature = inspect.signature(stock)

    def decorate(ours: Callable[[Any], Any]) -> Function:
        def dropin(*args: Any, **kwargs: Any) -> Any:
            if _in_stock.get():
                return stock(*args, **kwargs)
            try:
                bound = signature.bind(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{stock.__name__}(): {error}") from None
            show = bound.arguments.get("show")  # left out, it allows a progress bar
            bound.apply_defaults()
            try:
                return ours(SimpleNamespace(**{**bound.arguments, "show": show}))
            except NotStated as refusal:
                reason = refusal
            return _handed_back(stock, args, kwargs, reason, bool(show))

        for name in ("__name__", "__qualname__", "__doc__"):
            setattr(dropin, name, getattr(ours, name))
        dropin.__module__ = __package__ or ""
        dropin.__signature__ = signature  # type: ignore[attr-defined]
        REPLACEMENTS[stock] = dropin
        return dropin

    return decorate


def _handed_back(stock: Function, args: Any, kwargs: Any, reason: NotStated, show: bool) -> Any:
    message = f"{stock.__name__} goes to stock, because {reason}"
    _log.info(message)
    if show:
        print(message)
    token = _in_stock.set(True)
    try:
        result = stock(*args, **kwargs)
    except Exception as error:
        error.add_note(message)
        raise
    finally:
        _in_stock.reset(token)
    x = result[0] if isinstance(result, tuple) else result
    if reason.__cause__ and isinstance(x, np.ndarray) and not np.isfinite(x).all():
        warn(f"the result is not finite: {reason}")
    return result

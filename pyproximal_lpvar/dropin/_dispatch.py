"""Give a function the signature of a stock one, and hand back to that what it does better."""

import contextlib
import contextvars
import inspect
import logging
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.errors import warn

_log = logging.getLogger("pyproximal_lpvar.dropin")
#: Set while stock runs for us. Whatever it calls then goes to stock too, patched or not.
_in_stock = contextvars.ContextVar("in_stock", default=False)

Function = Callable[..., Any]
#: Each stock function, with the drop-in that stands for it.
REPLACEMENTS: dict[Function, Function] = {}


class Unsupported(Exception):
    """The call is not a convex minimisation that our solvers take. The message says why."""


class StockRun(NamedTuple):
    """Stock's result, and the arguments of its last callback."""

    result: Any
    last_round: tuple[Any, ...]


class StockIsBetter(Exception):
    """Stock's result is the one to return. The message says why."""

    def __init__(self, message: str, run: StockRun) -> None:
        super().__init__(message)
        self.run = run


class Call(SimpleNamespace):
    """The arguments of a call, as attributes."""

    def __init__(self, stock: Function, bound: inspect.BoundArguments) -> None:
        show = bound.arguments.get("show")  # left out, it allows a progress bar
        bound.apply_defaults()
        super().__init__(**{**bound.arguments, "show": show})
        self._stock = stock
        self._arguments: dict[str, Any] = {}
        for name, value in bound.arguments.items():
            is_rest = bound.signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD
            self._arguments |= value if is_rest else {name: value}

    def if_watched(self, on_round: Function) -> Function | None:
        """``on_round``, if there is a callback to pass its result to."""
        return None if self.callback is None else on_round

    def hasten_stock(self, **arguments: Any) -> None:
        """Have `run_stock` take these arguments, which save work and hardly change its result."""
        self._arguments |= arguments

    def run_stock(self) -> StockRun | None:
        """Make the same call of stock, unseen. It has no result if it fails or takes no step."""
        last_round: tuple[Any, ...] = ()

        def keep(*iterates: Any) -> None:
            nonlocal last_round
            last_round = iterates

        try:
            with _going_to_stock():
                result = self._stock(**self._arguments | {"callback": keep, "show": False})
        except Exception as error:
            _log.debug("stock's %s fails on this call: %s", self._stock.__name__, error)
            return None
        return StockRun(result, last_round) if last_round else None


@contextlib.contextmanager
def _going_to_stock() -> Iterator[None]:
    token = _in_stock.set(True)
    try:
        yield
    finally:
        _in_stock.reset(token)


@contextlib.contextmanager
def reading_call() -> Iterator[None]:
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
        raise Unsupported(str(error)) from error


def stands_for(
    stock: Function, alias_of: Function | None = None
) -> Callable[[Callable[[Call], Any]], Function]:
    """Turn a function of a `Call` into a drop-in.

    If ``stock`` only warns that it is an ``alias_of`` another function, that one is compared with.
    """
    signature = inspect.signature(stock)

    def decorate(ours: Callable[[Call], Any]) -> Function:
        def dropin(*args: Any, **kwargs: Any) -> Any:
            if _in_stock.get():
                return stock(*args, **kwargs)
            try:
                bound = signature.bind(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{stock.__name__}(): {error}") from None
            call = Call(alias_of or stock, bound)
            try:
                return ours(call)
            except StockIsBetter as better:
                _tell(stock, better, call)
                if call.callback is not None:
                    call.callback(*better.run.last_round)
                return better.run.result
            except Unsupported as refusal:
                reason = refusal
            return _handed_back(stock, args, kwargs, reason, _tell(stock, reason, call))

        for name in ("__name__", "__qualname__", "__doc__"):
            setattr(dropin, name, getattr(ours, name))
        dropin.__module__ = __package__ or ""
        dropin.__signature__ = signature  # type: ignore[attr-defined]
        REPLACEMENTS[stock] = dropin
        return dropin

    return decorate


def _tell(stock: Function, reason: Exception, call: Call) -> str:
    message = f"{stock.__name__} goes to stock, because {reason}"
    _log.info(message)
    if call.show:
        print(message)
    return message


def _handed_back(stock: Function, args: Any, kwargs: Any, reason: Unsupported, note: str) -> Any:
    try:
        with _going_to_stock():
            result = stock(*args, **kwargs)
    except Exception as error:
        error.add_note(note)
        raise
    x = result[0] if isinstance(result, tuple) else result
    if reason.__cause__ and isinstance(x, np.ndarray) and not np.isfinite(x).all():
        warn(f"the result is not finite: {reason}")
    return result

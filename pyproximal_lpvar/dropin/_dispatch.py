"""The one rule: a count of iterations keeps stock's path, and ``None`` asks for the minimiser."""

import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from pyproximal_lpvar._upstream.functionals import is_convex
from pyproximal_lpvar._upstream.quick_functionals import quick_functional
from pyproximal_lpvar._upstream.quick_operators import quick_operator
from pyproximal_lpvar._upstream.twins import rebound

Function = Callable[..., Any]
#: Each stock function, with the drop-in that stands for it.
REPLACEMENTS: dict[Function, Function] = {}


class Call(SimpleNamespace):
    """The arguments of a call for the minimiser, as attributes."""

    def refuse(self, reason: str) -> ValueError:
        """The error for a call whose minimiser is not defined, or whose wishes cannot be met."""
        return ValueError(
            f"{self.function}({self.count}=None) cannot give the minimiser, because {reason}; pass "
            "a number of iterations to get stock's iterates"
        )


def _quick(name: str, value: Any, is_steady: bool) -> Any:
    if name in ("proxf", "proxg"):
        return quick_functional(value, is_steady)
    if name in ("RegsL1", "RegsL2") and type(value) is list:
        return [quick_operator(Op) for Op in value]
    return quick_operator(value)


def stands_for(
    stock: Function, is_chaotic: bool = False, **names: Any
) -> Callable[[Callable[[Call], Any]], Function]:
    """Make a drop-in from the function that finds the minimiser.

    With a count it runs ``stock`` itself, on quick twins of the arguments and of those ``names``.
    One that ``is_chaotic`` can magnify a rounding error without end, and gets no twins. Nor does a
    call with a denoiser or a penalty that is not convex, whose prox can jump.
    """
    signature = inspect.signature(stock)
    count = "niter" if "niter" in signature.parameters else "niter_outer"
    counted = rebound(stock, **names) if names else stock

    def decorate(minimiser: Callable[[Call], Any]) -> Function:
        def dropin(*args: Any, **kwargs: Any) -> Any:
            try:
                bound = signature.bind(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{stock.__name__}(): {error}") from None
            given = bound.arguments
            if count not in given or given[count] is not None:
                if not is_chaotic and all(is_convex(given.get(k)) for k in ("proxf", "proxg")):
                    is_steady = given.get("callback") is None
                    given.update({name: _quick(name, given[name], is_steady) for name in given})
                return counted(*bound.args, **bound.kwargs)
            show = given.get("show")  # left out, it allows a progress bar
            bound.apply_defaults()
            known = {"show": show, "function": stock.__name__, "count": count}
            return minimiser(Call(**bound.arguments | known))

        for name in ("__name__", "__qualname__", "__doc__"):
            setattr(dropin, name, getattr(minimiser, name))
        dropin.__module__ = __package__ or ""
        dropin.__signature__ = signature  # type: ignore[attr-defined]
        REPLACEMENTS[stock] = dropin
        return dropin

    return decorate

"""Stand-ins for objects and functions of PyLops and PyProximal, which share all their state."""

import types
from collections.abc import Callable
from typing import Any


def twin(original: Any, remake: Callable[[Any], Any], **members: Any) -> Any:
    """An object of a subclass with these ``members``, and the very attributes of the ``original``.

    So warm starts and counts end where stock leaves them, and a callback may change a weight. A
    copy or a pickle of it is what ``remake`` makes of a copy of the original.
    """
    members["__reduce_ex__"] = lambda self, protocol: (remake, (original,))
    made: Any = object.__new__(type(type(original).__name__, (type(original),), members))
    made.__dict__ = vars(original)
    return made


def with_parts(
    original: Any, quick: Callable[[Any], Any], *names: str
) -> dict[str, Callable[..., Any] | property]:
    """The members by which a twin holds ``quick`` versions of the parts under those names."""
    members: dict[str, Any] = {}
    for name in names:
        held = vars(original).get(name)
        parts = held if isinstance(held, list | tuple) else [held]
        made = {key: quick(part) for key, part in {id(part): part for part in parts}.items()}
        if any(made[id(part)] is not part for part in parts):
            new = [made[id(part)] for part in parts]
            members[name] = _instead(name, held, new if parts is held else new[0])
    return members


def _instead(name: str, old: Any, new: Any) -> property:
    return property(lambda self: new if (held := vars(self)[name]) is old else held)


def rebound(function: Any, **names: Any) -> Callable[..., Any]:
    """A copy of a function for which some names of its module mean other things."""
    return types.FunctionType(
        function.__code__,
        function.__globals__ | names,
        argdefs=function.__defaults__,
        closure=function.__closure__,
    )

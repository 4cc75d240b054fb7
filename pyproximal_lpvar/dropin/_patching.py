"""Put the drop-ins in stock's place, and take them out again."""

import sys
from contextlib import AbstractContextManager, ExitStack

import pylops

from pyproximal_lpvar.dropin._dispatch import REPLACEMENTS, Function


def _exchange(pairs: dict[Function, Function]) -> None:
    by_identity = {id(old): new for old, new in pairs.items()}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in ("pylops", "pyproximal") and module is not None:
            for key, value in list(vars(module).items()):
                if id(value) in by_identity:
                    setattr(module, key, by_identity[id(value)])


def patch() -> AbstractContextManager[object]:
    """Put the drop-ins wherever PyLops and PyProximal export or use the stock functions.

    Call it before a script imports any of them by name. Calling it again does no harm. In a
    ``with`` statement it lasts to the end of the block, which leaves things as it found them.
    """
    ending = ExitStack()
    if pylops.optimization.sparsity.fista in REPLACEMENTS:
        ending.callback(unpatch)
    _exchange(REPLACEMENTS)
    return ending


def unpatch() -> None:
    """Undo :func:`patch`."""
    _exchange({ours: stock for stock, ours in REPLACEMENTS.items()})

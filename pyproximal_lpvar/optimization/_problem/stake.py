"""The part of the cost that depends on the model, of which all progress is a share."""

from functools import cached_property

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.optimization._problem.problem import Problem, State, Value

#: At a useful weight, the noise that a fit leaves seldom costs more than this times its penalty.
_PAID = 30.0
#: Without a penalty, what is left of the cost counts up to this share of what has been gained.
_GAINED = 1e-2
#: A cost resolves no smaller part than this times its rounding.
_RESOLVED = 1e3


class Stake:
    """The cost, but no more than the model's effect on its terms can account for.

    The rest is a constant, such as that of data outside the operator's range, and would make any
    model look nearly optimal. From the zero model to ``x`` some terms fall, as a misfit does, and
    others rise, as a penalty does. No constant changes either.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def at(self, state: State, epsg: float) -> float:
        """Its size at one state."""
        cost, rises = abs(state.cost(epsg)), self._rises(state.values, epsg)
        paid, gained = _PAID * rises.clip(min=0).sum(), -rises.clip(max=0).sum()
        if not paid + _GAINED * gained < cost:  # also if a term has no value at zero
            return cost
        # A heavy penalty may keep the model at zero, where it has gained nothing.
        gained = np.fmax(gained, -self._rises(self._at_typical, epsg).min())
        least = _RESOLVED * self._problem.layout.eps * cost
        return float(min(cost, max(paid + _GAINED * gained, least)))

    def _rises(self, values: list[Value], epsg: float) -> Array:
        pairs = zip(values, self._at_zero, strict=True)
        return np.array([(epsg if new.in_g else 1) * (new.size - old.size) for new, old in pairs])

    @cached_property
    def _at_zero(self) -> list[Value]:
        layout = self._problem.layout
        return self._problem.values_at(np.zeros(layout.size, layout.dtype))

    @cached_property
    def _at_typical(self) -> list[Value]:
        typical = self._problem.typical
        return self._at_zero if typical is None else self._problem.values_at(typical)

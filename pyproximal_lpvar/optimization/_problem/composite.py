"""One problem in working form."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.layout import Layout, shape_of
from pyproximal_lpvar._arrays.ranks import Team
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar.bregman import as_bregman
from pyproximal_lpvar.bregman.geometry import as_geometry
from pyproximal_lpvar.optimization._problem.smooth import BoundModularSmooth, Point, bind_smooth


@dataclass(slots=True)
class State:
    """An iterate with its two terms, summed over the ranks. Its arrays never change."""

    point: Point
    f: float
    g: float
    #: The iterate in the dual space, if its step gave it.
    dual: Array | None = None

    def cost(self, epsg: float) -> float:
        """The objective."""
        return self.f + epsg * self.g


class Problem:
    """``f + epsg * g`` and a geometry, checked against each other and against the start."""

    def __init__(self, proxf: Any, proxg: Any, x0: Input, p: Input) -> None:
        self.team = Team.of(x0)
        with self.team.together():
            x0, geometry, lifted = checks.clean(x0, "x0"), as_geometry(p), as_bregman(proxg)
            if not math.prod(shape_of(x0)):
                raise ValueError(f"x0 has shape {shape_of(x0)}; it needs at least one entry")
        layout = Layout.of(x0, "x0")
        #: A flat copy of the start, until a solver takes it.
        self.start: Array = layout.cast(x0).copy()
        self.smooth = bind_smooth(proxf, layout, self.start)
        self.layout = self.smooth.layout
        self.geometry = geometry._bind(self.layout)
        self.penalty = lifted._for_solver(self.layout, self.start)
        self.penalty.check(self.geometry)
        self.penalty.iterated = True
        #: This rank's weight in sums over the model.
        self.share = self.layout.share
        #: The length of the longest arrays on this rank.
        self.span = self.layout.size
        if isinstance(self.smooth, BoundModularSmooth):
            self.span = max(self.span, self.smooth.modular.data.size)

    def take_start(self) -> Array:
        """Hand over the start, so that it is freed once the solver has moved on."""
        start, self.start = self.start, np.empty(0)
        return start

    def state(self, point: Point, dual: Array | None = None) -> State:
        """Complete a point with the penalty's value."""
        f, g = self.team.total(point.value, self.share * self.penalty.value(point.x))
        return State(point, f, g, dual)

    def enter(self, x: Array, name: str) -> tuple[State, bool]:
        """The state at a model that the caller supplies, and whether that is feasible."""
        with np.errstate(all="ignore"):
            state = self.state(self.smooth.at(x))
        for term, value in (("proxf", state.f), ("proxg", state.g)):
            if not math.isfinite(value):
                raise ValueError(
                    f"{term} is {value} at {name}; look for NaN or infinity in its operator and "
                    f"data (Modular accepts masked data), or for overflow in {self.layout.dtype}"
                )
        return state, not self.team.any(self.penalty.outside(x))

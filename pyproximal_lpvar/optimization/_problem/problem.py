"""What every problem tells the loop and the methods."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.layout import Layout, shape_of
from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._arrays.ranks import Communicator
from pyproximal_lpvar._numerics.kernels import descend, relax
from pyproximal_lpvar._numerics.typing import Array, Input, Map
from pyproximal_lpvar.bregman._modular import BoundPoissonPenalty, as_penalty
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.bregman.geometry import BoundGeometry
from pyproximal_lpvar.optimization._problem.feasibility import Constraint, Violation
from pyproximal_lpvar.optimization._problem.scaling import column_units
from pyproximal_lpvar.optimization._problem.survey import Survey
from pyproximal_lpvar.proximal._bound import BoundTerm

#: Up to this error in a dot test, an adjoint counts as exact. Beyond the next, as plainly wrong;
#: between them lie the unmatched projectors of tomography.
_MATCHED, _WRONG = 1e-4, 0.2

T = TypeVar("T")


class Value(NamedTuple):
    """The value of one term over all ranks, and whether ``epsg`` multiplies that term."""

    size: float
    in_g: bool


class State(ABC):
    """An iterate. Its arrays never change."""

    x: Array
    #: The iterate in the dual space of the geometry, if its step gave it.
    xstar: Array | None = None

    @property
    @abstractmethod
    def terms(self) -> tuple[float, float]:
        """The values of ``f`` and ``g``, summed over the ranks."""

    @property
    @abstractmethod
    def values(self) -> list[Value]:
        """Those of all their parts."""

    @property
    def violation(self) -> Violation:
        """Of the constraints in the blocks. One on ``x`` itself always holds."""
        return Violation()

    def cost(self, epsg: float) -> float:
        """The objective."""
        f, g = self.terms
        return f + epsg * g


@dataclass
class Block:
    """The term ``penalty(operator @ x)``."""

    operator: BoundOperator
    penalty: BoundPenalty
    #: Whether it is a part of ``g``, which ``epsg`` multiplies, or of ``f``.
    in_g: bool
    #: The parts of the penalty that may be infinite.
    constraints: list[Constraint] = field(default_factory=list)

    @classmethod
    def of(cls, term: BoundTerm, in_g: bool) -> "Block":
        """The block of a data term."""
        penalty = as_penalty(term.of_image())
        return cls(term.operator, penalty, in_g, [Constraint(penalty)] * penalty.is_constraint)

    def weight(self, epsg: float) -> float:
        """Its factor in the objective."""
        return epsg if self.in_g else 1.0

    def proxdual(self, v: Array, step: float, epsg: float) -> Array:
        """The true proximal operator of the conjugate of the weighted penalty."""
        if (weight := self.weight(epsg)) == 1:
            return self.penalty.exact_proxdual(v, step)
        return weight * self.penalty.exact_proxdual(v / weight, step / weight) if weight else 0 * v

    def dual_step(
        self, dual: Array, image: Array, step: float, factor: float, epsg: float
    ) -> tuple[Array, Array]:
        """`BoundPenalty.dual_step` for the weighted penalty."""
        if self.weight(epsg) == 1:
            return self.penalty.dual_step(dual, image, step, factor)
        y = self.proxdual(descend(dual, image, -step), step, epsg)
        return y, relax(dual, y, factor)


class DualPoint(NamedTuple):
    """A dual variable for each block, and the sum of their images under the adjoints."""

    parts: list[Array]
    gradient: Array


def checked_start(x0: Input) -> tuple[Layout, Array]:
    """The layout of the start, and a flat copy of it."""
    with Communicator.of(x0).together():
        if ranks.is_stacked(x0):
            raise TypeError("x0 is a StackedDistributedArray; use one DistributedArray")
        x0 = checks.clean(x0, "x0")
        if not math.prod(shape_of(x0)):
            raise ValueError(f"x0 has shape {shape_of(x0)}; it needs at least one entry")
    layout = Layout.of(x0, "x0")
    return layout, layout.own(x0)


class Problem(ABC):
    """``penalty(x)`` plus blocks, and perhaps more, on the flat local arrays of one layout."""

    #: What a duality gap would need of the terms that are neither `penalty` nor `blocks`.
    gap_needs: str | None = None
    #: Whether `penalty` is a part of ``g``.
    penalty_in_g = True
    #: The term that holds the data, if there is one.
    data_term: BoundTerm | None = None

    def __init__(
        self, layout: Layout, penalty: BoundPenalty, blocks: list[Block], geometry: BoundGeometry
    ) -> None:
        self.layout, self.comm, self.geometry = layout, layout.comm, geometry
        self.penalty, self.blocks = penalty, blocks
        self.penalties = [penalty, *(block.penalty for block in blocks)]
        for term in self.penalties:
            term.iterated = True
        #: This rank's weight in sums over the model.
        self.share = layout.share
        #: The length of the longest arrays on this rank.
        self.span = max(term.layout.size for term in self.penalties)
        self.convex = all(term.convex for term in self.penalties)
        #: Whether the terms are the same functions at every iteration.
        self.steady = not any(term.scheduled for term in self.penalties)
        #: Whether a state may violate a constraint.
        self.is_constrained = any(block.constraints for block in blocks)
        #: Whether all those constraints are the domains of data terms.
        self.has_only_domains = all(
            isinstance(c.penalty, BoundPoissonPenalty) for b in blocks for c in b.constraints
        )
        self.mismatch = 0.0
        #: The survey of a solve that this one resumes.
        self.offered: Survey | None = None
        #: The length of the model that the caller last supplied.
        self.start_length = 0.0

    @abstractmethod
    def _state(self, x: Array) -> State: ...

    @abstractmethod
    def dual_point(self, state: State) -> DualPoint:
        """The dual point that goes with a state."""

    @abstractmethod
    def predicted_gain(self, state: State, epsg: float, stake: float, rounding: float) -> float:
        """By how much a model of the objective falls within the model's own length of ``x``.

        The ``stake`` limits its trial steps. So much of the slope's part in the gain is put down
        to ``rounding``.
        """

    @abstractmethod
    def residual(self, state: State) -> Array | None:
        """The residual of `data_term`, if there is one."""

    @cached_property
    def survey(self) -> Survey:
        """What has been measured of the operators alone: the `offered` one, if it is theirs."""
        operators = [block.operator for block in self.blocks]
        with np.errstate(all="ignore"):
            return self.offered if self.offered and self.offered.is_of(operators) else Survey()

    def once(self, name: str, measure: Callable[[], T]) -> T:
        """An entry of `survey`."""
        entries = self.survey.entries
        if name not in entries:
            entries[name] = measure()
        return entries[name]

    def weight(self, epsg: float) -> float:
        """The factor of `penalty` in the objective."""
        return epsg if self.penalty_in_g else 1.0

    def enter(self, x: Array, name: str) -> tuple[State, bool]:
        """The state at a model that the caller supplies, and whether that is feasible."""
        with np.errstate(all="ignore"):
            state, self.start_length = self._state(x), self.layout.norm(x)
            terms = state.terms
        for term, value in zip(("proxf", "proxg"), terms, strict=True):
            if not math.isfinite(value):
                raise ValueError(
                    f"{term} is {value} at {name}; look for NaN or infinity in its operator and "
                    f"data (Modular accepts masked data), for overflow in {self.layout.dtype}, "
                    "or for a Poisson count whose mean is not positive"
                )
        return state, not self.is_outside(state)

    def values_at(self, x: Array) -> list[Value]:
        """Those of any model. They need not be finite."""
        with np.errstate(all="ignore"):
            return self._state(x).values

    @cached_property
    def typical(self) -> Array | None:
        """A model of the size that the terms suggest, if they do."""
        return None

    def is_outside(self, state: State) -> bool:
        """Whether a state violates a constraint, so that its cost means nothing."""
        return self.comm.any(self.penalty.outside(state.x))

    def check(self) -> None:
        """Warn of an adjoint that is plainly wrong, and refuse data that the type cannot hold."""
        with np.errstate(all="ignore"):
            self.mismatch = self.once("mismatch", self._dot_test)
            if self.data_term is not None:
                self.data_term.check_range()

    def _dot_test(self) -> float:
        mismatch = self.survey.dot_test([block.operator for block in self.blocks])
        if mismatch > _WRONG:
            self.comm.warn(
                f"the operator fails the dot test by {mismatch:.0%}, so its adjoint is wrong "
                "and the result is no minimiser; check it with pylops.utils.dottest"
            )
        return mismatch

    @property
    def has_exact_adjoints(self) -> bool:
        """Whether all operators have passed the dot test."""
        return self.mismatch <= _MATCHED

    def warnings(self, state: State) -> list[str | None]:
        """Why the steps so far cannot be trusted, on this rank."""
        return [*(term.warning() for term in self.penalties), self.penalty.why_empty(state.x)]

    def misfit(self, state: State) -> float:
        """The value of `data_term`."""
        if self.data_term is None or (residual := self.residual(state)) is None:
            return 0.0
        return self.comm.total(self.data_term.data.share * self.data_term.kernel.value(residual))[0]

    def data_cost(self, fraction: float = 1.0) -> float:
        """The data term at a residual that is this fraction of the data."""
        if (modular := self.data_term) is None:
            return 0.0
        data = modular.stack(fraction * np.abs(modular.centre) + modular.kernel.centre)
        with np.errstate(all="ignore"):
            return self.comm.total(modular.data.share * modular.kernel.value(data))[0]

    @cached_property
    def units(self) -> Map:
        """The natural size of each unknown, relative to the others, where steps can follow it."""
        if not (self.blocks and self.penalty.scalable):
            return 1.0
        return self.once("units", lambda: column_units([block.operator for block in self.blocks]))

"""The dual steps of the self-tuning primal-dual methods: a first guess, and their adaptation."""

import itertools
import math
from collections.abc import Sequence

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman._modular import BoundModularPenalty
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.optimization._problem.problem import Block
from pyproximal_lpvar.optimization._problem.split import SplitProblem, SplitState

#: Each step is lengthened by this factor. The methods converge for any below 2.
RELAXATION = 1.8
#: The steps adapt after this many iterations, or this share of all so far. They then stay fixed
#: for ever longer, so that the methods converge as they do at fixed steps.
_INTERVAL, _INTERVAL_SHARE = 4, 0.2
#: The most that a step changes at a time.
_FACTOR = 5.0
#: Steps that fall below this share of the first ones are no use to another solve.
_COLLAPSE = 1e-2
#: A term that shows no curvature, as an indicator, starts at this share of the largest part.
_FLAT = 0.1
#: No block's part in the metric is below this fraction of the largest.
_WEAKEST = 1e-8
#: A first step is taken from no nearer to a term's centre than this share of its size. Beside
#: the kink of an L1 term, where a unitary operator puts the first guess, curvature has no bound.
_NEAREST = 0.01
#: In a basis: the share of their root mean square at which coefficients settle last, and the gain
#: of a blur at their frequencies. Both were fitted to photographs in wavelets.
_SMALL, _BLUR_GAIN = 0.5, 0.35
#: Up to this iteration, moves in a basis are those of the few large coefficients, and mislead.
COARSE_ITERATIONS = 6
#: A move is measured on at least this many entries.
_SAMPLE = 1 << 15
#: The strides of that sample. A prime does not fall in step with the rows of a picture.
_STRIDES = 61, 13, 3


def secant_curvature(penalty: BoundPenalty, weight: float, point: Array) -> float:
    """The curvature of the parabola from the penalty's centre to ``point``, or else zero."""
    layout, centre = penalty.layout, penalty.centre()
    distance = layout.norm(point - centre)
    is_quadratic = isinstance(penalty, BoundModularPenalty) and penalty.modular.quadratic
    if (distance or is_quadratic) and distance < _NEAREST * layout.norm(centre):
        point = (1 - _NEAREST) * centre
        distance = layout.norm(point - centre)
    rise = layout.comm.total(layout.share * (penalty.value(point) - penalty.value(centre)))[0]
    curvature = 2 * weight * rise / distance / distance if distance else 0.0
    return curvature if 0 < curvature < math.inf else 0.0


def first_steps(
    problem: SplitProblem, x: Array, epsg: float, norms: Sequence[float], given: Sequence[float]
) -> list[float]:
    """A step for each block, unless those are ``given``, and last for the penalty.

    ``norms`` are their operators' squared norms. A term that shows no curvature, as an indicator,
    gets a share of the largest part in the metric.
    """
    point = x if problem.has_typical_size(x) else problem.typical

    def curvature(index: int, block: Block) -> float:
        """A flat start shows none under a difference, where the typical model does."""
        models = [point] if point is problem.typical else [point, problem.typical]
        images = (problem.image(index, model) for model in models)
        found = (secant_curvature(block.penalty, block.weight(epsg), image) for image in images)
        return next(filter(None, found), 0.0)

    steps = list(given) or list(itertools.starmap(curvature, enumerate(problem.blocks)))
    steps.append(secant_curvature(problem.penalty, problem.weight(epsg), point))
    largest = max(step * norm for step, norm in zip(steps, norms, strict=True)) or 1.0
    return [step or _FLAT * largest / norm for step, norm in zip(steps, norms, strict=True)]


def steps_in_basis(problem: SplitProblem, epsg: float, step: float, norm: float) -> list[float]:
    """Better steps for a blur, whose first one is ``step``, and a penalty on coefficients.

    A few coefficients hold nearly all of a picture, but those that take long to settle are small.
    So the penalty's curvature is taken where all are of one small size. The blur's step follows the
    geometric mean of both curvatures, which is best for ADMM on quadratics (Ghadimi et al., 2015).
    """
    layout, penalty = problem.layout, problem.penalty
    size = _SMALL * layout.norm(problem.typical - penalty.centre()) / layout.size**0.5
    own = secant_curvature(penalty, problem.weight(epsg), penalty.centre() + size)
    return [min(step, _BLUR_GAIN * math.sqrt(step * own / norm)), own] if own else []


def first_duals(state: SplitState, epsg: float) -> list[Array]:
    """The state's duals, or for a smooth block that has none its gradient, so that a start at the
    optimum stays there."""
    duals = []
    for index, (block, dual) in enumerate(zip(state.problem.blocks, state.duals, strict=True)):
        penalty, layout = block.penalty, block.penalty.layout
        if isinstance(penalty, BoundModularPenalty) and penalty.has_conjugate:
            given = (
                state.has_given_duals or layout.norm(dual) or not state.problem.layout.norm(state.x)
            )
            if not given and (slope := penalty.first_dual(state.image(index))) is not None:
                dual = block.weight(epsg) * slope
        duals.append(dual.copy())
    return duals


class Displacement:
    """How far an array has moved since it was last shown."""

    def __init__(self, layout: Layout, is_sampled: bool = True) -> None:
        self._layout = layout
        self._last: Array | None = None
        self._stride = next((s for s in _STRIDES if is_sampled and layout.size >= s * _SAMPLE), 1)

    def __call__(self, flat: Array) -> float:
        """The length of the move, or zero the first time."""
        return self._moved(flat[:: self._stride].copy())

    def of_split(self, image: Array, y: Array, reflected: Array, step: float) -> float:
        """The same for the split variable of a dual step."""
        part = slice(None, None, self._stride)
        return self._moved(image[part] + (y[part] - reflected[part]) / step)

    def _moved(self, sample: Array) -> float:
        last, self._last = self._last, sample
        return 0.0 if last is None else self._layout.norm(sample - last, 1 / self._stride)


class Balance:
    """Moves each step half-way, in the logarithm, to its dual's move over its primal's move."""

    def __init__(
        self, steps: list[float], norms: Sequence[float], eps: float, wait: int = 0
    ) -> None:
        self.steps, self.norms, self._wait = steps, list(norms), wait
        # The dual of an infeasible problem never stops growing, and would lead its step to
        # overflow. Beyond this growth, the other terms are long lost in its rounding.
        self._strongest = self._largest(steps) / eps**2
        self._first = self._largest(steps)
        self.iterations, self._due = 0, 1
        #: Whether the steps adapt after this iteration.
        self.is_due = False

    def _largest(self, steps: list[float]) -> float:
        return max(step * norm for step, norm in zip(steps, self.norms, strict=True))

    @property
    def has_run_away(self) -> bool:
        """Whether all steps have collapsed, as they do while a model drifts where no term cares."""
        return self._largest(self.steps) < _COLLAPSE * self._first

    def count(self) -> None:
        """Begin an iteration."""
        self.iterations += 1
        self.is_due = self.iterations >= self._due
        if self.is_due:
            self._due = self.iterations + max(_INTERVAL, int(_INTERVAL_SHARE * self.iterations))

    @property
    def relaxation(self) -> float:
        """Over-relaxed iterates swing, and a change of step would magnify that. So the iteration
        before a change is plain."""
        return 1.0 if self.is_due else RELAXATION

    def adapt(self, moves: Sequence[tuple[float, float]], may_shrink: bool) -> None:
        """Take the dual and the primal move of each term, once it has waited its iterations."""
        if self.iterations <= self._wait:
            return
        steps = list(self.steps)
        for index, (dual, primal) in enumerate(moves):
            if 0 < dual + primal < math.inf:
                factor = math.sqrt(dual / primal / steps[index]) if primal else _FACTOR
                steps[index] *= min(max(factor, 1 / _FACTOR), _FACTOR)
                steps[index] = min(steps[index], self._strongest / self.norms[index])
        if not may_shrink and self._largest(steps) < self._largest(self.steps):
            return
        least = _WEAKEST * self._largest(steps)
        self.steps = [max(step, least / norm) for step, norm in zip(steps, self.norms, strict=True)]

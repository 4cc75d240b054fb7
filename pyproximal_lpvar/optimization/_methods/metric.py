"""The accelerated method's diagonal model of the geometry: a step length for each entry."""

import math

import numpy as np

from pyproximal_lpvar._numerics.kernels import length, squared_distance, times
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.optimization._problem.composite import CompositeProblem
from pyproximal_lpvar.optimization._problem.smooth import BoundModularSmooth, Point

#: This share of the typical entry is added to each, which keeps small ones moving.
_SOFTEN_MODEL = 0.1
#: The same for the change of a residual, so that a small one does not seem infinitely stiff.
_SOFTEN_RESIDUAL = 0.1
#: The iteration of the first refresh. The next comes after at least the second number, and after
#: the share of all so far that follows.
_FIRST, _INTERVAL, _INTERVAL_SHARE = 5, 10, 0.3
#: The iterations for which the length of an iterate is kept.
_SIZE_INTERVAL = 10
#: The probe for negative entries has this many spikes, and one more for each so many unknowns.
_SPIKES, _SPIKE_SPACING = 3, 1000
#: Negative entries below this share of the largest are the ringing of an FFT.
_RINGING = 1e-4
#: No entry counts as less stiff than this fraction of the mean, not even an unobserved one.
_FLOOR = 1e-3
#: From this iteration on, the probes that measure the columns are a small part of the work.
_UNITS_FROM = 25


class Metric:
    """Relative step lengths, refreshed at growing intervals.

    The modular's inverse curvature is ``v = |x|**(2 - p)``. Algorithm 2 measures it at the iterate
    and Algorithm 1, with ``on_moves``, at the distance travelled. If the operator ``A`` has no
    negative entries, the data term's Hessian ``A.H W A`` is at most the diagonal
    ``A.H W A v / v``, by Jensen's inequality, and the lengths are the inverse of that. Unknowns
    whose columns differ much in length are each measured in their own unit.
    """

    def __init__(self, problem: CompositeProblem, on_moves: bool) -> None:
        self.problem = problem
        self.values: Map = 1.0
        self._due = _FIRST if problem.penalty.scalable else math.inf
        self._on_moves = on_moves
        self._anchor: Array | None = None
        self._units: Map = 1.0
        self._size, self._size_due = 0.0, 0
        self._non_negative: bool | None = None

    def begin(self, x: Array) -> None:
        """Take note of the start."""
        if self._on_moves and self._anchor is None:
            self._anchor = x

    def is_due(self, count: int) -> bool:
        """Whether to refresh at this iteration."""
        if count < self._due:
            return False
        self._due = count + max(_INTERVAL, int(_INTERVAL_SHARE * count))
        return True

    def size(self, x: Array, count: int) -> float:
        """The squared length of an iterate in this metric, which may be a few iterations old."""
        if count >= self._size_due:
            mine = self.problem.share * squared_distance(x, 0.0, self.values)
            self._size, self._size_due = self.problem.comm.total(mine)[0], count + _SIZE_INTERVAL
        return self._size

    def update(self, point: Point, previous: Point, count: int) -> float:
        """Refresh the lengths. Returns the factor that keeps the step as long as it was."""
        problem, smooth = self.problem, self.problem.smooth
        if count >= _UNITS_FROM:
            self._units = problem.units
        lengths = times(self._inverse_curvature(point.x), self._units)
        if isinstance(smooth, BoundModularSmooth) and self._bounds_hold(smooth):
            lengths = self._over_stiffness(lengths, smooth, point, previous)
        elif isinstance(self._units, np.ndarray):
            lengths *= self._units
        elif problem.geometry.euclidean:
            self._due = math.inf if count >= _UNITS_FROM else self._due
            return 1.0
        old, new = problem.comm.total(
            problem.share * squared_distance(point.x, 0.0, self.values),
            problem.share * squared_distance(point.x, 0.0, lengths),
        )
        if not (0 < old < math.inf and 0 < new < math.inf):
            return 1.0
        self.values, self._size_due = lengths, 0
        return new / old

    def _inverse_curvature(self, x: Array) -> Array:
        problem, geometry = self.problem, self.problem.geometry
        size = np.abs(x if self._anchor is None else x - self._anchor)
        self._anchor = None if self._anchor is None else x
        size *= geometry.unit / self._units
        squares, total = problem.comm.total(squared_distance(size, 0.0), float(size.sum()))
        size *= total / squares if squares else 0.0
        size += _SOFTEN_MODEL
        np.power(size, 2 - geometry.p, out=size)
        if isinstance(geometry.scale, np.ndarray):
            size *= (geometry.scale / problem.comm.largest(geometry.scale.max(initial=0))[0]) ** 2
        return size

    def _bounds_hold(self, smooth: BoundModularSmooth) -> bool:
        """Whether the operator maps a few scattered spikes to non-negative data."""
        if self._non_negative is None:
            modular, layout = smooth.modular, smooth.layout
            self._non_negative = False
            if modular.data.dtype.kind == "f" and modular.ndim == 1:
                probe = np.zeros(layout.size, layout.dtype)
                count = min(layout.size, _SPIKES + layout.size // _SPIKE_SPACING)
                probe[np.random.default_rng(0).integers(layout.size or 1, size=count)] = 1
                image = modular.operator.forward(probe)
                high, low = layout.comm.largest(image.max(initial=0), -image.min(initial=0))
                self._non_negative = low <= _RINGING * high
        return self._non_negative

    def _over_stiffness(
        self, v: Array, smooth: BoundModularSmooth, point: Point, previous: Point
    ) -> Array:
        modular, comm = smooth.modular, self.problem.comm
        # The curvature of |r|**q varies over a step, so take it a step's length away from zero.
        size = length(point.residual - previous.residual)
        total, count = comm.total(float(size.sum()), size.size)
        size += _SOFTEN_RESIDUAL * total / count
        size += length(point.residual)
        weights = modular.kernel.curvature(size)
        weights *= np.abs(modular.operator.forward(v))
        stiffness = times(np.abs(modular.adjoint(weights)), self._units)
        total, count = comm.total(float(stiffness.sum()), stiffness.size)
        stiffness *= count / total if total else math.nan
        np.maximum(stiffness, _FLOOR, out=stiffness)
        return times(np.divide(v, stiffness, out=stiffness), self._units)

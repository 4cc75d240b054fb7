"""Newton's method on the support, for small sparse problems."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.optimization._methods.columns import Columns
from pyproximal_lpvar.optimization._problem.composite import CompositeProblem, CompositeState
from pyproximal_lpvar.optimization._problem.problem import DualPoint
from pyproximal_lpvar.optimization._problem.smooth import BoundModularSmooth, Point

#: The most entries that the stored columns of the operator may have, and the most columns.
_MAX_ENTRIES, _MAX_COLUMNS = 1 << 20, 400
#: The applications that columns may cost, per iteration so far.
_BUDGET = 0.35
#: A problem is too large unless there is room for this many.
_LEAST_COLUMNS = 32
#: The Newton steps on a data term that is not quadratic, and the fractions of each that are tried.
_NEWTON_STEPS, _FRACTIONS = 3, (1.0, 0.5, 0.25, 0.1)
#: The iteration of the first try, when the support has roughly formed, and the least interval.
_FIRST, _EVERY = 20, 5
#: A gain below this times the precision is rounding.
_ROUNDING = 16
#: The curvature is taken at least this share of the mean residual from zero, where it has no bound.
_SOFTEN = 1e-3
#: Added to the unit diagonal of the Hessian. Neighbouring columns of a blur are nearly dependent.
_RIDGE = 1e-12
#: From this many columns on, a few exchanges of whole sets are tried before SciPy's NNLS, which
#: adds one column at a time.
_PIVOT_FROM, _EXCHANGES = 100, 10


class ActiveSet:
    """Minimises over the entries that are off their kink, with their signs fixed.

    First-order steps find the neighbourhood of each spike quickly, and then take most of their
    time to sharpen it. On a few explicit columns, that is a small non-negative least-squares
    problem. A result counts only if it lowers the cost.
    """

    def __init__(
        self, problem: CompositeProblem, smooth: BoundModularSmooth, penalty: BoundL1
    ) -> None:
        self.problem, self.smooth, self.penalty = problem, smooth, penalty
        room = min(_MAX_COLUMNS, _MAX_ENTRIES // smooth.modular.data.size)
        self._columns = Columns(smooth.modular.operator, room)
        self._due, self._wait = _FIRST, _EVERY
        self._seen = math.inf
        #: The modular's gradient as the last Newton step predicts it.
        self._slope: Array | None = None
        self._dual: DualPoint | None = None

    @classmethod
    def for_problem(cls, problem: CompositeProblem) -> "ActiveSet | None":
        """An active-set step, if the problem is of the kind that it serves."""
        smooth, penalty = problem.smooth, problem.penalty
        if not (isinstance(smooth, BoundModularSmooth) and isinstance(penalty, BoundL1)):
            return None
        data = smooth.modular.data
        real = data.dtype.kind == "f" and smooth.modular.ndim == 1 and smooth.linear is None
        longest = max(data.size, problem.layout.size)
        small = not data.distributed and longest * _LEAST_COLUMNS <= _MAX_ENTRIES
        return cls(problem, smooth, penalty) if real and small and not penalty.scheduled else None

    def __call__(self, state: CompositeState, epsg: float, count: int) -> CompositeState | None:
        """A better state, if it is time to search for one and there is one."""
        # With an unmatched adjoint, this step and the gradient's would pull to different points.
        if count < self._due or not self.problem.has_exact_adjoints:
            return None
        self._due = count + _EVERY
        x, penalty = state.point.x, self.penalty
        free = (x != penalty.kink()) & (x != penalty.lower) & (x != penalty.upper)
        support = free.nonzero()[0]
        rows = self._columns.rows(support.tolist(), _BUDGET * count) if support.size else None
        if rows is None:
            return None
        new = self.problem.state(self.smooth.at(self._newton(state.point, support, rows, epsg)))
        gain, progress = state.cost(epsg) - new.cost(epsg), self._seen - state.cost(epsg)
        self._seen = min(new.cost(epsg), state.cost(epsg))
        # This step drops the momentum, so wait longer unless it beat the steps since the last one.
        paid = gain > _ROUNDING * self.problem.layout.eps * state.cost(epsg)
        self._wait = (
            _EVERY if paid and (gain > progress or math.isinf(progress)) else 2 * self._wait
        )
        self._due = count + self._wait
        return new if paid else None

    def dual_points(self) -> Iterator[DualPoint]:
        """The dual point of the last Newton step.

        It meets the optimality condition on the support exactly. The gradient at an iterate does
        not, since it magnifies the iterate's rounding.
        """
        if self._slope is not None:
            slope, self._slope = self.smooth.modular.data.cast(self._slope), None
            self._dual = DualPoint([slope], self.smooth.modular.adjoint(slope))
        if self._dual is not None:
            yield self._dual

    def _newton(self, point: Point, support: Array, rows: Array, epsg: float) -> Array:
        """The model after Newton steps in ``z``, the distances of the support from its kinks."""
        penalty, modular, x = self.penalty, self.smooth.modular, point.x.copy()

        def on_support(values: Array | float) -> Array:
            return np.broadcast_to(values, x.shape)[support]

        kink = on_support(penalty.kink())
        sign, z = np.sign(x[support] - kink), np.abs(x[support] - kink).astype(float)
        lower, upper = on_support(penalty.lower), on_support(penalty.upper)
        room = np.where(sign > 0, upper - kink, kink - lower)
        sigma = epsg * on_support(penalty.sigma).astype(float)
        rows *= sign[:, None]

        residual = point.residual.astype(float)
        value, slope = modular.kernel.value_and_gradient(residual)
        for _ in range(1 if modular.quadratic else _NEWTON_STEPS):
            size = np.abs(residual)
            weights = modular.kernel.curvature(size + _SOFTEN * size.mean())
            gradient, target = rows @ slope + sigma, z.copy()
            live = (z > 0) | (gradient < 0)
            target[live] = _model_minimiser(rows[live], weights, gradient[live], z[live])
            move = np.minimum(target, room) - z
            image = move @ rows
            self._slope = slope + weights * image
            for fraction in _FRACTIONS:
                trial = modular.kernel.value_and_gradient(residual + fraction * image)
                if (cost := trial[0] + fraction * (sigma @ move)) < value:
                    break
            if not cost < value:
                break
            z, residual, (value, slope) = z + fraction * move, residual + fraction * image, trial
        x[support] = np.clip(kink + sign * z, lower, upper)
        return x


def _model_minimiser(rows: Array, weights: Array, gradient: Array, z: Array) -> Array:
    """Minimise over ``u >= 0`` the quadratic at ``z`` with Hessian ``rows W rows.T``."""
    if not z.size:
        return z
    scaled = rows * np.sqrt(weights)
    hessian = scaled @ scaled.T
    unit = np.sqrt(hessian.diagonal())
    hessian /= np.outer(unit, unit)
    hessian.flat[:: z.size + 1] += _RIDGE
    try:
        if (
            z.size > _PIVOT_FROM
            and (u := _by_pivoting(hessian, hessian @ (z * unit) - gradient / unit)) is not None
        ):
            return u / unit
        root = np.linalg.cholesky(hessian).T
        target = root @ (z * unit) - scipy.linalg.solve_triangular(root, gradient / unit, trans="T")
        scale = np.abs(target).max()
        return nnls(root, target / scale)[0] * scale / unit
    except (ValueError, RuntimeError):  # singular, not finite, or out of iterations
        return z


def _by_pivoting(hessian: Array, target: Array) -> Array | None:
    """Minimise ``u H u / 2 - target u`` over ``u >= 0`` by block principal pivoting, or give up."""
    free = np.ones(target.size, bool)
    for _ in range(_EXCHANGES):
        u = np.zeros_like(target)
        part = hessian.compress(free, 0).compress(free, 1).T  # in Fortran's order, for LAPACK
        factor = scipy.linalg.cho_factor(part, overwrite_a=True, check_finite=False)
        u[free] = scipy.linalg.cho_solve(factor, target[free])
        wrong = np.where(free, u < 0, hessian @ u < target)
        if not wrong.any():
            return u
        free ^= wrong
    return None

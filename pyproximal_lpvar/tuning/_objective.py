"""The caller's problem, as the solvers take it at any weight and maps."""

import contextlib
import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pylops
import pyproximal as pp

from pyproximal_lpvar._numerics.errors import ConvergenceWarning, warn, without_warnings
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream.exact import exact_copy
from pyproximal_lpvar._upstream.functionals import evaluate, is_flag
from pyproximal_lpvar._upstream.solvers import disposable
from pyproximal_lpvar.noise import EXPONENT
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.tuning._setting import Setting

#: The size of a typical model ignores samples beyond this multiple of the data's upper decile.
_CLIP = 5.0
#: The shares of the peak in which an FFT leaves the zeros of data without noise. Data that lie
#: further below their peak have a fill value in them.
_ROUNDING = 1e-19, 1e-13
#: The factor of the damping towards a reference, over that which would cost a typical model as much
#: as the penalty does.
_DAMPING = 0.1
#: An outlier whose scale is this multiple of the usual one has no pull that a solve could resolve.
#: It is left out, since its size would mislead the solver's steps.
ASIDE = 1e4
#: An operator hides nothing if noise keeps this cosine with itself on the way there and back. That
#: allows for a blur whose deviation is 0.6 samples.
_ALIKE = 0.65
#: It also needs this many data for each unknown. With fewer, there are real gaps to fill.
_COMPLETE = 0.85


def clipped(values: Array, most: float) -> Array:
    """The values, with those of a larger size cut back to it."""
    return values * (most / np.maximum(np.abs(values), most or 1.0))


class Fit(NamedTuple):
    """A flat model, and what a solver needs to go on from it."""

    x: Array
    checkpoint: Any = None


@dataclass(eq=False)
class Objective:
    """``Modular(p, Op, y, scale=scale)(x) + weight * penalty(A @ x)``, within ``box``.

    The model and the data are their departures from those of an ``origin``.
    """

    Op: Any
    y: Array
    seen: Array
    penalty: Any
    A: Any
    box: Any
    x0: Array
    origin: Array
    #: Whether the model is also drawn towards that.
    is_damped: bool
    #: The caller's own bounds, which the origin has not shifted.
    bounds: tuple[Map, Map] | None = None
    #: It is told of the iterations that pass.
    tick: Callable[[int], object] = int

    def with_data(self, y: Array, seen: Array) -> "Objective":
        """The same terms for other data. It keeps what has been measured."""
        other = copy.copy(self)
        other.y, other.seen, other.start = y, seen, self.start
        other._damping, other._stack = self._damping, self._stack
        return other

    def with_penalty(self, penalty: Any, A: Any) -> "Objective":
        """The same data under another penalty. It warns of nothing that this one has."""
        return replace(self, penalty=penalty, A=A).started_quietly()

    def started_quietly(self) -> "Objective":
        """Itself, once measured. Another objective warns of the operator that they share."""
        with without_warnings():
            self.start  # noqa: B018
        return self

    def residual(self, x: Array) -> Array:
        """What a model leaves of the data."""
        return (self.y - self.Op.matvec(x).reshape(self.y.shape)) * self.seen

    def signal(self, residual: Array) -> Array:
        """The whole of what a fit with that residual predicts."""
        return self.y - residual + self.Op.matvec(self.origin).reshape(self.y.shape)

    def whole(self, x: Array, dtype: np.dtype) -> Array:
        """A model as the caller sees it: with the origin, and in its shape and type."""
        whole = x + self.origin
        if self.bounds:  # the sum may round across one
            whole = np.clip(whole, *self.bounds)
        return whole.astype(dtype).reshape(self.Op.dims)

    def back(self, values: Array) -> Array:
        """The back-projection of data, as a flat model."""
        model = np.array(self.Op.rmatvec(values.reshape(-1)))
        return model if np.iscomplexobj(self.x0) else model.real

    @cached_property
    def _exact(self) -> Any:
        return exact_copy(self.penalty)

    def rise(self, x: Array) -> float:
        """How much the penalty of a model differs from that of zero, without any constraints."""
        image = x if self.A is None else self.A.matvec(x)
        at, zero = (
            sum(np.sum(term).real for term in evaluate(self._exact, v) if not is_flag(term))
            for v in (image, np.zeros_like(image))
        )
        return abs(float(at - zero))

    @cached_property
    def size(self) -> float:
        """The size of a sample, in which the pilot measures its residual."""
        return float(np.abs(self._tamed[self.seen]).mean()) or 1.0

    def _quantile(self, share: float) -> float:
        """Of the sizes of the samples that are neither zero, nor the rounding errors of zeros."""
        sizes = np.abs(self.y[self.seen & (self.y != 0)])
        if not sizes.size:
            return 1.0
        relative = sizes / sizes.max()
        is_rounding = _ROUNDING[0] < np.median(relative) < _ROUNDING[1]
        return float(np.quantile(sizes[relative > is_rounding * _ROUNDING[1]], share))

    @cached_property
    def median(self) -> float:
        """The size of a sample that no number of outliers changes much."""
        return self._quantile(0.5)

    @property
    def _tamed(self) -> Array:
        return clipped(self.y * self.seen, _CLIP * self._quantile(0.9))

    @cached_property
    def _typical(self) -> Array:
        """The multiple of the back-projected data that fits them best."""
        back = self.back(self._tamed / self.size)
        gain = np.linalg.norm(self.Op.matvec(back)) / (np.linalg.norm(back) or 1.0)
        return back * (self.size / gain**2 if gain else 0.0)

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the penalty grows as the square of the model, as Tikhonov's does."""
        once, twice = (self.rise(factor * self._typical) for factor in (1, 2))
        return bool(once and np.isclose(twice, 4 * once))

    @cached_property
    def hides_nothing(self) -> bool:
        """Whether the operator is near the identity, or another transform that keeps lengths."""
        if self.seen.sum() < _COMPLETE * self.x0.size:
            return False
        noise = np.random.default_rng(0).standard_normal(self.x0.size).astype(self.x0.dtype)
        back = self.back(self.Op.matvec(noise) * self.seen.reshape(-1))
        lengths = np.linalg.norm(noise) * np.linalg.norm(back)
        return bool(np.vdot(noise, back).real > _ALIKE * lengths)

    def balanced_weight(self) -> float:
        """The weight at which the penalty holds back noise of the data's own `size`."""
        noise = np.random.default_rng(0).standard_normal(self.y.shape).astype(self.y.dtype)
        slope = self.back(noise * self.seen / self.size)
        steepness = float(np.linalg.norm(slope))
        length = float(np.linalg.norm(self._typical)) or 1 / steepness
        return steepness * length / (self.rise(slope * (length / steepness)) or 1.0)

    @cached_property
    def _damping(self) -> list[Modular]:
        if not self.is_damped or not self._typical.any():
            return []
        length = float(np.linalg.norm(self._typical))
        return [Modular(2, sigma=2 * _DAMPING * self.rise(self._typical), scale=length)]

    @cached_property
    def _rows(self) -> list[Any]:
        identity = pylops.Identity(self.x0.size, dtype=self.x0.dtype)
        return [self.Op, identity if self.A is None else self.A, *[identity] * len(self._damping)]

    @cached_property
    def _stack(self) -> Any:
        dtype = np.result_type(self.x0, self.y)
        return pylops.LinearOperator(pylops.VStack(self._rows, dtype=dtype), dims=self.Op.dims)

    @contextlib.contextmanager
    def solver(self, setting: Setting, kept: Array, start: Fit) -> Iterator[tuple[Any, Any]]:
        """A solver for the ``kept`` samples, and the arguments of its ``setup``.

        The weight divides the data term, so that the dual variables keep their size along a path.
        """
        p, scale = (np.ravel(m) if np.ptp(m) else float(np.max(m)) for m in setting[:2])
        kept = kept.reshape(-1)
        if np.ndim(p) and np.ndim(scale) and (is_usual := self.seen.reshape(-1) & (p == 2)).any():
            kept = kept & (
                (p > EXPONENT) | (scale < ASIDE * np.median(np.compress(is_usual, scale)))
            )
        sigma, y = kept / setting.weight, self.y.reshape(-1) * kept
        arguments = {"x0": start.x, "resume": start.checkpoint}
        solver: Any
        if self.A is None and self.box is None and not self._damping:
            solver = BregmanProximalGradient()
            arguments |= {"proxf": Modular(p, self.Op, y, sigma, scale), "proxg": self.penalty}
        else:
            solver = BregmanPrimalDual()
            terms = [Modular(p, None, y, sigma, scale), self.penalty, *self._damping]
            stacked = pp.VStack(terms, nn=[row.shape[0] for row in self._rows])
            arguments |= {"proxf": self.box, "proxg": stacked, "A": self._stack}
        solver.keep_cost = False
        with disposable(solver):
            yield solver, arguments

    @cached_property
    def start(self) -> Fit:
        """The start of all fits. It checks the terms, and measures the operators for them all."""
        with self.solver(Setting(2.0, self.size, 1.0), self.seen, Fit(self.x0)) as (solver, terms):
            solver.setup(**terms)
            return Fit(self.x0, solver.checkpoint)

    def solved(
        self,
        setting: Setting,
        start: Fit | None = None,
        show: bool | None = False,
        niter: int | None = None,
    ) -> Fit:
        """The minimiser as a solver gives it by default, if that takes at most ``niter``."""
        with self.solver(setting, self.seen, start or self.start) as (solver, terms):
            solver.budget = niter
            x = solver.solve(**terms, show=None if show else show)[0]  # a bar, and no table
            if solver.reason == "budget":
                text = f"the model is still moving after niter={niter} iterations; raise niter"
                warn(text, ConvergenceWarning)
            return Fit(x, solver.checkpoint)

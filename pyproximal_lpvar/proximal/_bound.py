"""A data term, bound to the layout of one problem."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.containers import CheckedAttributes
from pyproximal_lpvar._arrays.layout import Layout, agree, shape_of, squeezed
from pyproximal_lpvar._arrays.operator import BoundOperator, data_layout, fit_side
from pyproximal_lpvar._numerics.ascent import DualAscent
from pyproximal_lpvar._numerics.kernels import difference, double, squared_distance
from pyproximal_lpvar._numerics.modular import ModularKernel
from pyproximal_lpvar._numerics.poisson import PoissonKernel
from pyproximal_lpvar._numerics.typing import Array, Input, Map
from pyproximal_lpvar._upstream.avo import quicker


class BoundTerm(ABC):
    """``kernel(Op @ x - b)``: the working form of a data term, whose attributes ``source`` has.

    Residuals are flat, or with ``ndim > 1`` have one row per component.
    """

    name: str
    kernel: Any
    b: Map
    ndim, quadratic = 1, False

    def __init__(self, source: Any, model: Layout, factor: float = 1.0) -> None:
        if isinstance(source, CheckedAttributes):
            source._refresh()
        Op, b = source.Op, 0.0 if source.b is None else source.b
        if Op is not None:
            model = fit_side(model, Op.dims, "takes")
        data = data_layout(Op, model, b)
        self.model, self.data = (model.refined(data.dims) if Op is None else model), data
        self.operator = BoundOperator(quicker(Op), self.model, data)
        self.b, self._sites = data.spread(b, "b"), self._site_layout()

        sigma = self.per_site(source.sigma, "sigma")
        #: 1 at the samples that are not masked, 0 at the others.
        self.seen: Map = 1.0
        for name in self._masked:
            original = getattr(source, name)
            mask = source._masks.get(name)
            if data.comm.any(mask is not None):
                mask = np.zeros(np.shape(ranks.local(original)), bool) if mask is None else mask
                self.seen = self.seen * self._unmasked(ranks.like(original, mask), name)
        if isinstance(self.seen, np.ndarray) or self.seen * factor != 1:
            sigma = sigma * (self.seen * factor)
        self._set_kernel(source, sigma)
        self._has_b = isinstance(self.b, np.ndarray) or self.b != 0
        self._inner: DualAscent | None = None

    #: The maps whose masks leave samples out.
    _masked: tuple[str, ...]

    @abstractmethod
    def _set_kernel(self, source: Any, sigma: Map) -> None: ...

    @property
    def centre(self) -> Array:
        """The ``Op @ x`` that fits exactly."""
        return np.full(self.data.size, self.b + self.kernel.centre, self.data.dtype)

    def _site_layout(self) -> Layout:
        """The layout of the maps, which have one value per vector."""
        data = self.data
        if self.ndim == 1:
            return data
        if data.distributed:
            parts = ranks.components(data.template)
            sizes = [ranks.local_size(part) for part in parts]
            if data.comm.any(sizes != sizes[:1] * self.ndim):
                raise ValueError(
                    f"distributed vectors with ndim={self.ndim} need a stack of that many arrays "
                    "that are split alike, such as MPIGradient returns"
                )
            return replace(Layout.of(parts[0], "one component of the data"), dtype=data.dtype)
        size = math.prod(data.dims)
        if size % self.ndim:
            raise ValueError(
                f"{data.name} has {size} entries, which do not split into ndim={self.ndim} "
                "components; check ndim"
            )
        stacked = len(data.dims) > 1 and data.dims[0] == self.ndim
        dims = data.dims[1:] if stacked else (size // self.ndim,)
        shape = (*dims, data.columns) if data.columns > 1 else dims
        return replace(data, name=f"one component of {data.name}", shape=shape, dims=dims)

    def _unmasked(self, mask: Input, name: str) -> Map:
        keep = ranks.like(mask, 1.0 - ranks.local(mask))
        if name != "b":
            return self.per_site(keep, name)
        flat = self.data.spread(keep, name)
        return self.stack(flat).min(axis=0) if self.ndim > 1 and np.ndim(flat) else flat

    def per_site(self, value: Input, name: str, broadcast: bool = False) -> Map:
        """A clean map with one value per vector."""
        if self.ndim > 1 and not self.data.distributed and np.size(value) == self.data.size:
            rows = self.stack(np.ravel(value))
            if not (rows == rows[0]).all():
                raise ValueError(
                    f"{name} differs between the ndim={self.ndim} components of a vector; "
                    f"give one value per vector, in shape {self._sites.shape}"
                )
            value = rows[0]
        return self._sites.spread(value, name, broadcast)

    def stack(self, flat: Any) -> Array:
        """A flat data-sized array with one row per component."""
        return flat if self.ndim == 1 else flat.reshape(self.ndim, -1)

    def residual(self, x: Array) -> Array:
        """``Op @ x - b``."""
        image = self.operator.forward(x, keep=not self._has_b)
        return self.stack(difference(image, self.b) if self._has_b else image)

    def adjoint(self, dual: Array) -> Array:
        """``Op.H`` applied to an array that is shaped like a residual."""
        return self.operator.adjoint(dual.reshape(-1))

    def value(self, x: Array) -> float:
        """This rank's share of the value."""
        return self.data.share * self.kernel.value(self.residual(x))

    def check_range(self) -> None:  # noqa: B027
        """Refuse data that the type cannot hold."""

    def of_image(self) -> Self:
        """The same term as a function of ``Op @ x``."""
        outer = copy.copy(self)
        outer.model, outer.operator = self.data, BoundOperator(None, self.data, self.data)
        return outer

    def _centred(self, x: Array) -> Array:
        """The residual where there is no operator. It may share memory with ``x``."""
        x = self.data.cast(x)
        return self.stack(difference(x, self.b) if self._has_b else x)

    def prox(self, x: Array, tau: Map, warm: bool = False) -> Array:
        """The proximal operator, for a ``tau`` per vector or, with an operator, per unknown."""
        if self.operator.Op is not None:
            return self._inner_prox(x, tau)
        moved = self.kernel.prox(self._centred(x), tau, warm=warm).reshape(-1)
        if self._has_b:
            moved += self.b
        return self.model.cast(moved)

    def proxdual(self, x: Array, tau: Map, warm: bool = False) -> Array:
        """The proximal operator of the conjugate."""
        if self.operator.Op is not None:
            return x - tau * self._inner_prox(x / tau, 1 / tau)
        shifted = self.stack(x)
        if self._has_b:
            shifted = shifted - tau * (self.stack(self.b) if np.ndim(self.b) else self.b)
        return self.kernel.prox(shifted, tau, True, warm).reshape(-1)

    def _inner_prox(self, x: Array, tau: Map) -> Array:
        """Maximise over the dual ``y`` of the residual; the prox is ``x - tau * Op.H @ y``."""
        comm, share = self.model.comm, self.data.share
        if self._inner is None:
            zero = self.stack(np.zeros(self.data.size, self.data.dtype))
            self._inner = DualAscent(zero)
        tolerance = max(1e-12, 20 * self.model.eps)
        u = x

        def gradient(y: Array) -> Array:
            nonlocal u
            u = x - tau * self.adjoint(y)
            return self.residual(u)

        def error(new: Array, y: Array, step: float) -> float:
            # For the dual step, |new - y|^2 / step bounds |change of u|^2 / tau.
            moved, size = comm.total(
                share * squared_distance(new, y) / step,
                self.model.share * (squared_distance(u, 0.0, tau) + squared_distance(u, x, tau)),
            )
            return math.sqrt(moved / size) / tolerance if size else float(moved > 0) * 2

        def backward(y: Array, slope: Array, step: float) -> Array:
            return self.kernel.prox(y + step * slope, step, dual=True)

        def total(*sums: float) -> list[float]:
            return comm.total(*(share * part for part in sums))

        missed = self._inner.solve(gradient, backward, error, total) * tolerance
        if missed > max(1e-8, 10 * tolerance):
            comm.warn(
                f"the inner solve of {self.name}.prox stopped at a relative change of "
                f"{missed:.1e}; use a smaller tau, or a solver that needs no such prox, as ours do "
                "without tau"
            )
        return x - tau * self.adjoint(self._inner.dual)


class BoundModular(BoundTerm):
    """The working form of a `Modular`."""

    name, _masked = "Modular", ("b", "p", "scale")
    kernel: ModularKernel

    def __init__(self, source: Any, model: Layout, factor: float = 1.0) -> None:
        self.ndim = source.ndim
        super().__init__(source, model, factor)

    def _set_kernel(self, source: Any, sigma: Map) -> None:
        p = self.per_site(source.p, "p")
        self.kernel = ModularKernel(p, self.per_site(source.scale, "scale"), sigma)
        self.quadratic = not self.data.comm.any(np.any(p != 2))

    def check_range(self) -> None:
        """Refuse data so small that the gradient underflows, and any point looks optimal."""
        if self.data.real != np.float32:
            return
        data = self.stack(self.centre)
        slope = np.abs(self.kernel.gradient(double(data))) * (data != 0)
        largest, limits = self.data.comm.largest(slope.max(initial=0))[0], np.finfo(np.float32)
        if 0 < largest < limits.tiny / limits.eps:
            raise ValueError(
                f"the gradient of the data term is about {largest:.0e}, which underflows in "
                "float32; pass the size of the data as Modular's scale, or use a float64 x0"
            )


class BoundPoisson(BoundTerm):
    """The working form of a `Poisson`. Its ``b`` is minus the background, its residual the mean."""

    name, _masked = "Poisson", ("b", "background")
    kernel: PoissonKernel

    def _set_kernel(self, source: Any, sigma: Map) -> None:
        if self.data.dtype.kind == "c":
            raise TypeError(
                "Poisson needs real means, but x or Op is complex; use a real x, and for an "
                "operator whose results are real in spite of its type, pylops.Real(n) @ Op"
            )
        self.kernel = PoissonKernel(self.b, sigma, self.data.eps)
        self.b = -self.per_site(source.background, "background")


def check_shapes(source: Any, *names: str) -> None:
    """Refuse data and maps that cannot fit each other or the operator, whatever ``x`` will be."""
    shapes = {name: shape_of(getattr(source, name)) for name in names}
    shapes = {name: shape for name, shape in shapes.items() if math.prod(shape) > 1}
    if source.Op is not None and "b" in shapes:
        b = Layout("b", shapes["b"], np.dtype(float), shapes["b"])
        if len(squeezed(b.shape)) > 1 or math.prod(b.shape) % source.Op.shape[0]:
            fit_side(b, source.Op.dimsd, "returns")
    images = [(name, shape) for name, shape in shapes.items() if len(squeezed(shape)) > 1]
    for name, shape in images[1:]:
        first, reference = images[0]
        same_size = math.prod(shape) == math.prod(reference) and len(shape) == len(reference)
        if same_size and not agree(shape, reference):
            raise ValueError(
                f"{name} has shape {shape} but {first} has shape {reference}; "
                "transpose or reshape one of them"
            )


def step_for(modular: BoundTerm, tau: Input) -> Map:
    """A caller's ``tau`` in the form that `BoundTerm.prox` takes."""
    with modular.model.comm.together():
        tau = checks.positive(tau, "tau")
    if modular.operator.Op is None:
        return modular.per_site(tau, "tau", broadcast=True)
    return modular.model.spread(tau, "tau", broadcast=True)

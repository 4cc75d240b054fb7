"""A data term as a penalty."""

import numpy as np

from pyproximal_lpvar._numerics.kernels import double, inner
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.proximal._bound import BoundPoisson, BoundTerm

#: The gradient at a start would mislead if a mean is below this share of its count, or if the start
#: costs more than this for each sample. Noise alone costs 0.5.
_FAR, _POOR = 0.01, 2.0


class BoundModularPenalty(BoundPenalty):
    """A data term, or a stock class that equals one."""

    def __init__(self, modular: BoundTerm, name: str) -> None:
        super().__init__(modular.model, name)
        self.modular = modular
        self._direct = modular.operator.Op is None and modular.data.dtype == modular.model.dtype
        self.separable = self.scalable = modular.operator.Op is None and modular.ndim == 1
        self.has_conjugate = self._direct

    @property
    def is_local(self) -> bool:
        return self.modular.operator.Op is None

    def value(self, x: Array) -> float:
        return self.modular.kernel.value(self.modular.residual(x))

    def prox(self, v: Array, tau: Map) -> Array:
        if not np.any(tau):
            return v
        if isinstance(tau, np.ndarray) and self.modular.operator.Op is None and not self.separable:
            tau = self.modular.per_site(tau, "tau")
        return self.modular.prox(v, tau, self.warm)

    def proxdual(self, v: Array, tau: float) -> Array:
        return self.modular.proxdual(v, tau, self.warm)

    def exact_proxdual(self, v: Array, tau: float) -> Array:
        return self.proxdual(v, tau) if self._direct else super().exact_proxdual(v, tau)

    def dual_step(
        self, dual: Array, image: Array, step: float, factor: float
    ) -> tuple[Array, Array]:
        modular = self.modular
        arrays = modular.stack(dual), modular.stack(image)
        fused = self._direct and modular.kernel.dual_step(*arrays, step, factor, modular.b)
        return fused or super().dual_step(dual, image, step, factor)

    def centre(self) -> Array:
        if not self._direct:
            return self._back_projection()
        return self.modular.centre

    def first_dual(self, x: Array) -> Array | None:
        """The gradient, if it is a good first dual variable at this argument."""
        modular = self.modular
        if self.layout.comm.any(modular.kernel.least_exponent == 1):
            return None
        return modular.kernel.gradient(modular.residual(x)).reshape(-1)

    def _back_projection(self) -> Array:
        """The multiple of ``Op.H @ b`` that fits best. The minimiser itself may be wild."""
        modular, data = self.modular, self.modular.data
        back = modular.adjoint(modular.centre)
        size = data.norm(modular.operator.forward(back))
        return back * ((self.layout.norm(back) / size) ** 2 if size else 0.0)

    def is_coercive(self, weight: float) -> bool:
        return bool(np.all(weight * self.modular.kernel.sigma > 0))

    def overshoot(self, dual: Array, weight: float) -> float:
        return self.modular.kernel.overshoot(self.modular.stack(dual)) / weight

    def conjugate(self, dual: Array, weight: float) -> float:
        modular = self.modular
        value = weight * modular.kernel.conjugate(modular.stack(dual / weight))
        if isinstance(modular.b, np.ndarray):
            return value + inner(dual, double(modular.b))
        return value + float((np.conj(modular.b) * dual.sum()).real)


class BoundPoissonPenalty(BoundModularPenalty):
    """A `Poisson`. Its value is kept finite, and a constraint stands for its domain."""

    is_constraint = True

    def outside(self, x: Array) -> bool:
        return bool(np.any(self.modular.residual(x) < self.modular.kernel.lower))

    def project(self, v: Array, dual_step: float) -> Array:
        if not self._direct:
            return super().project(v, dual_step)
        return np.maximum(v, self.modular.kernel.lower + self.modular.b, dtype=v.dtype)

    def unexplained(self, x: Array) -> Array | None:
        kernel = self.modular.kernel
        found = kernel.unexplained(self.modular.residual(x), kernel.lower)
        return found if self.layout.comm.any(found.any()) else None

    def first_dual(self, x: Array) -> Array | None:
        mean, kernel = self.modular.residual(x), self.modular.kernel
        is_far = kernel.unexplained(mean, _FAR * kernel.centre).any()
        weight = float(np.sum(np.broadcast_to(kernel.sigma, mean.shape)))
        is_poor = self.layout.comm.total(kernel.value(mean) - _POOR * weight)[0] > 0
        return None if self.layout.comm.any(is_far) or is_poor else kernel.gradient(mean)


def as_penalty(term: BoundTerm) -> BoundModularPenalty:
    """The penalty of a bound data term."""
    kind = BoundPoissonPenalty if isinstance(term, BoundPoisson) else BoundModularPenalty
    return kind(term, term.name)

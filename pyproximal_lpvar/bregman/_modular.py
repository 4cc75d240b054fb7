"""A modular as a penalty."""

import numpy as np

from pyproximal_lpvar._numerics.kernels import double, inner
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.proximal._bound import BoundModular


class BoundModularPenalty(BoundPenalty):
    """A `Modular`, or a stock class that equals one."""

    def __init__(self, modular: BoundModular, name: str) -> None:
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
        return np.full(self.layout.size, self.modular.b, self.layout.dtype)

    def _back_projection(self) -> Array:
        """The multiple of ``Op.H @ b`` that fits best. The minimiser itself may be wild."""
        modular, data = self.modular, self.modular.data
        back = modular.adjoint(np.full(data.size, modular.b, data.dtype))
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

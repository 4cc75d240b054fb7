"""The base class of penalties that can take the paper's two steps."""

from typing import Any

import numpy as np
from pyproximal import ProxOperator

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._numerics.kernels import inner
from pyproximal_lpvar._numerics.typing import Array, Input, Map
from pyproximal_lpvar._upstream.functionals import inherits
from pyproximal_lpvar.bregman._foreign import BoundForeignPenalty
from pyproximal_lpvar.bregman._penalty import BoundPenalty
from pyproximal_lpvar.bregman.geometry import BoundGeometry, ModularGeometry, as_geometry


class BregmanProxOperator(ProxOperator):
    r"""A penalty :math:`g` with proximal steps in a :class:`ModularGeometry` :math:`\rho`.

    A subclass defines ``__call__`` and at least one of :meth:`prox` and :meth:`bregman_prox`.
    The steps that it leaves out are derived, numerically where they must be.

    Attributes
    ----------
    convex : bool
        Set it to false if the penalty is not convex. The solvers then take it only with ``p=2``.
    separable : bool
        Set it to true if the penalty is a sum over the entries. Derived steps are then one root
        per entry, and the penalty can be distributed: each rank calls it on its own part.
    """

    convex = True
    separable = False

    def _overrides(self, method: str) -> bool:
        return not inherits(self, BregmanProxOperator, method)

    def _bind(self, layout: Layout, x: Array) -> BoundPenalty:
        """The working form, for arrays like the flat ``x``."""
        if not (self._overrides("prox") or self._overrides("bregman_prox")):
            raise TypeError(f"{type(self).__name__} must define prox or bregman_prox")
        return BoundForeignPenalty(layout, self, x)

    def _for_solver(self, layout: Layout, x: Array) -> BoundPenalty:
        """The working form, through whichever public methods a subclass replaces."""
        bound = self._bind(layout, x)
        owner = next(kind for kind in type(self).__mro__ if "_bind" in vars(kind))
        if inherits(self, owner, "__call__", "prox", "bregman_prox", "modular_prox"):
            return bound
        return _BoundSubclass(layout, self, x)

    def _prepare(
        self, x: Input, name: str, tau: Input, geometry: Input
    ) -> tuple[BoundPenalty, Array, Map, BoundGeometry]:
        bound, layout, flat = as_geometry(geometry)._at(x, name)
        with layout.comm.together():
            tau = checks.positive(tau, "tau")
        penalty = self._bind(layout, flat)
        penalty.check(bound)
        return penalty, flat, layout.spread(tau, "tau", broadcast=True), bound

    def prox(self, x: Input, tau: Input) -> Input:
        """The Euclidean proximal operator, which PyProximal's solvers call."""
        return self.bregman_prox(x, tau, ModularGeometry(2.0))

    def modular_prox(self, x: Input, s: Input, tau: Input, geometry: Input) -> Input:
        r"""The step of Algorithm 1.

        .. math:: \operatorname*{argmin}_u\ \rho(u - x) + \langle s, u\rangle + \tau g(u)

        Parameters
        ----------
        x : array_like
            The current iterate.
        s : array_like
            The gradient of the smooth term, times the step.
        tau : float or array_like
            The positive weight of the penalty.
        geometry : ModularGeometry, float or array_like
            The geometry, or its exponents.
        """
        penalty, flat, step, bound = self._prepare(x, "x", tau, geometry)
        layout = penalty.layout
        u = penalty.modular_step(flat, layout.take(s, "s"), step, bound)
        layout.comm.warn(penalty.warning())
        return layout.wrap(u)

    def bregman_prox(self, xstar: Input, tau: Input, geometry: Input) -> Input:
        r"""The step of Algorithm 2, the paper's map :math:`\pi_{\tau g}`.

        .. math:: \operatorname*{argmin}_u\ \rho(u) - \langle x^*, u\rangle + \tau g(u)

        Parameters
        ----------
        xstar : array_like
            A point of the dual space.
        tau : float or array_like
            The positive weight of the penalty.
        geometry : ModularGeometry, float or array_like
            The geometry, or its exponents.
        """
        penalty, flat, step, bound = self._prepare(xstar, "xstar", tau, geometry)
        u = penalty.bregman_step(flat, step, bound)[0]
        penalty.layout.comm.warn(penalty.warning())
        return penalty.layout.wrap(u)

    def envelope(self, xstar: Input, tau: float, geometry: Input) -> float:
        r"""The paper's Moreau-like envelope: the minimum that :meth:`bregman_prox` attains.

        It is concave in ``xstar``, and its gradient is minus that minimiser.
        """
        tau = checks.number(tau, "tau")
        penalty, flat, _, bound = self._prepare(xstar, "xstar", tau, geometry)
        layout = penalty.layout
        u = layout.cast(self.bregman_prox(layout.wrap(flat), tau, as_geometry(geometry)))
        mine = bound.value(u) - inner(flat, u) + tau * penalty.value(u)
        return layout.comm.total(layout.share * mine)[0]


class _BoundSubclass(BoundForeignPenalty):
    """A user's `BregmanProxOperator`, called through its public methods."""

    _seen: tuple[BoundGeometry, ModularGeometry] | None = None

    def _geometry(self, bound: BoundGeometry) -> ModularGeometry:
        if self._seen is None or self._seen[0] is not bound:
            maps: Any = (bound.p, bound.scale)
            shaped = (m.reshape(self.shape) if np.ndim(m) else m for m in maps)
            self._seen = bound, ModularGeometry(*shaped)
        return self._seen[1]

    def _own(self, method: str, tau: Map, point: Array) -> bool:
        return bool(self.functional._overrides(method) and np.any(tau) and np.isfinite(point).all())

    def bregman_step(
        self, xstar: Array, tau: Map, bound: BoundGeometry
    ) -> tuple[Array, Array | None]:
        if not self._own("bregman_prox", tau, xstar):
            return super().bregman_step(xstar, tau, bound)
        u = self.functional.bregman_prox(self.shaped(xstar), self.steps(tau), self._geometry(bound))
        return self.layout.own(u), None

    def modular_step(self, x: Array, s: Array, tau: Map, bound: BoundGeometry) -> Array:
        if not self._own("modular_prox", tau, s):
            return super().modular_step(x, s, tau, bound)
        arguments = self.shaped(x), self.shaped(s), self.steps(tau), self._geometry(bound)
        return self.layout.own(self.functional.modular_prox(*arguments))

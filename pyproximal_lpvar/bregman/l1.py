"""The penalties whose steps are closed forms."""

from typing import ClassVar

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.containers import CheckedAttributes
from pyproximal_lpvar._arrays.layout import Layout, shape_of
from pyproximal_lpvar._arrays.ranks import Communicator
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar.bregman._threshold import BoundL1
from pyproximal_lpvar.bregman.base import BregmanProxOperator


class BregmanL1(CheckedAttributes, BregmanProxOperator):
    r"""The weighted L1 norm :math:`\sum_i \sigma_i |x_i - g_i|`, between two bounds.

    It works in PyProximal's solvers too. The bounds act in its prox, and add nothing to its value.

    Parameters
    ----------
    sigma : float or array_like, optional
        Weights, zero or more.
    g : float or array_like, optional
        The shift.
    lower, upper : float or array_like, optional
        Bounds, for real models. ``lower=0`` gives non-negative sparsity.

    Notes
    -----
    Write :math:`j_p(t) = \operatorname{sign}(t) |t|^{p - 1}`, :math:`t = \tau\sigma`, and
    :math:`p'` for the conjugate exponent. Without shift or scale, Algorithm 2's step is
    :math:`j_{p'}(\operatorname{soft}_t(x^*))`, and Algorithm 1's is the point of
    :math:`[x - j_{p'}(s + t),\ x - j_{p'}(s - t)]` nearest to zero. Bounds clip either result.

    For complex models, Algorithm 1's step and a shifted step of Algorithm 2 have no closed form
    unless :math:`p = 2`, and are solved numerically.

    Examples
    --------
    >>> import pyproximal_lpvar as lp
    >>> lp.BregmanL1(1.0, lower=0).bregman_prox([-3, 0.5, 3], 1.0, lp.ModularGeometry(1.5))
    array([0., 0., 4.])
    """

    separable = True
    #: Set when lifting a stock class, whose maps follow all of NumPy's broadcasting.
    _stock = False
    _checks: ClassVar = {
        "sigma": checks.non_negative,
        "g": lambda g, name: None if g is None else checks.clean(g, name),
        "lower": lambda low, name: checks.clean(low, name, real=True, finite=False, fill=-np.inf),
        "upper": lambda high, name: checks.clean(high, name, real=True, finite=False, fill=np.inf),
    }

    def __init__(
        self, sigma: Input = 1.0, g: Input = None, lower: Input = -np.inf, upper: Input = np.inf
    ) -> None:
        super().__init__(None, False)
        with Communicator.of(sigma, g, lower, upper).together():
            self.sigma, self.g, self.lower, self.upper = sigma, g, lower, upper
            low, high = ranks.local(self.lower), ranks.local(self.upper)
            if low.shape == high.shape or not (low.ndim and high.ndim):
                checks.ordered(low, high)

    def _bind(self, layout: Layout, x: Array) -> BoundL1:
        self._refresh()
        maps = self.sigma, self.g, self.lower, self.upper
        for values in maps:
            layout = layout.refined(shape_of(values))
        return BoundL1(layout, *maps, stock=self._stock)

    def _at(self, x: Input) -> tuple[BoundL1, Array]:
        with Communicator.of(x).together():
            x = checks.clean(x, "x")
        layout = Layout.of(x, "x")
        flat = layout.cast(x)
        return self._bind(layout, flat), flat

    def __call__(self, x: Input) -> float:
        """The weighted norm at ``x``."""
        penalty, flat = self._at(x)
        return penalty.layout.comm.total(penalty.layout.share * penalty.value(flat))[0]

    def proxdual(self, x: Input, tau: Input) -> Input:
        """The proximal operator of the convex conjugate."""
        penalty, flat = self._at(x)
        step = penalty.layout.spread(checks.positive(tau, "tau"), "tau", broadcast=True)
        return penalty.layout.wrap(flat - step * penalty.prox(flat / step, 1 / step))


class BregmanBox(BregmanL1):
    """The indicator of ``lower <= x <= upper``, for real models.

    Parameters
    ----------
    lower, upper : float or array_like, optional
        The bounds.
    """

    def __init__(self, lower: Input = -np.inf, upper: Input = np.inf) -> None:
        super().__init__(0.0, None, lower, upper)

    def _bind(self, layout: Layout, x: Array) -> BoundL1:
        # Defined here so that solvers do not take this class's own __call__ for a user's.
        return super()._bind(layout, x)

    def __call__(self, x: Input) -> bool:
        """Whether ``x`` lies in the box, as with ``pyproximal.Box``."""
        penalty, flat = self._at(x)
        return not penalty.layout.comm.any(penalty.outside(flat))

"""The modular as a mirror map."""

from typing import ClassVar

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.containers import CheckedAttributes
from pyproximal_lpvar._arrays.layout import Layout, shape_of
from pyproximal_lpvar._arrays.ranks import Communicator
from pyproximal_lpvar._numerics.modular import ModularKernel
from pyproximal_lpvar._numerics.typing import Array, Input, Map


class BoundGeometry(ModularKernel):
    """A geometry on the flat local arrays of one problem."""

    def __init__(self, p: Map, scale: Map, sigma: Map = 1.0, quadratic: bool = False) -> None:
        super().__init__(p, scale, sigma)
        #: Whether ``p`` is 2 on all ranks.
        self.quadratic = quadratic
        #: Whether the geometry is a multiple of the Euclidean one.
        self.euclidean = quadratic and not isinstance(scale, np.ndarray)


class ModularGeometry(CheckedAttributes):
    r"""The geometry of a solution space: :math:`\rho(x) = \sum_i |x_i / s_i|^{p_i} / p_i`.

    The geometry shapes a solver's path, not the minimiser that it heads for.

    Parameters
    ----------
    p : float or array_like
        Exponents, above 1 and at most 2.
    scale : float or array_like, optional
        The positive units :math:`s_i` of the solution.

    Examples
    --------
    >>> import pyproximal_lpvar as lp
    >>> geometry = lp.ModularGeometry([1.5, 2])
    >>> geometry.to_dual([-4, 3])
    array([-2.,  3.])
    """

    _checks: ClassVar = {"p": checks.solution_exponent, "scale": checks.positive}

    def __init__(self, p: Input, scale: Input = 1.0) -> None:
        with Communicator.of(p, scale).together():
            self.p, self.scale = p, scale

    def _bind(self, layout: Layout) -> BoundGeometry:
        self._refresh()
        layout = layout.refined(shape_of(self.p))
        p, scale = layout.spread(self.p, "p"), layout.spread(self.scale, "scale")
        return BoundGeometry(p, scale, quadratic=not layout.comm.any(np.any(p != 2)))

    def _at(self, x: Input, name: str) -> tuple[BoundGeometry, Layout, Array]:
        with Communicator.of(x).together():
            x = checks.clean(x, name)
        layout = Layout.of(x, name)
        return self._bind(layout), layout, layout.cast(x)

    def __call__(self, x: Input) -> float:
        r"""The value :math:`\rho(x)`."""
        bound, layout, flat = self._at(x, "x")
        return layout.comm.total(layout.share * bound.value(flat))[0]

    def to_dual(self, x: Input) -> Input:
        r"""The gradient :math:`\nabla\rho(x)`, which maps to the dual space."""
        bound, layout, flat = self._at(x, "x")
        return layout.wrap(bound.gradient(flat))

    def to_primal(self, xstar: Input) -> Input:
        """The inverse of :meth:`to_dual`."""
        bound, layout, flat = self._at(xstar, "xstar")
        return layout.wrap(bound.inverse(flat))

    def distance(self, u: Input, x: Input) -> float:
        r"""The Bregman distance :math:`\rho(u) - \rho(x) - \langle\nabla\rho(x), u - x\rangle`.

        It keeps its relative precision as ``u`` approaches ``x``.
        """
        bound, layout, flat = self._at(u, "u")
        return layout.comm.total(layout.share * bound.distance(flat, layout.take(x, "x")))[0]


def as_geometry(p: Input) -> ModularGeometry:
    """A number, a map or a geometry, as a geometry."""
    return p if isinstance(p, ModularGeometry) else ModularGeometry(p)

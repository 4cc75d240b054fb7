"""The variable-exponent modular as a PyProximal functional."""

from typing import Any, ClassVar

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.operator import as_operator
from pyproximal_lpvar._arrays.ranks import Communicator
from pyproximal_lpvar._numerics.typing import Input
from pyproximal_lpvar.proximal._bound import BoundModular, check_shapes
from pyproximal_lpvar.proximal._term import Term


class Modular(Term):
    r"""A data term or penalty in which every sample has its own exponent.

    .. math:: f(x) = \sum_i \frac{\sigma_i}{p_i}
        \left| \frac{(\mathbf{Op}\, x - b)_i}{s_i} \right|^{p_i}

    Parameters
    ----------
    p : float or array_like
        Exponents, each finite and at least 1: 2 for Gaussian noise, and near 1 for outliers. The
        gradient exists if all are above 1.
    Op : pylops.LinearOperator, optional
        A linear operator; also a dense or sparse matrix, or a SciPy or pylops-mpi operator.
    b : array_like, optional
        The data. Masked samples get weight zero, whatever lies under the mask.
    sigma : float or array_like, optional
        Weights, zero or more.
    scale : float or array_like, optional
        The positive units :math:`s_i` of the residual, usually the noise level. Give it if the
        exponents differ: it decides how samples with different exponents weigh against each other.
    ndim : int, optional
        Above 1, the residual holds this many stacked components, as in ``pyproximal.L21``, and
        :math:`|\cdot|` is the length of each vector. The maps then have one value per vector.

    Notes
    -----
    Without ``Op``, each entry of the proximal operator is the root of
    :math:`u + k u^{p - 1} = a`. Newton's method in :math:`\log u` solves it to rounding, and
    gives :math:`a - u` to the same relative precision, from which :meth:`proxdual` follows without
    cancellation. With ``Op``, the proximal operator is an accelerated ascent on the dual problem.
    It starts from its previous solution and warns if it does not converge.

    Examples
    --------
    >>> import pyproximal_lpvar as lp
    >>> f = lp.Modular([1, 2], b=[1, 1])
    >>> f([4, 4])
    7.5
    >>> f.prox([4, 4], tau=1)
    array([3. , 2.5])
    """

    hasgrad: bool
    _form = BoundModular
    _checks: ClassVar = {
        "p": checks.exponent,
        "Op": lambda Op, _: as_operator(Op),
        "b": lambda b, name: None if b is None else checks.clean(b, name),
        "sigma": checks.non_negative,
        "scale": checks.positive,
        "ndim": lambda ndim, name: checks.count(ndim, name, 1),
    }

    def __init__(
        self,
        p: Input,
        Op: Any = None,
        b: Input = None,
        sigma: Input = 1.0,
        scale: Input = 1.0,
        ndim: int = 1,
    ) -> None:
        comm = Communicator.of(Op, b, p, sigma, scale)
        with comm.together():
            super().__init__(Op)
            self.p, self.b, self.sigma, self.scale, self.ndim = p, b, sigma, scale, ndim
            check_shapes(self, "b", "p", "sigma", "scale")
        self.hasgrad = not comm.any(not self.hasgrad)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "p":
            self.hasgrad = bool(np.all(ranks.local(self.p) > 1))

    def __call__(self, x: Input) -> float:
        """The value at ``x``."""
        with self._bound(x) as (modular, flat):
            return modular.model.comm.total(modular.value(flat))[0]

    def grad(self, x: Input) -> Input:
        """The gradient at ``x``, in its shape. All exponents must be above 1."""
        with self._bound(x) as (modular, flat):
            if not self.hasgrad:
                raise ValueError(
                    "this Modular has no gradient, because p is 1 somewhere; raise p above 1, "
                    "or use a solver that takes its prox, as ours do without tau"
                )
            slope = modular.kernel.gradient(modular.residual(flat))
            return modular.model.wrap(modular.adjoint(slope))

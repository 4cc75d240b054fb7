"""The likelihood of counts as a PyProximal functional."""

from typing import Any, ClassVar

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.operator import as_operator
from pyproximal_lpvar._arrays.ranks import Communicator
from pyproximal_lpvar._numerics.typing import Input
from pyproximal_lpvar.proximal._bound import BoundPoisson, check_shapes
from pyproximal_lpvar.proximal._term import Term

#: The rounding error of a mean, in units of the precision times the largest one.
_ROUNDING = 8


def _counts(b: Input, name: str) -> Input:
    if b is None:
        raise TypeError("Poisson needs the counts; pass them as b=")
    return checks.non_negative(b, name)


class Poisson(Term):
    r"""The data term for counts, such as photons: their negative log-likelihood.

    .. math:: f(x) = \sum_i \sigma_i \left(m_i - b_i + b_i \log \frac{b_i}{m_i}\right),
        \qquad m = \mathbf{Op}\, x + \text{background}

    It is zero where the means :math:`m` equal the counts, with :math:`0 \log 0 = 0`. It is infinite
    if a mean is negative by more than rounding, or is zero at a positive count.

    Parameters
    ----------
    Op : pylops.LinearOperator, optional
        A real linear operator, in any form that :class:`Modular` takes.
    b : array_like
        The counts: zero or more, and not necessarily whole. Masked samples are left out.
    background : float or array_like, optional
        The mean count that does not come from ``x``, zero or more.
    sigma : float or array_like, optional
        Weights, zero or more. A weight of zero leaves a sample out.

    Notes
    -----
    The gradient has no Lipschitz constant. So our solvers, when given no step, take this term by
    its prox, and may start anywhere. A solver that is given a step and takes the gradient needs a
    start at which the term is finite.

    Without ``Op`` both proximal operators are roots of quadratics. With it they are inner solves,
    as for :class:`Modular`.

    Examples
    --------
    >>> import pyproximal_lpvar as lp
    >>> f = lp.Poisson(b=[0, 4])
    >>> f([1, 4])
    1.0
    >>> f.prox([3, 1], tau=1)
    array([2., 2.])
    """

    convex = True
    _form = BoundPoisson
    _checks: ClassVar = {
        "Op": lambda Op, _: as_operator(Op),
        "b": _counts,
        "background": checks.non_negative,
        "sigma": checks.non_negative,
    }

    def __init__(
        self, Op: Any = None, b: Input = None, background: Input = 0.0, sigma: Input = 1.0
    ) -> None:
        with Communicator.of(Op, b, background, sigma).together():
            self.b, self.background, self.sigma = b, background, sigma
            super().__init__(Op, True)
            check_shapes(self, "b", "background", "sigma")

    def __call__(self, x: Input) -> float:
        """The value at ``x``."""
        with self._bound(x) as (term, flat):
            mean, data = term.residual(flat), term.data
            rounding = _ROUNDING * data.eps * data.comm.largest(np.abs(mean).max(initial=0))[0]
            return data.comm.total(data.share * term.kernel.true_value(mean, rounding))[0]

    def grad(self, x: Input) -> Input:
        """The gradient at ``x``, in its shape. Each positive count must have a positive mean."""
        with self._bound(x) as (term, flat):
            mean = term.residual(flat)
            if term.data.comm.any(term.kernel.unexplained(mean, 0.0).any()):
                raise ValueError(
                    "Poisson has no gradient at this x, since a positive count has a mean of zero "
                    "or less; start from a positive x and take shorter steps, or use a solver "
                    "that takes its prox, as ours do without tau"
                )
            return term.model.wrap(term.adjoint(term.kernel.gradient(mean)))

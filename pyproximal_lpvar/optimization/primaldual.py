"""The primal-dual solver as a function, with the arguments of PyProximal's ``PrimalDual``."""

from collections.abc import Callable, Sequence
from typing import Any

from pylops.optimization.callback import Callbacks

from pyproximal_lpvar._numerics.typing import Input
from pyproximal_lpvar.optimization import cls_primaldual

__all__ = ["BregmanPrimalDual"]


def BregmanPrimalDual(
    proxf: Any,
    proxg: Any,
    A: Any,
    x0: Input,
    tau: Input = None,
    mu: Input = None,
    y0: Input = None,
    z: Input = None,
    theta: float = 1.0,
    niter: int | None = None,
    gfirst: bool = True,
    tol: float | None = None,
    rtol: float | None = None,
    callback: Callable[..., Any] | None = None,
    callbacky: bool = False,
    returny: bool = False,
    show: bool | None = None,
    itershow: tuple[int, int, int] = (10, 10, 10),
    *,
    p: Input = 2.0,
    xtol: float | None = None,
    gaptol: float | None = None,
    callbacks: Sequence[Callbacks] | None = None,
    method: str = "auto",
    mu0: Input = None,
) -> Input:
    r"""Minimise :math:`f(x) + \langle z, x\rangle + g(\mathbf{A} x)`, in place of ``PrimalDual``.

    Use it for a penalty on a transform, such as total variation, or for several penalties. Without
    ``tau`` and ``mu`` it tunes its own steps, and runs until the result has converged.

    ``niter``, ``tol``, ``rtol``, ``xtol``, ``callback``, ``callbacks``, ``show`` and ``itershow``
    are as in :func:`BregmanProximalGradient`, and so are the errors and warnings.

    Parameters
    ----------
    proxf, proxg : pyproximal.ProxOperator or None
        The two terms. For several terms in ``proxg``, pair a ``pyproximal.VStack`` with a
        ``pylops.VStack``.
    A : pylops.LinearOperator
        The operator, in any form that :class:`Modular` takes.
    x0 : array_like
        The start. The result has its shape and precision, and is real if it is real.
    tau, mu : float or array_like, optional
        The primal and the dual step, or one of each for each iteration. They give PyProximal's
        iterates. Omit both to have a step tuned for each block of a stack.
    y0 : array_like, optional
        The start of the dual variable.
    z : array_like, optional
        The linear term.
    theta : float, optional
        At given steps, the extrapolation.
    gfirst : bool, optional
        At given steps, whether the dual step comes first.
    callbacky : bool, optional
        Call ``callback`` with the dual variable too.
    returny : bool, optional
        Return the dual variable too.
    p : float, array_like or ModularGeometry, optional
        With ``tau`` and ``mu``, the solution exponents, which shape the primal step.
    gaptol : float, optional
        Stop when a duality gap proves that the cost is within this fraction of the optimum. Each
        term must be an ``L1``, ``L21``, ``Box``, :class:`BregmanL1`, ``L2``, :class:`Modular` or
        :class:`Poisson`, and ``proxf`` must give each entry of ``x`` a weight or two bounds.
    method : {"auto", "fourier", "primal-dual"}, optional
        Forces one of the self-tuning methods: ADMM with an FFT preconditioner, for convolutions, or
        the primal-dual method, for any operator.
    mu0 : array_like, optional
        Where the tuning starts: the ``mu`` of a solver object after a similar solve.

    Returns
    -------
    x : numpy.ndarray or pylops_mpi.DistributedArray
        The last iterate, or with ``returny`` the pair ``x, y``.

    Notes
    -----
    With :math:`\rho(x) = \sum_i |x_i|^{p_i} / p_i` and given steps,

    .. math::
        y^{k+1} &= \operatorname{prox}_{\mu g^*}(y^k + \mu \mathbf{A} \bar x^k) \\
        x^{k+1} &= \operatorname*{argmin}_u\ \rho(u) - \langle \nabla\rho(x^k)
            - \tau (\mathbf{A}^H y^{k+1} + z), u\rangle + \tau f(u) \\
        \bar x^{k+1} &= x^{k+1} + \theta (x^{k+1} - x^k).

    This is the method of Chambolle and Pock with a Bregman distance. For :math:`\theta = 1` it
    converges if :math:`\tau\mu\|\mathbf{A}\|^2` is below the strong convexity of :math:`\rho`. That
    is 1 for ``p=2``. For smaller exponents it is :math:`\min_i (p_i - 1) R^{p_i - 2}` while all
    :math:`|x_i| \le R`, so the guarantee needs iterates that stay bounded, as in a box.

    Examples
    --------
    >>> import numpy as np, pylops, pyproximal as pp, pyproximal_lpvar as lp
    >>> D = pylops.FirstDerivative(4, kind="forward")
    >>> f = pp.L2(b=np.array([0.0, 0.0, 3.0, 3.0]))
    >>> lp.BregmanPrimalDual(f, pp.L1(1.0), D, np.zeros(4)).round(3)
    array([0.5, 0.5, 2.5, 2.5])
    """
    arguments = {name: value for name, value in locals().items() if name != "returny"}
    x, _, y, _, _ = cls_primaldual.BregmanPrimalDual._solve_once(**arguments)
    return (x, y) if returny else x

"""The solvers as functions, with the arguments of PyProximal's ``ProximalGradient``."""

from collections.abc import Callable, Sequence
from typing import Any

from pylops.optimization.callback import Callbacks

from pyproximal_lpvar._numerics.typing import Input
from pyproximal_lpvar.optimization import cls_primal

__all__ = ["BregmanProximalGradient", "ModularProximalGradient"]


def BregmanProximalGradient(
    proxf: Any,
    proxg: Any,
    x0: Input,
    epsg: Input = 1.0,
    tau: Input = None,
    backtracking: bool = False,
    beta: float = 0.5,
    eta: float = 1.0,
    niter: int | None = None,
    niterback: int = 100,
    acceleration: str | None = "auto",
    tol: float | None = None,
    rtol: float | None = None,
    callback: Callable[[Any], Any] | None = None,
    show: bool | None = None,
    itershow: tuple[int, int, int] = (10, 10, 10),
    *,
    p: Input = 2.0,
    xtol: float | None = None,
    gaptol: float | None = None,
    callbacks: Sequence[Callbacks] | None = None,
    method: str = "auto",
) -> Input:
    r"""Minimise :math:`f(x) + \epsilon g(x)` in place of PyProximal's ``ProximalGradient``.

    Without ``tau`` it tunes its own steps, and runs until the result has converged. With ``tau`` it
    is Algorithm 2 of Lazzaretti, Calatroni and Estatico, which takes its steps in the dual space.
    For ``p=2`` that gives PyProximal's iterates.

    Parameters
    ----------
    proxf : pyproximal.ProxOperator
        The data term: :class:`Modular`, :class:`Poisson`, ``L2``, or any functional with a
        gradient. Without ``tau``, a :class:`Modular` may have the exponent 1.
    proxg : pyproximal.ProxOperator or None
        The penalty. It must be convex unless ``p`` is 2.
    x0 : array_like
        The start. The result has its shape and precision, and is real if it is real.
    epsg : float or array_like, optional
        The weight :math:`\epsilon \ge 0`, or one for each iteration.
    tau : float or array_like, optional
        The step, or one for each right-hand side. Omit it to have the steps tuned for you.
    backtracking : bool, optional
        Shrink the given ``tau`` whenever it proves too long.
    beta : float, optional
        The factor by which backtracking shrinks the step.
    eta : float, optional
        The relaxation factor. Anything but 1 turns the self-tuning off.
    niter : int, optional
        The most iterations. If you leave it out, the solver runs until a tolerance is met, or with
        none until it has converged, for at most 10,000. A call with ``tau``, ``acceleration`` or
        ``eta`` and no tolerance takes 10, as in PyProximal.
    niterback : int, optional
        The most trials of backtracking in one iteration.
    acceleration : {"auto", None, "fista", "vandenberghe"}, optional
        ``"auto"`` tunes the steps if ``tau`` is omitted, and else is ``None``. The others mean what
        they do in PyProximal.
    tol : float, optional
        Stop when the cost changes by less than this fraction. A self-tuning solver also
        checks that it is near the optimum, here and for ``xtol``.
    rtol : float, optional
        Stop when the cost is below this fraction of its first value.
    callback : callable, optional
        Called with a copy of ``x`` after each iteration.
    show : bool, optional
        Print a table of the iterations. By default, a solve that takes more than a few seconds
        draws a progress bar on a terminal or in a notebook. ``False`` shows nothing.
    itershow : tuple of int, optional
        Print this many first and last iterations, and every so many between them.
    p : float, array_like or ModularGeometry, optional
        The solution exponents, above 1 and at most 2. They change the iterates, but not the
        minimiser. The exponents of the data belong in :class:`Modular`.
    xtol : float, optional
        Stop when :math:`\|x^{k+1} - x^k\|_2 / \|x^k\|_2` is below this.
    gaptol : float, optional
        Stop when a duality gap proves that the cost is within this fraction of the optimum. Each
        term must be a :class:`Modular`, :class:`Poisson`, ``L2``, ``L1``, ``L21``, ``Box`` or
        :class:`BregmanL1`.
    callbacks : list of pylops.optimization.callback.Callbacks, optional
        Callback objects; one whose ``stop`` is true ends the solve.
    method : {"auto", "accelerated", "fourier", "primal-dual"}, optional
        Forces one of the self-tuning methods. Only the accelerated one uses ``p``.

    Returns
    -------
    x : numpy.ndarray or pylops_mpi.DistributedArray
        The last iterate.

    Raises
    ------
    DivergenceError
        If the cost blows up.

    Warns
    -----
    ConvergenceWarning
        If ``niter`` comes before any of the tolerances that you set, if the result violates a
        constraint, if an adjoint is wrong, or if ``tau`` is given and a functional's own prox or
        gradient is inexact.

    Notes
    -----
    With :math:`\rho(x) = \sum_i |x_i|^{p_i} / p_i` and a given :math:`\tau`,

    .. math:: x^{k+1} = \operatorname*{argmin}_u\ \rho(u)
        - \langle \nabla\rho(x^k) - \tau\nabla f(x^k), u\rangle + \tau\epsilon g(u).

    A constant ``p`` gives the method of Guan and Song, ``p=2`` ISTA, and ``proxg=None`` the dual
    Landweber method.

    Examples
    --------
    >>> import pyproximal as pp, pyproximal_lpvar as lp
    >>> f = lp.Modular(1.5, b=[5, 0.5])
    >>> lp.BregmanProximalGradient(f, pp.L1(1.0), [0, 0], niter=50).round(3)
    array([4., 0.])
    """
    return cls_primal.BregmanProximalGradient._solve_once(**locals())[0]


def ModularProximalGradient(
    proxf: Any,
    proxg: Any,
    x0: Input,
    epsg: Input = 1.0,
    tau: Input = None,
    backtracking: bool = False,
    beta: float = 0.5,
    eta: float = 1.0,
    niter: int | None = None,
    niterback: int = 100,
    acceleration: str | None = "auto",
    tol: float | None = None,
    rtol: float | None = None,
    callback: Callable[[Any], Any] | None = None,
    show: bool | None = None,
    itershow: tuple[int, int, int] = (10, 10, 10),
    *,
    p: Input = 2.0,
    xtol: float | None = None,
    gaptol: float | None = None,
    callbacks: Sequence[Callbacks] | None = None,
    method: str = "auto",
    guard: bool = True,
) -> Input:
    r"""Minimise :math:`f(x) + \epsilon g(x)` by steps in the primal space.

    With ``tau`` it is Algorithm 1 of Lazzaretti, Calatroni and Estatico. It takes all the arguments
    of :func:`BregmanProximalGradient`, which is the one to use if you are unsure, and one more.

    Parameters
    ----------
    guard : bool, optional
        At a fixed step, shrink each iteration's step from ``tau`` by powers of ``beta`` until
        :math:`\sum_i |x^{k+1}_i - x^k_i|^{p_i} < 1`, as the paper's proof of descent needs.

    Notes
    -----
    With :math:`\rho(x) = \sum_i |x_i|^{p_i} / p_i` and a given :math:`\tau`,

    .. math:: x^{k+1} = \operatorname*{argmin}_u\ \rho(u - x^k)
        + \tau\langle \nabla f(x^k), u\rangle + \tau\epsilon g(u).

    Without the guard, a constant ``p`` gives the method of Bredies and ``p=2`` ISTA.
    ``proxg=None`` gives the primal Landweber method.
    """
    return cls_primal.ModularProximalGradient._solve_once(**locals())[0]

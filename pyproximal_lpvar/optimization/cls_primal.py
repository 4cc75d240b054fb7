"""The solvers as classes, for stepping by hand and for asking how a solve went."""

from pyproximal_lpvar.optimization._solver import ForwardBackward

__all__ = ["BregmanProximalGradient", "ModularProximalGradient"]


class BregmanProximalGradient(ForwardBackward):
    """Algorithm 2 as a class. See :func:`pyproximal_lpvar.BregmanProximalGradient`.

    Parameters
    ----------
    callbacks : list of pylops.optimization.callback.Callbacks, optional
        Called around :meth:`setup`, :meth:`step` and :meth:`run`.

    Attributes
    ----------
    reason : str or None
        Why the solver stopped: ``"niter"``, ``"tol"``, ``"rtol"``, ``"xtol"``, ``"gaptol"``,
        ``"callback"``, ``"diverged"``, ``"interrupted"`` or ``"error"``. ``None`` until then.
    cost : list or numpy.ndarray
        The objective at the start and after each iteration.
    gap : float or None
        With ``gaptol``, an upper bound on ``(cost[-1] - optimum) / optimum``.
    iiter : int
        The iterations done.

    Examples
    --------
    >>> import pyproximal as pp, pyproximal_lpvar as lp
    >>> solver = lp.optimization.cls_primal.BregmanProximalGradient()
    >>> f = lp.Modular(2, b=[3, 0.5])
    >>> x, _, _, cost = solver.solve(f, pp.L1(1.0), [0, 0], niter=100, gaptol=1e-9)
    >>> x.round(3), solver.reason
    (array([2., 0.]), 'gaptol')
    """

    _algorithm = 2


class ModularProximalGradient(ForwardBackward):
    """Algorithm 1 as a class. See :func:`pyproximal_lpvar.ModularProximalGradient`.

    Its parameters and attributes are those of :class:`BregmanProximalGradient`.
    """

    _algorithm = 1

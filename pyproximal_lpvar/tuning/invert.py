"""`invert`: read, choose and solve."""

from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.containers import in_unit_of
from pyproximal_lpvar._numerics.errors import warn, without_warnings
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.typing import Input
from pyproximal_lpvar.tuning import _inputs
from pyproximal_lpvar.tuning._choice import STAGES, choose
from pyproximal_lpvar.tuning.result import Inversion

_SLOW = "pass a larger weight, or call again with the result as x0 and its weight, p and scale"


def invert(
    Op: Any,
    y: Input,
    proxg: Any,
    A: Any = None,
    *,
    reference: Input = None,
    lower: Input = None,
    upper: Input = None,
    x0: Input = None,
    weight: float | None = None,
    p: Input = None,
    scale: Input = None,
    seed: int = 0,
    show: bool | None = None,
) -> Inversion:
    r"""Invert data with your own operator and penalty, and with nothing to tune.

    It solves

    .. math:: \min_x\ \sum_i \frac{1}{p_i}
        \left|\frac{(\mathbf{Op}\,x - y)_i}{s_i}\right|^{p_i} + \lambda\, g(\mathbf{A} x),

    and chooses the weight :math:`\lambda`, the exponents :math:`p` and the scales :math:`s` by how
    well a fit to some of the data predicts the rest. The result follows the units of ``y``,
    ``Op`` and ``A``, unless the penalty has a size of its own, as Huber's. The same call
    repeats it.

    Parameters
    ----------
    Op : pylops.LinearOperator
        The operator, in any form that :class:`Modular` takes.
    y : array_like
        The data, real or complex. Masked samples are ignored. Its shape, or else ``Op.dimsd``,
        tells which samples belong to one trace, view or detector.
    proxg : pyproximal.ProxOperator
        The penalty :math:`g`, which must be convex. Its own ``sigma`` only shifts the weight.
    A : pylops.LinearOperator, optional
        A transform of the model, such as a gradient or wavelets, on which the penalty acts.
    reference : array_like, optional
        A background model. The penalty then acts on ``x - reference``, and a light damping keeps
        what the data cannot see at the background.
    lower, upper : float or array_like, optional
        Bounds on ``x``. They make the model real, even if the data are complex.
    x0 : array_like, optional
        The start of the solves. A real one makes the model real too.
    weight : float, optional
        Fixes :math:`\lambda`. To adjust a result, pass a multiple of its ``weight``.
    p, scale : float or array_like, optional
        The exponents and the noise levels, if you know them. With ``weight``, they leave nothing
        to choose, and the call is one solve. ``scale`` may hold anything where ``y`` is masked.
    seed : int, optional
        It decides which samples are held out together.
    show : bool, optional
        By default a progress bar appears after a few seconds, on a terminal or in a notebook.
        ``True`` draws it at once and tells what was chosen, and ``False`` shows nothing.

    Returns
    -------
    Inversion
        The model ``x``, and the choices that led to it.

    Warns
    -----
    UserWarning
        If the score has no minimum along the path of weights, or if an adjoint is wrong.

    Examples
    --------
    >>> import numpy as np, pyproximal as pp, pyproximal_lpvar as lp
    >>> rng = np.random.default_rng(0)
    >>> Op, truth = rng.standard_normal((100, 200)), np.zeros(200)
    >>> truth[[3, 50, 120]] = 1, -2, 3
    >>> y = Op @ truth + 0.05 * rng.standard_normal(100)
    >>> y[7] += 40
    >>> result = lp.invert(Op, y, pp.L1())
    >>> result.x[[3, 50, 120]].round(1), np.flatnonzero(result.p < 1.5)
    (array([ 1., -2.,  3.]), array([7]))
    """
    named = {"x0": x0, "reference": reference, "lower": lower, "upper": upper}
    given = {name: value for name, value in named.items() if value is not None}
    objective, data, dtype = _inputs.read(Op, y, proxg, A, given)
    scale = in_unit_of(y, scale, "scale")
    fixed, seed = _inputs.read_fixed(p, scale, weight, objective.seen), checks.count(seed, "seed")
    with Progress("invert", show, STAGES, "stages") as progress:
        objective.tick = progress.tick
        choice = choose([objective], data, fixed, seed, progress)._replace(judge=None)
    setting, path = choice.setting, choice.path
    with without_warnings() as held:
        x = objective.solved(setting, show=show).x
    for text, category in held:  # a solver's advice names arguments that this call lacks
        warn(text.replace("raise niter or loosen the tolerance", _SLOW), category)
    p, scale = (np.full(data.shape, values, float).reshape(np.shape(y)) for values in setting[:2])
    result = Inversion(
        objective.whole(x, dtype),
        float(setting.weight),
        p,
        scale,
        np.empty(0) if path is None else path.weights,
        np.empty(0) if path is None else path.scores,
        data.shape,
    )
    if show:
        print(
            f"invert: weight {result.weight:.3g}, median noise {np.median(result.scale):.3g}, "
            f"outliers {np.mean(result.p < min(1.5, result.p.max())):.1%}"
        )
    choice.warn_of_no_minimum(x)
    return result

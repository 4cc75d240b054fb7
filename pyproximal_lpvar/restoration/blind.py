"""`restore`: pilot solve, noise fit, choice of weight, final solve."""

from typing import Any, Literal

import numpy as np
from tqdm.auto import tqdm

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.errors import warn_unconverged
from pyproximal_lpvar._numerics.threads import threaded
from pyproximal_lpvar._numerics.typing import Input
from pyproximal_lpvar.noise import Noise, check_enough
from pyproximal_lpvar.restoration._calibrate import calibrate
from pyproximal_lpvar.restoration._prior import Prior
from pyproximal_lpvar.restoration._scene import Scene
from pyproximal_lpvar.restoration._sparsity import Sparsity
from pyproximal_lpvar.restoration._variation import TotalVariation
from pyproximal_lpvar.restoration.result import Restoration

_PRIORS: dict[str, type[Prior]] = {"sparse": Sparsity, "tv": TotalVariation}


def restore(
    y: Input,
    Op: Any = None,
    prior: Literal["sparse", "tv"] = "sparse",
    *,
    weight: float | None = None,
    lower: Input = None,
    upper: Input = None,
    p: Input = None,
    scale: Input = None,
    niter: int = 2000,
    show: bool = False,
) -> Restoration:
    r"""Restore a signal, image or volume whose noise you know nothing about.

    .. math:: \min_x\ \sum_i \frac{1}{p_i} \left|\frac{(\mathbf{Op}\,x - y)_i}{s_i}\right|^{p_i}
        + \lambda R(x)

    A pilot solve with an L1 data term gives a residual, from which :func:`fit_noise`'s method
    takes :math:`p` and :math:`s`. The weight :math:`\lambda` follows from the data alone. The
    result is deterministic, and the same in any units.

    Parameters
    ----------
    y : array_like
        The data, in their 1-D, 2-D or 3-D shape. Masked samples are ignored.
    Op : pylops.LinearOperator, optional
        The operator, in any form that :class:`Modular` takes. Without one, it denoises.
    prior : {"sparse", "tv"}, optional
        :math:`R` is the L1 norm, or the isotropic total variation. Use ``"tv"`` for pictures.
    weight : float, optional
        Fixes :math:`\lambda`. To adjust a result, pass a multiple of its ``weight``.
    lower, upper : float or array_like, optional
        Bounds on the model.
    p, scale : float or array_like, optional
        Fix the exponents or the scales.
    niter : int, optional
        The most iterations of the final solve. It warns if the model is still moving then.
    show : bool, optional
        Draw a progress bar.

    Returns
    -------
    Restoration
        The model ``x``, with the ``p``, ``scale`` and ``weight`` that gave it.
    """
    if prior not in _PRIORS:
        raise ValueError(f"prior must be 'sparse' or 'tv', got {prior!r}")
    niter = checks.count(niter, "niter", 1)
    scene = Scene(y, Op, lower, upper)
    per_unit = scene.unit / scene.norm
    fixed = {}
    if p is not None:
        fixed["p"] = scene.map_of(p, "p", checks.exponent)
    if scale is not None:
        fixed["scale"] = scene.map_of(scale, "scale", checks.positive) / scene.unit
    if weight is not None:
        weight = checks.number(weight, "weight") * per_unit
    if len(fixed) < 2:
        check_enough(scene.seen, "y")

    with tqdm(desc="restore", disable=not show) as bar, threaded(scene.y.size):
        scene.tick = bar.update
        solver = _PRIORS[prior](scene)
        if len(fixed) == 2 and weight is not None:
            noise = Noise(**fixed)
        else:
            noise, chosen = calibrate(solver, fixed)
            weight = weight or chosen
        bar.set_postfix_str("final solve")
        settled = solver.solve(noise, weight, niter)
    if not settled:
        warn_unconverged(f"the model is still moving after niter={niter} iterations; raise niter")

    x = solver.x * per_unit
    if lower is not None or upper is not None:
        x = np.clip(x, *scene.limits)  # the change of units may have rounded across a bound
    data = np.ma.array(scene.y * scene.unit, mask=~scene.seen)
    return Restoration(
        scene.model.wrap(x), noise.p, noise.scale * scene.unit, weight / per_unit, data
    )

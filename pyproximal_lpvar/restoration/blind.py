"""`restore`: the noise, the boundary, the prior, its weight, and the final solve."""

from typing import Any, Literal

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.errors import ConvergenceWarning, warn
from pyproximal_lpvar._numerics.threads import threaded
from pyproximal_lpvar._numerics.typing import Array, Input, Map
from pyproximal_lpvar.bregman import BregmanBox
from pyproximal_lpvar.noise import check_enough
from pyproximal_lpvar.restoration._blur import BOUNDARIES
from pyproximal_lpvar.restoration._diagnosis import poor_fit
from pyproximal_lpvar.restoration._inputs import Inputs, read_inputs
from pyproximal_lpvar.restoration._plan import Plan, Request
from pyproximal_lpvar.restoration._progress import Progress
from pyproximal_lpvar.restoration._scene import Scene
from pyproximal_lpvar.restoration.priors._prior import Estimate, Prior
from pyproximal_lpvar.restoration.result import Restoration


def restore(
    y: Input,
    Op: Any = None,
    prior: Literal["auto", "sparse", "tv", "frame"] = "auto",
    *,
    psf: Input = None,
    boundary: Literal["auto", "unknown", "zero", "periodic"] = "auto",
    channel_axis: int | None = None,
    background: Input = "auto",
    debias: bool | None = None,
    weight: float | None = None,
    lower: Input = None,
    upper: Input = None,
    p: Input = None,
    scale: Input = None,
    niter: int = 2000,
    show: bool = False,
) -> Restoration:
    r"""Restore a signal, picture or volume whose noise you know nothing about.

    .. math:: \min_x\ \sum_i \frac{1}{p_i}
        \left|\frac{(\mathbf{Op}\,x + b - y)_i}{s_i}\right|^{p_i} + \lambda R(x)

    The exponents :math:`p`, the scales :math:`s`, the background :math:`b`, the prior :math:`R` and
    its weight all follow from the data. The result is deterministic, and the same in any units.

    Parameters
    ----------
    y : array_like
        The data, in their 1-D, 2-D or 3-D shape. Masked samples are ignored. Integers keep their
        units, and give a float64 result.
    Op : pylops.LinearOperator, optional
        The operator, in any form that :class:`Modular` takes. Without it or ``psf``, it denoises.
    prior : {"auto", "sparse", "tv", "frame"}, optional
        :math:`R` is the L1 norm, the isotropic total variation, or the squares of a
        :func:`sliding_dct` with :func:`frame_weights`. ``"auto"`` lets the data choose.
    psf : array_like, optional
        A point-spread function in place of ``Op``, with its centre at ``psf.shape // 2``. It is
        scaled to unit sum, unless it is signed, as a wavelet is: below -2% of its peak somewhere.
        A measured one first loses its offset, if it has a level rim well above zero.
    boundary : {"auto", "unknown", "zero", "periodic"}, optional
        What lies outside the frame, for a ``psf`` or a PyLops convolution.
    channel_axis : int, optional
        The axis of colours. Channels share edges, and are not blurred into each other. ``psf`` has
        no such axis, and ``Op`` may act on one channel.
    background : "auto", float or array_like, optional
        What the data hold besides ``Op @ x``. ``"auto"`` estimates it under the sparse prior, and
        is zero under the others.
    debias : bool, optional
        Under the sparse prior, undo the penalty's shrinkage of what it keeps. By default it is on
        unless you fix ``weight``.
    weight : float, optional
        Fixes :math:`\lambda`. To adjust a result, pass a multiple of its ``weight``.
    lower, upper : float or array_like, optional
        Bounds on the model.
    p, scale : float or array_like, optional
        Fix the exponents or the scales.
    niter : int, optional
        The most iterations of the final solve. It warns if the model is still moving then.
    show : bool, optional
        Draw a progress bar with the stage, and tell what was chosen.

    Returns
    -------
    Restoration
        The model ``x``, with all that gave it. For a blur, ``x`` has the shape of the frame.

    Warns
    -----
    UserWarning
        If the residual shows that the model cannot fit the data.
    """
    _check_choice(prior, "prior", ("frame", "sparse", "tv"))
    _check_choice(boundary, "boundary", BOUNDARIES)
    niter, inputs = checks.count(niter, "niter", 1), read_inputs(y, Op, psf, channel_axis)
    if boundary != "auto" and inputs.blur is None:
        raise ValueError(
            f"boundary={boundary!r} needs a psf, or a PyLops convolution as Op; leave it out"
        )
    if debias not in (None, True, False):
        raise TypeError(f"debias must be True, False or None, got {debias!r}")
    weight = None if weight is None else checks.number(weight, "weight")
    limits = _limits(inputs, lower, upper)
    with Progress(show) as progress, threaded(inputs.y.size):
        scene = Scene(inputs, *limits, progress.tick)
        request = Request(
            prior,
            boundary,
            _background(inputs, scene, background),
            weight is None if debias is None else bool(debias),
            weight,
            _fixed_maps(inputs, scene, p, scale),
        )
        plan = Plan(scene, request, progress)
        chosen, estimate = plan.calibrated()
        progress.stage("final solve")
        estimate = chosen.finish(estimate, niter)
        result = _result(inputs, chosen, estimate, limits)
        progress.tell(result)
    if not estimate.settled:
        warn(
            f"the model is still moving after niter={niter} iterations; raise niter",
            ConvergenceWarning,
        )
    if weight is None and (complaint := poor_fit(estimate, plan.first_level, chosen.name)):
        warn(complaint)
    return result


def _check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in ("auto", *choices):
        *others, last = map(repr, ("auto", *choices))
        raise ValueError(f"{name} must be {', '.join(others)} or {last}, got {value!r}")


def _limits(inputs: Inputs, lower: Input, upper: Input) -> tuple[Map, Map]:
    """The bounds, in the caller's units."""
    box = BregmanBox(-np.inf if lower is None else lower, np.inf if upper is None else upper)
    low, high = (inputs.map_of(getattr(box, n), n, inputs.model) for n in ("lower", "upper"))
    checks.ordered(low, high)
    if inputs.model.dtype.kind == "c" and not (lower is None and upper is None):
        raise TypeError("lower and upper need a real model, but the model is complex")
    return low, high


def _fixed_maps(inputs: Inputs, scene: Scene, p: Input, scale: Input) -> dict[str, Array]:
    given = {"p": (p, checks.exponent, 1.0), "scale": (scale, checks.positive, scene.unit)}
    fixed = {
        name: np.full(scene.y.shape, inputs.map_of(check(value, name), name, inputs.data) / unit)
        for name, (value, check, unit) in given.items()
        if value is not None
    }
    if len(fixed) < 2:
        check_enough(scene.seen, "y")
    return fixed


def _background(inputs: Inputs, scene: Scene, background: Input) -> Map | None:
    """The background in the scene's units, or ``None`` to have it estimated."""
    if isinstance(background, str):
        if background != "auto":
            raise ValueError(f"background must be 'auto', a number or a map, got {background!r}")
        return None
    clean = checks.clean(background, "background", real=scene.y.dtype.kind != "c")
    return inputs.map_of(clean, "background", inputs.data) / scene.unit


def _result(
    inputs: Inputs, prior: Prior, estimate: Estimate, limits: tuple[Map, Map]
) -> Restoration:
    """An estimate in the caller's units, types and order of axes."""
    noise, scene = estimate.noise, estimate.noise.scene
    per_unit, real = scene.unit / scene.norm, inputs.data.real
    x = estimate.x[scene.frame].astype(inputs.model.dtype) * per_unit
    if x.dtype.kind == "f":
        x = np.clip(x, *limits).astype(x.dtype)  # the change of units may round across a bound

    def in_data_units(values: Array) -> Array:
        return (
            inputs.outward(values).astype(inputs.data.dtype if values.dtype.kind == "c" else real)
            * scene.unit
        )

    background, hidden = noise.background, ~inputs.outward(inputs.seen)
    return Restoration(
        inputs.outward(x),
        inputs.outward(noise.maps.p).astype(real),
        in_data_units(noise.maps.scale),
        estimate.weight / (per_unit if prior.has_units else 1),
        np.ma.array(inputs.outward(inputs.y), mask=hidden, copy=True),
        prior.name,
        scene.boundary,
        in_data_units(background)
        if isinstance(background, np.ndarray)
        else background * scene.unit,
        np.ma.array(in_data_units(scene.y - estimate.fit), mask=hidden),
        inputs.channel_axis,
    )

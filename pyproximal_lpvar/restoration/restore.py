"""`restore`: read, measure, choose, solve and report."""

from typing import Any, Literal

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._numerics.errors import ConvergenceWarning, warn
from pyproximal_lpvar._numerics.threads import threaded
from pyproximal_lpvar._numerics.typing import Input
from pyproximal_lpvar.noise import check_enough
from pyproximal_lpvar.restoration._check import warnings_for
from pyproximal_lpvar.restoration._choice import Request, choose
from pyproximal_lpvar.restoration._inputs.blur import BOUNDARIES
from pyproximal_lpvar.restoration._inputs.data import checked_axis, read_blur, read_inputs
from pyproximal_lpvar.restoration._inputs.scene import Scene
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._noise.impulses import screen
from pyproximal_lpvar.restoration._noise.model import measure
from pyproximal_lpvar.restoration._progress import Progress
from pyproximal_lpvar.restoration._report import report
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
    lower: Input = "auto",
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
    if debias not in (None, True, False):
        raise TypeError(f"debias must be True, False or None, got {debias!r}")
    if Op is not None and psf is not None:
        raise ValueError("Op and psf are both given; pass only one of them")
    weight = None if weight is None else checks.number(weight, "weight")
    debias = weight is None if debias is None else bool(debias)
    request = Request(prior, boundary, debias, weight, checks.count(niter, "niter", 1))
    maps = _fixed(p=p, scale=scale, background=background, lower=lower, upper=upper)
    shape = checks.clean(y, "y").shape
    axis = checked_axis(channel_axis, shape)
    blur = None if psf is None else read_blur(psf, shape, axis)
    inputs = read_inputs(y, Op, blur, axis).with_maps(maps)
    if boundary != "auto" and inputs.blur is None:
        raise ValueError(
            f"boundary={boundary!r} needs a psf, or a PyLops convolution as Op; leave it out"
        )
    if axis is None and len(shape) == 3 and shape[-1] in (3, 4):
        warn(
            f"y has shape {shape}, and is restored as a volume; if it is a colour picture, "
            "pass channel_axis=-1"
        )
    if not {"p", "scale"} <= set(maps):
        check_enough(inputs.seen, "y")
    with Progress(show) as progress, threaded(inputs.y.size):
        progress.stage("noise")
        scene = Scene(inputs, progress.tick)
        data = screen(scene)
        noise = measure(scene, data, finds_floor=isinstance(lower, str))
        term = DataTerm.of(scene, data, noise)
        del data
        progress.stage("prior")
        plan = choose(term, request)
        progress.stage("solve")
        estimate = plan.prior.solve(term.with_boundary(plan.boundary), plan.weight, plan.niter)
        result = report(estimate, plan.prior)
        progress.tell(result)
    if not estimate.settled:
        warn(
            f"the model is still moving after niter={niter} iterations; raise niter",
            ConvergenceWarning,
        )
    if weight is None:
        for text in warnings_for(
            estimate, term.with_psf_error().level, plan.prior.name == "sparse"
        ):
            warn(text)
    return result


def _check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in ("auto", *choices):
        *others, last = map(repr, ("auto", *choices))
        raise ValueError(f"{name} must be {', '.join(others)} or {last}, got {value!r}")


def _fixed(**maps: Input) -> dict[str, Input]:
    """The maps that the caller has fixed."""
    for name in ("background", "lower"):
        if isinstance(maps[name], str) and (word := maps.pop(name)) != "auto":
            raise ValueError(f"{name} must be 'auto', a number or a map, got {word!r}")
    return {name: value for name, value in maps.items() if value is not None}

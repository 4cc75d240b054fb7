"""From the caller's arguments to an `Objective`, or to an error that names the cause."""

import math
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.complex_parts import RealPart, for_complex
from pyproximal_lpvar._arrays.containers import as_array, refuse_unit
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import as_operator
from pyproximal_lpvar._arrays.samples import samples_and_model
from pyproximal_lpvar._numerics.typing import Array, Input, Map
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar.bregman import BregmanBox, BregmanL1, as_bregman
from pyproximal_lpvar.noise import FEWEST
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.tuning._folds import FOLDS
from pyproximal_lpvar.tuning._objective import Objective
from pyproximal_lpvar.tuning._setting import Fixed

#: An operator does not show a constant if it passes less than this share of what it does of noise.
_UNSEEN = 0.5


def read(
    Op: Any, y: Input, proxg: Any, A: Any, given: dict[str, Input]
) -> tuple[Objective, Array, np.dtype]:
    """The objective in double precision, the clean data, and the type of the caller's model.

    Of ``x0``, ``reference``, ``lower`` and ``upper``, those that are ``given`` are not ``None``.
    """
    data, seen, Op = _data(y, Op)
    Op = for_complex(Op) if np.iscomplexobj(data) else Op
    bounds = {name: value for name, value in given.items() if name in ("lower", "upper")}
    models = {name: checks.clean(given[name], name) for name in given if name not in bounds}
    model = _model(Op, data, models, bool(bounds))
    wide = Layout(model.name, model.shape, _double(model.dtype), model.dims)
    origin, rest = wide.take(models.get("reference", 0.0), "reference"), data.astype(_double(data))
    if np.isrealobj(data) and np.iscomplexobj(origin + Op.matvec(origin)[:1]):
        Op = RealPart(Op)
    penalty, A = _penalty(proxg, A, wide)
    if "reference" not in models and A is not None and not A.matvec(origin + 1).any():
        origin += _level(Op, rest, seen, wide.dtype)
    rest -= Op.matvec(origin).reshape(data.shape)
    start = wide.take(models["x0"], "x0") if "x0" in models else np.zeros_like(origin)
    start -= origin * start.any()  # zeros only say that the model is real
    limits = _limits(bounds, wide) if bounds else None
    penalty, box = _with_bounds(penalty, A, limits, origin) if limits else (penalty, None)
    is_damped = "reference" in models
    objective = Objective(Op, rest, seen, penalty, A, box, start, origin, is_damped, limits)
    return objective, data, model.dtype


def _double(values: Any) -> np.dtype:
    return np.result_type(values, float)


def _level(Op: Any, y: Array, seen: Array, dtype: np.dtype) -> complex:
    """The constant model that fits best. Left in the data, it would set all their sizes."""
    image = Op.matvec(np.ones(Op.shape[1], dtype)).reshape(y.shape) * seen
    probe = Op.matvec(np.random.default_rng(0).standard_normal(Op.shape[1]).astype(dtype))
    if np.linalg.norm(image) < _UNSEEN * np.linalg.norm(probe):
        return 0.0
    ratios, weights = y[image != 0] / image[image != 0], np.abs(image[image != 0])
    parts = (ratios.real, ratios.imag)
    real, imag = (np.quantile(v, 0.5, weights=weights, method="inverted_cdf") for v in parts)
    return complex(real, imag) if dtype.kind == "c" else float(real)


def read_fixed(p: Input, scale: Input, weight: Input, seen: Array) -> Fixed:
    """What the caller has fixed. ``scale`` may hold anything under a mask."""
    layout = Layout.of(np.zeros(seen.shape), "y")
    if p is not None:
        p = layout.spread(checks.exponent(p, "p"), "p")
    if scale is not None:
        refuse_unit(scale, "scale")
        scale = as_array(scale)
        if scale.size == seen.size and scale.dtype.kind in "iuf":
            scale = np.ma.filled(scale.astype(float), np.nan)
            is_seen = seen.reshape(scale.shape)
            scale = np.where(is_seen, scale, np.median(scale[is_seen]))
        scale = layout.spread(checks.positive(scale, "scale"), "scale")
    p, scale = (layout.wrap(m) if np.ndim(m) else m for m in (p, scale))
    fixed = Fixed(p, scale, None if weight is None else checks.number(weight, "weight"))
    fewest = FEWEST if p is None or scale is None else FOLDS
    if not fixed.is_whole and (count := np.count_nonzero(seen)) < fewest:
        raise ValueError(
            f"y is too small to choose from: it has {count} usable samples, and needs at least "
            f"{fewest}; pass weight, p and scale yourself"
        )
    return fixed


def _data(y: Input, Op: Any) -> tuple[Array, Array, Any]:
    if Op is None:
        raise TypeError("Op is None; pass an operator or a matrix, or pylops.Identity to denoise")
    Op = as_operator(Op)
    data, seen, _ = samples_and_model(y, Op, "y")
    if data.size != Op.shape[0]:
        raise ValueError(
            f"y has shape {data.shape} but Op returns shape {Op.dimsd}; invert one right-hand side "
            "at a time, or stack them with pylops.BlockDiag"
        )
    return data, seen, Op


def _model(Op: Any, data: Array, given: dict[str, Array], is_bounded: bool) -> Layout:
    """It is complex if the operator's adjoint makes it so, unless the caller says otherwise."""
    dims = tuple(map(int, Op.dims))
    probe = np.random.default_rng(0).standard_normal(data.size).astype(np.result_type(data, float))
    try:
        back = Op.rmatvec(probe)
    except TypeError as error:
        if np.isrealobj(data):
            raise
        raise TypeError(
            "y is complex, but a part of Op takes only real arrays; build it with dtype=complex"
        ) from error
    if not 0 < (gain := np.abs(back).max()) < math.inf:
        raise ValueError(f"Op scales random data by {gain}; it must be finite and not zero")
    is_complex = np.iscomplexobj(back) and (getattr(Op, "clinear", True) or back.imag.any())
    if is_bounded and any(map(np.iscomplexobj, given.values())):
        raise TypeError("lower and upper need a real model, but x0 or reference is complex")
    if is_bounded or "x0" in given:
        is_complex = np.iscomplexobj(given.get("x0", 0))
    else:
        is_complex = is_complex or np.iscomplexobj(given.get("reference", 0))
    real = data.real.dtype
    return Layout(
        "the model", dims, np.result_type(real, np.complex64) if is_complex else real, dims
    )


def _penalty(proxg: Any, A: Any, model: Layout) -> tuple[Any, Any]:
    if proxg is None or isinstance(proxg, type):
        raise TypeError(f"proxg is {proxg}; pass an instance of a penalty, such as pyproximal.L1()")
    as_bregman(proxg)
    if not functionals.is_convex(proxg) or functionals.concave_part(proxg):
        raise ValueError(
            f"proxg is a {type(proxg).__name__} that is not convex, so its minimiser would depend "
            "on the path of weights; use a convex one such as L1, or a solver with your own weight"
        )
    if any(callable(getattr(part, "sigma", None)) for part in functionals.parts(proxg)):
        raise ValueError("proxg has a sigma that changes with the iteration; pass a number")
    if (A := as_operator(A)) is not None and A.shape[1] != model.size:
        raise ValueError(
            f"A takes shape {tuple(A.dims)}, but Op takes shape {model.dims}; both act on the model"
        )
    if variation := functionals.tv_as_modular(proxg, model.dtype):  # its own prox is an inner solve
        if variation.Op.shape[1] != (size := model.size if A is None else A.shape[0]):
            raise ValueError(f"proxg is a TV of shape {proxg.dims}, but it gets {size} entries")
        proxg = Modular(1, sigma=variation.sigma, ndim=variation.ndim)
        A = variation.Op if A is None else variation.Op @ A
    return proxg, for_complex(A) if A is not None and model.dtype.kind == "c" else A


def _limits(bounds: dict[str, Input], model: Layout) -> tuple[Map, Map]:
    box = BregmanBox(**bounds)
    lower, upper = (model.spread(getattr(box, name), name) for name in ("lower", "upper"))
    checks.ordered(lower, upper)
    return lower, upper


def _with_bounds(penalty: Any, A: Any, limits: tuple[Map, Map], origin: Array) -> tuple[Any, Any]:
    """The penalty and the box around the origin. An L1 norm takes the bounds in itself."""
    lower, upper = (limit - origin for limit in limits) if origin.any() else limits
    l1 = as_bregman(penalty)
    if A is None and type(l1) is BregmanL1 and np.isinf(l1.lower).all() & np.isinf(l1.upper).all():
        return BregmanL1(l1.sigma, l1.g, lower, upper), None
    return penalty, BregmanBox(lower, upper)

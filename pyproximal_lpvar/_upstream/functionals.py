"""What PyProximal's functionals do not say about themselves, and how to call them safely."""

import copy
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
from pyproximal.optimization.pnp import _Denoise
from pyproximal.proximal.Simplex import _Simplex
from pyproximal.ProxOperator import (
    _AdjointOperator,
    _ChainOperator,
    _PostcompositionOperator,
    _PrecompositionOperator,
    _SumOperator,
)
from pyproximal.utils.bilinear import BilinearOperator

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.containers import mask_of
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import as_operator
from pyproximal_lpvar._numerics.definite import is_positive_semidefinite
from pyproximal_lpvar._numerics.typing import Array, Shape

_NON_CONVEX = (
    *(pp.L0, pp.L0Ball, pp.L10Ball, pp.SCAD, pp.Log, pp.Log1, pp.ETP, pp.Geman),
    *(pp.QuadraticEnvelopeCard, pp.QuadraticEnvelopeCardIndicator, pp.QuadraticEnvelopeRankL2),
    *(pp.RelaxedMumfordShah, pp.RED, _Denoise, _ChainOperator),
)
#: They take a negative weight without complaint, and are then concave.
_WEIGHTED = pp.Euclidean, pp.Nuclear, pp.L21_plus_L1, pp.L2Convolve
#: An operator is symmetric if it passes a dot test with itself to this share.
_SYMMETRIC = 1e-4
#: Stock's functionals that are finite everywhere, and its combinations that keep them so.
_FINITE = (
    *(pp.L1, pp.L2, pp.L21, pp.L21_plus_L1, pp.L2Convolve, pp.Euclidean, pp.Huber, pp.TV),
    *(pp.Nuclear, pp.Quadratic, pp.Orthogonal, pp.SingularValuePenalty, pp.Sum, pp.VStack),
    *(_PostcompositionOperator, _PrecompositionOperator, _SumOperator),
)
#: Their proxes take any shape and return a flat array, which a combination cannot add to its own.
_FLATTENING = (pp.Nuclear, pp.NuclearBall, pp.Hankel, pp.Intersection, pp.TV, _Simplex)
#: Where stock combinations keep one functional, or under ``ops`` a list of them.
SINGLE_PARTS = "f", "penalty"


def inherits(thing: Any, cls: type, *methods: str) -> bool:
    """Whether ``thing`` is a ``cls`` that overrides none of ``methods``."""
    return isinstance(thing, cls) and all(
        getattr(type(thing), name) is getattr(cls, name) and name not in vars(thing)
        for name in methods
    )


def is_plain(functional: Any, name: str) -> bool:
    """Whether it has the value and the prox of PyProximal's class of that name."""
    return inherits(functional, getattr(pp, name), "__call__", "prox")


def _mpi_class(functional: Any) -> str:
    """The class name of a functional of pylops-mpi, or ``""`` for anything else."""
    distributed = ranks.is_mpi(functional, "MPIProxOperator", "pylops_mpi.proximal")
    return type(functional).__name__ if distributed else ""


def unwrapped(functional: Any) -> Any:
    """The serial functional inside pylops-mpi's wrapper; anything else unchanged."""
    return functional.proxop if _mpi_class(functional) == "MPIProxOperator" else functional


def is_bilinear(functional: Any) -> bool:
    """Whether it is a term of two factors, which must be told each new iterate."""
    return isinstance(functional, BilinearOperator)


class L1Schedule:
    """The weights of a stock ``L1`` whose ``sigma`` is a function of its count of calls."""

    def __init__(self, l1: Any) -> None:
        self._l1, self.shift = l1, l1.g

    def advance(self) -> None:
        """Count one call."""
        self._l1.count += 1

    def sigma(self) -> Any:
        """The present weights."""
        return self._l1.sigma(self._l1.count)


def is_stock(functional: Any) -> bool:
    """Whether its class comes from PyProximal or pylops-mpi."""
    return type(functional).__module__.split(".")[0] in ("pyproximal", "pylops_mpi")


def parts(functional: Any) -> Iterator[Any]:
    """The functional and, if it is a stock combination, all that it is built from."""
    yield functional
    if is_stock(functional):
        single = (getattr(functional, name, None) for name in SINGLE_PARTS)
        for part in (*single, *getattr(functional, "ops", ())):
            if hasattr(part, "prox"):
                yield from parts(part)


def as_nuclear(functional: Any) -> pp.Nuclear | None:
    """It as a weighted sum of singular values, if it is one."""
    if is_plain(functional, "SingularValuePenalty") and is_plain(l1 := functional.penalty, "L1"):
        is_norm = l1.g is None and not callable(l1.sigma)
        return pp.Nuclear(functional.dim, l1.sigma) if is_norm else None
    return functional if isinstance(functional, pp.Nuclear) else None


def is_convex(functional: Any) -> bool:
    """False for what is known not to be convex, or has no meaningful value, as denoisers."""
    return not any(
        isinstance(part, _NON_CONVEX)
        or not getattr(part, "convex", True)
        or ((norm := as_nuclear(part)) is not None and np.any(np.diff(np.ravel(norm.sigma)) > 0))
        for part in parts(functional)
    )


def concave_part(functional: Any) -> str:
    """The name of a part whose class is convex, but whose arguments make it curve downward."""
    for part in parts(functional):
        has_negative_weight = type(part) in _WEIGHTED and np.any(np.less(part.sigma, 0))
        if has_negative_weight or _is_indefinite(part):
            return type(part).__name__
    return ""


def _hessian(functional: Any) -> Any:
    """The operator of an unmodified ``Quadratic``, or ``None``."""
    is_quadratic = inherits(functional, pp.Quadratic, "__call__", "grad", "prox")
    return functional.Op if is_quadratic and hasattr(functional.Op, "matvec") else None


def _is_indefinite(functional: Any) -> bool:
    if (Op := _hessian(functional)) is None:
        return False
    product = (Op + Op.H).matvec if is_asymmetric(functional) else Op.matvec
    return not is_positive_semidefinite(product, Op.shape[0])


def is_asymmetric(functional: Any) -> bool:
    """Whether it is a ``Quadratic`` whose gradient and prox take its operator for symmetric."""
    if (Op := _hessian(functional)) is None:
        return False
    u, v = np.random.default_rng(0).standard_normal((2, Op.shape[0]))
    image = Op.matvec(v)
    error = abs(np.vdot(u, image) - np.vdot(Op.matvec(u), v))
    return bool(error > _SYMMETRIC * np.linalg.norm(image))


def may_be_infinite(functional: Any) -> bool:
    """False if all its parts are known to be finite everywhere, so that it is no constraint."""
    return not all(type(part) in _FINITE for part in parts(functional))


def has_true_value(functional: Any) -> bool:
    """False for a conjugate ``f.H``, which has the prox of the conjugate but the value of ``f``."""
    return not any(isinstance(part, _AdjointOperator) for part in parts(functional))


def without_gradient(functional: Any) -> str:
    """The name of a part that has no true gradient, or ``""``.

    ``hasgrad`` does not tell: ``TV`` sets it, yet inherits the gradient of the Moreau envelope.
    """
    for part in parts(functional):
        grad = getattr(getattr(part, "grad", None), "__func__", getattr(part, "grad", None))
        disowned = hasattr(part, "_masks") and not part.hasgrad
        if grad in (None, pp.ProxOperator.grad, _ChainOperator.grad) or disowned:
            return type(part).__name__
    return ""


def not_distributable(name: str) -> TypeError:
    """The error for a penalty that couples samples, which may lie on different ranks."""
    return TypeError(
        f"proxg is a {name}, which cannot be distributed because it is not known to be separable; "
        "use L1, Box, Huber, L2 or Modular without an operator, or set separable=True on your own"
    )


def as_multiple(functional: Any) -> tuple[float, Any] | None:
    """Split ``factor * base`` into the two, or return ``None`` for anything else."""
    distributed = _mpi_class(functional) == "_PostcompositionOperator"
    if distributed or isinstance(functional, _PostcompositionOperator):
        return checks.number(functional.sigma, "the factor of a functional"), functional.f
    return None


def as_moved(functional: Any) -> tuple[float, Any, Any] | None:
    """Split pylops-mpi's ``base(a * x + b)`` into the three; ``None`` for anything else."""
    is_moved = _mpi_class(functional) == "_PrecompositionOperator"
    return (functional.a, functional.b, functional.f) if is_moved else None


def as_sum_with_linear_term(functional: Any) -> tuple[Array, Any] | None:
    """Split ``base + v`` into ``v`` and ``base``, or return ``None`` for anything else."""
    return (functional.v, functional.f) if isinstance(functional, _SumOperator) else None


def is_l2(functional: Any) -> bool:
    """Whether it is an unmodified stock ``L2`` or ``MPIL2``."""
    plain = inherits(functional, pp.L2, "__call__", "grad", "prox")
    return plain or _mpi_class(functional) == "MPIL2"


def is_periodic(convolution: Any) -> bool:
    """Whether an ``L2Convolve`` has ``dims``, and works on that grid without padding."""
    return convolution.dims is not None and convolution.dims[convolution.dir] == convolution.nfft


def omits_linear_term(functional: Any) -> bool:
    """Whether it is an ``L2`` whose gradient leaves out a term that its value has."""
    return is_l2(functional) and functional.q is not None and not functional.qgrad


def has_false_gradient(functional: Any) -> bool:
    """Whether it is a stock class whose gradient is not that of its value."""
    return omits_linear_term(functional) or is_asymmetric(functional)


def l2_as_modular(l2: Any, comm: ranks.Communicator) -> SimpleNamespace:
    """The attributes of the `Modular` that equals a stock ``L2`` without its linear term."""
    with comm.together():
        return SimpleNamespace(
            Op=None if l2.b is None else as_operator(l2.Op),  # stock ignores Op without b
            b=None if l2.b is None else checks.clean(l2.b, "b"),
            sigma=checks.non_negative(l2.sigma, "sigma"),
            p=2.0,
            scale=1.0,
            ndim=1,
            _masks={"b": mask_of(ranks.local(l2.b))},
        )


def _norm_as_modular(Op: Any, sigma: Any, ndim: int) -> SimpleNamespace:
    sigma = checks.non_negative(sigma, "sigma")
    return SimpleNamespace(Op=Op, b=None, sigma=sigma, p=1.0, scale=1.0, ndim=ndim, _masks={})


def l21_as_modular(functional: Any) -> SimpleNamespace | None:
    """The attributes of the `Modular` that equals a stock ``L21``; ``None`` for anything else."""
    is_l21 = is_plain(functional, "L21") or _mpi_class(functional) == "MPIL21"
    if not (is_l21 and np.ndim(functional.sigma) == 0):
        return None
    return _norm_as_modular(None, functional.sigma, functional.ndim)


def tv_gradient(tv: Any, dtype: np.dtype) -> pylops.LinearOperator:
    """The differences in the value of a stock ``TV``."""
    return pylops.Gradient(tuple(tv.dims), edge=False, kind="forward", dtype=dtype)


def tv_as_modular(functional: Any, dtype: np.dtype) -> SimpleNamespace | None:
    """The attributes of the `Modular` that equals a stock ``TV``; ``None`` for anything else."""
    if not is_plain(functional, "TV"):
        return None
    return _norm_as_modular(tv_gradient(functional, dtype), functional.sigma, functional.ndim)


def data_of(functional: Any) -> Any:
    """A number that is complex if the data inside a functional are."""
    held = (
        getattr(part, name, None) for part in parts(functional) for name in ("b", "g", "center")
    )
    return 0j if any(np.iscomplexobj(ranks.local(data)) for data in held) else 0.0


def data_types(functional: Any) -> list[Any]:
    """The types of the arrays that its prox and its gradient compute with."""
    found: list[Any] = []
    for part in parts(functional):
        if isinstance(part, pp.L2 | pp.AffineSet) and part.Op is not None and part.b is not None:
            found.append((part.Op.H @ part.b).dtype)
            continue
        names = "b", "g", "q", "v", "center", "sigma", "lower", "upper"
        held = (getattr(part, name, None) for name in names)
        found += [value.dtype for value in held if isinstance(value, np.ndarray | np.generic)]
        found += [complex] * isinstance(part, pp.L2Convolve)
    return found


def stacked_parts(functional: Any) -> list[tuple[Any, slice]] | None:
    """The parts of a stock ``VStack`` over consecutive rows, with those rows."""
    if not (is_plain(functional, "VStack") and hasattr(functional, "nn")):
        return None
    bounds = zip(functional.ops, functional.xin, functional.xend, strict=True)
    return [(part, slice(int(start), int(stop))) for part, start, stop in bounds]


def stacked_leaves(functional: Any) -> list[tuple[Any, Array]] | None:
    """The innermost parts of any stock ``VStack``, with their entries.

    They have the domains of the parts, but lack factors and linear terms.
    """
    if wrapped := as_multiple(functional) or as_sum_with_linear_term(functional):
        return stacked_leaves(wrapped[1])
    if isinstance(functional, _PrecompositionOperator) and (inner := stacked_leaves(functional.f)):
        a, b = functional.a, functional.b
        return [(leaf.precomposition(a, b[own] if np.ndim(b) else b), own) for leaf, own in inner]
    if not is_plain(functional, "VStack"):
        return None
    if hasattr(functional, "nn"):
        entries = np.split(np.arange(functional.nx), functional.xend[:-1])
    else:
        entries = [np.asarray(restriction.iava) for restriction in functional.restr]
    return [
        (leaf, own[within])
        for part, own in zip(functional.ops, entries, strict=True)
        for leaf, within in stacked_leaves(part) or [(part, np.arange(own.size))]
    ]


class Terms(list[Any]):
    """The value of a functional that knows its own terms."""


def evaluate(functional: Any, x: Array) -> list[Any]:
    """The terms of the value at ``x``. Those of indicators stay booleans: true if feasible."""
    if multiple := as_multiple(functional):
        terms = evaluate(multiple[1], x)
        return [t if is_flag(t) else multiple[0] * t for t in terms]
    if summed := as_sum_with_linear_term(functional):
        return [*evaluate(summed[1], x), np.vdot(np.broadcast_to(summed[0], x.shape), x).real]
    if isinstance(functional, _PrecompositionOperator):
        return evaluate(functional.f, functional.a * x + functional.b)
    if inherits(functional, pp.Sum, "__call__"):  # outside a constraint, it would drop the values
        return [term for part in functional.ops for term in evaluate(part, x)]
    if inherits(functional, pp.Orthogonal, "__call__"):
        return evaluate(functional.f, functional.Q.matvec(x) + functional.b)
    if mended := _with_conjugates(functional, x):
        return mended
    if not inherits(functional, pp.VStack, "__call__"):
        value = functional(x)
        return list(value) if isinstance(value, Terms) else [value]
    if x.size != functional.nx:
        raise ValueError(f"the VStack takes {functional.nx} entries, got {x.size}")
    if hasattr(functional, "nn"):
        pieces = [x[a:b] for a, b in zip(functional.xin, functional.xend, strict=True)]
    else:
        pieces = [restriction.matvec(x) for restriction in functional.restr]
    return [
        t for op, piece in zip(functional.ops, pieces, strict=True) for t in evaluate(op, piece)
    ]


def _with_conjugates(functional: Any, x: Array) -> list[float] | None:
    """The value that suits the gradient and the prox, where stock's products lack conjugates."""
    held: list[Any] = [getattr(functional, name, None) for name in ("Op", "b", "q")]
    if not isinstance(x, np.ndarray) or not any(map(np.iscomplexobj, (x, *held))):
        return None
    if inherits(functional, pp.Quadratic, "__call__") and functional.b is not None:
        slope = (
            functional.b if functional.Op is None else functional.Op.matvec(x) / 2 + functional.b
        )
        return [np.vdot(slope, x).real, functional.c]
    if inherits(functional, pp.L2, "__call__") and functional.q is not None:
        plain = copy.copy(functional)
        plain.q = None
        return [plain(x), functional.alpha * np.vdot(functional.q, x).real]
    return None


def is_flag(term: Any) -> bool:
    """Whether a value comes from an indicator."""
    return isinstance(term, bool | np.bool_)


def working_shape(functional: Any, layout: Layout, x: Array, name: str, quick: Any = None) -> Shape:
    """The shape in which a foreign functional takes ``x``: the caller's, flat, or the image's.

    The trials go to the ``quick`` copy of it, if there is one.
    """
    if layout.distributed:
        return layout.local_shape
    is_flat = layout.is_image or any(isinstance(part, _FLATTENING) for part in parts(functional))
    first = [(x.size,)] if is_flat and layout.columns == 1 else []
    shapes = list(dict.fromkeys([*first, layout.shape, (x.size,), layout.dims]))
    if any(isinstance(part, pp.VStack | pp.L21) for part in parts(functional)):
        shapes = [(x.size,)]  # these would slice the rows of an image without complaint
    failure: Exception | None = None
    for shape in shapes:
        try:
            terms = evaluate(quick or functional, x.reshape(shape).copy())
        except (ValueError, TypeError, IndexError) as error:
            failure = failure or error
        else:
            if layout.columns > 1 or all(np.size(term) == 1 for term in terms):
                return shape
    raise ValueError(
        f"{name} ({type(functional).__name__}) gives no value for {layout.name} of shape "
        f"{layout.shape}; check its sizes" + (f" ({failure})" if failure else "")
    ) from failure

"""The variable-exponent Lebesgue space: modulars, norm and duality map."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.layout import Layout, shape_of
from pyproximal_lpvar._numerics.modular import ModularKernel
from pyproximal_lpvar._numerics.typing import Array, Map

__all__ = ["conjugate_exponent", "duality_map", "luxemburg_norm", "modular", "modular_gradient"]


def _flatten(x: ArrayLike, p: ArrayLike) -> tuple[Layout, Array, Map]:
    x, p = checks.clean(x, "x"), checks.exponent(p)
    layout = Layout.of(x, "x").refined(shape_of(p))
    if layout.distributed:
        raise TypeError("x is distributed; Modular(p) evaluates the modular across ranks")
    return layout, layout.cast(x), layout.spread(p, "p")


def modular(x: ArrayLike, p: ArrayLike, normalized: bool = True) -> float:
    r"""The modular :math:`\sum_i |x_i|^{p_i} / p_i`.

    Parameters
    ----------
    x : array_like
        Real or complex samples. Masked ones count as zero.
    p : float or array_like
        Exponents, each at least 1.
    normalized : bool, optional
        If false, leave out the factors :math:`1 / p_i`.
    """
    _, flat, exponents = _flatten(x, p)
    return ModularKernel(exponents, sigma=1.0 if normalized else exponents).value(flat)


def modular_gradient(x: ArrayLike, p: ArrayLike, normalized: bool = True) -> Array:
    r"""The gradient :math:`\operatorname{sign}(x_i) |x_i|^{p_i - 1}` of :func:`modular`.

    The parameters are those of :func:`modular`. Where :math:`p_i = 1` and :math:`x_i = 0` the
    result is the subgradient zero.
    """
    layout, flat, exponents = _flatten(x, p)
    gradient = ModularKernel(exponents, sigma=1.0 if normalized else exponents).gradient(flat)
    gradient[flat == 0] = 0
    return layout.wrap(gradient)


def _log_norm(x: Array, p: Map) -> tuple[float, Array, Array]:
    """The logarithm of the norm, then ``log|x / norm|`` and ``p`` at the non-zero entries."""
    live = x != 0
    logs = np.log(np.abs(x[live]), dtype=np.float64)
    exponents = np.broadcast_to(p, x.shape)[live].astype(np.float64)
    peak = logs.max()
    logs -= peak
    # Relative to the largest entry the norm lies between 1 and the number of entries.
    root = brentq(lambda t: logsumexp(exponents * (logs - t)), 0, np.log(logs.size) + 1, xtol=1e-16)
    return peak + root, logs - root, exponents


def luxemburg_norm(x: ArrayLike, p: ArrayLike) -> float:
    r"""The norm :math:`\inf \{\lambda > 0 : \sum_i |x_i / \lambda|^{p_i} \le 1\}`.

    It is computed in logarithms, so no power overflows or underflows.

    Parameters
    ----------
    x : array_like
        Real or complex samples.
    p : float or array_like
        Exponents, each at least 1.
    """
    _, flat, exponents = _flatten(x, p)
    return float(np.exp(_log_norm(flat, exponents)[0])) if flat.any() else 0.0


def duality_map(x: ArrayLike, p: ArrayLike, r: float = 2.0) -> Array:
    r"""The gradient of :math:`\|x\|^r / r` in the Luxemburg norm.

    Parameters
    ----------
    x : array_like
        Real or complex samples.
    p : float or array_like
        Exponents, each at least 1.
    r : float, optional
        The power of the norm, above 1.

    Notes
    -----
    With :math:`u = x / \|x\|`,

    .. math:: J^r(x)_i = \|x\|^{r - 1}
        \frac{p_i \operatorname{sign}(u_i) |u_i|^{p_i - 1}}{\sum_j p_j |u_j|^{p_j}},

    so that :math:`\langle J^r(x), x \rangle = \|x\|^r`.
    """
    layout, flat, exponents = _flatten(x, p)
    if not checks.number(r, "r") > 1:
        raise ValueError(f"r must be above 1, got {r}")
    out = np.sign(flat)
    if flat.any():
        log_norm, logs, live_p = _log_norm(flat, exponents)
        mean_p = softmax(live_p * logs) @ live_p
        out[flat != 0] *= live_p / mean_p * np.exp((r - 1) * log_norm + (live_p - 1) * logs)
    return layout.wrap(out)


def conjugate_exponent(p: ArrayLike) -> float | Array:
    r"""The exponent :math:`p'` with :math:`1/p + 1/p' = 1`; 1 and infinity map to each other.

    Parameters
    ----------
    p : float or array_like
        Exponents, each at least 1.
    """
    values = checks.clean(p, "p", real=True, finite=False, fill=2.0)
    infinite = values == np.inf
    finite = np.asarray(checks.exponent(np.where(infinite, 2, values)), dtype=values.dtype)
    with np.errstate(divide="ignore"):
        out = np.where(infinite, 1, finite / (finite - 1))
    return out if out.ndim else float(out)

"""Entrywise root finding.

`scipy.optimize.elementwise` fits neither job: it evaluates on shrinking subsets, whereas a
proximal operator takes whole arrays, and it does not use the convexity that lets `split` finish
in a few passes.
"""

from collections.abc import Callable

import numpy as np

from pyproximal_lpvar._numerics.kernels import double, pick
from pyproximal_lpvar._numerics.typing import Array, Map

_MAX_STEPS = 200
#: Keeps a logarithm finite when a warm start lies so far off that both summands underflow.
_TINY = 1e-300


def split(a: Array, k: Map, m: Map, remainder: bool = False, warm: Array | None = None) -> Array:
    """Solve ``u + k * u**m = a`` for ``u >= 0``, given ``a, k, m >= 0``.

    Returns ``u``, or with ``remainder`` the other summand ``a - u``, each to its own relative
    precision. At ``m = 0`` the equation is read as soft thresholding.

    An outer iteration passes the same array ``warm`` to each call, at first full of zeros. The
    search then starts from the last root, and leaves its last digits to the next call.
    """
    if not isinstance(m, np.ndarray):
        if m == 0:
            return np.minimum(a, k) if remainder else np.maximum(a - k, 0)
        if m == 1:
            return a * ((k if remainder else 1) / (1 + k))
    searched = (a > 0) & ((m != 1) & (m != 0) & (k > 0))
    if searched.all():
        return _search(a, k, m, remainder, warm)
    out = split(a, k, 1.0, remainder)
    if isinstance(m, np.ndarray) and not m.all():
        np.copyto(out, split(a, k, 0.0, remainder), where=m == 0)
    if (index := searched.nonzero()[0]).size:
        part = None if warm is None else warm[index]
        out[index] = _search(a[index], pick(k, index), pick(m, index), remainder, part)
        if warm is not None:
            warm[index] = part
    return out


def _search(a: Array, k: Map, m: Map, remainder: bool, warm: Array | None) -> Array:
    m = double(m) if isinstance(m, np.ndarray) else m
    log_c = np.log(a, dtype=np.float64)
    log_c *= m - 1
    log_c += np.log(k, dtype=np.float64)
    with np.errstate(under="ignore"):
        log_s = _log_fraction(log_c, m, warm)
        if warm is not None:
            warm[:] = log_s
        share = np.exp(log_c + m * log_s if remainder else log_s)
        return (a * share).astype(a.dtype, copy=False)


def _log_fraction(log_c: Array, m: Map, start: Array | None) -> Array:
    """Solve ``s + c * s**m = 1`` for ``log s``.

    In ``log s`` the logarithm of the left side is convex and increasing. So Newton's method lands
    beyond the root from anywhere, and converges monotonically from there, as it does from the
    point where the larger summand is one.
    """
    ceiling = np.minimum(-log_c / m, 0)
    # A step leaves an error of about its square.
    log_s, small = (ceiling.copy(), 1e-7) if start is None else (np.minimum(start, ceiling), 1e-2)
    out, todo = log_s, None
    for _ in range(_MAX_STEPS):
        s, t = np.exp(log_s), m * log_s
        t += log_c
        np.exp(t, out=t)
        total = s + t
        total += _TINY
        step = np.log(total)
        moving = np.abs(step) > 5e-16  # or else the excess is rounding already
        step *= total
        t *= m
        t += s
        t += _TINY
        step /= t
        log_s -= step
        np.minimum(log_s, ceiling, out=log_s)
        moving &= np.abs(step, out=step) > small / np.maximum(m, 1)
        left = np.count_nonzero(moving)
        if left <= log_s.size // 2:
            if todo is not None:
                out[todo] = log_s
            if not left:
                return out
            keep = moving.nonzero()[0]
            todo = keep if todo is None else todo[keep]
            log_s, log_c, ceiling, m = log_s[keep], log_c[keep], ceiling[keep], pick(m, keep)
    raise ArithmeticError(
        f"the proximal equation did not converge at {log_s.size} entries; look for overflow in x "
        "or tau"
    )


def increasing_root(residual: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """Find each entry's root of an entrywise increasing function, by Chandrupatla's method.

    ``residual(v)`` returns the function's values and, for each, the size that counts as zero.
    """
    eps = np.finfo(start.dtype).eps
    with np.errstate(all="ignore"):
        a, (fa, small) = start, residual(start)
        b, fb = a, fa
        stride = np.sign(fa) * np.minimum(np.abs(fa), np.abs(a) + np.abs(a).mean() + 1)
        for _ in range(_MAX_STEPS):
            unbracketed = (np.sign(fa) == np.sign(fb)) & (np.abs(fa) > small)
            if not unbracketed.any():
                break
            b, fb = np.where(unbracketed, a, b), np.where(unbracketed, fa, fb)
            a = np.where(unbracketed, a - stride, a)
            fa, small = residual(a)
            stride = 4 * stride
        t = np.nan_to_num(fa / (fa - fb), nan=0.5).clip(0.01, 0.99)
        for _ in range(_MAX_STEPS):
            margin = 2 * eps * np.maximum(np.abs(a), np.abs(b)) / np.abs(b - a)
            active = (np.abs(fa) > small) & (margin < 0.5)
            if not (active | unbracketed).any():
                return a
            new = np.where(active, a + t.clip(margin, 1 - margin) * (b - a), a)
            fnew, small = residual(new)
            same = np.sign(fnew) == np.sign(fa)
            c, fc = np.where(same, a, b), np.where(same, fa, fb)
            b, fb = np.where(same, b, a), np.where(same, fb, fa)
            a, fa = new, fnew
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            t = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (
                fc - fb
            )
            t = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), t, 0.5)
    raise ArithmeticError("no root found: check that the penalty is convex and separable")

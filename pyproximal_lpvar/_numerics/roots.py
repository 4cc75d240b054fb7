"""Entrywise root finding.

`scipy.optimize.elementwise` fits neither job: it evaluates on shrinking subsets, whereas a
proximal operator takes whole arrays, and it does not use the convexity that lets `split` finish
in a few passes.
"""

from collections.abc import Callable

import numpy as np

from pyproximal_lpvar._numerics.kernels import pick
from pyproximal_lpvar._numerics.typing import Array, Map

_MAX_STEPS = 200


def split(a: Array, k: Map, m: Map, remainder: bool = False) -> Array:
    """Solve ``u + k * u**m = a`` for ``u >= 0``, given ``a, k, m >= 0``.

    Returns ``u``, or with ``remainder`` the other summand ``a - u``, each to its own relative
    precision. At ``m = 0`` the equation is read as soft thresholding.
    """
    if not isinstance(m, np.ndarray):
        if m == 0:
            return np.minimum(a, k) if remainder else np.maximum(a - k, 0)
        if m == 1:
            return a * ((k if remainder else 1) / (1 + k))
    out = split(a, k, 1.0, remainder)
    if isinstance(m, np.ndarray) and not m.all():
        np.copyto(out, split(a, k, 0.0, remainder), where=m == 0)
    index = ((a > 0) & ((m != 1) & (m != 0) & (k > 0))).nonzero()[0]
    if index.size:
        a = a[index].astype(np.float64, copy=False)
        m = pick(m, index)
        m = m.astype(np.float64, copy=False) if isinstance(m, np.ndarray) else m
        log_c = (m - 1) * np.log(a) + np.log(pick(k, index), dtype=np.float64)
        with np.errstate(under="ignore"):
            out[index] = a * _fraction(log_c, m, remainder)
    return out


def _fraction(log_c: Array, m: Map, remainder: bool) -> Array:
    """Solve ``s + c * s**m = 1``; return ``s`` or ``c * s**m``.

    In ``log s`` the logarithm of the left side is convex and increasing, so Newton's method
    converges monotonically from the point where the larger summand is one.
    """
    first = np.minimum(-log_c / m, 0)
    second = np.minimum(log_c, 0)
    out = np.empty_like(first)
    todo = np.arange(first.size)
    for _ in range(_MAX_STEPS):
        s, t = np.exp(first), np.exp(second)
        total = s + t
        excess = np.log(total)
        t *= m
        t += s
        step = excess * total
        step /= t
        first -= step
        scaled = m * step
        second -= scaled
        # The error left is about the square of the step, unless the excess is rounding already.
        moving = (np.maximum(step, scaled) > 1e-7) & (excess > 5e-16)
        left = np.count_nonzero(moving)
        if left <= todo.size // 2:
            out[todo] = second if remainder else first
            if not left:
                return np.exp(out, out=out)
            keep = moving.nonzero()[0]
            todo, first, second, m = todo[keep], first[keep], second[keep], pick(m, keep)
    raise ArithmeticError(f"the proximal equation did not converge at {todo.size} entries")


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

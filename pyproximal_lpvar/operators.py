"""Operators for real frames: the blur of a scene that goes on outside, and a sliding DCT."""

import functools
import itertools
from typing import Any

import numpy as np
import pylops
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike
from pylops.signalprocessing import ConvolveND

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.filter_bank import FilterBank
from pyproximal_lpvar._numerics.typing import Shape

__all__ = ["sliding_dct", "valid_convolution"]


def _shape(shape: Any) -> Shape:
    return tuple(checks.count(n, "each entry of shape", 1) for n in np.atleast_1d(shape))


def valid_convolution(shape: int | tuple[int, ...], psf: ArrayLike) -> pylops.LinearOperator:
    """A convolution for real pictures, whose borders also get light from outside the frame.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the frame.
    psf : array_like
        The kernel, with as many axes. It is used as it is, and its centre is at
        ``psf.shape // 2``, as in ``scipy.ndimage``.

    Returns
    -------
    Op : pylops.LinearOperator
        SciPy's convolution in the mode ``"valid"``. It takes the scene, of shape ``Op.dims``, which
        is ``k - 1`` larger than the frame along an axis where the kernel has ``k`` entries. The
        frame's own pixels start at ``(k - 1) // 2``.

    Examples
    --------
    >>> import numpy as np, pyproximal_lpvar as lp
    >>> Op = lp.valid_convolution(3, [0.5, 0.5])
    >>> (Op @ np.array([0.0, 2.0, 4.0, 8.0])).round(6)
    array([1., 3., 6.])
    """
    frame = _shape(shape)
    kernel = checks.kernel(psf, len(frame))
    scene = tuple(n + k - 1 for n, k in zip(frame, kernel.shape, strict=True))
    centre, axes = tuple(k // 2 for k in kernel.shape), tuple(range(len(frame)))
    blur = ConvolveND(scene, kernel.copy(), offset=centre, axes=axes, dtype=kernel.dtype)
    margins = [((k - 1) // 2, k // 2) for k in kernel.shape]
    return pylops.Pad(frame, margins, dtype=kernel.dtype).H @ blur


def sliding_dct(
    shape: int | tuple[int, ...], patch: int | tuple[int, ...] = 4, dtype: DTypeLike = "float64"
) -> pylops.LinearOperator:
    """The cosine transform of every patch of an array, without the patches' means.

    With :func:`frame_weights` it makes the frame prior. Our solvers know it as a stack of
    convolutions.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the array.
    patch : int or tuple of int, optional
        The width of a patch, or one for each axis. A width of 1 leaves an axis alone, as for
        colour. A patch is cut to the array where it is wider.
    dtype : str, optional
        The operator's type.

    Returns
    -------
    Op : pylops.LinearOperator
        Its result has one band for each frequency on a first axis, and an entry for each place of
        the patch on the others. Each filter has the norm 1, so white noise keeps its level.

    Examples
    --------
    >>> import pyproximal_lpvar as lp
    >>> lp.sliding_dct((32, 40)).dimsd
    (15, 29, 37)
    """
    dims = _shape(shape)
    if np.size(patch) not in (1, len(dims)):
        raise ValueError(f"patch must be one width or {len(dims)} of them, got {patch}")
    asked = np.broadcast_to(patch, len(dims))
    widths = [min(checks.count(k, "patch", 1), n) for k, n in zip(asked, dims, strict=True)]
    if max(widths) == 1:
        raise ValueError(f"a patch of shape {tuple(widths)} has only a mean; use a wider one")
    bases = [scipy.fft.dct(np.eye(k), norm="ortho", axis=0) for k in widths]
    kernels = [functools.reduce(np.multiply.outer, rows) for rows in itertools.product(*bases)]
    return FilterBank(dims, np.array(kernels[1:]), np.dtype(dtype))

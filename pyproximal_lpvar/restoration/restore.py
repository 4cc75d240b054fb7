"""`restore`: read, measure, choose, solve and report."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.containers import as_array, in_unit_of, is_dask, refuse_unit
from pyproximal_lpvar._arrays.layout import agree
from pyproximal_lpvar._arrays.operator import as_operator
from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.errors import warn
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.threads import threaded
from pyproximal_lpvar._numerics.typing import Input
from pyproximal_lpvar.restoration import _steps
from pyproximal_lpvar.restoration._choosing.plan import Request
from pyproximal_lpvar.restoration._inversion import inverted
from pyproximal_lpvar.restoration._reading.blur import BOUNDARIES, Blur
from pyproximal_lpvar.restoration._reading.data import checked_axis, read_blur, read_inputs
from pyproximal_lpvar.restoration._reading.source import Source, computed, in_order_of, sliceable
from pyproximal_lpvar.restoration._report import summary
from pyproximal_lpvar.restoration._tiling import grid
from pyproximal_lpvar.restoration._tiling.job import in_memory
from pyproximal_lpvar.restoration.result import Restoration

#: A patch over more axes would hold too many samples.
_MOST_AXES = 4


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
    show: bool | None = None,
    tile: Input = "auto",
) -> Restoration:
    r"""Deblur or denoise a signal, picture or volume, with no settings to choose.

    It measures the noise in ``y``, tries several estimates on a part of the data, and keeps those
    whose estimated error is least. Most of them minimise, for some prior :math:`R`,

    .. math:: \sum_i \frac{1}{p_i}
        \left|\frac{(\mathbf{Op}\,x + b - y)_i}{s_i}\right|^{p_i} + \lambda R(x).

    Here :math:`s` is the noise level of each sample, :math:`p` is 2 for ordinary samples and near 1
    for outliers, and :math:`b` is a background. A picture comes back as a weighted mean of such
    estimates, of a linear filter and of the data. A keyword overrides each choice. The result is
    the same in any units.

    Parameters
    ----------
    y : array_like
        The data, with up to four axes besides that of channels. Samples that NumPy or astropy
        masks are ignored. Integers keep their units, and give a float64 result. It may be a NumPy,
        Zarr, xarray or Dask array, and so may each map. The dimension names of xarray are followed.
        A Dask array, also inside xarray, gives lazy Dask arrays in the same chunks.
    Op : pylops.LinearOperator, optional
        The operator, in any form that :class:`Modular` takes. Without it or ``psf``, it denoises.
        If it is no convolution, the choices come from held-out data, as in :func:`invert`.
    prior : {"auto", "sparse", "tv", "frame"}, optional
        ``"sparse"`` is the L1 norm, for points and spikes. ``"tv"`` is isotropic total variation,
        for flat regions with edges. ``"frame"`` is for textures and smooth light: the squares of a
        :func:`sliding_dct`, weighted by :func:`frame_weights`. ``"auto"`` tries them on the data.
    psf : array_like, optional
        A point-spread function in place of ``Op``, with its centre at ``psf.shape // 2``. It is
        scaled to unit sum, unless it is signed, as a wavelet is: below -2% of its peak somewhere.
        A constant offset and noisy wings are removed, and a PSF that is centred on its first
        entry, as for an FFT, is shifted.
    boundary : {"auto", "unknown", "zero", "periodic"}, optional
        What lies outside the picture, for a ``psf`` or a PyLops convolution: more of the scene,
        zeros, or the opposite side.
    channel_axis : int, optional
        The axis of colours. Channels have their own noise, share edges if they look alike, and are
        not blurred into each other. ``psf`` has that axis only if each channel has its own, and
        ``Op`` may act on one channel. Without ``Op``, a last axis of 3 or 4 on a picture is taken
        for colours, unless ``psf`` blurs along it.
    background : "auto", float or array_like, optional
        A level or a map that is added to ``Op @ x``, such as the sky or a camera's offset.
        ``"auto"`` estimates it under the sparse prior, and is zero under the others.
    debias : bool, optional
        Under the sparse prior, refit the amplitudes, which the L1 norm shrinks. By default it is on
        unless you fix ``weight``.
    weight : float, optional
        Fixes :math:`\lambda`. To adjust a result, pass a multiple of its ``weight``.
    lower, upper : float or array_like, optional
        Bounds on ``x``, or ``None``. If the data rest on a level, such as a sky or a baseline,
        ``lower="auto"`` puts the bound just under it.
    p, scale : float or array_like, optional
        The exponents and the noise levels, if you know them. ``scale`` may hold anything where
        ``y`` is masked.
    niter : int, optional
        The most iterations of the final solve. It warns if the model is still moving then.
    show : bool, optional
        By default a progress bar appears after a few seconds, on a terminal or in a notebook.
        ``True`` draws it at once and tells what was chosen, and ``False`` shows nothing.
    tile : "auto", int, tuple of int or None, optional
        The shape of the tiles, without their overlap. ``"auto"`` cuts data of more than about two
        million samples, unless ``Op`` is no convolution, and follows the chunks of a Dask array.
        Tiles of under 256 samples are enlarged. ``None`` solves in one piece. A tile without
        data keeps the bounds and the given maps.

    Returns
    -------
    Restoration
        The restored ``x``, and the choices that led to it. For a blur, it has the shape of ``y``.

    Warns
    -----
    UserWarning
        If the result is noisier than the data, has spots far darker than they are, or does not
        fit them, and if the data are sharper than the PSF allows. A lazy result warns once in each
        ``compute``.
    """
    _check_choice(prior, "prior", ("frame", "sparse", "tv"))
    _check_choice(boundary, "boundary", BOUNDARIES)
    if debias not in (None, True, False):
        raise TypeError(f"debias must be True, False or None, got {debias!r}")
    if Op is not None and psf is not None:
        raise ValueError("Op and psf are both given; pass only one of them")
    weight = None if weight is None else checks.number(weight, "weight")
    debias = weight is None if debias is None else bool(debias)
    if isinstance(tile, str) and tile != "auto":
        raise ValueError(f"tile must be 'auto', None or the shape of a tile, got {tile!r}")
    # The model has the unit of the data, unless an operator changes it.
    measured = {"scale": scale, "background": background}
    bounds = {"lower": lower, "upper": upper}
    measured |= bounds if Op is None else {}
    maps = _fixed(y, p=p, **bounds | {k: in_unit_of(y, value, k) for k, value in measured.items()})
    niter = checks.count(niter, "niter", 1)
    request = Request(prior, boundary, debias, isinstance(lower, str), weight, niter)
    source = _source(sliceable(y, "y"), Op, in_order_of(y, psf, "psf"), channel_axis, maps)
    with threaded(math.prod(source.y.shape)):
        result, warnings = _restored(source, Op, tile, request, show)
    if show:
        print(summary(result))
    for text, category in warnings.values():
        warn(text, category)
    return result


def _source(
    y: Any, Op: Any, psf: Input, channel_axis: int | None, maps: dict[str, Input]
) -> Source:
    shape = tuple(y.shape)
    if not (shape and math.prod(shape)):
        raise ValueError(f"y has shape {shape}; it must be an array of samples")
    if not all(map(math.isfinite, shape)):
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    axis = checked_axis(channel_axis, shape)
    if (
        axis is None
        and Op is None
        and len(shape) == 3
        and shape[2] in (3, 4)
        and min(shape[:2]) > 4
    ):
        axis = 2 if np.shape(psf)[2:] in ((), (1,), shape[2:]) else None
    if Op is None and (count := len(long_axes(shape)) - (axis is not None)) > _MOST_AXES:
        raise ValueError(
            f"y has shape {shape}, with {count} axes besides that of channels, but restore takes "
            f"at most {_MOST_AXES}; restore its parts one by one"
        )
    return Source(y, None if psf is None else read_blur(psf, shape, axis), axis, maps)


def _restored(
    source: Source, Op: Any, tile: Input, request: Request, show: bool | None
) -> tuple[Restoration, _steps.Warnings]:
    """Lazily, in tiles, or in one piece."""
    is_lazy, is_asked = is_dask(source.y), not (tile is None or isinstance(tile, str))
    is_large = tile is not None and grid.is_large(source.y.shape)
    cut = _for_tiles(source, Op) if is_lazy or is_asked or is_large else None
    if cut is None and (is_lazy or is_asked):
        raise ValueError(
            "Op cannot be cut into tiles, since it is not a convolution; "
            f"pass a psf, or else {'a NumPy array as y' if is_lazy else 'tile=None'}"
        )
    if cut is not None:
        tiles = grid.grid_of(cut, tile)
        _check_boundary(request, cut.blur)
        if is_lazy:
            from pyproximal_lpvar.restoration._tiling.graph import lazily

            return lazily(cut, tiles, request, show), {}
        if max(map(len, tiles)) > 1:
            return in_memory(cut, tiles, request, show)
    inputs = read_inputs(source.y, Op, source.blur, source.channel_axis)
    inputs = inputs.with_maps(computed(source.maps))
    _check_boundary(request, inputs.blur)
    if inputs.Op is not None:
        return inverted(inputs, request, show), {}
    with Progress("restore", show, 2, "stages") as progress:
        term, plan = _steps.planned(inputs, request, progress)
        progress.stage("solve", 1)
        outcome = _steps.solved(term, plan, request)
        progress.stage("solve", 2)
    return outcome


def _for_tiles(source: Source, Op: Any) -> Source | None:
    """The source with ``Op`` as its blur, if that is a convolution of each channel."""
    if Op is None:
        return source
    Op, shape = as_operator(Op), source.of_channel(source.y.shape)
    blur = Blur.of_operator(Op, shape) if agree(Op.dimsd, shape) else None
    return replace(source, blur=blur) if blur else None


def _check_boundary(request: Request, blur: Blur | None) -> None:
    if request.boundary != "auto" and blur is None:
        raise ValueError(
            f"boundary={request.boundary!r} needs a psf, or a convolution as Op; leave it out"
        )


def _check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in ("auto", *choices):
        *others, last = map(repr, ("auto", *choices))
        raise ValueError(f"{name} must be {', '.join(others)} or {last}, got {value!r}")


def _fixed(y: Input, **maps: Input) -> dict[str, Input]:
    """The maps that the caller has fixed: numbers, and arrays that are not read yet."""
    for name in ("background", "lower"):
        if isinstance(maps[name], str) and (word := maps.pop(name)) != "auto":
            raise ValueError(f"{name} must be 'auto', a number or a map, got {word!r}")
    for name, value in maps.items():
        refuse_unit(value, name)
    arrays = {n: sliceable(in_order_of(y, v, n), n) for n, v in maps.items() if v is not None}
    return {name: a if a.shape else as_array(computed(a))[()] for name, a in arrays.items()}

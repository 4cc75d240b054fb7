"""A point-spread function as pipelines leave it: off centre, on an offset, noisy, or padded."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.errors import warn
from pyproximal_lpvar._numerics.typing import Array, Input, Shape
from pyproximal_lpvar._numerics.variance import MEDIAN_DEVIATION
from pyproximal_lpvar.noise import INLIER, OUTLIER
from pyproximal_lpvar.restoration._reading.blur import Blur

#: The share of a PSF's mass that may be cut from each side, to keep the unknown margin narrow.
_TAIL = 3e-5
#: The share of a PSF's mass that may fall outside the data, wherever the point lies.
_BEYOND = 0.25
#: Negative entries below this fraction of the peak do not make a kernel a wavelet.
_FAINT = 0.02
#: A peak wraps around the corner if its neighbours on all sides have this fraction of it.
_WRAPPED = 0.02
#: A smaller kernel has its peak near the first entry wherever that lies.
_LEAST_SIZE = 16
#: The entries at each end of a trace that count as its rim, and the fewest that show an offset.
_RIM, _LEAST_RIM = 8, 16
#: A rim that is rough by less than this fraction of its level was computed, and not measured.
_SMOOTH = 4e-4


def read_psf(psf: Input, frame: Shape, channel_axis: int | None, channels: int) -> Blur:
    """The blur of data whose channels have the shape ``frame``. It has unit sum unless signed."""
    clean, axes = checks.clean(psf, "psf"), len(frame)
    parts = [clean]
    if channel_axis is not None and clean.ndim == axes + 1:
        parts = list(np.moveaxis(clean, channel_axis, 0))
        if len(parts) not in (1, channels):
            raise ValueError(
                f"psf has {len(parts)} entries along channel_axis, but y has {channels} channels; "
                "give one PSF for each channel, or leave that axis out"
            )
    dtype = np.result_type(clean, float)
    whole = np.array([without_noise(_centred(checks.kernel(p, axes).astype(dtype))) for p in parts])
    every = tuple(range(1, whole.ndim))
    mass = (np.abs(whole) / np.abs(whole).sum(every, keepdims=True)).mean(axis=0)
    box = []
    for axis, k in enumerate(mass.shape):
        along, n = np.moveaxis(mass, axis, 0).reshape(k, -1).sum(axis=1), frame[axis]
        if (lost := 1 - np.convolve(along, np.ones(n)).max()) > _BEYOND:
            warn(
                f"the PSF spreads {lost:.0%} of the light beyond the {n} sample(s) that y has "
                "along one axis, so the result may be far too bright; pass a PSF that is summed "
                "over that axis, or more of the data"
            )
        running = along.cumsum()
        first, last = np.searchsorted(running, [_TAIL, 1 - _TAIL])
        box.append(slice(min(int(first), k // 2), max(int(last), k // 2) + 1))
    kernel = np.array([part if _is_signed(part) else part / part.sum() for part in whole[:, *box]])
    return Blur(kernel, (0, *(k // 2 - s.start for k, s in zip(mass.shape, box, strict=True))))


def _is_signed(psf: Array) -> bool:
    return bool(np.iscomplexobj(psf) or psf.min() < -_FAINT * psf.max() or psf.sum() <= 0)


def _centred(psf: Array) -> Array:
    """``psf`` with its centre in the middle, if it has it on its first entry, as for an FFT."""
    size, axes = np.abs(psf - np.median(psf.real)), long_axes(psf.shape)
    places = np.argwhere(size >= size.max() / 2)
    # A third of the way from the first entry to the middle, either way round.
    at_corner = np.minimum(places, psf.shape - places) < np.divide(psf.shape, 6)
    if psf.size < _LEAST_SIZE or not at_corner.all() or np.abs(psf).flat[0] < np.abs(psf).mean():
        return psf
    beside = [size[(0,) * axis + (end,)].flat[0] for axis in axes for end in (1, -1)]
    if size.flat[0] >= max(beside) and min(beside) > _WRAPPED * size.max():
        return np.fft.fftshift(psf)
    warn(
        "psf has its peak beside its first entry, but its centre is taken to be at "
        "psf.shape // 2, which shifts the result; if the first entry is the centre, pass "
        "numpy.fft.fftshift(psf), or pad a one-sided response with zeros in front"
    )
    return psf


def without_noise(psf: Array) -> Array:
    """A measured ``psf`` without its offset, and without the wings that hold only noise.

    Its rim is level but for noise. A computed PSF has a smooth rim, or no peak above it.
    """
    axes = len(long_axes(psf.shape))
    width, rim = _RIM if axes == 1 else 1, np.ones(psf.shape, bool)
    rim[tuple(slice(width, -width) if k > 4 * width else slice(None) for k in psf.shape)] = False
    if np.iscomplexobj(psf) or rim.sum() < _LEAST_RIM:
        return psf
    offset = np.median(values := psf[rim])
    noise = np.median(np.abs(np.diff(values, 2))) / MEDIAN_DEVIATION / 6**0.5
    noise = max(noise, 0.5 * np.array_equal(psf, psf.round()))  # counts hide what is less
    scatter, core = max(np.median(np.abs(values - offset)) / MEDIAN_DEVIATION, noise), psf - offset
    is_noisy = noise > _SMOOTH * abs(offset) and (offset > INLIER * scatter or psf.min() < 0)
    is_level = scatter < 2 * noise or offset > OUTLIER * scatter
    has_lobes = core.min() < -OUTLIER * scatter
    if not (is_noisy and is_level and core.max() > 2 * OUTLIER * scatter) or has_lobes:
        return psf
    smooth = ndimage.uniform_filter(core, 3)
    labels = ndimage.label(smooth > INLIER * noise / 3 ** (axes / 2))[0]
    # The wings go on a little beyond where they sink into the noise.
    kept = ndimage.binary_dilation(labels == labels.flat[smooth.argmax()], iterations=2)
    return np.maximum(core, 0) * kept

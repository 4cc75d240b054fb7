"""A bounded sample of large data: blocks from all over them, borders included, side by side."""

import math

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape

#: A block spans at least this many widths of the blur, so that whole blurred points fit in it.
_LEAST_WIDTHS = 2
#: An axis stays whole unless it is this much longer than its runs and their gaps.
_LEAST_SAVING = 1.25


def blocks(shape: Shape, widths: Shape, size: int, count: int) -> list[list[slice]]:
    """For each axis, up to ``count`` runs that together span about ``size`` samples.

    Each is several times as long as a blur of these ``widths``. A short axis stays whole.
    """
    runs, axes = [[slice(0, n)] for n in shape], long_axes(shape)
    for left, axis in zip(
        range(len(axes), 0, -1), sorted(axes, key=shape.__getitem__), strict=True
    ):
        n, k = shape[axis], widths[axis]
        length = max(math.ceil(size ** (1 / left) / count), _LEAST_WIDTHS * k)
        if _LEAST_SAVING * (count * (length + k + 1) - k) < n:
            starts = np.linspace(0, n - length, count).astype(int).tolist()
            runs[axis] = [slice(start, start + length) for start in starts]
        size = max(size // sum(run.stop - run.start for run in runs[axis]), 1)
    return runs


def moved_to(runs: list[list[slice]], widths: Shape, interest: Array) -> list[list[slice]]:
    """Runs of three, with the middle ones moved to the block that has most of a map."""
    lengths = [along[0].stop for along in runs]
    sums = ndimage.uniform_filter(interest, lengths, mode="constant")
    place, moved = np.unravel_index(sums.argmax(), sums.shape), []
    for (first, *rest), at, k, n in zip(runs, place, widths, interest.shape, strict=True):
        start = min(max(int(at) - first.stop // 2, k), n - first.stop - k)
        moved.append([first, slice(start, start + first.stop), rest[-1]] if rest else [first])
    return moved


def with_gaps(runs: list[list[slice]], widths: Shape) -> tuple[list[list[slice]], Array]:
    """The runs with a gap between each two, and where the gaps lie once all are side by side.

    Each gap is as wide as the blur, and holds the samples that follow a run and precede the next.
    """
    widened, gaps = [], np.zeros((), bool)
    for along, k in zip(runs, widths, strict=True):
        last, half_width = len(along) - 1, (k + 1) // 2
        pads = [(half_width * (j > 0), half_width * (j < last)) for j in range(last + 1)]
        pairs = list(zip(along, pads, strict=True))
        widened.append([slice(run.start - a, run.stop + b) for run, (a, b) in pairs])
        flags = (
            np.pad(np.zeros(r.stop - r.start, bool), pad, constant_values=True) for r, pad in pairs
        )
        gaps = gaps[..., None] | np.concatenate(list(flags))
    return widened, gaps

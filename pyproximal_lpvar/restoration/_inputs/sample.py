"""A bounded sample of large data: blocks from all over them, borders included, side by side."""

import math

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape

#: A block spans at least this many widths of the blur, so that whole blurred points fit in it.
_LEAST_WIDTHS = 2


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
        if count * (length + k + 1) < n:
            starts = np.linspace(0, n - length, count).astype(int).tolist()
            runs[axis] = [slice(start, start + length) for start in starts]
        size = max(size // sum(run.stop - run.start for run in runs[axis]), 1)
    return runs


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

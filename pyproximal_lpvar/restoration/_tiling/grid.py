"""Where to cut large data into overlapping tiles."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.containers import is_dask
from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Input, Shape, Slices
from pyproximal_lpvar.noise import neighbourhood
from pyproximal_lpvar.restoration._reading.source import Runs, Source

#: About the samples in a tile. Its solve then takes half a gigabyte, and its overlap little time.
SIZE = 1 << 20
#: Data or chunks of up to this many times `SIZE` stay whole. Cut, they would give small tiles.
_LARGEST_WHOLE = 2
#: The shortest side of a tile that we choose, in overlaps. They then add at most half to a side.
_SHORTEST_SIDE = 4
#: The same for a chunk of Dask. It may be shorter, since such a tile needs no rechunking.
_SHORTEST_CHUNK = 2
#: The fewest samples in a tile that the caller asks for. It would be nearly all overlap.
_SMALLEST = 256
#: The samples around each one that have a say in its noise level.
_NOISE_REACH = 250

#: For each axis of a channel, the lengths of the tiles along it, without their overlap.
Grid = tuple[Shape, ...]


class Tile(NamedTuple):
    """Where a tile lies, along each axis of a channel."""

    #: The part of the data that it restores.
    core: Slices
    #: What it reads: the core with its overlap, which may wrap around the border.
    runs: Runs
    #: Where the core lies in what it reads.
    inner: Slices


def _overlaps(source: Source) -> Shape:
    """Along each axis of a channel: the blur, and the neighbourhood that shares a noise level."""
    shape = source.of_channel(source.y.shape)
    return tuple(
        k + n
        for k, n in zip(source.widths, neighbourhood(shape, samples=_NOISE_REACH), strict=True)
    )


def is_large(shape: Shape) -> bool:
    """Whether data of this shape are cut unasked."""
    return math.prod(shape) > _LARGEST_WHOLE * SIZE


def _tile_shape(source: Source, tile: Input) -> Shape:
    """The longest side of a tile along each axis of a channel, without its overlap."""
    shape = source.of_channel(source.y.shape)
    if not (tile is None or isinstance(tile, str)):
        sides = list(np.ravel(tile)) * (len(shape) if np.ndim(tile) == 0 else 1)
        sides = list(source.of_channel(sides)) if len(sides) == len(source.y.shape) else sides
        if len(sides) != len(shape):
            raise ValueError(
                f"tile must be one number or {len(shape)}, one for each axis of y; got {tile}"
            )
        sides = [checks.count(k, "tile", 1) for k in sides]
        while math.prod(sides := list(map(min, sides, shape))) < min(_SMALLEST, math.prod(shape)):
            sides = [2 * k for k in sides]
        return tuple(sides)
    if tile is None or not is_large(source.y.shape):
        return shape
    sides, left = list(shape), SIZE * math.prod(shape) / math.prod(source.y.shape)
    axes, overlap = sorted(long_axes(shape), key=shape.__getitem__), _overlaps(source)
    for done, axis in enumerate(axes):
        side = max(left ** (1 / (len(axes) - done)), _SHORTEST_SIDE * overlap[axis])
        sides[axis] = math.ceil(shape[axis] / math.ceil(shape[axis] / side))
        left /= sides[axis]
    return tuple(sides)


def grid_of(source: Source, tile: Input) -> Grid:
    """The grid that ``tile`` asks for. For a Dask array, ``"auto"`` follows its chunks."""
    shape, sides = source.of_channel(source.y.shape), _tile_shape(source, tile)
    if not (isinstance(tile, str) and is_dask(source.y)):
        return tuple(
            tuple(min(k, n - start) for start in range(0, n, k))
            for k, n in zip(sides, shape, strict=True)
        )
    chunks = source.of_channel(source.y.chunks)
    own, channels = tuple(map(max, chunks)), math.prod(source.y.shape) // math.prod(shape)
    axes = zip(own, _overlaps(source), shape, strict=True)
    is_long = all(k >= min(_SHORTEST_CHUNK * overlap, n) for k, overlap, n in axes)
    return tuple(
        map(_regrouped, chunks, own if is_long and not is_large((channels, *own)) else sides)
    )


def _regrouped(chunks: Shape, side: int) -> Shape:
    """Lengths of at most ``side``, each of which is a run of whole chunks or a part of one.

    Tiles that straddled chunks would tie all chunks together, and Dask would hold many at once.
    """
    lengths: list[int] = []
    room = 0
    for n in filter(None, chunks):
        if n <= room:
            lengths[-1] += n
            room -= n
        else:
            parts = math.ceil(n / side)
            lengths += [(n + k) // parts for k in range(parts)]
            room = side - n
    return tuple(lengths)


def cut(source: Source, grid: Grid, wraps: bool) -> Iterator[Tile]:
    """The tiles of a grid, in C order. If it ``wraps``, overlaps go on across the border."""
    axes = (_cut_axis(*side, wraps) for side in zip(grid, _overlaps(source), strict=True))
    return (Tile(*zip(*sides, strict=True)) for sides in itertools.product(*axes))


def _cut_axis(
    lengths: Shape, overlap: int, wraps: bool
) -> Iterator[tuple[slice, list[slice], slice]]:
    n = sum(lengths)
    for start, stop in itertools.pairwise(itertools.accumulate(lengths, initial=0)):
        first = start - min(overlap, n if wraps else start)
        last = stop + min(overlap, n if wraps else n - stop)
        before, after = [slice(n + first, n)] * (first < 0), [slice(0, last - n)] * (last > n)
        runs = [*before, slice(max(first, 0), min(last, n)), *after]
        yield slice(start, stop), runs, slice(start - first, stop - first)

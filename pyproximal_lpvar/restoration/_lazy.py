"""The tiles as a Dask graph. It is imported only when the data are a Dask array."""

import math
import sys
import threading
import uuid
from typing import Any

import dask.array as da
import numpy as np

from pyproximal_lpvar._numerics.errors import warn
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar.restoration import _tiles
from pyproximal_lpvar.restoration._choice import Request
from pyproximal_lpvar.restoration._inputs.source import Source
from pyproximal_lpvar.restoration._progress import Progress
from pyproximal_lpvar.restoration.result import Restoration

#: The warnings that this process has given, each with the name of its graph.
_given: set[str] = set()
_lock = threading.Lock()


def _is_on_worker() -> bool:
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):
        return False


def _warn_once(key: str, text: str, category: type[Warning]) -> None:
    """On a cluster the scheduler remembers what was said, and the warning goes to the client."""
    with _lock:
        if key in _given:
            return
        _given.add(key)
    if not _is_on_worker():
        warn(text, category)
        return
    distributed = sys.modules["distributed"]
    with distributed.Lock(key):
        if not (given := distributed.Event(key)).is_set():
            given.set()
            distributed.warn(text, category)


class _Task:
    """Solves one block. Dask sees nothing inside it, and so takes nothing of it for a graph."""

    def __init__(
        self, job: _tiles.Job, names: list[str], depths: tuple[int, ...], counts: tuple[int, ...]
    ) -> None:
        self._job, self._names, self._depths, self._counts = job, names, depths, counts
        self.name = f"restore-{uuid.uuid4().hex}"

    def __call__(self, *blocks: Array, block_id: tuple[int, ...]) -> Array:
        job, wraps = self._job, self._job.is_periodic
        sides = zip(self._depths, block_id, self._counts, strict=True)
        margins = [(d * (wraps or k > 0), d * (wraps or k < n - 1)) for d, k, n in sides]
        arrays, silent = dict(zip(self._names, blocks, strict=True)), Progress(False, 1, "")
        maps, warnings = job.solve(arrays, list(job.source.of_channel(margins)), silent)
        for fault, warning in warnings.items():
            _warn_once(f"{self.name}-{fault}", *warning)
        return maps


def _chunks(source: Source, tile: Input) -> Any:
    """The caller's own chunks serve as tiles, unless they are too large, or mostly overlap."""
    shape, own = source.of_channel(source.y.shape), source.of_channel(source.y.chunks)
    sides = list(zip(map(max, own), _tiles.overlaps(source), shape, strict=True))
    size = math.prod(k for k, _, _ in sides) * source.y.size / math.prod(shape)
    suit = size <= 2 * _tiles.SIZE and all(k >= min(2 * overlap, n) for k, overlap, n in sides)
    if isinstance(tile, str) and suit:
        return source.per_axis(own, -1)
    return source.per_axis(shape if tile is None else _tiles.tile_shape(source, tile), -1)


def lazily(source: Source, tile: Input, request: Request, show: bool | None) -> Restoration:
    """Read the sample now, and leave the rest to ``compute``."""
    if not all(map(math.isfinite, source.y.shape)):
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    chunks = da.core.normalize_chunks(_chunks(source, tile), source.y.shape)
    with Progress(show, 1, "samples") as progress:
        job = _tiles.Job.of(source, request, progress)
        progress.stage("planned", 1)
    sides = zip(source.per_axis(_tiles.overlaps(source), 0), chunks, strict=True)
    depths = tuple(min(d, sum(c)) * (job.is_periodic or len(c) > 1) for d, c in sides)
    chunks = tuple(map(da.overlap.ensure_minimum_chunksize, depths, chunks))
    boundary = "periodic" if job.is_periodic else "none"
    arrays = {
        name: da.overlap.overlap(_as_dask(values, chunks), dict(enumerate(depths)), boundary)
        for name, values in source.arrays().items()
    }
    task = _Task(job, list(arrays), depths, tuple(map(len, chunks)))
    meta = np.empty((0,) * len(chunks), job.dtype)
    maps = da.map_blocks(
        task, *arrays.values(), chunks=chunks, meta=meta, dtype=job.dtype, name=task.name
    )
    return job.result(source, {n: maps[n].rechunk(source.y.chunks) for n in job.dtype.names or ()})


def _as_dask(values: Any, chunks: Any) -> Any:
    return (
        values.rechunk(chunks)
        if isinstance(values, da.Array)
        else da.from_array(values, chunks, asarray=False)
    )

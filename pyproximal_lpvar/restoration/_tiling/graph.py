"""The tiles as a Dask graph. It is imported only when the data are a Dask array."""

import bisect
import itertools
import math
import uuid
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.core import get_dependencies, iskey, istask
from dask.highlevelgraph import HighLevelGraph

from pyproximal_lpvar._arrays.containers import is_dask
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.typing import Shape
from pyproximal_lpvar.restoration import tasks
from pyproximal_lpvar.restoration._choosing.plan import Request
from pyproximal_lpvar.restoration._reading.source import Reshaped, Runs, Source, nested
from pyproximal_lpvar.restoration._tiling.grid import Grid, cut
from pyproximal_lpvar.restoration._tiling.job import Job
from pyproximal_lpvar.restoration.result import Restoration

#: The most tiles that each read the same chunk for themselves: five along each axis of a volume.
#: With more, reading would take about as long as solving.
_MOST_READS = 125


def lazily(source: Source, grid: Grid, request: Request, show: bool | None) -> Restoration:
    """Read the sample now, and leave the rest to ``compute``."""
    with Progress("restore", show, 1, "samples") as progress:
        job = Job.of(source, request, progress)
        progress.stage("planned", 1)
    name = f"restore-{uuid.uuid4().hex}"
    chunks = da.core.normalize_chunks(source.per_axis(grid, -1), source.y.shape)
    readers = {n: _Reader(values, f"{n}-{name}", chunks) for n, values in source.arrays.items()}
    # Each compute makes a new `Warner`. As tiles have these two inputs, Dask fuses neither away.
    shared = (f"job-{name}", f"warner-{name}")
    own: dict[Any, Any] = {
        shared[0]: (partial(tuple, job.stored),),
        shared[1]: (partial(tasks.Warner, shared[1]),),
    }
    blocks = itertools.product(*(range(len(along)) for along in chunks))
    for block, tile in zip(blocks, cut(source, grid, job.is_periodic), strict=True):
        pieces = [reader.tasks(source.runs_in(n, tile.runs)) for n, reader in readers.items()]
        own[name, *block] = (partial(tasks.solved, list(readers), tile.inner), *shared, *pieces)
    graph = HighLevelGraph.merge(*(reader.graph for reader in readers.values() if reader.is_used))
    graph = HighLevelGraph.merge(graph, HighLevelGraph({name: own}, {name: set(graph.layers)}))
    maps = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), job.dtype))
    return job.result(source, {n: maps[n].rechunk(source.y.chunks) for n in job.dtype.names or ()})


class _Reader:
    """The tasks by which tiles take their parts of one array.

    A chunk that tiles share stays in memory until the last of them is solved, and such chunks grow
    in number with the data. So a tile reads a chunk for itself, where that needs no other chunks.
    """

    def __init__(self, values: Any, name: str, tiles: Grid) -> None:
        if not is_dask(values):  # as one chunk; `from_array` would copy it
            is_view = isinstance(values, Reshaped)
            task = (partial(tasks.reshaped, values.whole, values.shape),) if is_view else values
            chunk = {(name, *[0] * len(tiles)): task}
            values = da.Array(chunk, name, [(n,) for n in values.shape], dtype=values.dtype)
        self._name, self.graph = values.name, values.dask
        #: Whether a task names a key of `graph`. Dask does not always cull a graph that is unused.
        self.is_used = False
        self._edges = [tuple(itertools.accumulate(along, initial=0)) for along in values.chunks]
        sides = zip(values.chunks, tiles, strict=True)
        reads = math.prod(min(math.ceil(max(c) / max(t)) + 2, len(t)) for c, t in sides)
        #: The graph with each chain of tasks fused into one, if tiles may repeat those.
        self._fused: dict[Any, Any] = {}
        if reads <= _MOST_READS:
            self._fused = dict(da.optimize(self.graph, values.__dask_keys__()))

    def tasks(self, runs: Runs) -> Any:
        """The `nested` tasks whose results make up these runs."""
        return nested(self._task, list(map(_in_chunks, runs, self._edges)))

    def _task(self, sides: tuple[tuple[int, slice], ...]) -> Any:
        block, index = zip(*sides, strict=True)
        chunk = self._chunk((self._name, *block))
        self.is_used |= not istask(chunk) or bool(get_dependencies(self._fused, task=chunk))
        return partial(tasks.part, index), chunk

    def _chunk(self, key: Any) -> Any:
        """The task of a chunk if it needs the result of no other task, and otherwise its key."""
        fused = self._fused
        task: Any = fused.get(key)
        # Fusing leaves an alias under the key: an object with a target or, in older Dask, a key.
        target = getattr(task, "target", task)
        task = fused[target] if iskey(target) and target in fused else task
        if not istask(task):
            return key
        inputs = get_dependencies(fused, task=task)
        return task if all(k in fused and not istask(fused[k]) for k in inputs) else key


def _in_chunks(runs: list[slice], edges: Shape) -> list[tuple[int, slice]]:
    """Runs along one axis, split at the ``edges`` of its chunks: each chunk, and the part of it."""
    return [
        (k, slice(max(run.start, edges[k]) - edges[k], min(run.stop, edges[k + 1]) - edges[k]))
        for run in runs
        for k in range(bisect.bisect(edges, run.start) - 1, bisect.bisect_left(edges, run.stop))
    ]

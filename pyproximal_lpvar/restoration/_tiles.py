"""Restore large data in overlapping tiles, all under the one plan that a sample of them gives."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.containers import is_dask
from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.typing import Array, Input, Shape, Slices
from pyproximal_lpvar.noise import neighbourhood
from pyproximal_lpvar.restoration import _steps
from pyproximal_lpvar.restoration._choice import Plan, Request
from pyproximal_lpvar.restoration._inputs import sample
from pyproximal_lpvar.restoration._inputs.data import Inputs, read_inputs
from pyproximal_lpvar.restoration._inputs.source import Runs, Source
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._report import report
from pyproximal_lpvar.restoration.priors._estimate import Estimate
from pyproximal_lpvar.restoration.result import Restoration

#: About the samples in a tile. Its solve then takes half a gigabyte, and its overlap little time.
SIZE = 1 << 20
#: Data or chunks of up to this many times `SIZE` stay whole. Cut, they would give small tiles.
_LARGEST_WHOLE = 2
#: The shortest side of a tile that we choose, in overlaps. They then add at most half to a side.
_SHORTEST_SIDE = 4
#: The same for a chunk of Dask. It may be shorter, since such a tile needs no rechunking.
_SHORTEST_CHUNK = 2
#: The samples around each one that have a say in its noise level.
_NOISE_REACH = 250
#: The size of the sample over `SIZE`. Choosing a plan then takes less memory than solving a tile.
_SAMPLE_SHARE = 0.5
#: The blocks in the sample. Large ones show more structure; many small ones find scattered data.
_BLOCK_COUNTS = (16, 256)
#: If no more than this share of a sample is unmasked and not zero, it has missed the data.
_LEAST_FILLED = 1 / 16
#: A tile with fewer unmasked samples, its overlap included, cannot tell outliers from the scene.
#: It counts as a tile without data.
_LEAST_SAMPLES = 16
_FEW_SAMPLES = (
    f"a tile has fewer than {_LEAST_SAMPLES} samples that are not masked, so they were ignored; "
    "pass a larger tile, or tile=None"
)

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
        return tuple(checks.count(k, "tile", 1) for k in sides)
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


def _inputs(source: Source, arrays: dict[str, Any], hidden: Array | bool) -> Inputs:
    """The inputs of a part, less the samples of each channel that are ``hidden``."""
    y, axis = arrays["y"], source.channel_axis
    if np.any(hidden):
        hidden = hidden if axis is None else np.expand_dims(hidden, axis)
        y = np.ma.array(np.ma.getdata(y), mask=np.ma.getmaskarray(y) | hidden)
    return read_inputs(y, None, source.blur, axis).with_maps(source.maps | arrays)


def _sample(source: Source) -> Inputs:
    """Few large blocks or, if those are mostly masked or empty, many small ones."""
    shape = source.of_channel(source.y.shape)
    size = int(_SAMPLE_SHARE * SIZE) * math.prod(shape) // math.prod(source.y.shape)
    for blocks in _BLOCK_COUNTS:
        count = math.ceil(blocks ** (1 / max(len(long_axes(shape)), 1)))
        runs, gaps = sample.with_gaps(
            sample.blocks(shape, source.widths, size, count), source.widths
        )
        arrays = source.read(runs)
        if np.count_nonzero(np.ma.filled(arrays["y"], 0)) > _LEAST_FILLED * arrays["y"].size:
            break
    if np.ma.count(arrays["y"]) == 0:
        raise ValueError(
            "y is masked wherever it was sampled; crop it to its data, or pass tile=None"
        )
    return _inputs(source, arrays, gaps)


@dataclass(frozen=True, eq=False)
class Job:
    """All that any tile needs for its solve. It holds none of the data, so it is light to send."""

    source: Source
    plan: Plan
    #: A result with one sample, which has the types, and the values for a tile without data.
    blank: Restoration
    #: The maps of a result, as the fields of one array.
    dtype: np.dtype

    @classmethod
    def of(cls, source: Source, request: Request, progress: Progress) -> "Job":
        """Measure and choose, from a sample."""
        plan, term = _steps.measured_and_chosen(_sample(source), request, progress)
        term = term.with_boundary(plan.boundary)
        scene = term.scene
        usual = float(np.median(np.real(term.clean - term.background)))
        is_sparse = plan.prior.name == "sparse"
        if is_sparse and "background" not in source.maps and np.isrealobj(scene.y):
            term = replace(term, background=usual)
        x = np.full(scene.shape, 0 if is_sparse or scene.has_wavelet else usual, scene.dtype)
        weight = plan.weight or scene.gain / term.typical
        result = report(Estimate(x, term, plan.prior.bounds(term), weight), plan.prior)
        names = ("x", "p", "scale", "background")
        maps = {name: np.median(getattr(result, name)).reshape(()) for name in names}
        nothing = np.zeros((), scene.inputs.data.dtype)
        lower = None if "lower" in source.arrays else result.lower
        blank = replace(result, lower=lower, _data=nothing, _residual=nothing, **maps)
        fields = {name: getattr(blank, name).dtype for name in ("x", "p", "scale", "_residual")}
        if is_sparse or "background" in source.arrays:
            fields["background"] = nothing.dtype
        numbers = {name: value for name, value in source.maps.items() if not value.shape}
        light = replace(source, y=np.empty((1,) * len(source.y.shape)), maps=numbers)
        return cls(light, plan, blank, np.dtype(list(fields.items())))

    @property
    def is_periodic(self) -> bool:
        """Whether a tile's overlap wraps around the border of the data."""
        return self.plan.boundary == "periodic"

    def plan_and_term(self, inputs: Inputs, progress: Progress) -> tuple[Plan, DataTerm]:
        """What a tile with these inputs is solved with."""
        return self.plan, _steps.term_under(self.plan, inputs, progress)

    def solve(
        self, arrays: dict[str, Array], inner: Slices, progress: Progress
    ) -> tuple[Array, _steps.Warnings]:
        """The maps of a tile's core, which is the ``inner`` part of its ``arrays``."""
        source, y = self.source, arrays["y"]
        shape, core = source.of_channel(y.shape), source.per_axis(inner, slice(None))
        hidden = np.full(shape, self.plan.boundary == "zero")
        # Beside a neighbour, samples without a term make a zero boundary an unknown one.
        sides = zip(inner, source.widths, shape, strict=True)
        kept = (slice(min(run.start, k - 1), max(run.stop, n - k + 1)) for run, k, n in sides)
        hidden[tuple(kept)] = False
        in_each_channel = hidden[source.per_axis([slice(None)] * len(shape), None)]
        seen = ~(np.ma.getmaskarray(y) | in_each_channel)
        if np.count_nonzero(seen) >= _LEAST_SAMPLES:
            plan, term = self.plan_and_term(_inputs(source, arrays, hidden), progress)
            result, warnings = _steps.solved(
                term, replace(plan, boundary="unknown") if self.is_periodic else plan
            )
        else:
            result, warnings = self._without_data(arrays), {}
            if seen[core].any():
                warnings["few samples"] = (_FEW_SAMPLES, UserWarning)
        # The caller's own background has not been rounded by a change of units.
        result = replace(result, background=arrays.get("background", result.background))
        out = np.empty(y[core].shape, self.dtype)
        for name in self.dtype.names or ():
            out[name] = np.broadcast_to(np.ma.filled(getattr(result, name), 0), y.shape)[core]
        return out, warnings

    def _without_data(self, arrays: dict[str, Array]) -> Restoration:
        """The caller's maps, and otherwise the medians of the sample, within the bounds."""
        blank, y = self.blank, checks.clean(arrays["y"], "y")
        if "scale" in arrays:  # it may hold anything where there are no data
            scale = np.ma.filled(arrays["scale"], 0)
            arrays = arrays | {
                "scale": np.where((scale > 0) & (scale < np.inf), scale, blank.scale)
            }
        inputs = _inputs(self.source, arrays | {"y": y}, False)
        maps: dict[str, Any] = {
            name: inputs.outward(values) if isinstance(values, np.ndarray) else values
            for name, values in inputs.maps.items()
        }
        lower = maps.pop("lower", -np.inf if blank.lower is None else blank.lower)
        upper = maps.pop("upper", np.inf)
        x = np.clip(blank.x, lower, upper) if np.isrealobj(blank.x) else blank.x
        return replace(blank, x=x, **maps)

    def result(self, source: Source, maps: dict[str, Any]) -> Restoration:
        """The result whose ``maps`` are in memory, or lazy."""
        lower = source.maps["lower"] if "lower" in source.arrays else self.blank.lower
        maps = {"background": source.maps.get("background", 0.0)} | maps
        return replace(self.blank, _data=source.y, lower=lower, **maps)


def in_memory(
    source: Source, grid: Grid, request: Request, show: bool | None
) -> tuple[Restoration, _steps.Warnings]:
    """Read and solve one tile after another."""
    count = math.prod(map(len, grid))
    warnings: _steps.Warnings = {}
    with Progress("restore", show, count, "tiles") as progress:
        job = Job.of(source, request, progress)
        maps = {name: np.empty(source.y.shape, job.dtype[name]) for name in job.dtype.names or ()}
        for done, tile in enumerate(cut(source, grid, job.is_periodic)):
            progress.stage("solve", done)
            part, found = job.solve(source.read(tile.runs), tile.inner, progress)
            for name, values in maps.items():
                values[source.per_axis(tile.core, slice(None))] = part[name]
            warnings = found | warnings
        progress.stage("solve", count)
    return job.result(source, maps), warnings

"""Restore large data in overlapping tiles, all under the one plan that a sample of them gives."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Input, Shape, Slices
from pyproximal_lpvar.noise import FEWEST, neighbourhood
from pyproximal_lpvar.restoration import _steps
from pyproximal_lpvar.restoration._choice import Plan, Request
from pyproximal_lpvar.restoration._inputs import sample
from pyproximal_lpvar.restoration._inputs.data import Inputs, read_inputs
from pyproximal_lpvar.restoration._inputs.source import Source
from pyproximal_lpvar.restoration._noise.levels import SAMPLES
from pyproximal_lpvar.restoration._progress import Progress
from pyproximal_lpvar.restoration._report import report
from pyproximal_lpvar.restoration.priors._estimate import Estimate
from pyproximal_lpvar.restoration.result import Restoration

#: About the samples in a tile. Its solve then takes half a gigabyte, and its overlap little time.
#: Data of up to twice as many stay whole, and the sample has half as many.
SIZE = 1 << 20


def overlaps(source: Source) -> Shape:
    """Along each axis of a channel: the blur, and the neighbourhood that shares a noise level."""
    shape = source.of_channel(source.y.shape)
    return tuple(
        k + n for k, n in zip(source.widths, neighbourhood(shape, samples=SAMPLES), strict=True)
    )


def tile_shape(source: Source, tile: Input) -> Shape:
    """The longest side of a tile along each axis of a channel, without its overlap."""
    shape = source.of_channel(source.y.shape)
    if not isinstance(tile, str):
        sides = list(np.ravel(tile)) * (len(shape) if np.ndim(tile) == 0 else 1)
        sides = list(source.of_channel(sides)) if len(sides) == len(source.y.shape) else sides
        if len(sides) != len(shape):
            raise ValueError(
                f"tile must be one number or {len(shape)}, one for each axis of y; got {tile}"
            )
        return tuple(min(checks.count(k, "tile", 1), n) for k, n in zip(sides, shape, strict=True))
    if math.prod(source.y.shape) <= 2 * SIZE:
        return shape
    sides, left = list(shape), SIZE * math.prod(shape) / math.prod(source.y.shape)
    axes, overlap = sorted(long_axes(shape), key=shape.__getitem__), overlaps(source)
    for done, axis in enumerate(axes):
        side = max(left ** (1 / (len(axes) - done)), 4 * overlap[axis])
        sides[axis] = math.ceil(shape[axis] / math.ceil(shape[axis] / side))
        left /= sides[axis]
    return tuple(sides)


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
    size = SIZE // 2 * math.prod(shape) // math.prod(source.y.shape)
    for blocks in (FEWEST, FEWEST**2):
        count = math.ceil(blocks ** (1 / max(len(long_axes(shape)), 1)))
        runs, gaps = sample.with_gaps(
            sample.blocks(shape, source.widths, size, count), source.widths
        )
        arrays = source.read(runs)
        if FEWEST * np.count_nonzero(np.ma.filled(arrays["y"], 0)) > arrays["y"].size:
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

    @classmethod
    def of(cls, source: Source, request: Request, progress: Progress) -> "Job":
        """Measure and choose, from a sample."""
        plan, term = _steps.measured_and_chosen(_sample(source), request, progress)
        term, scene = term.with_boundary(plan.boundary), term.scene
        is_empty = plan.prior.name == "sparse" or scene.has_wavelet
        usual = 0 if is_empty else np.median(np.real(term.clean - term.background))
        x = np.full(term.scene.shape, usual, scene.dtype)
        weight = plan.weight or scene.gain / term.typical
        result = report(Estimate(x, term, plan.prior.bounds(term), weight), plan.prior)
        maps = {name: np.median(getattr(result, name)).reshape(()) for name in ("x", "p", "scale")}
        nothing = np.zeros((), scene.inputs.data.dtype)
        lower = None if "lower" in source.maps else result.lower
        empty: dict[str, Any] = dict(maps, _data=nothing, _residual=nothing, background=0.0)
        numbers = {name: value for name, value in source.maps.items() if not np.ndim(value)}
        light = replace(source, y=np.empty((1,) * len(source.y.shape)), maps=numbers)
        return cls(light, plan, replace(result, lower=lower, **empty))

    @property
    def is_periodic(self) -> bool:
        """Whether a tile's overlap wraps around the border of the data."""
        return self.plan.boundary == "periodic"

    @property
    def dtype(self) -> np.dtype:
        """The maps of a result, as the fields of one array."""
        blank = self.blank
        fields = {name: getattr(blank, name).dtype for name in ("x", "p", "scale", "_residual")}
        if self.plan.prior.name == "sparse":
            fields["background"] = blank._data.dtype
        return np.dtype(list(fields.items()))

    def solve(
        self, arrays: dict[str, Any], margins: list[tuple[int, int]], progress: Progress
    ) -> tuple[Array, _steps.Warnings]:
        """The maps of a tile without the ``margins`` by which it overlaps others."""
        source, plan, y = self.source, self.plan, arrays["y"]
        shape = source.of_channel(y.shape)
        core = source.per_axis(
            (slice(a, n - b) for (a, b), n in zip(margins, shape, strict=True)), slice(None)
        )
        hidden = np.full(shape, plan.boundary == "zero")
        # Beside a neighbour, samples without a term make a zero boundary an unknown one.
        sides = zip(margins, source.widths, shape, strict=True)
        hidden[tuple(slice(min(a, k - 1), n - min(b, k - 1)) for (a, b), k, n in sides)] = False
        out = np.empty(y[core].shape, self.dtype)
        result = self.blank
        warnings: _steps.Warnings = {}
        in_each_channel = hidden[source.per_axis([slice(None)] * len(shape), None)]
        if np.count_nonzero(~(np.ma.getmaskarray(y) | in_each_channel)) >= FEWEST:
            term = _steps.term_under(plan, _inputs(source, arrays, hidden), progress)
            result, warnings = _steps.solved(
                term, replace(plan, boundary="unknown") if self.is_periodic else plan
            )
        for name in self.dtype.names or ():
            values = np.ma.filled(getattr(result, name), 0)
            out[name] = values[core] if np.ndim(values) else values
        return out, warnings

    def result(self, source: Source, maps: Any) -> Restoration:
        """The result whose ``maps`` are in memory, or lazy."""
        fixed = source.maps.get("background", 0.0)
        found = {"background": source.arrays().get("background", fixed), "_data": source.y}
        found |= {name: maps[name] for name in self.dtype.names or ()}
        return replace(self.blank, lower=source.maps.get("lower", self.blank.lower), **found)


def _runs(core: slice, overlap: int, n: int, wraps: bool) -> tuple[list[slice], tuple[int, int]]:
    """The runs that make up a tile along one axis, and its margins."""
    if wraps:
        overlap = min(overlap, n)
    start, stop = core.start - overlap, core.stop + overlap
    inside = slice(max(start, 0), min(stop, n))
    if not wraps:
        return [inside], (core.start - inside.start, inside.stop - core.stop)
    runs = [slice(n + start, n)] * (start < 0) + [inside] + [slice(stop - n)] * (stop > n)
    return runs, (overlap, overlap)


def in_memory(
    source: Source, tile: Shape, request: Request, show: bool | None
) -> tuple[Restoration, _steps.Warnings]:
    """Read and solve one tile after another."""
    shape = source.of_channel(source.y.shape)
    cuts = (
        [slice(a, min(a + k, n)) for a in range(0, n, k)] for k, n in zip(tile, shape, strict=True)
    )
    cores: list[Slices] = list(itertools.product(*cuts))
    warnings: _steps.Warnings = {}
    with Progress(show, len(cores), "tiles") as progress:
        job = Job.of(source, request, progress)
        maps = {name: np.empty(source.y.shape, job.dtype[name]) for name in job.dtype.names or ()}
        for done, core in enumerate(cores):
            progress.stage("solve", done)
            sides = zip(core, overlaps(source), shape, strict=True)
            runs, margins = zip(*(_runs(*side, job.is_periodic) for side in sides), strict=True)
            part, found = job.solve(source.read(list(runs)), list(margins), progress)
            for name, values in maps.items():
                values[source.per_axis(core, slice(None))] = part[name]
            warnings = found | warnings
        progress.stage("solve", len(cores))
    return job.result(source, maps), warnings

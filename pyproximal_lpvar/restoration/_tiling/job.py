"""One plan for all tiles, from a sample of the data, and the solve of one tile under it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.typing import Array, Slices
from pyproximal_lpvar.restoration import _steps
from pyproximal_lpvar.restoration._candidates import estimate, sparse
from pyproximal_lpvar.restoration._choosing.choice import checked
from pyproximal_lpvar.restoration._choosing.plan import Plan, Request
from pyproximal_lpvar.restoration._measuring.model import NoiseModel
from pyproximal_lpvar.restoration._measuring.term import Term
from pyproximal_lpvar.restoration._reading import sample
from pyproximal_lpvar.restoration._reading.blur import Blur
from pyproximal_lpvar.restoration._reading.data import Inputs, read_inputs
from pyproximal_lpvar.restoration._reading.scene import Scene
from pyproximal_lpvar.restoration._reading.source import Source
from pyproximal_lpvar.restoration._report import report
from pyproximal_lpvar.restoration._tiling import grid
from pyproximal_lpvar.restoration.result import Restoration

#: The size of the sample over a tile's. Choosing a plan then takes less memory than solving a tile.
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
#: Raise it whenever `Plan` or `NoiseModel` changes. Tiles ignore the details of any other format.
_FORMAT = 5


class Job:
    """All that any tile needs. It is built from plain values, which are what a pickle holds.

    The ``arguments`` are those of `restore` that are no arrays, with the PSF as it was read. The
    ``choices`` are a result of one sample, which also stands for a tile without data, and the type
    of a tile's maps. Without the ``details`` of the plan, each tile works out its own.
    """

    def __init__(
        self, arguments: dict[str, Any], choices: dict[str, Any], details: dict[str, Any]
    ) -> None:
        self.stored = arguments, choices, details
        self.request = Request(*(arguments[name] for name in Request._fields))
        blur = arguments["psf"] and Blur(*arguments["psf"])
        like = np.empty((1,) * arguments["ndim"])
        self.source = Source(like, blur, arguments["channel_axis"], arguments["maps"])
        self.blank: Restoration = choices["blank"]
        self.dtype: np.dtype = choices["dtype"]
        self._details = details if details.get("format") == _FORMAT else None

    @classmethod
    def of(cls, source: Source, request: Request, progress: Progress) -> "Job":
        """Measure and choose, from a sample."""
        term, plan = _steps.planned(_sample(source), request, progress)
        blank = _blank(plan.applied_to(term), plan)
        blank = replace(blank, lower=None) if "lower" in source.arrays else blank
        names = ["x", "p", "scale", "_residual"]
        names += ["background"] * (plan.prior == "sparse" or "background" in source.arrays)
        types = [(n, getattr(blank, "_data" if n == "background" else n).dtype) for n in names]
        arguments = request._asdict() | {
            "psf": source.blur and (source.blur.kernel, source.blur.centre),
            "ndim": len(source.y.shape),
            "channel_axis": source.channel_axis,
            "maps": {name: value for name, value in source.maps.items() if not value.shape},
        }
        details: dict[str, Any] = {"plan": plan._asdict(), "noise": term.noise._asdict()}
        details |= {"format": _FORMAT, "spreads": term.scene.spreads}
        return cls(arguments, {"blank": blank, "dtype": np.dtype(types)}, details)

    @property
    def is_periodic(self) -> bool:
        """Whether a tile's overlap wraps around the border of the data."""
        return self.blank.boundary == "periodic"

    def solve(
        self, arrays: dict[str, Array], inner: Slices, progress: Progress
    ) -> tuple[Array, _steps.Warnings]:
        """The maps of a tile's core, which is the ``inner`` part of its ``arrays``."""
        source, y = self.source, arrays["y"]
        shape, core = source.of_channel(y.shape), source.per_axis(inner, slice(None))
        hidden = np.full(shape, self.blank.boundary == "zero")
        # Beside a neighbour, samples without a term make a zero boundary an unknown one.
        sides = zip(inner, source.widths, shape, strict=True)
        kept = (slice(min(run.start, k - 1), max(run.stop, n - k + 1)) for run, k, n in sides)
        hidden[tuple(kept)] = False
        in_each_channel = hidden[source.per_axis([slice(None)] * len(shape), None)]
        seen = ~(np.ma.getmaskarray(y) | in_each_channel)
        if np.count_nonzero(seen) >= _LEAST_SAMPLES:
            result, warnings = self._solved(_inputs(source, arrays, hidden), progress)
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

    def _solved(self, inputs: Inputs, progress: Progress) -> tuple[Restoration, _steps.Warnings]:
        boundary = "unknown" if self.is_periodic else self.blank.boundary
        request = self.request._replace(boundary=boundary or "auto")
        if self._details is None:
            # A weight says all about total variation, and nothing about the mean of candidates.
            weight = self.blank.weight if self.blank.prior == "tv" else request.weight
            request = request._replace(prior=self.blank.prior or "auto", weight=weight)
            term, plan = _steps.planned(inputs, request, progress)
        else:
            scene = Scene(inputs, progress.tick, self._details["spreads"])
            term = Term.of(scene, NoiseModel(**self._details["noise"]))
            plan = checked(term, Plan(**self._details["plan"])._replace(boundary=boundary), request)
        result, warnings = _steps.solved(term, plan, request)
        if plan.prior != "sparse" == self.blank.prior and "background" not in inputs.maps:
            # The other tiles keep their sky apart.
            sky = np.minimum(self.blank.background, result.x.min()) * np.isrealobj(result.x)
            result = replace(result, x=result.x - sky, background=sky)
        elif "background" not in (*inputs.maps, *(self.dtype.names or ())):
            result = replace(result, x=result.x + result.background)
        return result, warnings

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


def _blank(term: Term, plan: Plan) -> Restoration:
    """The medians of the maps, with the data or no events as the model."""
    result = report(
        (sparse.no_events if plan.prior == "sparse" else estimate.unchanged)(term), plan
    )
    names = ("x", "p", "scale", "background")
    maps = {name: np.median(getattr(result, name)).reshape(()) for name in names}
    nothing = np.zeros((), result._data.dtype)
    return replace(result, _data=nothing, _residual=nothing, **maps)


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
    size = int(_SAMPLE_SHARE * grid.SIZE) * math.prod(shape) // math.prod(source.y.shape)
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


def in_memory(
    source: Source, tiles: grid.Grid, request: Request, show: bool | None
) -> tuple[Restoration, _steps.Warnings]:
    """Read and solve one tile after another."""
    count = math.prod(map(len, tiles))
    warnings: _steps.Warnings = {}
    with Progress("restore", show, count, "tiles") as progress:
        job = Job.of(source, request, progress)
        maps = {name: np.empty(source.y.shape, job.dtype[name]) for name in job.dtype.names or ()}
        for done, tile in enumerate(grid.cut(source, tiles, job.is_periodic)):
            progress.stage("solve", done)
            part, found = job.solve(source.read(tile.runs), tile.inner, progress)
            for name, values in maps.items():
                values[source.per_axis(tile.core, slice(None))] = part[name]
            warnings = found | warnings
        progress.stage("solve", count)
    return job.result(source, maps), warnings

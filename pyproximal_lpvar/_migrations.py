"""All that the pickles of earlier releases need, and no other code does.

The graph of a lazy result of format 3 or 4 names private classes. Their modules are stood in for
here, by classes that only hold what was stored. From that come the arguments and the choices of
today's tasks, and each tile works out the rest for itself.
"""

import sys
import types
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Shape, Slices
from pyproximal_lpvar.restoration import tasks
from pyproximal_lpvar.restoration._reading.source import Reshaped


class _Stored:
    """The state of any object, as its attributes. Of a named tuple it keeps nothing."""

    def __new__(cls, *fields: object) -> "_Stored":
        return super().__new__(cls)


class _Reshaped(Reshaped):
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"whole" if key == "_values" else key: v for key, v in state.items()})


def _job(old: Any) -> tuple[Any, ...]:
    source, blank = old.source, old.blank
    arguments = vars(old.plan.request) | {
        "psf": source.blur and (source.blur.kernel, source.blur.centre),
        "ndim": len(source.y.shape),
        "channel_axis": source.channel_axis,
        "maps": source.maps,
    }
    # Format 3 had a field for the background under the sparse prior alone.
    fields = [(name, getattr(blank, name).dtype) for name in ("x", "p", "scale", "_residual")]
    fields += [("background", blank._data.dtype)] * (blank.prior == "sparse")
    return arguments, {"blank": blank, "dtype": vars(old).get("dtype", np.dtype(fields))}, {}


def _solved(names: list[str], inner: Slices, job: Any, *rest: Any) -> Array:
    """The task of format 4."""
    return tasks.solved(names, inner, _job(job), *rest)


class _Task:
    """The task of format 3, which Dask's ``map_overlap`` calls."""

    _job: Any
    _names: list[str]
    _depths: Shape
    _counts: Shape

    def __call__(self, *blocks: Array, block_id: Shape) -> Array:
        wraps, channels = self._job.blank.boundary == "periodic", self._job.source.channel_axis
        sides = enumerate(zip(self._depths, block_id, self._counts, blocks[0].shape, strict=True))
        inner = tuple(
            slice(depth * (wraps or k > 0), n - depth * (wraps or k < count - 1))
            for axis, (depth, k, count, n) in sides
            if axis != channels
        )
        return _solved(self._names, inner, self._job, tasks.Warner(""), *blocks)


def _stand_in(module: str, holders: str = "", **others: Any) -> None:
    name = f"pyproximal_lpvar.restoration.{module}"
    sys.modules[name] = types.ModuleType(name)
    vars(sys.modules[name]).update(dict.fromkeys(holders.split(), _Stored), **others)


_stand_in("_lazy", _Task=_Task, _solved=_solved, _part=tasks.part, _Warner=tasks.Warner)
_stand_in("_stored", StoredTask=_Task)
_stand_in("_tiles", "Job")
_stand_in("_choice", "Plan Request")
_stand_in("_inputs.source", "Source", _Reshaped=_Reshaped)
_stand_in("_inputs.blur", "Blur")
_stand_in("_noise.model", "NoiseModel Channel")
_stand_in("_noise.levels", "Level")
_stand_in("_noise.psf_error", "PsfError")
_stand_in("priors")
_stand_in("priors._frame", "Frame")
_stand_in("priors._mixture", "Mixture")
_stand_in("priors._sparse", "Sparsity")
_stand_in("priors._tv", "TotalVariation")

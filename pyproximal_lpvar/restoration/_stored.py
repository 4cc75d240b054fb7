"""Solve the tiles of a lazy result that was pickled in format 3, whose graph holds its plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.errors import warn
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.restoration._choice import Plan
from pyproximal_lpvar.restoration._inputs.data import Inputs
from pyproximal_lpvar.restoration._inputs.scene import Scene
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._noise.impulses import screen
from pyproximal_lpvar.restoration._noise.model import NoiseModel
from pyproximal_lpvar.restoration._steps import term_under
from pyproximal_lpvar.restoration._tiles import Job


class _StoredJob(Job):
    """The noise in its plan is of another kind, so each tile measures its own."""

    def plan_and_term(self, inputs: Inputs, progress: Progress) -> tuple[Plan, DataTerm]:
        scene = Scene(inputs, progress.tick, self.plan.unit)
        plan = replace(self.plan, noise=NoiseModel.of(scene, screen(scene)))
        term = term_under(plan, inputs, progress)
        weight = plan.weight or plan.prior.weight(term.with_boundary(plan.boundary))
        return replace(plan, weight=weight), term


class StoredTask:
    """It keeps the prior, the boundary and the bounds."""

    _job: Any
    _names: list[str]
    _depths: Shape
    _counts: Shape

    def _migrated(self) -> Job:
        old, blank = self._job.plan, self._job.blank
        # Under coloured noise, the stored weight made up for a level that is now measured in full.
        weight = old.weight if old.noise.colour is None or old.request.weight else None
        choices = old.noise.floors, old.boundary, old.prior, weight, old.request
        fields = {name: getattr(blank, name).dtype for name in ("x", "p", "scale", "_residual")}
        fields |= {"background": blank._data.dtype} if old.prior.name == "sparse" else {}
        plan = Plan(old.unit, old.noise, *choices)
        return _StoredJob(self._job.source, plan, blank, np.dtype(list(fields.items())))

    def __call__(self, *blocks: Array, block_id: Shape) -> Array:
        job = self._migrated()
        wraps, sides = job.is_periodic, (self._depths, block_id, self._counts, blocks[0].shape)
        inner = job.source.of_channel(
            slice(depth * (wraps or k > 0), n - depth * (wraps or k < count - 1))
            for depth, k, count, n in zip(*sides, strict=True)
        )
        arrays = dict(zip(self._names, blocks, strict=True))
        maps, warnings = job.solve(arrays, inner, Progress("restore", False, 1, ""))
        for text, category in warnings.values():
            warn(text, category)
        return maps

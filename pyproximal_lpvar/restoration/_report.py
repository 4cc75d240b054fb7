"""Report: from an estimate to a `Restoration`, in the caller's units, types and order of axes."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.noise import Noise, classify
from pyproximal_lpvar.restoration._candidates.estimate import Estimate
from pyproximal_lpvar.restoration._candidates.estimate import lower as lower_of
from pyproximal_lpvar.restoration._candidates.sparse import usual_weight
from pyproximal_lpvar.restoration._choosing.plan import Plan
from pyproximal_lpvar.restoration._reading.data import Inputs
from pyproximal_lpvar.restoration.result import Restoration


def as_bound(lower: Map, inputs: Inputs) -> Map | None:
    """A lower bound as a result holds it."""
    if isinstance(lower, np.ndarray) and lower.ndim:
        return inputs.outward(lower)
    return float(lower) if lower > -np.inf else None


def _uncropped(estimate: Estimate) -> Estimate:
    """With the margin that was cut off."""
    term = estimate.term
    if term.scene.cut_from is None:
        return estimate
    whole, box = term.scene.cut_from
    pads = [(run.start, n - run.stop) for run, n in zip(box, whole.y.shape, strict=True)]

    def widened(values: Any) -> Any:
        return np.pad(values, pads, "edge") if np.ndim(values) else values

    maps = {name: widened(getattr(term, name)) for name in ("level", "background")}
    scene, found = whole.with_boundary(term.scene.boundary), Noise(*map(widened, term.found))
    term = replace(term, scene=scene, found=found, **maps)
    return replace(estimate, x=np.pad(estimate.x, pads), term=term)


def report(estimate: Estimate, plan: Plan) -> Restoration:
    """The result that an estimate stands for."""
    estimate = _uncropped(estimate)
    term, scene = estimate.term, estimate.term.scene
    inputs, per_unit = scene.inputs, scene.unit / scene.norm
    lower = inputs.maps.get("lower", lower_of(term) * per_unit)
    x = estimate.x[scene.frame].astype(inputs.model.dtype) * per_unit
    if x.dtype.kind == "f":
        # The change of units may round across a bound.
        x = np.clip(x, lower, inputs.maps.get("upper", np.inf)).astype(x.dtype)
    if scene.margin.any():  # it stays a fill, unless the caller's own bounds rule that out
        limits = (inputs.maps.get("lower", -np.inf), inputs.maps.get("upper", np.inf))
        x = np.where(scene.margin, np.clip(0, *limits), x).astype(x.dtype)

    def in_data_units(values: Array) -> Array:
        dtype = inputs.data.dtype if values.dtype.kind == "c" else inputs.data.real
        return inputs.outward(values).astype(dtype) * scene.unit

    # Given as p and scale again, the maps must still set aside what was no measurement.
    ignored, (p, scale) = inputs.seen & ~scene.seen, term.maps
    if ignored.any() and not scene.is_fixed:
        size = np.where(ignored, np.abs(inputs.y).max() / scene.unit / np.finfo("f4").eps ** 0.5, 0)
        aside = classify(size, scale, scale)
        p, scale = np.where(ignored, aside.p, p), aside.scale
    background, hidden = term.background, ~inputs.outward(inputs.seen)
    return Restoration(
        inputs.outward(x),
        inputs.outward(p).astype(inputs.data.real),
        in_data_units(scale),
        plan.weight or usual_weight(term) / per_unit,
        np.ma.array(inputs.outward(inputs.y), mask=hidden, copy=True),
        plan.prior,
        scene.boundary,
        in_data_units(np.asarray(background)) if np.ndim(background) else background * scene.unit,
        np.ma.array(in_data_units(scene.y - estimate.fit), mask=~inputs.outward(scene.seen)),
        inputs.channel_axis,
        as_bound(lower, inputs),
    )


def summary(result: Restoration) -> str:
    """What was chosen. It reads no store, and computes nothing of a lazy result."""
    facts = {"prior": result.prior, "boundary": result.boundary, "weight": f"{result.weight:.3g}"}
    if isinstance(result.lower, float | np.ndarray):
        facts["lower bound"] = f"{np.min(result.lower):.3g}"
    elif result.lower is not None:
        facts["lower bound"] = "as given"
    if isinstance(result.x, np.ndarray):
        facts["mean background"] = f"{np.mean(result.background):.3g}"
        facts["median noise"] = f"{np.median(result.scale):.3g}"
        facts["outliers"] = f"{np.mean(result.p < 1.5):.1%}"
    return "restore: " + ", ".join(f"{name} {value}" for name, value in facts.items() if value)

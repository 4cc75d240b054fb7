"""Let the data choose the boundary and the prior."""

from dataclasses import replace

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Shape
from pyproximal_lpvar.restoration._blur import BOUNDARIES
from pyproximal_lpvar.restoration._noise_model import NoiseModel
from pyproximal_lpvar.restoration.priors._prior import Estimate, Prior

#: An unknown margin can fit some noise. It must gain this many deviations of the cost.
_SLACK = 0.1


def _rim(shape: Shape, frame: tuple[slice, ...], widths: Shape) -> Array:
    """What lies outside the frame, or within a kernel's width of its border."""
    rim = np.ones(shape, bool)
    inner = (
        slice(part.start + k, max(part.stop - k, 0)) if k > 1 else slice(None)
        for part, k in zip(frame, widths, strict=True)
    )
    rim[tuple(inner)] = False
    return rim


def choose_boundary(noise: NoiseModel, prior: Prior) -> NoiseModel:
    """The boundary with the lowest cost near the border, where a wrong one makes the fit ring."""
    assert noise.scene.blur is not None
    widths, shape = noise.scene.blur.kernel.shape, noise.level.shape
    rim, costs, models = _rim(shape, tuple(slice(0, n) for n in shape), widths), {}, {}
    for boundary in BOUNDARIES:
        models[boundary] = replace(noise, scene=(scene := noise.scene.with_boundary(boundary)))
        estimate, penalties = prior.sketch(models[boundary])
        near = _rim(scene.shape, scene.frame, widths)[: len(penalties)]
        costs[boundary] = estimate.misfits()[rim].sum() + penalties[near].sum()
    slack = 3 + _SLACK * rim.sum() ** 0.5
    costs["periodic"] += slack / 2
    costs["unknown"] += slack
    import os

    if os.environ.get("DBG"):
        print(
            "B",
            prior.name,
            {k: round(float((v - costs["zero"]) / slack), 1) for k, v in costs.items()},
        )
    return models[min(costs, key=costs.__getitem__)]


def is_only_spikes(noise: NoiseModel) -> bool:
    """For data without an operator: whether all but lone spikes is constant or white."""
    y = noise.clean - np.median(noise.clean.real, tuple(range(1, noise.clean.ndim)), keepdims=True)
    y = np.clip(np.abs(y), 0, 3 * noise.level) * np.sign(y) / noise.level
    lagged = [np.moveaxis(y, axis, 0) for axis in range(1, y.ndim) if y.shape[axis] > 1]
    white = all(abs(np.vdot(a[1:], a[:-1])) <= (0.02 + 3 / y.size**0.5) * y.size for a in lagged)
    centred = np.all(np.abs(np.median(noise.clean.real)) < noise.typical)
    return white and bool(centred or not noise.inliers[noise.scene.seen].all())


def has_few_entries(events: Estimate, picture: Estimate) -> bool:
    """Whether a sparse fit needs far fewer numbers than a picture has degrees of freedom."""
    import os

    if os.environ.get("DBG"):
        print("N", events.freedom, round(picture.freedom))
    return events.freedom <= 0.6 * picture.freedom


def predicts_as_well(events: Estimate, picture: Estimate) -> bool:
    """Whether it predicts the data as well as the picture does."""
    import os

    if os.environ.get("DBG"):
        print(
            "P",
            round(events.risk(picture.noise)),
            round(picture.risk(picture.noise)),
            events.freedom,
        )
    return has_few_entries(events, picture) and events.risk(picture.noise) <= picture.risk(
        picture.noise
    )

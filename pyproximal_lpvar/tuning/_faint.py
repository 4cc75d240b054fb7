"""Denoising under faint noise, where the error of predicting a missing sample hides the noise.

Held-out data then choose a weight that fills gaps well, but the data have none. Stein's (1981)
estimate of the risk does not need gaps. It needs the level, which the finest detail limits.
"""

import itertools

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import neighbourhood
from pyproximal_lpvar.tuning._judge import Judge
from pyproximal_lpvar.tuning._leverage import probed
from pyproximal_lpvar.tuning._objective import Objective
from pyproximal_lpvar.tuning._rough import quietly
from pyproximal_lpvar.tuning._setting import Fixed, Setting

#: An operator hides nothing if noise keeps this cosine with itself on the way there and back. That
#: allows for a blur of half a sample.
_ALIKE = 0.8
#: It also needs this many data for each unknown. With fewer, there are real gaps to fill.
_COMPLETE = 0.85
#: The samples in a patch, and the share of the patches that are taken to hold little but noise.
_PATCH, _CALM = 49, 0.2


def hides_nothing(objective: Objective) -> bool:
    """Whether the operator is near the identity, or another transform that keeps lengths."""
    if objective.seen.sum() < _COMPLETE * objective.x0.size:
        return False
    noise = np.random.default_rng(0).standard_normal(objective.x0.size).astype(objective.x0.dtype)
    back = objective.back(objective.Op.matvec(noise) * objective.seen.reshape(-1))
    return bool(np.vdot(noise, back).real > _ALIKE * np.linalg.norm(noise) * np.linalg.norm(back))


def _floor(judge: Judge, data: Array) -> float:
    """The size of second differences in the calm parts of the model behind some data.

    They are taken along each axis in turn, but not along one where neighbours share their noise.
    """
    detail = judge.objective.back(data).reshape(judge.objective.Op.dims)
    runs = judge.runs if detail.shape == data.shape else (max(judge.runs),) * detail.ndim
    for axis in long_axes(detail.shape):
        if runs[axis] == 1:
            detail = np.diff(detail, min(2, detail.shape[axis] - 1), axis)
    local = ndimage.uniform_filter(np.abs(detail), neighbourhood(detail.shape, samples=_PATCH))
    return float(np.quantile(local, _CALM))


def within_the_noise(
    judge: Judge, setting: Setting, fixed: Fixed, least: float, seed: int
) -> Setting:
    """A setting whose level and weight are no higher than the finest detail allows."""
    objective, rng = judge.objective, np.random.default_rng(seed)
    y, is_ordinary = objective.y, objective.seen & (setting.p >= np.median(setting.p))
    if not is_ordinary.all():
        x = quietly(objective, objective.start, setting).x
        y = np.where(is_ordinary, y, objective.Op.matvec(x).reshape(y.shape))
    parts = np.array([1, 1j]) / 2**0.5 if np.iscomplexobj(y) else np.ones(1)
    noise = rng.standard_normal((*y.shape, parts.size)) @ parts * setting.scale * is_ordinary
    share = _floor(judge, y) / (_floor(judge, noise) or np.inf)
    share = max(share, least / float(np.median(setting.scale)))
    fits = probed(objective.with_data(objective.y, is_ordinary), setting, seed)
    risks = ((fit.size**2 - 2 * share**2 * fit.left, fit.weight) for fit in fits)
    for (risk, _), (next_risk, lighter) in itertools.pairwise(risks):
        if next_risk >= risk:
            break
        setting = setting.at(lighter)
    if fixed.scale is not None or share > 1:
        return setting
    scale = setting.scale * np.where(is_ordinary, share, 1.0)
    return Setting(setting.p, scale, fixed.converted(setting.weight, 1.0, share))

"""Denoising under faint noise, where the error of predicting a missing sample hides the noise.

Held-out data then choose a weight that fills gaps well, but the data have none. Stein's (1981)
estimate of the risk does not need gaps. It needs the level, which the finest detail limits.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import neighbourhood
from pyproximal_lpvar.tuning._judge import Judge
from pyproximal_lpvar.tuning._leverage import probed
from pyproximal_lpvar.tuning._rough import quietly
from pyproximal_lpvar.tuning._setting import Fixed, Setting

#: The most by which the weight may grow. The finest detail can only overstate the noise.
_HEAVIEST = 4.0
#: The samples in a patch, and the shares of the patches that count as calm and as loud.
_PATCH, _CALM, _LOUD = 49, 0.2, 0.1
#: In most patches of noise, the slopes over the finest detail are below this multiple of the mean.
_ROUGH = 1.2
#: Noise is uneven if this share of the patches are so rough, which those of a texture seldom are,
#: and if they raise the level of the whole by this factor.
_MANY, _EXCESS = 0.3, 1.3
#: A map of levels shows texture if its loud patches have this multiple of the slopes of noise.
_TEXTURE = 2.0
#: Below this share, the residuals were mostly signal, and say nothing of how the noise varies.
_SIGNAL = 0.65
#: A level is taken to be too low by at most this factor.
_MOST = 2.0


class _Detail(NamedTuple):
    """The size of second differences in the model behind some data, and of its coarser slopes."""

    fine: Array
    coarse: Array

    @classmethod
    def of(cls, judge: Judge, data: Array) -> "_Detail":
        """Along each axis in turn, but not along one where neighbours share their noise."""
        fine = model = judge.objective.back(data).reshape(judge.objective.Op.dims)
        runs = judge.runs if model.shape == data.shape else (max(judge.runs),) * model.ndim
        for axis in (axes := long_axes(model.shape)):
            if runs[axis] == 1:
                fine = np.diff(fine, min(2, fine.shape[axis] - 1), axis)
        smooth = ndimage.uniform_filter(model, 2)
        coarse = sum((np.abs(np.gradient(smooth, axis=a)) for a in axes), np.zeros(model.shape))
        return cls(np.abs(fine), coarse[tuple(slice(-n, None) for n in fine.shape)])

    def as_rough_as(self, noise: "_Detail") -> Array:
        """The patches that may hold such noise alone, at whatever level."""
        fine, coarse = map(_in_patches, self)
        return coarse * noise.fine.mean() < _ROUGH * noise.coarse.mean() * fine

    def is_uneven(self, noise: "_Detail") -> bool:
        """Whether those patches hold far more than the calm ones."""
        fine, is_rough = _in_patches(self.fine), self.as_rough_as(noise)
        calm = np.quantile(fine, _CALM)
        level = np.mean(np.maximum(is_rough * fine, calm) ** 2) ** 0.5
        return bool(is_rough.mean() > _MANY and level > _EXCESS * calm)

    def bears_out(self, noise: "_Detail") -> bool:
        """Whether it is about as rough as that noise, where that is loudest."""
        patches = np.array([list(map(_in_patches, detail)) for detail in (self, noise)])
        is_loud = patches[1, 0] >= np.quantile(patches[1, 0], 1 - _LOUD)
        fine, coarse = patches[:, 0, is_loud], patches[:, 1, is_loud]
        ours, theirs = np.median(coarse / np.maximum(fine, np.finfo(float).eps * fine.max()), 1)
        return bool(ours < _TEXTURE * theirs)


def _in_patches(sizes: Array) -> Array:
    return ndimage.uniform_filter(sizes, neighbourhood(sizes.shape, samples=_PATCH))


def _share(found: _Detail, implied: _Detail) -> float:
    """The most noise that the detail of the calm patches allows, over what a scale implies.

    The fewer patches look like noise, the fewer count as calm.
    """
    calm = min(_CALM, found.as_rough_as(implied).mean() ** 2)
    ours, theirs = (np.quantile(_in_patches(detail.fine), calm) for detail in (found, implied))
    return float(min(_MOST, ours / theirs)) if theirs else _MOST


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
    noise = rng.standard_normal((*y.shape, parts.size)) @ parts * is_ordinary
    found, implied = (_Detail.of(judge, data) for data in (y, noise * setting.scale))
    share = _share(found, implied)
    is_uneven = share >= _SIGNAL and found.is_uneven(implied)
    if fixed.scale is None and np.ptp(np.broadcast_to(setting.scale, y.shape)[is_ordinary]):
        if share >= _SIGNAL and found.bears_out(implied):
            return setting  # held-out data have seen the noise, and even its levels
        scale = np.where(is_ordinary, np.median(setting.scale), setting.scale)
        setting, is_uneven = setting._replace(scale=scale), False
        share = _share(found, _Detail.of(judge, noise * setting.scale))
    share = max(share, least / float(np.median(setting.scale)))
    lightest = is_uneven * setting.weight  # the calm patches then say little of the rest
    if max(judge.runs) == 1 and is_ordinary[objective.seen].all():  # or the floor is less sure
        setting = setting.at(_HEAVIEST * setting.weight)
    fits = probed(objective.with_data(objective.y, is_ordinary), setting, seed)
    risks = ((fit.size**2 - 2 * share**2 * fit.left, fit.weight) for fit in fits)
    for (risk, _), (next_risk, lighter) in itertools.pairwise(risks):
        if next_risk >= risk or lighter < lightest:
            break
        setting = setting.at(lighter)
    if fixed.scale is not None or is_uneven or share > 1:
        return setting
    scale = setting.scale * np.where(is_ordinary, share, 1.0)
    return Setting(setting.p, scale, fixed.converted(setting.weight, 1.0, share))

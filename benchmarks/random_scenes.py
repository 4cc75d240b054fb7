"""Random cases for `restore`: a scene, a blur or none, a noise, and perhaps a mask."""

from collections.abc import Callable

import numpy as np
import scenes
import skimage
from scenes import Scene, grainy
from scipy import ndimage, signal

Rng = np.random.Generator
#: The pictures on which constants may be set, and those that are kept for the report.
TUNING = ("camera", "astronaut", "moon", "gravel", "hubble_deep_field", "text", "brick", "coins")
REPORTED = ("chelsea", "coffee", "rocket", "cell", "immunohistochemistry", "grass", "page")
#: The first seed that is kept for the report.
FIRST_REPORTED = 100_000
#: The samples that a blur takes from each end of an axis.
_RIM = 5


def _picture(rng: Rng, names: tuple[str, ...], zoom: float = 1.0) -> np.ndarray:
    side = rng.integers(90, 150)
    part = scenes.cut(rng.choice(names), int(side / zoom), rng)
    return ndimage.zoom(part, zoom) if zoom != 1 else part


def _profile(rng: Rng, names: tuple[str, ...]) -> np.ndarray:
    return ndimage.zoom(_picture(rng, names)[::25].ravel(), rng.uniform(1, 5))


def _steps(rng: Rng, names: tuple[str, ...]) -> np.ndarray:
    heights = rng.normal(size=400) if rng.random() < 0.6 else rng.integers(0, 2, 400)
    shortest = rng.integers(4, 25)
    return np.repeat(heights, rng.integers(shortest, 3 * shortest, 400))[:1500]


def _tones(rng: Rng, names: tuple[str, ...]) -> np.ndarray:
    grid = np.indices((1500,) if rng.random() < 0.6 else (100, 100))
    waves = rng.uniform(-1, 1, (rng.integers(1, 4), len(grid))) * 10 ** rng.uniform(-1.3, 0.3)
    return sum(np.sin(np.tensordot(wave, grid, 1) + rng.uniform(0, 6)) for wave in waves)


def _text(rng: Rng, names: tuple[str, ...]) -> np.ndarray:
    """Lines of glyphs, or a code of squares."""
    if rng.random() < 0.3:
        ink = np.kron(rng.random((60, 60)) < 0.5, np.ones([rng.integers(2, 6)] * 2))
    else:
        strokes = np.zeros((6, 10, 6))
        for k in range(3):
            strokes[k, 3 * k, :5] = strokes[3 + k, :7, 2 * k] = 1
        glyphs = np.tensordot(rng.random((12, 20, 6)) < 0.4, strokes, 1).clip(0, 1)
        ink = np.kron(np.hstack(np.hstack(glyphs)), np.ones([rng.integers(1, 3)] * 2))
    ink = ndimage.gaussian_filter(ink[:120, :120], rng.uniform(0, 0.6))
    return ink if rng.random() < 0.3 else 1 - ink


def _cells(rng: Rng, names: tuple[str, ...], shape: tuple[int, ...] = (128, 128)) -> np.ndarray:
    inside = grainy(shape, rng.uniform(3, 8), rng) > rng.uniform(0, 1)
    texture = np.exp(0.4 * grainy(shape, rng.uniform(1, 3), rng))
    return ndimage.gaussian_filter(inside * texture, rng.uniform(0.7, 2))


def _points(rng: Rng, shape: tuple[int, ...], share: float) -> np.ndarray:
    points = np.zeros(shape)
    count = int(share * points.size)
    points.flat[rng.choice(points.size, count, False)] = 10 ** rng.uniform(-1, 0, count)
    return points


def _stars(rng: Rng, names: tuple[str, ...]) -> np.ndarray:
    stars = _points(rng, (120, 120), 10 ** rng.uniform(-3, -1.8))
    stars = ndimage.gaussian_filter(stars, rng.uniform(0.6, 1.2))
    return stars / stars.max() + rng.integers(2) * 0.1 * grainy(stars.shape, 12, rng).clip(0)


SCENES: dict[str, Callable[[Rng, tuple[str, ...]], np.ndarray]] = {
    "picture": _picture,
    "enlarged": lambda rng, names: _picture(rng, names, rng.uniform(1.4, 3)),
    "cells": _cells,
    "profile": _profile,
    "steps": _steps,
    "tones": _tones,
    "text": _text,
    "spikes": lambda rng, names: _points(rng, (1500,), rng.uniform(0.005, 0.03)),
    "stars": _stars,
    "stack": lambda rng, names: _cells(rng, names, (24, 40, 40)),
}


def _photons(clean: np.ndarray, count: float, rng: Rng) -> np.ndarray:
    """So many in the mean sample."""
    return rng.poisson(clean.clip(0) * count / clean.mean()) * clean.mean() / count


def _by_line(shape: tuple[int, ...], rng: Rng) -> np.ndarray:
    lines = [1] * len(shape)
    if len(shape) > 1:
        axis = rng.integers(len(shape))
        lines[axis] = shape[axis]
    return np.exp(rng.normal(0, 0.7, lines)) * rng.standard_normal(shape)


def _by_region(shape: tuple[int, ...], rng: Rng) -> np.ndarray:
    inside = grainy(shape, np.divide(shape, 5), rng) > 0
    return np.where(inside, rng.uniform(2, 6), 1) * rng.standard_normal(shape)


def _along_an_axis(shape: tuple[int, ...], rng: Rng) -> np.ndarray:
    axis = rng.integers(len(shape))
    return signal.lfilter([1], [1, -rng.uniform(0.3, 0.7)], rng.standard_normal(shape), axis)


def _with_bursts(y: np.ndarray, rng: Rng) -> np.ndarray:
    y, length = y.copy(), min(16, y.shape[-1] // 2)
    lines = y.reshape(-1, y.shape[-1])
    for _ in range(y.size // 1000 + 1):
        at = rng.integers(y.shape[-1] - length)
        lines[rng.integers(len(lines)), at : at + length] += rng.normal(0, 0.6, length)
    return y


_SHAPES: dict[str, Callable[[tuple[int, ...], Rng], np.ndarray]] = {
    "grain": lambda shape, rng: grainy(shape, rng.uniform(0.45, 0.95), rng),
    "along an axis": _along_an_axis,
    "by region": _by_region,
    "by line": _by_line,
}
NOISES = ("white", "photons", "few photons", *_SHAPES, "impulses", "bursts")


def observed(clean: np.ndarray, noise: str, level: float, rng: Rng) -> np.ndarray:
    if "photons" in noise:
        few = 10 ** rng.uniform(-1.5, 0.3)
        return _photons(clean, clean.mean() ** 2 / level**2 if noise == "photons" else few, rng)
    added = _SHAPES[noise](clean.shape, rng) if noise in _SHAPES else rng.normal(size=clean.shape)
    y = clean + level * added / added.std()
    if noise == "impulses":
        hit = rng.random(y.shape) < 10 ** rng.uniform(-2.3, -0.8)
        y[hit] = rng.uniform(-0.5, 1.5, hit.sum())
    return _with_bursts(y, rng) if noise == "bursts" else y


def case(seed: int) -> Scene:
    """Its name holds the scene, the noise and the blur, each before a comma."""
    rng = np.random.default_rng(seed)
    kind, noise = rng.choice(list(SCENES)), rng.choice(NOISES)
    truth = SCENES[kind](rng, TUNING if seed < FIRST_REPORTED else REPORTED)
    truth = clean = skimage.exposure.rescale_intensity(truth * 1.0, out_range=(0, 1))
    psf, blur, level = None, "no blur", 10 ** rng.uniform(-2.3, -0.8)
    if rng.random() < 0.4:
        blur, radius = rng.choice(["Gaussian", "disc"]), rng.uniform(0.8, 1.8)
        distance = np.linalg.norm(np.indices([2 * _RIM + 1] * truth.ndim) - _RIM, axis=0) / radius
        psf = np.exp(-(distance**2) / 2) if blur == "Gaussian" else (2 - distance).clip(0, 0.5)
        psf /= psf.sum()
        clean, truth = signal.convolve(truth, psf, "valid"), truth[(np.s_[_RIM:-_RIM],) * psf.ndim]
    y = observed(clean, noise, level, rng)
    if (lost := rng.uniform(0.05, 0.7) * (rng.random() < 0.15)) > 0:
        y = np.ma.array(y, mask=rng.random(y.shape) < lost)
    return Scene(f"{kind}, {noise}, {blur}, {level:.1%}, {lost:.0%} masked", truth, y, psf, level)

"""Traces, views and detectors that measure nothing: dead ones, and those with an offset.

Their errors are all alike, so neighbours predict them, and single samples never show them.
"""

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.tuning._folds import FOLDS
from pyproximal_lpvar.tuning._judge import Judge
from pyproximal_lpvar.tuning._path import is_clearly_positive
from pyproximal_lpvar.tuning._setting import Setting

#: The fewest samples in a line that can have a level of its own, or be found faulty.
LINE = 8
#: An offset is suspect from one noise level on, and from so many times the scatter of its line
#: over the root of its samples.
_SUSPECT = 5.0


def stuck_lines(y: Array, seen: Array) -> list[Array]:
    """For each axis with such lines, the samples of those that hold one value in noisy data."""
    axes, found = long_axes(y.shape), []
    for axis in axes if len(axes) > 1 else ():
        first = np.take_along_axis(y, seen.argmax(axis, keepdims=True), axis)
        is_long = seen.sum(axis, keepdims=True) >= LINE
        if (is_stuck := is_long & np.all((y == first) | ~seen, axis, keepdims=True)).any():
            found.append(is_stuck & seen)
    alive = y[seen & ~np.any(found, axis=0)]
    is_noisy = np.count_nonzero(np.diff(alive)) > max(alive.size / 2, LINE**2)
    return found if is_noisy else []


def _between(samples: Array, alive: Array) -> Array:
    """Those of the ``samples`` that have live ones on both sides."""
    inner = np.zeros_like(samples)
    for axis in long_axes(samples.shape):
        before = np.logical_or.accumulate(alive, axis)
        inner |= before & np.flip(np.logical_or.accumulate(np.flip(alive, axis), axis), axis)
    return samples & inner


def offset_lines(residual: Array, seen: Array, level: float) -> list[Array]:
    """For each axis with such lines, the samples of those whose residual is far from zero.

    Their outliers are left out, since those would do harm in any line.
    """
    axes, found, values = long_axes(seen.shape), [], np.ma.array(residual, mask=~seen)
    for axis in axes if len(axes) > 1 else ():
        count = seen.sum(axis, keepdims=True)
        parts = (np.ma.median(v, axis, keepdims=True).filled(0) for v in (values.real, values.imag))
        offset = next(parts) + 1j * next(parts)
        scatter = np.ma.median(np.abs(values - offset), axis, keepdims=True).filled(0)
        chance = _SUSPECT * np.maximum(scatter, level) / np.sqrt(np.maximum(count, 1))
        if (is_offset := (count >= LINE) & (np.abs(offset) > np.maximum(chance, level))).any():
            is_usual = np.abs(residual - offset) < _SUSPECT * np.maximum(scatter, level)
            found.append(is_offset & seen & is_usual)
    return found


def do_harm(samples: Array, judge: Judge, setting: Setting) -> bool:
    """Whether the other samples are predicted clearly worse by a fit that has seen these."""
    objective, others = judge.objective, judge.held(FOLDS) & ~samples
    judges = (
        judge.under([objective.with_data(objective.y, seen)] * FOLDS)
        for seen in (objective.seen | samples, objective.seen & ~samples)
    )
    with_them, without = (each.loss(each.errors(setting, FOLDS)[others]) for each in judges)
    return is_clearly_positive(with_them - without)


def dead_among(stuck: Array, judge: Judge, setting: Setting) -> Array:
    """Constant lines at a border may only be dark. They count as dead if they do harm."""
    inner = _between(stuck, judge.objective.seen)
    outer = stuck & ~inner
    return stuck if outer.any() and do_harm(outer, judge, setting) else inner

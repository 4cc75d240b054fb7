"""Data that take few values: rounded ones, and counts of single photons."""

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._numerics.variance import DARKEST, Camera
from pyproximal_lpvar.noise import FEWEST

#: Fewer distinct values may be those of the scene.
_LEAST_VALUES = 4
#: The share of the steps between neighbours that are one quantum, if that matters to the noise.
_SINGLE_STEPS = 0.03
#: Photons that come singly have their mean as their variance, to within this factor.
_POISSON = 1.3


def quantum_of(values: Array, seen: Array) -> float:
    """The step between the values that the data take, which for counts is one photon.

    It is none unless neighbours often differ by just that.
    """
    if (levels := np.unique(values[seen])).size < _LEAST_VALUES:
        return 0.0
    quantum, steps = np.diff(levels).min(), np.abs(np.diff(values[seen]))
    return float(quantum) * bool(np.mean(steps[steps > 0] < 1.5 * quantum) > _SINGLE_STEPS)


def counter(values: Array, seen: Array) -> Camera | None:
    """The law of photons that are so few that most samples have none. No patch could show it."""
    levels, counts = np.unique(values[seen], return_counts=True)
    if np.iscomplexobj(values) or counts[1:].sum() < FEWEST or counts[0] < counts.sum() / 3:
        return None
    photon, axis = float(np.diff(levels).min()), int(np.argmax(values.shape))
    both = np.delete(seen, 0, axis) & np.delete(seen, -1, axis)
    steps = np.diff(values, axis=axis)[both] / photon
    sums = (np.delete(values, 0, axis) + np.delete(values, -1, axis) - 2 * levels[0])[both] / photon
    # Neighbours share their photons as by the toss of a coin, unless an edge lies between them.
    spread = np.minimum(steps**2 / np.maximum(sums, 1), 9)[sums > 0.5]
    is_whole = np.allclose(
        (levels - levels[0]) / photon, np.round((levels - levels[0]) / photon), 1e-3
    )
    is_rarer = 2 * counts[1] < counts[0] or levels.size > 2
    if (
        is_whole
        and is_rarer
        and spread.size
        and abs(np.log(spread.mean() + 1e-9)) < np.log(_POISSON)
    ):
        return Camera(photon, 0.0, float(levels[0]) + DARKEST * photon)
    return None

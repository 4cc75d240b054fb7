"""Whether a sparse model shows separate events, or only tiles something extended."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.restoration._reading.scene import Scene

#: From this crowding on, events that are wider than a point may lie along lines.
_LINES = 1.12


def labelled(x: Array) -> tuple[Array, int]:
    """Each entry's event, and their number. Entries that touch are one event between samples."""
    touching = np.zeros((3,) * x.ndim, bool)
    touching[1] = True
    return ndimage.label(x != 0, touching)


def _crowding(x: Array, scene: Scene) -> float:
    """The energy of the events' data over the sum of their own energies: 1 if none overlap."""
    (labels, count), rng = labelled(x), np.random.default_rng(0)
    flipped = (x * rng.choice([-1, 1], count + 1)[labels] for _ in range(8))
    together, *apart = (np.linalg.norm(scene.fit(u)) ** 2 for u in (x, *flipped))
    return float(together / np.mean(apart)) if together else 1.0


def are_points(x: Array, scene: Scene) -> bool:
    """Whether the events are few, small and apart.

    An event takes two numbers, so a blur resolves half as many as it passes frequencies. A point
    between samples takes two entries each way.
    """
    count, axes = labelled(x)[1], len(long_axes(x.shape, 1))
    entries = np.count_nonzero(x)
    if entries > count * 3**axes or (scene.blur and 2 * count > scene.gain**2 * x.size):
        return False
    return _crowding(x, scene) < (2 if entries <= count * 2**axes else _LINES)

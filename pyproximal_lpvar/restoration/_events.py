"""Whether a sparse model shows separate events, or only tiles something extended."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.restoration._scene import Scene

#: Random signs that give the crowding to a few per cent.
_PROBES = 8
#: From these crowdings on, events may lie along lines, and are tiles of an area.
_LINES, _TILES = 1.12, 2.0
#: An event takes two numbers, so a blur resolves half as many events as it passes frequencies.
_RESOLVED = 0.5


def labelled(x: Array) -> tuple[Array, int]:
    """Each entry's event, and their number. Entries that touch are one event between samples."""
    touching = np.zeros((3,) * x.ndim, bool)
    touching[1] = True
    return ndimage.label(x != 0, touching)


def _crowding(x: Array, scene: Scene) -> float:
    """The energy of the events' data over the sum of their own energies: 1 if none overlap."""
    (labels, count), rng = labelled(x), np.random.default_rng(0)
    flipped = (x * rng.choice([-1, 1], count + 1)[labels] for _ in range(_PROBES))
    together, *apart = (np.linalg.norm(scene.fit(u)) ** 2 for u in (x, *flipped))
    return float(together / np.mean(apart)) if together else 1.0


def are_tiles(x: Array, scene: Scene) -> bool:
    """Whether the events only make up something extended."""
    return _crowding(x, scene) > _TILES


def are_small(x: Array, width: int = 2) -> bool:
    """Whether the mean event is no wider. A point between samples takes two entries each way."""
    return bool(np.count_nonzero(x) <= labelled(x)[1] * width ** len(long_axes(x.shape, 1)))


def are_points(x: Array, scene: Scene) -> bool:
    """Whether the events are few and small."""
    if not are_small(x, 3) or (scene.blur and labelled(x)[1] > _RESOLVED * scene.gain**2 * x.size):
        return False
    return _crowding(x, scene) < (_TILES if are_small(x) else _LINES)

"""Whether a sparse model shows separate events, or only tiles something extended."""

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.restoration._scene import Scene

#: Random signs that give the crowding to a few per cent.
_PROBES = 8


def labelled(x: Array) -> tuple[Array, int]:
    """Each entry's event, and their number. Entries that touch are one event between samples."""
    touching = np.zeros((3,) * x.ndim, bool)
    touching[1] = True
    return ndimage.label(x != 0, touching)


def crowding(x: Array, scene: Scene) -> float:
    """The energy of the events' data over the sum of their own energies: 1 if none overlap."""
    (labels, count), rng = labelled(x), np.random.default_rng(0)
    flipped = (x * rng.choice([-1, 1], count + 1)[labels] for _ in range(_PROBES))
    together, *apart = (np.linalg.norm(scene.fit(u)) ** 2 for u in (x, *flipped))
    return float(together / np.mean(apart)) if together else 1.0

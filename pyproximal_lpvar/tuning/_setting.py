"""The weight and the maps."""

from typing import Any, NamedTuple

import numpy as np

from pyproximal_lpvar._numerics.typing import Map


class Setting(NamedTuple):
    """All that is chosen. A map is one number, or has the shape of the data."""

    p: Map
    scale: Map
    weight: float

    def at(self, weight: float) -> "Setting":
        """The same maps, with another weight."""
        return self._replace(weight=weight)


class Fixed(NamedTuple):
    """The parts of a `Setting` that the caller has given."""

    p: Any = None
    scale: Any = None
    weight: Any = None

    @property
    def is_whole(self) -> bool:
        """Whether nothing is left to choose."""
        return all(part is not None for part in self)

    @property
    def power(self) -> float:
        """The power of the scale by which the data term is divided, at most of the samples."""
        return 2.0 if self.p is None else float(np.median(self.p))

    def converted(self, weight: float, old: Map, new: Map) -> float:
        """What a weight under the ``old`` scale is under the ``new``."""
        return weight * float(np.exp(self.power * np.mean(np.log(old / new))))

    def first(self, p: Map, scale: Map, weight: float, level: float) -> Setting:
        """As `with_maps`, for a weight that suits one ``level``, whatever scale is fixed."""
        if self.scale is not None:
            weight = self.converted(weight, level, self.scale)
        return self.with_maps(p, scale, weight)

    def with_maps(self, p: Map, scale: Map, weight: float) -> Setting:
        """A setting at that weight, with those maps where none is fixed."""
        if self.scale is not None and np.ndim(p):  # within its scale, a low exponent pulls harder
            p = np.where(scale > self.scale, p, 2.0)
        return Setting(
            p if self.p is None else self.p, scale if self.scale is None else self.scale, weight
        )

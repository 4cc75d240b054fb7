"""Choose the weight and the maps of any model from held-out data."""

from pyproximal_lpvar.tuning.invert import invert
from pyproximal_lpvar.tuning.result import Inversion

__all__ = ["Inversion", "invert"]

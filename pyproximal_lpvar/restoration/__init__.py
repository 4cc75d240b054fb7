"""One call from noisy data to a restoration."""

from pyproximal_lpvar.restoration.restore import restore
from pyproximal_lpvar.restoration.result import Restoration

__all__ = ["Restoration", "restore"]

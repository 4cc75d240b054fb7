"""An older home of `restore`, which programs may still import it from."""

from pyproximal_lpvar.restoration.restore import restore
from pyproximal_lpvar.restoration.result import Restoration

__all__ = ["Restoration", "restore"]

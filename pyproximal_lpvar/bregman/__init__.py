"""The geometry of the solution space, and penalties that can take steps in it."""

from pyproximal_lpvar.bregman.base import BregmanProxOperator
from pyproximal_lpvar.bregman.geometry import ModularGeometry
from pyproximal_lpvar.bregman.l1 import BregmanBox, BregmanL1
from pyproximal_lpvar.bregman.lift import as_bregman

__all__ = ["BregmanBox", "BregmanL1", "BregmanProxOperator", "ModularGeometry", "as_bregman"]

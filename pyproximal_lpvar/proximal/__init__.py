"""Functionals that work in any PyProximal solver."""

from pyproximal_lpvar.proximal.modular import Modular
from pyproximal_lpvar.proximal.poisson import Poisson

__all__ = ["Modular", "Poisson"]

"""Functionals that work in any PyProximal solver."""

from pyproximal_lpvar.proximal.modular import Modular

__all__ = ["Modular"]

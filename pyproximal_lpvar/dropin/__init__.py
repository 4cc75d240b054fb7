"""Replacements for twelve solvers of PyLops and PyProximal, with the same arguments and results.

With a count of iterations, each gives the original's iterates, usually sooner. With ``niter=None``
it gives the minimiser, by a method that tunes its own steps. Importing this module changes nothing;
:func:`patch` does.
"""

from pyproximal_lpvar.dropin._patching import patch, unpatch
from pyproximal_lpvar.dropin._primal import (
    ADMM,
    ADMML2,
    AcceleratedProximalGradient,
    LinearizedADMM,
    ProximalGradient,
    TwIST,
)
from pyproximal_lpvar.dropin._primaldual import AdaptivePrimalDual, PrimalDual
from pyproximal_lpvar.dropin._segmentation import Segment
from pyproximal_lpvar.dropin._sparsity import fista, ista, splitbregman

__all__ = [
    "ADMM",
    "ADMML2",
    "AcceleratedProximalGradient",
    "AdaptivePrimalDual",
    "LinearizedADMM",
    "PrimalDual",
    "ProximalGradient",
    "Segment",
    "TwIST",
    "fista",
    "ista",
    "patch",
    "splitbregman",
    "unpatch",
]

"""The solvers that scripts call, with the signatures and the results of PyLops's and PyProximal's.

Each states the objective that the stock iteration converges to, and hands it to a self-tuning
solver. A call that is no convex minimisation goes to stock unchanged, and so does one on which
stock does better. Importing this module
changes nothing; :func:`patch` does.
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

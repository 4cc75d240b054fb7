"""Proximal solvers in variable-exponent Lebesgue spaces, for PyProximal and PyLops."""

from pyproximal_lpvar import _migrations, datasets, dropin, optimization  # noqa: F401
from pyproximal_lpvar._numerics.errors import ConvergenceWarning, DivergenceError
from pyproximal_lpvar.bregman import (
    BregmanBox,
    BregmanL1,
    BregmanProxOperator,
    ModularGeometry,
    as_bregman,
)
from pyproximal_lpvar.exponents import exponent_from_edges, exponent_from_signal, frame_weights
from pyproximal_lpvar.noise import fit_noise
from pyproximal_lpvar.operators import sliding_dct, valid_convolution
from pyproximal_lpvar.optimization.callback import DiscrepancyCallback, ProgressCallback
from pyproximal_lpvar.optimization.primal import BregmanProximalGradient, ModularProximalGradient
from pyproximal_lpvar.optimization.primaldual import BregmanPrimalDual
from pyproximal_lpvar.proximal import Modular, Poisson
from pyproximal_lpvar.restoration import Restoration, restore
from pyproximal_lpvar.space import (
    conjugate_exponent,
    duality_map,
    luxemburg_norm,
    modular,
    modular_gradient,
)
from pyproximal_lpvar.tuning import Inversion, invert

__version__ = "0.4.0"

__all__ = [
    "BregmanBox",
    "BregmanL1",
    "BregmanPrimalDual",
    "BregmanProxOperator",
    "BregmanProximalGradient",
    "ConvergenceWarning",
    "DiscrepancyCallback",
    "DivergenceError",
    "Inversion",
    "Modular",
    "ModularGeometry",
    "ModularProximalGradient",
    "Poisson",
    "ProgressCallback",
    "Restoration",
    "as_bregman",
    "conjugate_exponent",
    "datasets",
    "dropin",
    "duality_map",
    "exponent_from_edges",
    "exponent_from_signal",
    "fit_noise",
    "frame_weights",
    "invert",
    "luxemburg_norm",
    "modular",
    "modular_gradient",
    "optimization",
    "restore",
    "sliding_dct",
    "valid_convolution",
]

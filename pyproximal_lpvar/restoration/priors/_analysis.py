"""What the priors on a transform of the model share: one primal-dual solve."""

from dataclasses import replace
from typing import Any

import numpy as np
import pylops
import pyproximal as pp

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar._upstream.solvers import disposable
from pyproximal_lpvar.bregman import BregmanBox
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual
from pyproximal_lpvar.restoration.priors._prior import Estimate

#: Iterations between two looks at the model.
CHUNK = 20
#: No model counts as flatter than this mean slope, in units of the data's spread.
FLATTEST = 1e-2
#: A model has settled if a chunk moves it by less than this share of its mean slope. Small models
#: cost little, and get more digits.
_SETTLED, _SMALL = 0.03, 4096


def slope(x: Array) -> float:
    """The mean difference between neighbours, kept away from zero."""
    steps = [np.abs(np.diff(x, axis=axis)).mean() for axis in long_axes(x.shape, 1)]
    return max(float(np.linalg.norm(steps)), FLATTEST)


def solve(
    start: Estimate,
    penalty: Any,
    transform: Any,
    niter: int,
    nudge: Map = 0.0,
    settle: bool = False,
) -> Estimate:
    """Minimise the data term plus ``penalty(transform @ x)``, with ``nudge`` added to the data."""
    scene = start.noise.scene
    sizes = [scene.y.size, transform.shape[0]]
    terms = pp.VStack([start.noise.modular(nudge=nudge), penalty], nn=sizes)
    stack = pylops.VStack([scene.Op, transform], dtype=scene.y.dtype)
    with disposable(BregmanPrimalDual()) as solver:
        solver.keep_cost = False
        iterates = solver.setup(
            BregmanBox(scene.lower, scene.upper), terms, stack, start.x, **start.warm
        )
        settled = False
        while solver.iiter < niter and not settled:
            old, count = iterates[0], min(CHUNK, niter - solver.iiter)
            iterates = solver.run(*iterates, solver.iiter + count)
            scene.tick(count)
            new = iterates[0][scene.frame]
            move = np.sqrt(np.mean(np.abs(new - old[scene.frame]) ** 2)) * CHUNK / count
            settled = settle and move <= _SETTLED * slope(new) * min(new.size / _SMALL, 1)
        return replace(
            start, x=iterates[0], settled=bool(settled), warm={"y0": iterates[2], "mu0": solver.mu}
        )

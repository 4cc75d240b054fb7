"""What the priors on a transform of the model share: one primal-dual solve."""

from dataclasses import replace
from typing import Any

import numpy as np
import pylops
import pyproximal as pp

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar._upstream.solvers import disposable
from pyproximal_lpvar.bregman import BregmanBox
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual
from pyproximal_lpvar.restoration._candidates.estimate import CHUNK, Estimate
from pyproximal_lpvar.restoration._measuring.term import Term

#: The iterations between two looks at whether a model has settled.
_LOOK = 5
#: It has if they move it by less than this share of its mean slope. Models below the size that
#: follows cost little, and get more digits.
_SETTLED, _SMALL = 0.0075, 4096
#: The slope counts as steeper by this multiple of the noise, and as at least this share of the
#: data's spread.
_NOISE, _FLAT = 2.0, 0.03
#: The most that steps stay shrunk from one short solve to the next. Each adapts them anew, and ever
#: smaller ones would let an unknown margin run away.
_SHRINK = 30.0
#: A trial along a trace takes this many times the iterations, which are cheap and gain less.
_TRACE = 4
#: The share for which the move of a sample counts if its own datum holds it, as under a quadratic
#: penalty without a blur. It is then all but there after its first moves.
_HELD = 1 / 15


def _has_settled(new: Array, move: Array, term: Term) -> bool:
    """Both are taken in units of the local noise, so that a bright star does not hide the rest."""
    unit = term.inlier_scale / term.typical
    steps = (np.diff(new, axis=a, prepend=new.take([0], a)) for a in long_axes(new.shape, 1))
    slope = float(np.linalg.norm([np.mean(np.abs(step) / unit) for step in steps]))
    allowed = _SETTLED * max(slope + _NOISE * term.typical, _FLAT) * min(new.size / _SMALL, 1)
    return bool(np.sqrt(np.mean(np.abs(move / unit) ** 2)) <= allowed)


def solved(
    start: Estimate,
    penalty: Any,
    transform: Any,
    step: float,
    niter: int | None,
    chunks: float,
    is_quadratic: bool = False,
) -> Estimate:
    """Minimise the data term plus ``penalty(transform @ x)``, whose first dual ``step`` is given.

    The solver's own first steps and duals would suit the brightest star, and not the rest. With
    ``niter`` it stops once the model has settled. Without, it takes so many ``chunks``,
    and can be continued.
    """
    term, scene = start.term, start.term.scene
    terms = pp.VStack([term.modular(), penalty], nn=[scene.y.size, transform.shape[0]])
    stack = pylops.VStack([scene.Op, transform], dtype=scene.y.dtype)
    warm, steps = dict(start.warm), np.array([term.typical**-2, step])
    if term.maps.p.max() > 1:
        least = np.maximum(warm.get("mu0", steps), steps / _SHRINK)
        warm = {"y0": warm.get("y0", np.zeros(())), "mu0": least}
    most = niter or round(chunks * CHUNK * (1 if scene.is_picture else _TRACE))
    is_held = not scene.has_operator and is_quadratic and scene.seen & (term.maps.p == 2)
    with disposable(BregmanPrimalDual()) as solver:
        solver.keep_cost, settled = False, False
        x = solver.setup(BregmanBox(*start.bounds), terms, stack, start.x, **warm)[0]
        while solver.iiter < most and not settled:
            old, count = x, min(_LOOK if niter else most, most - solver.iiter)
            x, _, warm["y0"] = solver.run(x, None, None, solver.iiter + count, show=False)
            scene.tick(count)
            if niter:
                warm.clear()
                move = (x - old)[scene.frame] * np.where(is_held, np.float32(_HELD), 1)
                settled = _has_settled(x[scene.frame], move * (_LOOK / count), term)
        warm |= {} if niter else {"mu0": solver.mu}
    return replace(start, x=x, settled=settled, warm=warm)

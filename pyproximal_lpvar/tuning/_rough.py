"""Solves that go only as far as a score can tell."""

import numpy as np

from pyproximal_lpvar._numerics.errors import without_warnings
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.tuning._objective import Fit, Objective, clipped
from pyproximal_lpvar.tuning._setting import Setting

#: The iterations between two looks at a solve, and the most that it takes.
_LOOK, _LONGEST = 8, 400
#: It ends once a look moves the residual by less than this share of its size, and no more than
#: the next share of the cost may remain.
_SETTLED, _REMAINING = 0.05, 0.2
#: An absolute misfit serves only as a pilot, and may be so many times rougher.
_SLACK = 3.0
#: Its minimiser stays where it is if samples far beyond the fit come nearer, and is found much
#: sooner. They are cut back to this multiple of the fit's peak, until that stops growing.
_FAR = 30.0


def continued(
    objective: Objective, fit: Fit, setting: Setting, held: Array | None = None
) -> tuple[Fit, Array]:
    """Go on from a fit without the ``held`` samples. Returns the new fit and its residual."""
    if np.max(setting.p) > 1:
        fit = _settled(objective, fit, setting, held, 1.0)
        return fit, objective.residual(fit.x)
    last = 0.0
    while (
        peak := max(np.abs(objective.Op.matvec(fit.x)).max(), objective.median)
    ) > last * _FAR / 3:
        near = objective.with_data(clipped(objective.y, _FAR * peak), objective.seen)
        fit, last = _settled(near, fit, setting, held, _SLACK), peak
        if np.array_equal(near.y, objective.y):
            break
    return fit, objective.residual(fit.x)


def quietly(objective: Objective, fit: Fit, setting: Setting, niter: int | None = None) -> Fit:
    """A whole solve, where a rough one would not do. Only the last solve of a call warns."""
    with without_warnings():
        fit = objective.solved(setting, fit, niter=niter)
    objective.tick(0)
    return fit


def _settled(
    objective: Objective, fit: Fit, setting: Setting, held: Array | None, slack: float
) -> Fit:
    kept = objective.seen if held is None else objective.seen & ~held
    with objective.solver(setting, kept, fit) as (solver, terms), without_warnings():
        solver.setup(**terms)
        last = None
        while solver.iiter < _LONGEST:
            x = solver.run(None, niter=solver.iiter + _LOOK, show=False)[0]
            objective.tick(_LOOK)
            residual = objective.residual(x)[kept if held is None else held & objective.seen]
            # An absolute misfit may leave half of its own data no residual at all.
            middle, upper = np.quantile(np.abs(residual), [0.5, 0.75])
            allowed = slack * _SETTLED * (upper if held is None else min(upper, 2 * middle))
            is_still = last is not None and np.abs(residual - last).mean() <= allowed
            if is_still and solver.optimality < slack * _REMAINING:
                break
            last = residual
        return Fit(x, solver.checkpoint)

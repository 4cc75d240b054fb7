"""A constant in the cost leaves the minimiser where it is, and so must leave the result."""

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.linalg import norm

import pyproximal_lpvar as lp

ROWS, COLUMNS = 150, 100
RNG = np.random.default_rng(2)
M = RNG.standard_normal((ROWS, COLUMNS)) * np.geomspace(1, 0.03, COLUMNS) / ROWS**0.5
Y = M @ RNG.uniform(-1, 1, COLUMNS) + 0.003 * RNG.standard_normal(ROWS)
#: Data of the length of `Y` that no model explains any part of.
OUTSIDE = norm(Y) * np.linalg.svd(M)[0][:, -1]
OP, D, ZERO = pylops.MatrixMult(M), pylops.FirstDerivative(COLUMNS), np.zeros(COLUMNS)
#: With a last row that sees nothing.
DEAD = np.r_[M, [ZERO]]
GRAM = pylops.MatrixMult(M.T @ M)

CALLS = {
    "Quadratic's c": lambda c: lp.BregmanProximalGradient(
        pp.Quadratic(GRAM, -M.T @ Y, c=c * abs(c)), pp.L1(1e-4), ZERO
    ),
    "lasso": lambda c: lp.BregmanProximalGradient(pp.L2(OP, Y + c * OUTSIDE), pp.L1(1e-4), ZERO),
    "bounds alone": lambda c: lp.BregmanProximalGradient(
        pp.L2(OP, Y + c * OUTSIDE), pp.Box(-0.8, 0.8), ZERO
    ),
    "a low exponent": lambda c: lp.BregmanProximalGradient(
        lp.Modular(1.3, DEAD, np.r_[Y, c]), pp.L1(1e-3), ZERO
    ),
    "a constant in the penalty": lambda c: lp.BregmanPrimalDual(
        pp.L2(OP, Y), lp.Modular(1, None, np.r_[ZERO, c], 1e-3), np.eye(COLUMNS + 1, COLUMNS), ZERO
    ),
    "data in g": lambda c: lp.BregmanPrimalDual(pp.L1(1e-4), pp.L2(b=Y + c * OUTSIDE), OP, ZERO),
    "an absolute misfit": lambda c: lp.BregmanPrimalDual(
        pp.L1(1e-3), lp.Modular(1, None, np.r_[Y, c]), DEAD, ZERO
    ),
    "a stack": lambda c: lp.BregmanPrimalDual(
        None,
        pp.VStack([pp.L2(b=Y + c * OUTSIDE), pp.L1(1e-3)], nn=[ROWS, COLUMNS]),
        pylops.VStack([OP, D]),
        ZERO,
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_constant_does_not_move_the_result(name):
    plain, *shifted = map(CALLS[name], (0.0, 30.0, -1e4))
    assert all(norm(x - plain) < 1e-2 * norm(plain) for x in shifted)


@pytest.mark.parametrize("c", [0, 1e3])
def test_a_heavy_penalty_takes_the_model_to_zero(c):
    A = pylops.Identity(COLUMNS)
    assert norm(lp.BregmanPrimalDual(pp.L2(OP, Y + c * OUTSIDE), pp.L1(100), A, ZERO)) < 1e-6


def test_the_size_of_outliers_does_not_move_an_absolute_fit_of_a_blurred_picture():
    rng, truth = np.random.default_rng(0), np.kron(np.eye(4), np.ones((16, 16)))
    blur = pylops.signalprocessing.Convolve2D(truth.shape, np.ones((5, 5)) / 25, offset=(2, 2))
    y = (blur @ truth).ravel() + 0.01 * rng.standard_normal(truth.size)
    hits = rng.choice([-1, 0, 1], y.size, p=[0.02, 0.96, 0.02])
    terms = pp.L21(2, 0.1), pylops.Gradient(truth.shape, kind="forward"), 0 * y
    near, far = (lp.BregmanPrimalDual(lp.Modular(1, blur, y + c * hits), *terms) for c in (3, 300))
    assert norm(far - near) < 1e-2 * norm(near)


@pytest.mark.parametrize("c", [0, 1e3])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_steps_that_are_too_short_draw_a_warning_whatever_the_constant(start, c):
    f, g, x0 = pp.L2(b=Y + c * OUTSIDE), pp.L1(0.01), ZERO + start
    with pytest.warns(lp.ConvergenceWarning, match="hardly begun"):
        lp.BregmanProximalGradient(pp.L2(OP, f.b), g, x0, tau=1e-9, tol=1e-3)
    with pytest.warns(lp.ConvergenceWarning, match="hardly begun"):
        lp.BregmanPrimalDual(g, f, OP, x0, tau=1e-9, mu=1.0, tol=1e-3)

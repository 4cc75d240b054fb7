"""A solve that resumes another reaches its own minimiser, with less work."""

import copy
import pickle
import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from helpers import Counted, cvx_solve
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

N = 48
METHODS = "accelerated", "primal-dual", "fourier"
methods = pytest.mark.parametrize("method", METHODS)
dtypes = pytest.mark.parametrize("dtype", [float, complex])


def blur(width=3.0, dtype=float):
    kernel = np.exp(-(np.arange(-4, 5) ** 2) / width).astype(dtype)
    return pylops.signalprocessing.Convolve1D(N, kernel / kernel.sum(), offset=4, dtype=dtype)


def spikes(dtype=float):
    rng = np.random.default_rng(0)
    values, noise = rng.standard_normal((2, N, 2)) @ ([1, 1j] if dtype is complex else [1, 0])
    Op = blur(dtype=dtype)
    return Op, Op @ (values * (rng.random(N) < 0.2)) + 0.02 * noise, np.zeros(N, dtype)


def solved(Op, b, penalty, x0, method="auto", resume=None, **options):
    solver, g = BregmanProximalGradient(), pp.L1(penalty) if np.isscalar(penalty) else penalty
    x = solver.solve(lp.Modular(1.5, Op, b), g, x0, method=method, resume=resume, **options)[0]
    return SimpleNamespace(x=x, solver=solver, checkpoint=solver.checkpoint, count=solver.iiter)


def assert_minimises(x, Op, b, weight, D=None):
    v = cp.Variable(x.size, complex=np.iscomplexobj(x))
    objective = cp.sum(cp.abs(Op.todense() @ v - b) ** 1.5) / 1.5
    objective += weight * cp.sum(cp.abs(v if D is None else D.todense() @ v))
    optimum, _ = cvx_solve(objective, v)
    v.value = x
    assert_allclose(objective.value, optimum, 2e-5)


@methods
@dtypes
@pytest.mark.parametrize("first", [0.02, 0.1, 100.0])
def test_a_resumed_solve_reaches_the_new_minimiser(method, dtype, first):
    Op, b, x0 = spikes(dtype)
    old = solved(Op, b, first, x0, method)
    new = solved(Op, b, 0.05, old.x, method, old.checkpoint)
    assert new.solver.method == method
    assert_minimises(new.x, Op, b, 0.05)


@pytest.mark.parametrize("method", METHODS[1:])
@dtypes
def test_so_does_one_of_stacked_terms(method, dtype):
    Op, b, x = spikes(dtype)
    D = pylops.FirstDerivative(N, kind="forward", dtype=dtype)
    A, solver, checkpoint = pylops.VStack([Op, D]), BregmanPrimalDual(), None
    for weight in 0.1, 0.05:
        g = pp.VStack([lp.Modular(1.5, b=b), pp.L1(weight)], nn=[N, N])
        x = solver.solve(None, g, A, x, method=method, resume=checkpoint)[0]
        checkpoint = solver.checkpoint
    assert_minimises(x, Op, b, 0.05, D)


@pytest.mark.parametrize("first", METHODS)
@methods
def test_the_method_may_change(first, method):
    Op, b, x0 = spikes()
    old = solved(Op, b, 0.1, x0, first, niter=30)
    assert_minimises(solved(Op, b, 0.05, old.x, method, old.checkpoint).x, Op, b, 0.05)


@methods
def test_a_path_takes_less_work(method):
    def work(resumes):
        Op, b, x = spikes()
        Op, checkpoint, count = Counted(Op), None, 0
        for weight in np.geomspace(0.1, 0.05, 8):
            last = solved(Op, b, weight, x, method, checkpoint, gaptol=1e-3)
            x, checkpoint, count = last.x, last.checkpoint if resumes else None, count + last.count
        return np.array([count, Op.count])

    resumed, afresh = work(True), work(False)
    assert (resumed < afresh).all()


@methods
def test_the_operators_are_measured_once(method):
    Op, b, x = spikes()
    wrong = Counted(pylops.FunctionOperator(Op.matvec, lambda y: 0.6 * Op.rmatvec(y), N, N))
    checkpoint, counts = None, [0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for weight in 0.1, 0.07, 0.05:
            last = solved(wrong, b, weight, x, method, checkpoint, niter=1)
            x, checkpoint = last.x, last.checkpoint
            counts.append(wrong.count)
    assert sum("dot test" in str(warning.message) for warning in caught) == 1
    first, *later = np.diff(counts)
    assert max(later) < first


@methods
@pytest.mark.parametrize("steps", [0, 7])
def test_a_checkpoint_stays_as_it_is(method, steps):
    Op, b, x0 = spikes()
    old, solver = solved(Op, b, 0.1, x0, method, niter=20), BregmanProximalGradient()
    f = lp.Modular(1.5, Op, b)
    solver.setup(f, pp.L1(0.07), old.x, method=method, resume=old.checkpoint)
    x = solver.run(None, niter=steps)[0]
    checkpoint = solver.checkpoint
    before = solved(Op, b, 0.05, x, method, checkpoint, niter=15)
    solver.run(None, niter=40)
    solved(Op, b, 0.5, x, method, checkpoint, niter=40)
    assert_array_equal(solved(Op, b, 0.05, x, method, checkpoint, niter=15).x, before.x)


@methods
@pytest.mark.parametrize("gain", [1, 1e4])
def test_a_checkpoint_of_other_operators_does_no_harm(method, gain):
    Op, b, x0 = spikes()
    old = solved(gain * blur(1.0), b, 0.1, x0, method, niter=100)
    new = solved(Op, b, 0.05, old.x, method, old.checkpoint)
    assert_minimises(new.x, Op, b, 0.05)
    assert new.count < 1.5 * solved(Op, b, 0.05, old.x, method).count


@methods
@pytest.mark.parametrize("factor", [3.0, -1.0])
def test_an_operator_that_has_changed_in_place_is_measured_again(method, factor):
    Op, b, x0 = spikes()
    mask = pylops.Diagonal(np.ones(N))
    Op = mask @ Op
    old = solved(Op, b, 0.1, x0, method)
    mask.diag[::2] *= factor
    assert_minimises(solved(Op, b, 0.05, old.x, method, old.checkpoint).x, Op, b, 0.05)


@pytest.mark.parametrize("has_operator", [False, True])
@pytest.mark.parametrize("first", [pp.TV((8, 6), 0.05), pp.L1(0.05)], ids=["shape", "kind"])
@pytest.mark.parametrize("method", METHODS[1:])
def test_a_penalty_may_bring_another_operator(first, has_operator, method):
    Op, b, x0 = spikes()
    Op, g = Op if has_operator else None, pp.TV((6, 8), 0.05)
    is_pointwise = Op is None and isinstance(first, pp.L1)
    old = solved(Op, b, first, x0, "primal-dual" if is_pointwise else method, niter=50)
    new, cold = solved(Op, b, g, old.x, method, old.checkpoint), solved(Op, b, g, x0, "primal-dual")
    f = lp.Modular(1.5, Op, b)
    assert_allclose(f(new.x) + g(new.x), f(cold.x) + g(cold.x), 2e-5)


def test_steps_that_ran_away_at_a_model_of_zero_are_not_handed_on():
    Op, b, x0 = spikes()
    old = solved(Op, b, 1e3, x0, "fourier", niter=300)
    new = solved(Op, b, 0.05, old.x, "fourier", old.checkpoint)
    assert new.count < 1.5 * solved(Op, b, 0.05, old.x, "fourier").count


def test_nor_are_those_of_an_infeasible_problem():
    rng = np.random.default_rng(0)
    A, b = pylops.MatrixMult(rng.standard_normal((30, 10))), rng.standard_normal(30)
    solver, f = BregmanPrimalDual(), pp.L1()
    with pytest.warns(lp.ConvergenceWarning):
        x = solver.solve(f, pp.EuclideanBall(b, 1.0), A, np.zeros(10))[0]
    assert solver.reason == "infeasible"
    g = pp.EuclideanBall(b, 0.95 * np.linalg.norm(b))
    new, cold = (BregmanPrimalDual().solve(f, g, A, x, resume=r) for r in (solver.checkpoint, None))
    assert_array_equal(new[0], cold[0])


def test_a_penalty_may_join_a_solve_that_had_none():
    _, b, x0 = spikes()
    D = pylops.FirstDerivative(N, kind="forward")
    old = solved(D, b, 0.0, x0, "fourier", niter=20)
    new = solved(D, b, 0.05, old.x, "fourier", old.checkpoint)
    assert_minimises(new.x, D, b, 0.05)


def test_given_steps_keep_their_iterates():
    Op, b, x0 = spikes()
    old = solved(Op, b, 0.1, x0, "accelerated")
    new, cold = (
        solved(Op, b, 0.05, old.x, resume=r, tau=0.01, niter=5) for r in (old.checkpoint, None)
    )
    assert_array_equal(new.x, cold.x)


def test_errors():
    Op, b, x0 = spikes()
    old = solved(Op, b, 0.1, x0, niter=3)
    for wrong in old.x, old.solver, True:
        with pytest.raises(TypeError, match="resume must be the attribute checkpoint"):
            solved(Op, b, 0.1, x0, resume=wrong)
    for other in np.ones((N, 5)), np.ones((5, N)), np.ones((N, N), complex):
        start = np.zeros(other.shape[1], other.dtype)
        with pytest.raises(ValueError, match=r"sizes and types .* leave it out"):
            solved(other, b[: len(other)], 0.1, start, resume=old.checkpoint)
    with pytest.raises(RuntimeError, match="call setup before reading checkpoint"):
        _ = BregmanPrimalDual().checkpoint


@methods
@pytest.mark.parametrize(
    "clone",
    [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))],
    ids=["copy", "pickle"],
)
@pytest.mark.parametrize("resumes", [False, True])
def test_solvers_and_checkpoints_can_be_copied(method, clone, resumes):
    Op, b, x0 = spikes()
    Op = pylops.MatrixMult(Op.todense())
    old = solved(Op, b, 0.1, x0, method, niter=10)
    new = solved(Op, b, 0.05, old.x, method, old.checkpoint if resumes else None, niter=10)
    twin = clone(new.solver)
    assert_array_equal(twin.run(None, niter=20)[0], new.solver.run(None, niter=20)[0])
    assert_minimises(solved(Op, b, 0.05, new.x, method, clone(new.checkpoint)).x, Op, b, 0.05)


@pytest.mark.filterwarnings("ignore::pyproximal_lpvar.ConvergenceWarning")
@pytest.mark.parametrize("seed", [4, 11])
def test_a_chain_of_short_solves_does_not_swing_out(seed):
    rng, n = np.random.default_rng(seed), 48
    R = pylops.Restriction(n * n, np.sort(rng.choice(n * n, 200, replace=False)))
    y = R @ gaussian_filter(rng.normal(size=(n, n)), 4).ravel() + 0.01 * rng.normal(size=200)
    K, x, checkpoint = pylops.VStack([R, pylops.Laplacian((n, n))]), np.zeros(n * n), None
    for weight in 2.0 ** rng.integers(-3, 3, 12):
        solver = BregmanPrimalDual()
        g = pp.VStack([lp.Modular(2, None, y, 1 / weight), pp.L2()], nn=[200, n * n])
        x = solver.solve(None, g, K, x, niter=40, resume=checkpoint)[0]
        checkpoint = solver.checkpoint
        assert np.abs(x).max() < 3 * np.abs(y).max()


def test_old_duals_that_move_a_perfect_start_are_no_divergence():
    Op, b, x0 = spikes()
    old = solved(Op, b, 0.05, x0, "primal-dual")
    new = solved(Op, 1e-20 * b, 0.005, x0, "primal-dual", old.checkpoint)
    assert np.abs(new.x).max() < 1e-6

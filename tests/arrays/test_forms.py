"""Every form of array and operator gives the result of its clean reference."""

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.sparse
import scipy.sparse.linalg
from helpers import cvx_solve, regression, solvers
from numpy.testing import assert_allclose, assert_array_equal
from pylops import signalprocessing as sp

import pyproximal_lpvar as lp

modes = pytest.mark.parametrize(
    "options", [{}, dict(tau=0.05), dict(acceleration="fista")], ids=["fast", "fixed", "fista"]
)
RNG = np.random.default_rng(0)
SHAPE = 10, 12
BLUR = lp.datasets.gaussian_blur(SHAPE, 0.6)
CLEAN = dict(
    x0=RNG.integers(0, 3, SHAPE).astype(float),
    b=RNG.integers(0, 9, SHAPE).astype(float),
    sigma=RNG.integers(1, 3, SHAPE).astype(float),
    q=RNG.uniform(1.5, 2, SHAPE),
    p=RNG.uniform(1.6, 2, SHAPE),
    weight=RNG.uniform(0.1, 0.3, SHAPE),
)


def run(solve, options, x0, b, sigma, q, p, weight, Op=BLUR):
    f, g = lp.Modular(q, Op, b, sigma), lp.BregmanL1(weight)
    return solve(f, g, x0, niter=15, p=p, **options)


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


FORMS = {
    "flat": np.ravel,
    "list": np.ndarray.tolist,
    "big-endian": lambda a: a.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "masked nowhere": np.ma.masked_invalid,
    "uint8": lambda a: a.astype(np.uint8) if (a % 1 == 0).all() else a,
}


@solvers
@modes
@pytest.mark.parametrize("form", FORMS)
def test_array_forms(solve, options, form):
    before = {name: a.copy() for name, a in CLEAN.items()}
    expected = run(solve, options, **CLEAN)
    for names in (["x0"], ["b"], ["q", "p"], ["sigma", "weight"], list(CLEAN)):
        given = CLEAN | {name: FORMS[form](CLEAN[name]) for name in names}
        x = run(solve, options, **given)
        assert (type(x), x.shape, x.dtype) == (np.ndarray, np.shape(given["x0"]), np.float64)
        assert_array_equal(x.reshape(SHAPE), expected)
    for name, a in CLEAN.items():
        assert_array_equal(a, before[name])


@solvers
@modes
def test_masked_samples_have_weight_zero(solve, options):
    mask = CLEAN["q"] > 1.9
    b = np.ma.masked_invalid(np.where(mask, np.nan, CLEAN["b"]))
    reference = CLEAN | dict(sigma=CLEAN["sigma"] * ~mask, b=CLEAN["b"] * ~mask)
    assert_allclose(run(solve, options, **CLEAN | dict(b=b)), run(solve, options, **reference))
    stock = solve(
        pp.L2(BLUR, np.ma.array(b.filled(1e9), mask=mask).ravel()), pp.L1(), CLEAN["x0"], **options
    )
    assert_allclose(stock, solve(lp.Modular(2, BLUR, b), pp.L1(), CLEAN["x0"], **options))


@solvers
@modes
def test_float32_stays_float32(solve, options):
    seen = set()

    def apply(x):
        seen.add(x.dtype)
        return BLUR.matvec(x.astype(float))

    Op = pylops.FunctionOperator(apply, apply, 120, 120)
    x = run(solve, options, **CLEAN | dict(x0=CLEAN["x0"].astype("f4")), Op=Op)
    assert seen | {x.dtype} == {np.dtype("f4")}
    assert_allclose(x, run(solve, options, **CLEAN), atol=2e-2)


@solvers
@pytest.mark.parametrize("flat", [False, True])
def test_right_hand_sides_share_one_map(solve, flat):
    B = np.stack([CLEAN["b"], CLEAN["b"][::-1], -CLEAN["b"]], axis=-1)
    B = B.reshape(120, 3) if flat else B

    def fit(b):
        f, x0 = lp.Modular(CLEAN["q"], BLUR, b), np.zeros(b.shape)
        return solve(f, lp.BregmanL1(CLEAN["weight"]), x0, niter=700, p=CLEAN["p"])

    assert_allclose(fit(B), np.stack([fit(B[..., k]) for k in range(3)], axis=-1), atol=1e-4)


@solvers
@modes
@pytest.mark.parametrize("dtype", ["complex128", "complex64"])
def test_a_phase_passes_through(solve, options, dtype):
    s, phase = regression(), np.exp(0.7j)
    real = solve(lp.Modular(s.q, s.Op, s.b), pp.L1(0.05), s.x0, p=s.p, niter=4, **options)
    f, x0 = lp.Modular(s.q, s.Op, phase * s.b), s.x0.astype(dtype)
    x = solve(f, pp.L1(0.05), x0, p=s.p, niter=4, **options)
    assert x.dtype == dtype
    assert_allclose(x, phase * real, atol=1e-4)


TAPS = np.array([0.2, 0.6, 0.2])
MATRIX = regression(n=16).A
OPERATORS = {
    "Convolve1D": lambda: sp.Convolve1D(16, TAPS, offset=1),
    "Convolve2D": lambda: sp.Convolve2D((4, 4), np.outer(TAPS, TAPS), offset=(1, 1)),
    "Convolve3D": lambda: lp.datasets.gaussian_blur((3, 3, 3), 0.25),
    "non-stationary": lambda: sp.NonStationaryConvolve1D(16, np.array([TAPS, TAPS**2]), (4, 12)),
    "Restriction": lambda: pylops.Restriction(16, [1, 4, 5, 9]),
    "FFT": lambda: sp.FFT(16),
    "real FFT": lambda: sp.FFT(16, real=True),
    "DWT": lambda: sp.DWT(16, wavelet="db2", level=2),
    "Radon2D": lambda: sp.Radon2D(np.arange(6.0), np.arange(4.0), np.linspace(-1, 1, 3)),
    "Identity": lambda: pylops.Identity(16),
    "stack": lambda: pylops.VStack([pylops.Identity(16), pylops.FirstDerivative(16)]),
    "product": lambda: pylops.Restriction(16, [0, 2, 3, 7, 9], dtype=complex) @ sp.FFT(16),
    "dense": lambda: MATRIX,
    "sparse": lambda: scipy.sparse.coo_array(MATRIX),
    "SciPy": lambda: scipy.sparse.linalg.aslinearoperator(MATRIX),
}


@solvers
@pytest.mark.parametrize(
    ("name", "dtype"),
    [*((name, float) for name in OPERATORS), ("FFT", complex), ("product", complex)],
)
def test_operators(solve, name, dtype):
    Op, rng = OPERATORS[name](), np.random.default_rng(1)
    n = Op.shape[1]
    A = np.stack([np.ravel(Op @ e) for e in np.eye(n)], axis=1)
    b = A @ (rng.standard_normal(n) * (1 + 1j if dtype is complex else 1))
    u = cp.Variable(n, complex=dtype is complex)
    least, _ = cvx_solve(cp.sum(cp.abs(A @ u - b) ** 1.5) / 1.5 + 0.2 * cp.norm1(u), u)
    x = solve(lp.Modular(1.5, Op, b), pp.L1(0.2), np.zeros(n, dtype), niter=800, p=1.6)
    assert x.dtype == dtype
    assert np.sum(abs(A @ x - b) ** 1.5) / 1.5 + 0.2 * abs(x).sum() == pytest.approx(least, 1e-6)


@solvers
def test_an_identity_that_returns_its_input(solve):
    x0, f = np.linspace(-2, 2, 9), lp.Modular(2, pylops.Identity(9)) + np.ones(9)
    assert_allclose(solve(f, pp.L1(0.25), x0, niter=60), -0.75)
    assert_array_equal(x0, np.linspace(-2, 2, 9))

"""Each convex functional of PyProximal, with its options: our prox and value against CVXPY's."""

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from helpers import cvx_solve
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp
from pyproximal_lpvar._upstream import functionals
from pyproximal_lpvar._upstream.exact import exact_copy

RNG = np.random.default_rng(0)
V, W, R = RNG.standard_normal(12), RNG.uniform(0.1, 1, 12), RNG.standard_normal((5, 12)) / 2
Z, C = V + 1j * W, R + 1j * RNG.standard_normal((5, 12)) / 2
FALLING, LIMITS = np.array([3, 0.2, 0.1, 0.1]), np.array([[0, 1, 0.2], [1, 0, 0.5], [0.2, 0.5, 0]])
ROWS, H = np.linalg.qr(R.T)[0].T, np.array([1.0, -0.5, 0.2])
CIRCULANT = np.array([np.roll(np.pad(H, (0, 9)), k) for k in range(12)]).T


def matrix(M, is_explicit=True):
    Op = pylops.MatrixMult(M, dtype=M.dtype)
    return Op if is_explicit else 1.0 * Op


def table(u, rows=3):
    return u.reshape((rows, 12 // rows), order="C")


def squares(u):
    return cp.sum_squares(u) / 2


def linear(v, u):
    return v.real @ cp.real(u) + v.imag @ cp.imag(u) if u.is_complex() else v.real @ u


def weighted_nuclear(u):
    """Falling weights make it a sum of the largest eigenvalues of a dilation."""
    X = table(u)
    dilation = cp.bmat([[np.zeros((3, 3)), X], [X.T, np.zeros((4, 4))]])
    drops = enumerate(-np.diff(np.r_[FALLING[:3], 0]), 1)
    return sum(drop * cp.lambda_sum_largest(dilation, k) for k, drop in drops)


def variation(u, dims):
    rows = pylops.Gradient(dims, kind="forward").todense().reshape(len(dims), 12, 12)
    return cp.sum(cp.norm(cp.vstack([D @ u for D in rows]), axis=0))


#: A functional, and its value or its constraints. These take real and complex models.
EITHER = {
    "L1": (pp.L1(W), lambda u: W @ cp.abs(u)),
    "L1 of a difference": (pp.L1(0.5, V), lambda u: 0.5 * cp.norm1(u - V)),
    "L21": (pp.L21(3, 0.7), lambda u: 0.7 * sum(cp.norm(table(u)[:, k]) for k in range(4))),
    "L21_plus_L1": (pp.L21_plus_L1(1.0, 0.3), lambda u: 0.3 * cp.norm1(u) + 0.7 * cp.norm(u)),
    "L21_plus_L1, all L1": (pp.L21_plus_L1(9.0, 1), lambda u: 9 * cp.norm1(u)),
    "Euclidean": (pp.Euclidean(1.5), lambda u: 1.5 * cp.norm(u)),
    "HuberCircular": (pp.HuberCircular(9.0), lambda u: squares(u) / 9),
    "HuberCircular, far": (pp.HuberCircular(0.1), lambda u: cp.norm(u) - 0.05),
    "L2": (
        pp.L2(b=V, q=W, sigma=2.0, alpha=0.5),
        lambda u: 2 * squares(u - V) + 0.5 * linear(W, u),
    ),
    "L2, a complex q": (
        pp.L2(matrix(C), V[:5] + 0j, Z),
        lambda u: squares(C @ u - V[:5]) + linear(Z, u),
    ),
    **{
        f"L2, {name}": (pp.L2(Op, Z[:5], **options), lambda u: squares(C @ u - Z[:5]))
        for name, Op, options in [
            ("dense", matrix(C), {}),
            ("factorised", matrix(C), {"densesolver": "factorize"}),
            ("cgls", matrix(C, False), {"solver": "cgls", "niter": 1}),
        ]
    },
    **{
        f"Quadratic, {name}": (
            pp.Quadratic(matrix(M.conj().T @ M, is_explicit), b, 3.0),
            lambda u, M=M, b=b: squares(M @ u) + linear(b, u) + 3,
        )
        for name, M, b, is_explicit in [
            ("real", R, V, True),
            ("Hermitian", C, Z, True),
            ("free", C, Z, False),
        ]
    },
    "Quadratic, linear": (pp.Quadratic(b=V), lambda u: linear(V, u)),
    "Nuclear": (pp.Nuclear((3, 4), 0.8), lambda u: 0.8 * cp.normNuc(table(u))),
    "SingularValuePenalty": (
        pp.SingularValuePenalty((3, 4), pp.Euclidean(1.5)),
        lambda u: 1.5 * cp.norm(u),
    ),
    "EuclideanBall": (pp.EuclideanBall(V, 1.0), lambda u: [cp.norm(u - V) <= 1]),
    "L1Ball": (pp.L1Ball(12, 2.0), lambda u: [cp.norm1(u) <= 2]),
    "NuclearBall": (pp.NuclearBall((3, 4), 2.0), lambda u: [cp.normNuc(table(u)) <= 2]),
    "AffineSet": (pp.AffineSet(matrix(C), Z[:5], 1), lambda u: [C @ u == Z[:5]]),
    "Orthogonal": (
        pp.Orthogonal(pp.L1(), matrix(2 * ROWS), True, V[:5], 4.0),
        lambda u: cp.norm1(2 * ROWS @ u + V[:5]),
    ),
    "composed": (
        (2.0 * pp.L1() + W).precomposition(-0.5, V),
        lambda u: 2 * cp.norm1(V - u / 2) + linear(W, V - u / 2),
    ),
    "VStack by restrictions": (
        pp.VStack(
            [pp.L1(), pp.L2()], restr=[pylops.Restriction(12, np.arange(k, 12, 2)) for k in (0, 1)]
        ),
        lambda u: cp.norm1(u[::2]) + squares(u[1::2]),
    ),
    "Sum": (
        pp.Sum([pp.L1(0.3), pp.Euclidean(), pp.L2()], [0.5, 0.3, 0.2], use_original_tau=True),
        lambda u: 0.3 * cp.norm1(u) + cp.norm(u) + squares(u),
    ),
}
REAL = {
    "Box": (pp.Box(-W, 0.5), lambda u: [u >= -W, u <= 0.5]),
    "HalfSpace": (pp.HalfSpace(W, -9.0), lambda u: [W @ u <= -9]),
    "Hankel": (pp.Hankel((3, 4)), lambda u: [table(u)[1:, :-1] == table(u)[:-1, 1:]]),
    "Huber": (pp.Huber(0.5), lambda u: cp.sum(cp.huber(u, 0.5))),
    "Intersection": (
        pp.Intersection(3, 4, LIMITS),
        lambda u: [cp.abs(table(u)[i] - table(u)[i - 1]) <= LIMITS[i, i - 1] for i in range(3)],
    ),
    "GenericIntersectionProx": (
        pp.GenericIntersectionProx([pp.Box(0).box, pp.EuclideanBall(V, 3.0).ball]),
        lambda u: [u >= 0, cp.norm(u - V) <= 3],
    ),
    **{
        f"Simplex along {axis}": (
            pp.Simplex(12, 2.0, (3, 4), axis),
            lambda u, axis=axis: [u >= 0, cp.sum(table(u), axis % 2) == 2],
        )
        for axis in (0, 1, -1)
    },
    **{
        f"TV of {dims}": (pp.TV(dims, 0.2), lambda u, dims=dims: 0.2 * variation(u, dims))
        for dims in [(12,), (3, 4), (2, 3, 2)]
    },
    "L2Convolve": (pp.L2Convolve(H, V, 12, 2.0, (12,)), lambda u: 2 * squares(CIRCULANT @ u - V)),
    "Nuclear, weighted": (pp.Nuclear((3, 4), FALLING), weighted_nuclear),
    "SingularValuePenalty, weighted": (
        pp.SingularValuePenalty((3, 4), pp.L1(FALLING[:3])),
        weighted_nuclear,
    ),
}
CASES = [
    (name, dtype) for name in EITHER | REAL for dtype in (float, complex)[: 1 + (name in EITHER)]
]


@pytest.mark.parametrize(("name", "dtype"), CASES)
def test_the_prox_and_the_value(name, dtype):
    functional, model = (EITHER | REAL)[name]
    parts = np.random.default_rng(1).standard_normal((2, 12))
    v = parts[0] + 1j * parts[1] if dtype is complex else parts[0]
    u = cp.Variable(12, complex=dtype is complex)
    value, constraints = (0, found) if isinstance(found := model(u), list) else (found, [])
    optimum, wanted = cvx_solve(squares(u - v) / 0.7 + value, u, constraints)
    exact = exact_copy(functional)
    x = exact.prox(v.copy(), 0.7)
    x = x if dtype is complex else x.real
    assert_allclose(x, wanted, atol=1e-4)
    terms = [term for term in functionals.evaluate(exact, x) if not functionals.is_flag(term)]
    assert sum(terms) + np.linalg.norm(x - v) ** 2 / 1.4 == pytest.approx(optimum, rel=1e-5)


def test_a_hermitian_quadratic_as_the_smooth_term():
    M, u = np.vstack([C, np.eye(12) / 3]), cp.Variable(12, complex=True)
    wanted = cvx_solve(squares(M @ u) + linear(Z, u) + 0.3 * cp.norm1(u), u)[1]
    f = pp.Quadratic(matrix(M.conj().T @ M), Z)
    assert_allclose(lp.BregmanProximalGradient(f, pp.L1(0.3), 0 * Z), wanted, atol=1e-3)

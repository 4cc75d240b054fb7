"""The accelerated method and its certificate."""

import functools

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from helpers import (
    Counted,
    classes,
    cvx_modular,
    cvx_optimum,
    cvx_solve,
    objective,
    regression,
    solvers,
)
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar.optimization._methods import active_set
from pyproximal_lpvar.optimization._methods.columns import Columns
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient

SMALL = {"spikes": (200, 3.0), "mixed_signal": (200, 2.0), "mixed_image": (20, 1.0)}


@functools.cache
def small(name):
    problem = getattr(lp.datasets, name)(1, *SMALL[name])
    return problem, *cvx_optimum(problem)


@solvers
@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("p", [None, 1.25, 2])
@pytest.mark.parametrize("newton", [True, False])
def test_reaches_the_optimum_of_cvxpy(solve, name, p, newton, monkeypatch):
    problem, least, best = small(name)
    if not newton:
        monkeypatch.setattr(active_set, "_MAX_ENTRIES", 0)
    x = solve(problem.f, problem.g, problem.x0, niter=2000, p=p or problem.p_model)
    assert objective(problem, x) == pytest.approx(least, rel=1e-6)
    dual = abs(problem.f.grad(best))
    assert not x.ravel()[dual < 0.9 * problem.weight].any()


@pytest.mark.parametrize(
    ("name", "ceiling"), [("spikes", 220), ("mixed_signal", 450), ("mixed_image", 1200)]
)
@pytest.mark.parametrize("seed", [11, 12])
def test_ceilings_on_applications(name, ceiling, seed):
    problem = getattr(lp.datasets, name)(seed)
    Op, counts, solver = Counted(problem.Op), [], BregmanProximalGradient()
    solver.callback = lambda x: counts.append(Op.count)
    f = lp.Modular(problem.p_data, Op, problem.y)
    cost = solver.solve(f, problem.g, problem.x0, niter=1500, p=problem.p_model)[3]
    assert counts[np.argmax(cost[1:] < cost.min() * (1 + 1e-4))] < ceiling
    assert counts[-1] < 2.3 * 1500


@classes
@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", SMALL)
def test_units_do_not_matter(Solver, unit, dtype, name):
    problem, least, _ = small(name)
    counts = []
    for u in (1.0, unit):
        f = lp.Modular(problem.p_data, problem.Op, u * problem.y, scale=u)
        x0, g = problem.x0.astype(dtype), pp.L1(problem.weight / u)
        cost = Solver().solve(f, g, x0, niter=500, p=problem.p_model)[3]
        assert cost[-1] < least * (1 + 1e-3)
        counts.append(np.argmax(cost < least * (1 + 1e-3)))
    assert counts[1] <= 2 * counts[0]


@solvers
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_of_a_generic_term_and_of_the_operator(solve, unit):
    s = regression()
    H, c = s.A.T @ s.A, s.A.T @ s.b
    expected = solve(pp.L2(s.Op, s.b), pp.L1(0.05), s.x0, niter=200)
    f = pp.Quadratic(pylops.MatrixMult(unit * H), -unit * c)
    assert_allclose(solve(f, pp.L1(0.05 * unit), s.x0, niter=150), expected, atol=1e-6)
    x = solve(pp.L2(unit * s.Op, s.b), pp.L1(0.05 * unit), s.x0, niter=150)
    assert_allclose(x * unit, expected, atol=1e-6)


@solvers
@pytest.mark.parametrize("tau", [None, 0.01])
@pytest.mark.parametrize("case", ["zero data", "at the optimum", "exact fit", "near one"])
def test_degenerate_problems_stay_finite(solve, tau, case):
    s = regression()
    f, g, x0, p = lp.Modular(s.q, s.Op, s.b), pp.L1(0.05), s.x0, s.p
    if case == "zero data":
        f.b = 0 * s.b
    elif case == "at the optimum":
        x0 = solve(f, g, x0, niter=300)
    elif case == "exact fit":
        f.b, g, x0 = s.A @ s.p, None, s.p
    else:
        f.p, p = 1.01, 1.01
    with np.errstate(all="raise"):
        x = solve(f, g, x0, tau=tau, niter=400, p=p)
    assert np.isfinite(x).all()
    if case != "near one":
        assert_allclose(x, x0, atol=1e-4)


@classes
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf), (0.1, 0.6)])
@pytest.mark.parametrize("tau", [None, 0.05])
def test_the_gap_never_understates(Solver, seed, bounds, tau):
    s, u = regression(seed), cp.Variable(12)
    sigma, scale = s.rng.uniform(0.5, 2, (2, 30))
    weight, shift = s.rng.uniform(0.02, 0.1, (2, 12))
    sigma[:2] = 0
    inside = [side for side in (u >= max(bounds[0], -1e3), u <= min(bounds[1], 1e3))]
    data = cvx_modular((s.A @ u - s.b) / scale, s.q, sigma)
    least, _ = cvx_solve(data + 2 * weight @ cp.abs(u - shift), u, inside)
    f, g = lp.Modular(s.q, s.Op, s.b, sigma, scale), lp.BregmanL1(weight, shift, *bounds)
    solver = Solver()
    x, y = solver.setup(f, g, s.x0, epsg=2, tau=tau, gaptol=1e-6, p=s.p)
    while solver.reason is None and solver.iiter < 400:
        x, y = solver.step(x, y)
        assert solver.gap >= (f(x) + 2 * g(x) - least) / least - 1e-8
    assert tau or (solver.reason == "gaptol" and solver.gap < 1e-6)


def test_the_gap_of_a_complex_problem():
    s, u = regression(), cp.Variable(12, complex=True)
    b, solver = s.b * np.exp(1j * np.arange(30)), BregmanProximalGradient()
    least, _ = cvx_solve(cp.sum_squares(s.A @ u - b) / 2 + 0.05 * cp.norm1(u), u)
    cost = solver.solve(pp.L2(s.Op, b), pp.L1(0.05), s.x0 + 0j, niter=500, gaptol=1e-4)[3]
    assert -1e-8 < cost[-1] / least - 1 <= solver.gap < 1e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(proxg=pp.Huber(1.0)), "not a Huber"),
        (dict(proxg=None), "positive L1 weight"),
        (dict(proxf=pp.Quadratic()), "Modular, or an L2"),
        (dict(epsg=np.arange(1.0, 11)), "one objective"),
    ],
)
def test_other_pairs_get_no_gap(change, message):
    call = dict(proxf=pp.L2(b=np.ones(3)), proxg=pp.L1(), x0=np.zeros(3), gaptol=1e-3)
    with pytest.raises(ValueError, match=f"gaptol needs.*{message}"):
        lp.BregmanProximalGradient(**call | change)


@pytest.mark.parametrize("kind", ["band", "widening", "dense"])
def test_probed_columns_are_the_operator_s(kind):
    i, k = np.ogrid[:200, :200]
    width = {"band": 4, "widening": 2 + abs(k - 100) // 5, "dense": 200}[kind]
    A = (abs(i - k) <= width) * np.random.default_rng(0).uniform(1, 2, (200, 200))
    Op, layout = Counted(pylops.MatrixMult(A)), Layout.of(np.zeros(200), "x")
    columns, support = Columns(BoundOperator(Op, layout, layout), 100), list(range(0, 200, 3))
    assert columns.rows(support, budget=2) is None
    rows = columns.rows(support, 100)
    assert_allclose(columns.rows(support, 100) if rows is None else rows, A.T[support])
    assert Op.count < (10 if kind == "band" else 75)

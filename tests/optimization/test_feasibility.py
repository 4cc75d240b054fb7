"""A violation is measured in its constraint's own units, and "infeasible" needs a certificate."""

import awkward
import models
import numpy as np
import pylops
import pyproximal as pp
import pytest
from common import FORMS, conditioned
from helpers import Counted
from numpy.linalg import norm
from numpy.testing import assert_allclose

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization._problem import row_metric
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

RNG = np.random.default_rng(0)
TRACE, DIFF = np.repeat([0, 5, 1, 4], 25) + RNG.normal(0, 0.3, 100), models.difference(100)
FIT, SMALL, DATA = RNG.normal(size=(60, 30)), RNG.normal(0, 1e-3, (10, 30)), RNG.normal(0, 30, 60)
PARTS = [pp.L2(b=DATA), pp.Box(-1e-4, 1e-4)]
STACK = pp.VStack(PARTS, nn=[60, 10])
rules = pytest.mark.parametrize("rule", [{}, dict(tol=1e-4), dict(xtol=1e-5)], ids=str)


def violation_at(x, g, A):
    solver = BregmanPrimalDual()
    solver.setup(None, g, A, x, 1.0, 1.0)
    return solver.violation


@pytest.mark.parametrize("offset", [0, 1e8])
def test_the_violation_is_a_share_of_the_constraints_own_size(offset):
    x, D = offset + np.array([0.0, 3.0, 3.0]), models.difference(3)
    assert violation_at(x, pp.Box(-4, 4), D) == 0
    assert violation_at(x, pp.Box(-1, 1), D) == pytest.approx(4)  # 2 over half of 0 to 1
    assert violation_at(x, pp.EuclideanBall(0, 2.0), D) == pytest.approx(1)
    widths = np.array([1e6, 0.5, 1e6])
    assert violation_at(x, pp.Box(x - 1 - widths, x - 1 + widths), None) == pytest.approx(1)


@rules
@pytest.mark.parametrize("offset", [1e6, 1e8])
@pytest.mark.parametrize("g", [pp.Box(-0.01, 0.01), pp.Box(0), pp.L1Ball(100, 3.0)], ids=type)
def test_an_offset_changes_nothing(g, offset, rule):
    plain, raised = (
        lp.BregmanPrimalDual(pp.L2(b=TRACE + level), g, DIFF, np.zeros(100), **rule) - level
        for level in (0, offset)
    )
    assert norm(raised - TRACE) == pytest.approx(norm(plain - TRACE), rel=5e-3)
    assert_allclose(DIFF @ raised, g.prox(DIFF @ raised, 1.0), atol=1e-4)


def test_a_violation_that_rounding_explains_is_called_that():
    f, solver = pp.L2(b=(TRACE + 1e6).astype("f4")), BregmanPrimalDual()
    with pytest.warns(lp.ConvergenceWarning, match="rounding in float32"):
        solver.solve(f, pp.Box(-0.01, 0.01), DIFF, np.zeros(100, "f4"))
    assert solver.reason == "rounding"


@rules
@pytest.mark.parametrize("form", FORMS)
def test_a_box_holds_inside_a_stack_over_one_operator(form, rule):
    A = FORMS[form](np.vstack([FIT, SMALL]))
    x = lp.BregmanPrimalDual(None, STACK, A, np.zeros(30), **rule)
    assert np.abs(SMALL @ x).max() == pytest.approx(1e-4, rel=1e-3)


def test_the_parts_of_a_stack_share_the_applications_of_their_operator():
    counts = []
    for niter in (10, 60):
        A = Counted(pylops.MatrixMult(np.vstack([FIT, SMALL])))
        g = pp.VStack([pp.L2(b=DATA), pp.L1()], nn=[60, 10])
        lp.BregmanPrimalDual(None, g, A, np.zeros(30), niter=niter)
        counts.append(A.count)
    assert counts[1] - counts[0] == 2 * 50


@pytest.mark.parametrize(
    "g",
    [
        STACK,
        2.0 * STACK,
        STACK + np.zeros(70),
        STACK.precomposition(1.0, np.zeros(70)),
        pp.VStack([STACK], nn=[70]),
        pp.VStack(PARTS, restr=[pylops.Restriction(70, k) for k in np.split(np.arange(70), [60])]),
    ],
    ids=["plain", "multiple", "linear term", "moved", "nested", "restrictions"],
)
def test_the_other_parts_of_a_stack_have_no_say(g):
    x = np.linalg.lstsq(FIT, DATA)[0]
    alone = violation_at(x, PARTS[1], SMALL)
    assert alone > 100
    assert violation_at(x, g, np.vstack([FIT, SMALL])) == pytest.approx(alone, rel=0.5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("condition", [1e3, 1e6])
def test_an_ill_conditioned_equality_is_solved(form, condition):
    rng = np.random.default_rng(1)
    A, b = conditioned(rng, (20, 40), condition), rng.standard_normal(20)
    x = lp.BregmanPrimalDual(pp.L2(), pp.Box(b, b), FORMS[form](A), np.zeros(40))
    assert_allclose(x, np.linalg.lstsq(A, b)[0], atol=1e-5 * condition)


@pytest.mark.parametrize("condition", [1e6, 1e9])
def test_slow_is_not_infeasible(condition):
    rng, solver = np.random.default_rng(1), BregmanPrimalDual()
    A, b = conditioned(rng, (20, 40), condition), rng.standard_normal(20)
    with pytest.warns(lp.ConvergenceWarning, match="violates a constraint") as caught:
        solver.solve(pp.L2(), pp.Box(b - 0.01, b + 0.01), A, np.zeros(40), niter=1500)
    assert solver.reason == "niter"
    assert "infeasible" not in str(caught[0].message)


def test_the_metric_of_an_equality_has_its_true_norm():
    assert models.outcome(457, awkward.INFEASIBLE).warned  # an estimate from below diverges here


def test_a_violation_that_has_stalled_is_no_success(monkeypatch):
    monkeypatch.setattr(row_metric, "_MAX_ROWS", 0)  # as for a large equality
    result = models.outcome(50, awkward.EQUALITIES)
    assert result.warned or result.error < 0.01


def test_a_model_that_shrinks_to_zero_meets_a_bound_of_zero():
    assert norm(lp.BregmanPrimalDual(pp.L2(), pp.Box(0, 0), FIT[:6], DATA[:30])) < 1e-12


@pytest.mark.parametrize(
    ("catalogue", "seed"),
    [(name, k) for name in ("OFFSETS", "UNITS", "EQUALITIES") for k in range(11)]
    + [("OFFSETS", k) for k in (101, 128, 177, 205, 927)]
    + [("EQUALITIES", 106)],
)
def test_awkward_models(catalogue, seed):
    result = models.outcome(seed, getattr(awkward, catalogue))
    assert not result.warned, result
    assert max(result.error, result.violation) < 0.01, result


@pytest.mark.parametrize("seed", range(12, 24))
def test_infeasible_models_have_a_certificate(seed):
    result = models.outcome(seed, awkward.INFEASIBLE)
    assert (result.reason, result.warned) == ("infeasible", True), result


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_the_growing_dual_of_an_infeasible_problem_does_not_overflow(unit):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 10)), unit * rng.standard_normal(30)
    Op, equal = pylops.MatrixMult(A.astype("f4"), dtype="f4"), pp.Box(*[b.astype("f4")] * 2)
    with pytest.warns(lp.ConvergenceWarning, match="violates"):
        x = BregmanPrimalDual().solve(pp.L1(1 / unit**2), equal, Op, np.zeros(10, "f4"))[0]
    assert np.allclose(x / unit, np.linalg.lstsq(A, b / unit)[0], atol=1e-3)


@pytest.mark.parametrize("rule", [dict(rtol=0.1), dict(tol=0.1), dict(xtol=0.1), dict(gaptol=9)])
@pytest.mark.parametrize("niter", [3, 300])
def test_no_rule_is_met_outside_the_constraints(rule, niter):
    solver, A = BregmanPrimalDual(), pylops.VStack([pylops.Identity(20)] * 2)
    g = pp.VStack([pp.L2(b=np.ones(20)), pp.Box(2, 3)], nn=[20, 20])
    with pytest.warns(lp.ConvergenceWarning, match="looks infeasible"):
        solver.solve(pp.Box(0, 1), g, A, np.zeros(20), niter=niter, **rule)
    assert solver.reason == "infeasible"


def test_niter_alone_does_not_excuse_a_violation():
    with pytest.warns(lp.ConvergenceWarning, match="niter=5, and the result violates"):
        lp.BregmanPrimalDual(pp.L2(b=TRACE), pp.Box(-0.01, 0.01), DIFF, np.zeros(100), niter=5)


@pytest.mark.parametrize(
    "g",
    [
        pp.GenericIntersectionProx([pp.projection.BoxProj(0, 1), pp.projection.BoxProj(2, 3)]),
        pp.Sum([pp.Box(0, 1), pp.Box(2, 3)]),
        2.0 * pp.AffineSet(pylops.MatrixMult(FIT[:, :4]), DATA, 10),
    ],
    ids=type,
)
def test_an_empty_set_for_the_model_itself_says_so(g):
    with pytest.warns(lp.ConvergenceWarning, match="finds no point"):
        lp.BregmanProximalGradient(pp.L2(b=DATA[:4]), g, np.zeros(4), niter=1)

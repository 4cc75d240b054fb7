"""Each drop-in without a count of iterations, against a long run of its stock function."""

import copy
import inspect
import warnings

import calls
import numpy as np
import pylops
import pyproximal as pp
import pytest
from helpers import OLDER_PYLOPS
from numpy.testing import assert_allclose, assert_array_equal
from pylops import signalprocessing as sp
from pyproximal.optimization import pnp, primal, primaldual, segmentation

from pyproximal_lpvar import dropin

pytestmark = pytest.mark.filterwarnings("ignore:AcceleratedProximalGradient")

NAMES = [name for name in dropin.__all__ if "patch" not in name]
MODULES = pylops.optimization.sparsity, primal, primaldual, segmentation
STOCK = {name: next(getattr(m, name) for m in MODULES if hasattr(m, name)) for name in NAMES}
RNG, N = np.random.default_rng(0), 16
M = RNG.standard_normal((40, N))
M /= 1.01 * np.linalg.norm(M, 2)
OP, Y, ZERO = (
    pylops.MatrixMult(M),
    M @ np.repeat([0, 2, 0, -1], 4) + RNG.normal(0, 0.05, 40),
    np.zeros(N),
)
SINGLE = pylops.MatrixMult(M.astype("f4"), dtype="f4")
COMPLEX = pylops.MatrixMult(M * np.exp(1j * RNG.random(M.shape) / 4), dtype=complex)
D, D2 = pylops.FirstDerivative(N, kind="forward"), pylops.SecondDerivative(N)
FRAME = pylops.HStack([pylops.Identity(N), sp.DCT(N).H]) * 0.5**0.5
F, G, PICTURE = pp.L2(Op=OP, b=Y), pp.L1(0.05), np.kron([[0.1, 0.9], [0.5, 0.1]], np.ones((3, 2)))
LASSO = dict(Op=OP, y=Y, eps=0.1, niter=400)
SPLIT = dict(
    Op=OP, y=Y, RegsL1=[D], epsRL1s=[0.3], mu=2.0, niter_outer=80, niter_inner=2, iter_lim=8
)
TERMS = dict(proxf=F, proxg=G, x0=ZERO, niter=400)
STEPS = dict(A=D, tau=0.49, mu=0.49)

CALLS = {
    "ista": ("ista", LASSO),
    "fista": ("fista", LASSO),
    "a start and a step": ("fista", LASSO | dict(x0=np.ones(N), alpha=0.9)),
    "single": ("fista", LASSO | dict(Op=SINGLE, y=Y.astype("f4"))),
    "complex": ("fista", LASSO | dict(Op=COMPLEX, y=Y + 0.1j, x0=ZERO)),
    "right-hand sides": ("fista", LASSO | dict(y=np.c_[Y, Y[::-1]])),
    "one column": ("ista", LASSO | dict(y=Y[:, None])),
    "a basis": ("fista", LASSO | dict(SOp=sp.DWT(N, level=2).H)),
    "a Fourier basis": ("fista", LASSO | dict(SOp=sp.FFT(N).H)),
    "a tight frame": ("ista", LASSO | dict(SOp=FRAME)),
    "a constant decay": ("fista", LASSO | dict(decay=np.full(400, 0.5))),
    "splitbregman": ("splitbregman", SPLIT),
    "regularisers": (
        "splitbregman",
        SPLIT
        | dict(
            RegsL1=[D, pylops.Identity(N)],
            epsRL1s=[0.3, 0.2],
            RegsL2=[D2],
            epsRL2s=[0.05],
            dataregsL2=[np.ones(N)],
            damp=1e-4,
        ),
    ),
    "ProximalGradient": ("ProximalGradient", TERMS | dict(tau=1.0, epsg=2.0)),
    "a linear term": (
        "ProximalGradient",
        TERMS | dict(proxf=pp.L2(OP, Y, q=np.full(N, 0.1)), tau=1.0),
    ),
    "an image": (
        "ProximalGradient",
        dict(proxf=pp.L2(b=PICTURE), proxg=G, x0=0 * PICTURE, tau=1.0),
    ),
    "single momentum": (
        "ProximalGradient",
        TERMS
        | dict(
            proxf=pp.L2(SINGLE, Y.astype("f4")), x0=ZERO.astype("f4"), tau=1.0, acceleration="fista"
        ),
    ),
    "Accelerated": ("AcceleratedProximalGradient", TERMS | dict(tau=1.0)),
    "TwIST": (
        "TwIST",
        dict(proxg=G, A=OP, b=Y, x0=ZERO, eigs=(1, 0.05), niter=200, returncost=True),
    ),
    "ADMM": ("ADMM", TERMS | dict(tau=2.0)),
    "ADMM, swapped": ("ADMM", TERMS | dict(proxf=pp.Box(0, 1), proxg=F, tau=2.0)),
    "ADMM, no gradient": (
        "ADMM",
        TERMS | dict(proxf=pp.Euclidean().precomposition(1.0, -Y[:N]), proxg=pp.L1(0.3), tau=1.0),
    ),
    "ADMML2": ("ADMML2", dict(proxg=G, Op=OP, b=Y, A=D, x0=ZERO, tau=2.0, niter=150, iter_lim=8)),
    "a Weight": (
        "ADMML2",
        dict(proxg=G, Op=OP, b=Y, A=D, x0=ZERO, tau=2.0, niter=150, iter_lim=8)
        | dict(Weight=pylops.Diagonal(1.0 * (np.arange(40) > 7))),
    ),
    "a complex set with real data": (
        "ADMM",
        TERMS
        | dict(
            proxf=pp.AffineSet(pylops.MatrixMult(COMPLEX.A[:6], dtype=complex), Y[:6], 50),
            proxg=pp.L2(),
            tau=1.0,
        ),
    ),
    "LinearizedADMM": ("LinearizedADMM", TERMS | dict(A=D, tau=4.0, mu=0.99)),
    "PrimalDual": ("PrimalDual", TERMS | STEPS | dict(z=np.full(N, 0.02), returny=True)),
    "complex data": (
        "PrimalDual",
        TERMS
        | STEPS
        | dict(
            proxf=pp.L2(b=Y[:N] + 1j * Y[N:32]),
            proxg=pp.L21(1, 0.1),
            A=pylops.FirstDerivative(N, kind="forward", dtype=complex),
        ),
    ),
    "AdaptivePrimalDual": ("AdaptivePrimalDual", TERMS | STEPS),
    "Segment": (
        "Segment",
        dict(y=PICTURE, cl=np.array([0.1, 0.5, 0.9]), sigma=20.0, alpha=0.3, niter=40),
    ),
}


def both(name, arguments):
    return minimiser(name, copy.deepcopy(arguments)), STOCK[name](**copy.deepcopy(arguments))


def minimiser(name, arguments):
    return getattr(dropin, name)(**arguments | {calls.count_of(name): None})


def leaves(result):
    return [a for part in result for a in leaves(part)] if isinstance(result, tuple) else [result]


@pytest.mark.parametrize("name", NAMES)
def test_the_signature_is_stocks(name):
    assert inspect.signature(getattr(dropin, name)) == inspect.signature(STOCK[name])
    with pytest.raises(TypeError, match=f"{name}.*missing"):
        getattr(dropin, name)()


@pytest.mark.parametrize("case", CALLS)
def test_the_result_is_that_of_a_long_stock_run(case):
    name, arguments = CALLS[case]
    ours, stock = map(leaves, both(name, arguments))
    assert [np.asarray(a).dtype for a in ours] == [np.asarray(a).dtype for a in stock]
    if name in ("ista", "fista", "splitbregman"):
        assert len(ours[2]) == ours[1]
    # The cost that PyLops 2.8 reports for splitbregman is not the one that it minimises.
    is_misreported = name == "splitbregman" and OLDER_PYLOPS
    if name in ("ista", "fista", "splitbregman", "TwIST") and not is_misreported:
        assert ours[-1][-1] == pytest.approx(stock[-1][-1], rel=2e-3)
    has_history = name in ("ista", "fista", "splitbregman", "TwIST", "AdaptivePrimalDual")
    for mine, theirs in zip(ours[: 1 if has_history else None], stock, strict=False):
        assert mine.shape == theirs.shape
        assert_allclose(mine, theirs, atol=5e-3)


@pytest.mark.parametrize("case", [case for case in CALLS if case in NAMES or case == "Accelerated"])
def test_a_callback_sees_each_iterate_and_last_the_result(case, capsys):
    name, arguments = CALLS[case]
    seen = []
    x = leaves(minimiser(name, arguments | {"callback": seen.append}))[0]
    assert len(seen) >= 10
    assert_array_equal(seen[-1], x.T.ravel(), strict=True)
    assert capsys.readouterr().out == ""
    minimiser(name, arguments | {"show": True})
    assert "method" in capsys.readouterr().out


def test_callbacks_get_the_second_variable():
    last = {}
    options = dict(callback=lambda x, other: last.update(x=x, other=other), niter=None)
    x, z = dropin.ADMML2(**CALLS["ADMML2"][1] | options, callbackz=True)
    assert_array_equal([last["x"], last["other"]], [x, z])
    assert 0 < np.count_nonzero(z) < N - 1
    x, y = dropin.PrimalDual(**CALLS["PrimalDual"][1] | options, callbacky=True)
    assert_array_equal([last["x"], last["other"]], [x, y])


def test_stocks_rule_on_the_cost_ends_the_solve():
    costs = dropin.ista(**LASSO | dict(rtol=0.95, niter=None))[2]
    assert costs[-1] < 0.95 * costs[0] <= costs[-2]


REFUSED = {
    "hard": ("fista", LASSO | dict(threshkind="hard")),
    "decays": ("ista", LASSO | dict(decay=np.linspace(1, 0, 400))),
    "monitorres": ("ista", LASSO | dict(monitorres=True)),
    "tight frame": ("ista", LASSO | dict(SOp=0.9 * FRAME)),
    "damping": ("splitbregman", SPLIT | dict(restart=True, damp=0.1)),
    "not convex": ("AcceleratedProximalGradient", TERMS | dict(proxg=pp.L0(0.05), tau=1.0)),
    "Quadratic": (
        "ProximalGradient",
        TERMS
        | dict(proxf=pp.Quadratic(pylops.Diagonal(Y[:N]), Y[:N]), proxg=pp.Box(-1, 1), tau=0.1),
    ),
    "Euclidean": ("ProximalGradient", TERMS | dict(proxg=pp.Euclidean(-0.01), tau=1.0)),
    "threshold changes": ("ADMM", TERMS | dict(proxg=pp.L1(lambda k: 1 / (1 + k)), tau=1.0)),
    "qgrad": ("ProximalGradient", TERMS | dict(proxf=pp.L2(OP, Y, q=ZERO + 1, qgrad=False))),
    "epsg changes": ("ProximalGradient", TERMS | dict(tau=1.0, epsg=np.linspace(2, 1, 400))),
    "needs a gradient": ("ProximalGradient", TERMS | dict(proxf=pp.L1(g=Y[:N]), tau=1.0)),
    "xytol": ("AdaptivePrimalDual", TERMS | STEPS | dict(xytol=1e-3)),
    "callback changes": ("fista", LASSO | dict(callback=lambda x: np.maximum(x, 0, out=x))),
}


@pytest.fixture
def patched():
    dropin.patch()
    dropin.patch()
    yield
    dropin.unpatch()


@pytest.mark.parametrize("why", REFUSED)
def test_what_has_no_minimiser_is_refused(why):
    name, arguments = REFUSED[why]
    with pytest.raises(ValueError, match=why):
        minimiser(name, arguments)


class Own(pp.L1):
    def prox(self, x, tau):
        return np.where(np.abs(x) > tau * self.sigma, x, 0)


ODD = REFUSED | {
    "no penalty": ("fista", LASSO | dict(eps=0)),
    "no L1": ("splitbregman", SPLIT | dict(RegsL1=[], epsRL1s=[], niter_outer=2)),
    "not symmetric": (
        "ProximalGradient",
        TERMS | dict(proxf=pp.Quadratic(pylops.Identity(N) + 0.1 * D, Y[:N]), tau=0.5),
    ),
    "a prox of one's own": ("ADMM", TERMS | dict(proxg=Own(0.05), tau=1.0)),
    "Huber": ("PrimalDual", TERMS | STEPS | dict(proxg=pp.Huber(0.1))),
    "dot test": (
        "ista",
        LASSO | dict(Op=pylops.FunctionOperator(M.dot, (M.T / 2).dot, 40, N), alpha=1.0),
    ),
    "no iteration": ("fista", LASSO | dict(niter=0)),
}


@pytest.mark.parametrize("why", ODD)
def test_with_a_count_an_odd_call_gets_stocks_result(why, request):
    name, arguments = ODD[why]
    arguments = arguments | ({"alpha": 1.0} if name.endswith("ista") else {})
    stock = STOCK[name](**copy.deepcopy(arguments))
    request.getfixturevalue("patched")
    ours = getattr(dropin, name)(**copy.deepcopy(arguments))
    for mine, theirs in zip(leaves(ours), leaves(stock), strict=True):
        assert_allclose(mine, theirs, rtol=1e-11, atol=1e-12, strict=True)


@pytest.mark.parametrize("case", [case for case in CALLS if case in NAMES or case == "Accelerated"])
def test_with_a_count_a_callback_is_called_as_often_as_by_stock(case, capsys):
    name, arguments = CALLS[case]
    seen = []
    more = {calls.count_of(name): 12, "callback": lambda x: seen.append((x.shape, x.dtype))}
    for function in (getattr(dropin, name), STOCK[name]):
        function(**copy.deepcopy(arguments) | more)
    assert seen == seen[:1] * 24
    assert capsys.readouterr().out == ""


def test_the_minimiser_of_an_easy_problem_takes_few_iterations():
    assert minimiser("fista", LASSO)[1] < 200


def test_the_warning_filters_never_change():
    seen, before = [], list(warnings.filters)

    def forward(x):
        seen.append(list(warnings.filters))
        return M @ x

    dropin.fista(pylops.FunctionOperator(forward, M.T.dot, *M.shape), Y, niter=None, alpha=1.0)
    assert seen
    assert all(filters == before for filters in seen)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="x0 has shape"):
        dropin.fista(**LASSO | dict(x0=np.zeros(3), niter=None))
    with pytest.raises(ValueError, match="y has 1 NaN"):
        dropin.ista(**LASSO | dict(y=np.r_[np.nan, Y[1:]], niter=None))
    with pytest.raises(TypeError, match="unexpected keyword argument 'dataregL2'"):
        minimiser("splitbregman", SPLIT | dict(dataregL2=[ZERO]))


def test_patch_reaches_every_path_and_unpatch_undoes_it(patched):
    def found():
        avo, waves = pylops.avo.poststack, pylops.waveeqprocessing.seismicinterpolation
        return [pylops.fista, waves.fista, avo.splitbregman, pnp.ADMM, segmentation.PrimalDual]

    names = "fista", "fista", "splitbregman", "ADMM", "PrimalDual"
    assert found() == [getattr(dropin, name) for name in names]
    x = pnp.PlugAndPlay(F, lambda x, tau: 0.9 * x, (N,), ZERO, solver=primal.ADMM, tau=1.0)[0]
    dropin.unpatch()
    assert found() == [STOCK[name] for name in names]
    assert_array_equal(x, pnp.PlugAndPlay(F, lambda x, tau: 0.9 * x, (N,), ZERO, tau=1.0)[0])

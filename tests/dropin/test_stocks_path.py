"""With a count of iterations, a drop-in gives what stock gives, and leaves what stock leaves."""

import copy
import re
import warnings

import numpy as np
import pylops
import pyproximal as pp
import pytest
from calls import STOCK
from helpers import OLDER_PYLOPS, Counted
from numpy.testing import assert_allclose, assert_array_equal
from pylops import signalprocessing as sp
from pyproximal.optimization import bregman, primal

from pyproximal_lpvar import dropin

pytestmark = pytest.mark.filterwarnings("ignore:AcceleratedProximalGradient")

SHAPE, N = (6, 8), 48


class Draw:
    """The arguments of a call, at random. Operators have a norm of at most one."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.dtype = np.dtype(self.pick("f8", "f8", "f8", "f4", "c16"))
        self.Op, self.y = self.operator(), self.array(N)
        self.x0 = self.pick(np.zeros(N, self.dtype), self.array(N), np.zeros(N))
        kind = self.pick("forward", "backward", "centered")
        self.G = pylops.Gradient(SHAPE, 1.0, self.pick(False, True), kind, self.dtype)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def some(self, **options):
        return {name: value for name, value in options.items() if self.rng.random() < 0.25}

    def array(self, *shape):
        real, imag = self.rng.standard_normal((2, *shape))
        return (real + 1j * imag if self.dtype.kind == "c" else real).astype(self.dtype)

    def operator(self):
        h, M, dtype = self.array(3, 4), self.array(N, N), self.dtype
        h /= np.abs(h).sum()
        blur = sp.Convolve2D(SHAPE, h, self.pick((0, 0), (1, 2)), dtype=dtype)
        return self.pick(
            pylops.MatrixMult(M / np.linalg.norm(M, 2), dtype=dtype),
            sp.Convolve1D(N, h.ravel(), 4, dtype=dtype),
            sp.Convolve1D(SHAPE, h[0], 1, axis=0, dtype=dtype),
            blur,
            0.5 * (blur.H @ pylops.Diagonal(self.rng.random(N), dtype=dtype) + blur),
        )

    def fit(self):
        options = self.some(sigma=0.7, niter=3, warm=False, solver="cg", q=self.array(N).real / 9)
        return pp.L2(self.pick(self.Op, self.Op, None), self.y, **options)

    def penalty(self):
        return self.pick(
            pp.L1(self.pick(0.1, np.float64(0.1), np.full(N, 0.1), lambda k: 0.2 / (1 + k))),
            pp.L1(0.1, self.array(N)),
            0.5 * pp.L21(2, 0.3),
            pp.Nuclear(SHAPE, 0.3),
            pp.L0(0.01),
            pp.VStack([pp.L1(0.1), pp.L21(3, 0.2)], nn=[N // 2] * 2),
            pp.L2(sigma=0.3) if self.dtype.kind == "c" else pp.Simplex(N, 1.0, SHAPE, axis=0),
        )

    def of_slopes(self):
        stack = pp.VStack([pp.L21(2, 0.2), pp.Huber(0.5)], nn=[N, N])
        return self.pick(pp.L21(2, 0.2), pp.L21(2, np.float64(0.2)), pp.L1(0.1), stack)

    def arguments(self, name):
        rules = self.some(tol=self.pick(1e-2, 0.3), rtol=0.8)
        terms = dict(proxf=self.fit(), proxg=self.penalty(), x0=self.x0, niter=7) | rules
        dual = terms | dict(proxg=self.of_slopes(), A=self.G, tau=0.35, mu=0.35)
        if name.endswith("ista"):
            y = self.pick(self.y, self.y, self.array(N, 2))
            options = self.some(x0=0 * y, alpha=0.9, SOp=sp.DCT(N).H, preallocate=True, rtol1=0.9)
            options |= self.some(threshkind="hard", decay=np.linspace(1, 0, 7), monitorres=True)
            return dict(Op=self.Op, y=y, niter=7, eps=0.1) | options | rules
        if name == "splitbregman":
            Ds = [pylops.FirstDerivative(SHAPE, axis, dtype=self.dtype) for axis in (0, 1)]
            smooth = dict(RegsL2=[pylops.Laplacian(SHAPE, dtype=self.dtype)], epsRL2s=[0.1])
            options = self.some(x0=self.x0, mu=2.0, tau=0.5, restart=True, preallocate=True)
            options |= self.pick(dict(iter_lim=4), dict(engine="pylops", niter=4), dict(iter=4))
            rounds = dict(niter_outer=3, niter_inner=2, **options, **self.pick({}, smooth))
            return dict(Op=self.Op, y=self.y, RegsL1=Ds, epsRL1s=[0.3, 0.2]) | rounds | rules
        if name.endswith("ProximalGradient"):
            options = self.some(epsg=self.pick(2.0, np.linspace(2, 1, 7)), acceleration="fista")
            return terms | options | dict(tau=self.pick(None, 0.9, 0.9, -1.0))
        if name == "TwIST":
            del terms["proxf"]
            return terms | dict(A=self.Op, b=self.y, eigs=(1, 0.1)) | self.some(returncost=True)
        if name == "ADMM":
            return terms | dict(tau=2.0) | self.some(gfirst=True, callbackz=True, z0=self.array(N))
        if name == "ADMML2":
            del dual["proxf"], dual["mu"]
            options = self.some(gfirst=True, Weight=pylops.Diagonal(self.rng.random(N)), damp=0.1)
            return dual | dict(Op=self.Op, b=self.y, iter_lim=4) | options
        if name == "LinearizedADMM":
            return dual | dict(tau=1.0, mu=0.12)
        if name == "PrimalDual":
            options = self.some(theta=0.5, gfirst=False, returny=True, callbacky=True)
            return dual | options | self.some(y0=self.array(2 * N), z=self.array(N).real)
        if name == "AdaptivePrimalDual":
            return dual | self.some(alpha=0.3, xytol=1.0)
        simplex = self.pick(None, dict(call=False), dict(xtol=1e-3))
        options = self.some(clsigmas=np.array([1.0, 2, 1]), tau=0.3) | dict(kwargs_simplex=simplex)
        picture, levels = self.rng.random(SHAPE), np.array([0.1, 0.5, 0.9])
        return dict(y=picture, cl=levels, sigma=10.0, alpha=0.5, niter=3) | options


def everything(function, arguments, watch):
    """The result or the error, what the callback saw, and what the functionals then hold."""
    arguments, seen = copy.deepcopy(arguments), []

    def callback(x, *others):
        seen.extend(array.copy() for array in (x, *others))
        if watch == "edits":
            x *= 0.9
            if type(g := arguments.get("proxg")) is pp.L21:
                g.sigma *= 2

    try:
        with warnings.catch_warnings(action="ignore"):
            result = function(**arguments, callback=watch and callback)
    except Exception as error:
        return type(error), str(error)
    terms = [arguments.get(name) for name in ("proxf", "proxg")]
    held = [getattr(term, name, 0) for term in terms for name in ("count", "x0")]
    return *flat(result), *seen, *(value for value in held if value is not None)


def flat(result):
    return [a for part in result for a in flat(part)] if isinstance(result, tuple) else [result]


@pytest.mark.parametrize("name", STOCK)
def test_seeded_calls_give_stocks_iterates_histories_and_errors(name):
    results = 0
    for seed in range(40):
        draw = Draw(seed)
        call = draw.arguments(name), draw.pick(None, None, "looks", "edits")
        ours, stock = (everything(f, *call) for f in (getattr(dropin, name), STOCK[name]))
        if isinstance(stock[0], type):
            assert ours == stock, seed
            continue
        results, share = results + 1, 1e-4 if draw.dtype == "f4" else 1e-6
        for mine, theirs in zip(ours, stock, strict=True):
            allowed = share * np.abs(theirs).max(initial=0)
            assert_allclose(mine, theirs, 0, allowed, err_msg=f"seed {seed}", strict=True)
    assert results >= 15


@pytest.mark.parametrize("name", STOCK)
def test_the_table_is_stocks(name, capsys):
    tables = []
    for function in (getattr(dropin, name), STOCK[name]):
        everything(function, Draw(1).arguments(name) | {"show": True}, None)
        tables.append(re.sub(r"[-+.\de ]+", "", capsys.readouterr().out))
    assert tables[0] == tables[1] != ""


@pytest.mark.parametrize(
    ("name", "options", "most"),
    [("fista", {"alpha": 1.0}, 2), ("ProximalGradient", {"tau": None}, 2)],
)
def test_the_operator_is_not_applied_needlessly(name, options, most):
    most += name == "fista" and OLDER_PYLOPS  # which does not let us see the product for its cost
    Op, y = Counted(sp.Convolve1D(N, np.array([0.2, 0.5, 0.2]), 1)), np.sin(np.arange(N) ** 2)
    arguments = (Op, y) if name == "fista" else (pp.L2(Op, y), pp.L1(0.1), np.zeros(N))
    getattr(dropin, name)(*arguments, niter=30, **options)
    assert Op.count <= 30 * most + 2


def test_twist_rounds_as_stock_does_since_it_can_magnify_any_difference():
    Op, y = sp.Convolve2D(SHAPE, np.ones((3, 3)) / 9, (1, 1)), np.sin(np.arange(N) ** 2)
    solvers = dropin.TwIST, STOCK["TwIST"]
    assert_array_equal(*(solve(pp.L1(0.01), Op, y, 0 * y, eigs=(1, 0.01)) for solve in solvers))


def test_a_callback_may_change_the_kernel():
    def solve(fista):
        Op = sp.Convolve2D(SHAPE, np.ones((3, 3)) / 9, (1, 1))
        shrink = lambda x: np.multiply(Op.h, 0.9, out=Op.h)  # noqa: E731
        return fista(Op, np.sin(np.arange(N) ** 2), eps=0.01, alpha=1.0, callback=shrink)[0]

    assert_allclose(solve(dropin.fista), solve(STOCK["fista"]), atol=1e-12)


def test_bregman_iterations_under_patch():
    def solve():
        draw = Draw(1)
        terms = pp.L2(draw.Op, draw.y), pp.L1(), 0 * draw.y, primal.ADMM
        return bregman.Bregman(*terms, alpha=2.0, niterouter=20, tau=1.0, niter=10)

    with dropin.patch():
        ours = solve()
    assert ours.any()
    assert_allclose(ours, solve(), atol=1e-6)


def test_patch_nests_and_ends_after_an_error():
    with pytest.raises(ZeroDivisionError), dropin.patch():
        with dropin.patch():
            pass
        assert primal.ADMM is dropin.ADMM
        raise ZeroDivisionError
    assert primal.ADMM is STOCK["ADMM"]

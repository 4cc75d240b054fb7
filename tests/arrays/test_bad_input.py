import numpy as np
import pylops
import pyproximal as pp
import pytest
from helpers import solvers

import pyproximal_lpvar as lp

SHAPE = 6, 8
OP, ONES = pylops.Identity(SHAPE), np.ones(SHAPE)
HOLES = np.where(np.arange(48).reshape(SHAPE) < 2, np.nan, 1)


@solvers
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(x0=HOLES), "x0 has 2 NaN.*mask"),
        (dict(x0=ONES.T), r"x0 has shape \(8, 6\).*\(6, 8\).*transpose"),
        (dict(x0=np.ones(5)), r"x0 has shape \(5,\)"),
        (dict(x0=[]), "at least one entry"),
        (dict(x0=None), "x0 must be"),
        (dict(p=1), r"p must be .*\(1, 2\].*got 1"),
        (dict(p=2.5), r"got 2\.5"),
        (dict(p=1.5 + 0.1 * np.eye(8, 6)), r"p has shape \(8, 6\).*transpose"),
        (dict(p=np.linspace(1.5, 2, 7)), r"p has shape \(7,\).*\(6, 8\)"),
        (dict(tau=0), "tau must be positive, got 0"),
        (dict(tau=np.nan), "tau must be finite"),
        (dict(tau=[1, 2, 3]), r"tau has shape \(3,\)"),
        (dict(epsg=-1), "epsg must be non-negative.*-1"),
        (dict(epsg=[1, 2]), "epsg has 2 values but niter is 10"),
        (dict(method="newton"), "method must be.*newton"),
        (dict(method="fourier", tau=1), "chooses its own steps"),
        (dict(method="fourier"), "needs a serial operator that mixes"),
        (dict(beta=1.5), "beta must be below 1"),
        (dict(eta=0), "eta must be positive"),
        (dict(niter=2.5), "niter must be an integer"),
        (dict(niter=-1), "niter must be at least 0"),
        (dict(xtol=-1), "xtol must be non-negative"),
        (dict(acceleration="nesterov"), "acceleration must be.*nesterov"),
        (dict(itershow=(1, 2)), "itershow"),
        (dict(callback=3), "callback must be a function"),
        (dict(callbacks=[print]), "callbacks must be a list"),
        (dict(proxg=pp.L1), "proxg must be a ProxOperator instance"),
        (dict(proxg=pp.L1(-0.5)), r"sigma must be non-negative.*-0\.5"),
        (dict(proxg=pp.Box(2, 1)), "bounds cross.*lower=2 and upper=1"),
        (dict(proxg=pp.Box(0, 1), x0=ONES + 0j), "need a real model"),
        (dict(proxg=pp.Nuclear((3, 3))), "proxg .*check its sizes"),
        (dict(proxf=OP), "proxf must be a functional"),
        (dict(proxf=pp.L2(OP, HOLES.ravel())), "b has 2 NaN"),
        (dict(proxf=pp.L2(pylops.Diagonal(HOLES), ONES)), "proxf is nan at x0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_solvers_refuse_before_the_first_iteration(solve, change, message):
    call = dict(proxf=lp.Modular(1.5, OP, ONES), proxg=pp.L1(), x0=ONES, callback=pytest.fail)
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**call | change)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lp.Modular(0.9), r"p must be an exponent of at least 1, got 0\.9"),
        (lambda: lp.Modular(np.inf), "p must be finite"),
        (lambda: lp.Modular(2, b=HOLES), "b has 2 NaN or infinite.*masked_invalid"),
        (lambda: lp.Modular(2, sigma=[1, -2]), "sigma must be non-negative.*-2"),
        (lambda: lp.Modular(2, scale=0), "scale must be positive, got 0"),
        (lambda: lp.Modular(2, OP, ONES.T), r"b has shape \(8, 6\).*transpose"),
        (lambda: lp.Modular(2 * ONES.T, OP, ONES), r"p has shape \(8, 6\)"),
        (lambda: lp.Modular(2, "blur"), "Op must be"),
        (lambda: lp.Modular(2, ndim=5)(ONES), "ndim=5"),
        (lambda: lp.Modular(2).prox(ONES, -1), "tau must be positive"),
        (lambda: lp.BregmanBox(1, [0, 2]), "bounds cross at 1 place"),
        (lambda: lp.ModularGeometry(1.5, scale=-1), "scale must be positive"),
        (lambda: lp.duality_map(ONES, 2, r=1), "r must be above 1"),
        (lambda: lp.datasets.spikes(size=20), "larger size"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_functionals_refuse(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    ("module", "remedy"), [("cupy", "asnumpy"), ("jax", "asarray"), ("torch", "cpu")]
)
def test_an_array_of_another_library_is_refused_by_name(module, remedy):
    members = {"__module__": module, "shape": (20,), "__array__": lambda *_, **__: np.ones(20)}
    foreign = type("Array", (), members)()
    calls = [
        lambda: lp.BregmanProximalGradient(pp.L2(b=np.ones(20)), pp.L1(), foreign),
        lambda: lp.BregmanPrimalDual(pp.L2(b=foreign), pp.L1(), None, np.ones(20)),
        lambda: lp.Modular(2, Op=foreign),
        lambda: lp.restore(foreign),
    ]
    for call in calls:
        with pytest.raises(TypeError, match=f"{module}.Array.*{remedy}"):
            call()

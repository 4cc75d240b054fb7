"""Each drop-in beside its stock function, on the same arguments. Name some to run only those."""

import contextlib
import copy
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
import workloads
from calls import STOCK, count_of
from common import hardware, seconds, table
from families import dense_gather, photograph, squared_norm

import pyproximal_lpvar as lp

SEED, REPEATS = 60, 2
#: The function, the problem's name, the arguments, and the objective of a result.
Case = tuple[str, str, dict[str, Any], Callable[[np.ndarray], float]]


def lassos(rng: np.random.Generator) -> Iterator[Case]:
    gather = dense_gather(rng, (32, 512))
    A = pylops.MatrixMult(rng.standard_normal((300, 1000)) / 300**0.5)
    sensing = A, A @ (rng.standard_normal(1000) * (rng.random(1000) < 0.04))
    for title, (Op, y) in {"gather": gather, "sensing": sensing}.items():
        Op = pylops.LinearOperator(Op, dims=Op.shape[1:], dimsd=Op.shape[:1]) if y.ndim > 1 else Op
        y, norm = y.ravel(), 1.01 * squared_norm(Op) ** 0.5
        Op, y, x0 = Op if title == "sensing" else Op * (1 / norm), y, np.zeros(Op.shape[1])
        step, weight = 1 / squared_norm(Op), 0.02 * np.abs(Op.rmatvec(y)).max()
        f, g = pp.L2(Op=Op, b=y, niter=10), pp.L1(weight)
        calls: dict[str, dict[str, Any]] = {
            "ista": dict(Op=Op, y=y, niter=200, eps=2 * weight),
            "fista": dict(Op=Op, y=y, niter=100, eps=2 * weight),
            "ProximalGradient": dict(proxf=f, proxg=g, x0=x0, tau=step, niter=200),
            "AcceleratedProximalGradient": dict(proxf=f, proxg=g, x0=x0, tau=step, niter=100),
            "ADMM": dict(proxf=f, proxg=g, x0=x0, tau=10 * step, niter=30),
        }
        if step >= 1:  # TwIST needs a norm of at most one
            calls["TwIST"] = dict(proxg=g, A=Op, b=y, x0=x0, eigs=(1.0, 1e-2), niter=100)
        for name, arguments in calls.items():
            yield name, title, arguments, lambda x, f=f, g=g: f(x) + g(x)


def variations(rng: np.random.Generator) -> Iterator[Case]:
    psf, y = photograph(rng, 160)
    G, x0 = pylops.Gradient(y.shape, kind="forward"), np.zeros(y.size)
    blur = pylops.signalprocessing.Convolve2D(y.shape, psf, offset=(6, 6))
    blur = pylops.LinearOperator(blur, dims=(y.size,), dimsd=(y.size,))
    noisy, data = (
        y.ravel() + rng.normal(0, 0.1, y.size),
        blur @ y.ravel() + rng.normal(0, 0.01, y.size),
    )
    problems = {
        "denoising": (pylops.Identity(y.size), pp.L2(b=noisy), pp.L21(2, 0.1)),
        "deblurring": (blur, pp.L2(Op=blur, b=data, niter=5), pp.L21(2, 0.003)),
    }
    for title, (Op, f, g) in problems.items():
        terms = dict(proxf=f, proxg=g, A=G, x0=x0, niter=100)
        calls = {
            "LinearizedADMM": terms | dict(tau=1.0, mu=0.95 / 8),
            "PrimalDual": terms | dict(tau=1.0, mu=0.95 / 8),
            "AdaptivePrimalDual": terms | dict(tau=0.95 / 8**0.5, mu=0.95 / 8**0.5),
            "ADMML2": dict(proxg=g, Op=Op, b=f.b, A=G, x0=x0, tau=3.0, niter=20, iter_lim=5),
        }
        for name, arguments in calls.items():
            yield name, title, arguments, lambda x, f=f, g=g: f(x) + g(G.matvec(x))


def completions(rng: np.random.Generator) -> Iterator[Case]:
    shape = 200, 150
    table = rng.standard_normal((shape[0], 6)) @ rng.standard_normal((6, shape[1]))
    Op = pylops.Restriction(table.size, np.flatnonzero(rng.random(table.size) < 0.3))
    f, g = pp.L2(Op=Op, b=Op @ table.ravel(), niter=5), pp.Nuclear(shape, 1.0)
    terms = dict(proxf=f, proxg=g, x0=np.zeros(table.size), tau=1.0, niter=50)
    for name in ("ProximalGradient", "AcceleratedProximalGradient", "ADMM"):
        yield name, "low-rank completion", terms, lambda x: f(x) + g(x)


def segmentations(rng: np.random.Generator) -> Iterator[Case]:
    for classes in (3, 6):
        y, levels = photograph(rng, 160)[1], np.linspace(0.1, 0.9, classes)
        G, prices = pylops.Gradient(y.shape, kind="forward"), 20 * (y.reshape(-1, 1) - levels) ** 2
        options = {"engine": "numba", "maxiter": 20, "call": False}

        def objective(x: np.ndarray, G: Any = G, prices: np.ndarray = prices) -> float:
            return np.sum(prices * x) + sum(pp.L21(2, 0.25)(G.matvec(share)) for share in x.T)

        arguments = dict(y=y, cl=levels, sigma=40.0, alpha=0.5, kwargs_simplex=options)
        yield "Segment", f"{classes} classes", arguments, objective


def cases(rng: np.random.Generator) -> Iterator[Case]:
    for title, build in workloads.WORKLOADS.items():
        w = build(rng)
        yield w.stock, title, w.arguments, w.objective
    for kind in (lassos, variations, completions, segmentations):
        yield from kind(rng)


class _Reached(Exception):
    """A solve has reached stock's cost."""


def row(name: str, title: str, arguments: dict[str, Any], objective: Callable) -> list[str]:
    def run(function: Any, **more: Any) -> np.ndarray:
        """On a copy of the first term, which may keep a warm start."""
        fresh = {"proxf": copy.copy(arguments["proxf"])} if "proxf" in arguments else {}
        result = function(**arguments | fresh | more)
        return result[0] if isinstance(result, tuple) else result

    def minimiser_until(is_reached: Callable[[np.ndarray], bool]) -> None:
        def callback(x: np.ndarray) -> None:
            if is_reached(x.reshape(len(arguments["cl"]), -1).T if name == "Segment" else x):
                raise _Reached

        with contextlib.suppress(_Reached):
            run(ours, callback=callback, **endless)

    def has_stocks_cost(x: np.ndarray) -> bool:
        costs.append(objective(x))
        return costs[-1] <= objective_of_stock

    ours, costs = getattr(lp.dropin, name), list[float]()
    endless = {count_of(name): None} | ({"tol": 0} if name == "splitbregman" else {})
    wanted, found = run(STOCK[name]), run(ours)
    distance = np.linalg.norm(found - wanted) / np.linalg.norm(wanted)
    pairs = [[seconds(partial(run, f)) for f in (STOCK[name], ours)] for _ in range(REPEATS)]
    (theirs, took), objective_of_stock = np.min(pairs, axis=0), objective(wanted)
    minimiser_until(has_stocks_cost)
    counted = iter(range(len(costs) - 1, -1, -1))
    lead = theirs / seconds(lambda: minimiser_until(lambda _: not next(counted)))
    sooner = f"{lead:.1f}" if costs[-1] <= objective_of_stock else ""
    return [f"`{name}`", title, f"{theirs:.2f}", f"{distance:.0e}", f"{took / theirs:.2f}", sooner]


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    print(hardware())
    chosen = (c for c in cases(np.random.default_rng(SEED)) if c[0] in (sys.argv[1:] or STOCK))
    heads = "Stock's seconds", "Distance", "Time over stock's", "Lead with `None`"
    table(("Function", "Problem", *heads), (row(*case) for case in chosen))

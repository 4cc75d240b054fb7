"""The workloads beside their stock solvers: the lead at equal cost, and what a default call does.

The lead is stock's time over ours to the same cost, set-up included. Name workloads to run only
those.
"""

import sys
import time
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
from common import hardware, seconds, table
from families import iterations
from workloads import WORKLOADS, Workload

import pyproximal_lpvar as lp

SEED = 50
#: The best cost is that of a solve with this many times the iterations of the default call.
LONGER = 4
STOCK = {
    "fista": pylops.optimization.sparsity.fista,
    "splitbregman": pylops.optimization.sparsity.splitbregman,
    "PrimalDual": pp.optimization.primaldual.PrimalDual,
}


def stock(w: Workload) -> np.ndarray:
    result = STOCK[w.stock](**w.arguments)
    return result[0] if isinstance(result, tuple) else result


def ours(w: Workload, niter: int | None = None, callback: Any = None) -> np.ndarray:
    if w.solver == "primal-dual":
        return lp.BregmanPrimalDual(*w.problem, z=w.price, niter=niter, callback=callback)
    return lp.BregmanProximalGradient(*w.problem, niter=niter, callback=callback)


def measure(name: str) -> tuple[float, ...]:
    w = WORKLOADS[name](np.random.default_rng(SEED))
    goal = w.objective(stock(w))
    theirs = seconds(lambda: stock(w))
    count = iterations(lambda n, watch: ours(w, n, watch), w.objective, goal, 2000)[0]
    lead = theirs / seconds(lambda: ours(w, count), 2)
    steps, start = [], time.perf_counter()
    cost = w.objective(ours(w, None, lambda x: steps.append(None)))
    took = time.perf_counter() - start
    best = min(cost, w.objective(ours(w, LONGER * len(steps))))
    return theirs, lead, len(steps), took / theirs, 100 * (cost / best - 1), 100 * (goal / best - 1)


if __name__ == "__main__":
    print(hardware())
    found: list[tuple[float, ...]] = []

    def row(name: str) -> list[str]:
        found.append(measure(name))
        return [name, *map(format, found[-1], (".2f", ".1f", ",", ".1f", ".2f", ".1f"))]

    heads = (
        "Stock's seconds",
        "Lead",
        "Default: iterations",
        "times stock's time",
        "% over the best",
    )
    table(("Workload", *heads, "Stock: % over the best"), map(row, sys.argv[1:] or WORKLOADS))
    means = np.exp(np.log(np.array(found)[:, 1:4]).mean(axis=0))
    print(
        "\nGeometric means: lead {:.1f}, {:.0f} iterations, {:.1f} times stock's time.".format(
            *means
        )
    )

r"""
Convergence
===========
The paper counts the iterations that five methods need on its spikes, until the cost is within
:math:`10^{-4}` of what ISTA reaches in 20,000 iterations. We repeat that on our own instance, with
the same step 0.5, and add the self-tuning solver. Here each run ends at 25,000 iterations;
:doc:`/benchmarks` has the full-length table.
"""

import time

import matplotlib.pyplot as plt
import numpy as np

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import (
    BregmanProximalGradient,
    ModularProximalGradient,
)

problem = lp.datasets.spikes()
p_map, fixed = problem.p_model, dict(tau=0.5, niter=25_000)
methods = {
    "ISTA": (17_768, BregmanProximalGradient, dict(**fixed)),
    "Bredies": (500_000, ModularProximalGradient, dict(p=1.7, guard=False, **fixed)),
    "Guan-Song": (5_352, BregmanProximalGradient, dict(p=1.7, **fixed)),
    "Algorithm 1": (37_850, ModularProximalGradient, dict(p=p_map, **fixed)),
    "Algorithm 2": (12_849, BregmanProximalGradient, dict(p=p_map, **fixed)),
    "Self-tuning": (None, BregmanProximalGradient, dict(p=p_map, niter=1000, gaptol=1e-9)),
}

costs, clocks, errors = {}, {}, {}
for name, (_, Solver, options) in methods.items():
    solver, stamps = Solver(), [time.perf_counter()]
    solver.callback = lambda x, stamps=stamps: stamps.append(time.perf_counter())
    x, _, _, costs[name] = solver.solve(problem.f, problem.g, problem.x0, **options)
    clocks[name] = np.array(stamps) - stamps[0]
    errors[name] = np.linalg.norm(x - problem.truth) / np.linalg.norm(problem.truth)

###############################################################################
# The self-tuning solver stops on a duality gap, so its last cost is the optimum to nine digits.

reference, optimum = costs["ISTA"][20_000], costs["Self-tuning"][-1]
print(f"The paper's reference lies {reference / optimum - 1:.1e} above the optimum.\n")
print(f"{'':12}{'paper':>9}{'ours':>10}{'seconds':>9}{'final error':>13}")
for name, (paper, _, _) in methods.items():
    passed = np.flatnonzero(costs[name] <= reference * (1 + 1e-4))
    ours = (
        f"{passed[0]:10,}{clocks[name][passed[0]]:9.2f}"
        if passed.size
        else f"{'> 25,000':>10}{'':9}"
    )
    print(f"{name:12}{f'{paper:,}' if paper else '':>9}{ours}{errors[name]:13.3f}")

fig, axes = plt.subplots(1, 2, figsize=(11, 4.2), sharey=True, layout="constrained")
for name, cost in costs.items():
    gap = np.maximum(cost[1:] / optimum - 1, 1e-9)
    axes[0].loglog(np.arange(1, cost.size), gap, label=name)
    axes[1].loglog(clocks[name][1:], gap)
axes[0].axhline(reference / optimum - 1, color="gray", linestyle=":", label="paper's reference")
axes[0].set(xlabel="Iterations", ylabel="Relative distance from the optimal cost", ylim=(1e-5, 10))
axes[1].set(xlabel="Seconds")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
plt.show()

###############################################################################
# The paper's order reproduces: Guan-Song, Algorithm 2, ISTA, Algorithm 1, Bredies. The lead of the
# first two over ISTA is smaller here, and Algorithm 2's iterations take so much longer that it
# gains no time. The reference itself is far from converged, as the final errors show. The sudden
# drop of the self-tuning solver is its active-set step.

r"""
Spike reconstruction
====================
Nine blurred spikes with Gaussian noise, on our own instance of the paper's first experiment:

.. math:: \min_x\ \tfrac12 \|Ax - y\|_2^2 + \lambda \|x\|_1, \qquad \lambda = 0.01.

The paper solves this with Algorithm 1, once with the constant solution exponent 1.7 and once with
a map that rises from 1.6 to 2 where the data are large. It finds the map better.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import ModularProximalGradient

problem = lp.datasets.spikes()
p_map = lp.exponent_from_signal(problem.y, 1.6, 2.0)

###############################################################################
# The first two runs use the paper's step and stopping rule. Without its guard, Algorithm 1 at a
# constant exponent is the method of Bredies. The last two omit ``tau``, so the solver tunes its
# own steps and runs to the minimiser.

runs = {
    "p = 1.7, stopped early": dict(p=1.7, tau=0.5, xtol=1e-4, guard=False),
    "Variable p, stopped early": dict(p=p_map, tau=0.5, xtol=1e-4),
    "p = 1.7, converged": dict(p=1.7, gaptol=1e-8),
    "Variable p, converged": dict(p=p_map, gaptol=1e-8),
}
results = {}
for name, options in runs.items():
    solver = ModularProximalGradient()
    x, _, count, cost = solver.solve(problem.f, problem.g, problem.x0, niter=100_000, **options)
    error = np.linalg.norm(x - problem.truth) / np.linalg.norm(problem.truth)
    results[f"{name}: error {error:.2f}"] = x
    print(f"{name:26} {count:5} iterations, cost {cost[-1]:.6f}, relative error {error:.3f}")

fig, axes = plt.subplot_mosaic("dd;ab;ce", figsize=(10, 8), layout="constrained")
axes["d"].plot(problem.y)
axes["d"].set(title="Data and solution exponent", ylabel="Data")
twin = axes["d"].twinx()
twin.plot(p_map, "C1")
twin.set_ylabel("p", color="C1")
places = problem.truth.nonzero()[0]
for key, (title, x) in zip("abce", results.items(), strict=True):
    axes[key].plot(places, problem.truth[places], "ko", fillstyle="none", label="truth")
    axes[key].plot(x, label="result")
    axes[key].set(title=title, xlabel="Sample")
axes["a"].legend()
plt.show()

###############################################################################
# The paper's claim holds at its stopping rule: the map has moved further towards the spikes. It
# holds *only* because of that early stop. The solution exponent is no part of the objective, so
# both converged runs end at the same minimiser, which is far better than either early iterate.

r"""
Mixed noise in 1-D
==================
Spikes with Gaussian noise on the left and impulses on the right, on our own instance of the
paper's third experiment:

.. math:: \min_x\ \sum_i \frac{|(Ax - y)_i|^{q_i}}{q_i} + \lambda \|x\|_1, \qquad \lambda = 0.02.

The map is 2 on the left and 1.4 on the right. It serves as data exponent :math:`q`, as solution
exponent :math:`p`, or as both. All five models use Algorithm 2, with the paper's step 0.1 and
relative change of :math:`4 \cdot 10^{-6}`.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient

problem = lp.datasets.mixed_signal()
truth, halves = problem.truth, problem.p_data

###############################################################################
# We cap the runs at 35,000 iterations, and print why each one stopped instead of being warned.
# Beside each error stands that of the model's minimiser, found with ``tau`` omitted.

warnings.simplefilter("ignore", lp.ConvergenceWarning)
models = {
    "p = 2, q = 2 (ISTA)": (2, 2),
    "p = 2, variable q": (2, halves),
    "Variable p, variable q": (halves, halves),
    "p = 1.4, q = 1.4 (Guan-Song)": (1.4, 1.4),
    "Variable p, q = 1.4": (halves, 1.4),
}


def errors(x):
    parts = zip(np.split(x, 2), np.split(truth, 2), strict=True)
    return "".join(f"{np.linalg.norm(a - b) / np.linalg.norm(b):7.2f}" for a, b in parts)


fig, axes = plt.subplots(3, 2, figsize=(10, 8), sharex=True, layout="constrained")
axes[0, 0].plot(problem.y, linewidth=0.7)
axes[0, 0].set_title("Data")
print(f"{'':30}{'stop':>6}{'iterations':>11}{'left':>7}{'right':>7} | minimiser")
for ax, (name, (p, q)) in zip(axes.flat[1:], models.items(), strict=True):
    f, solver = lp.Modular(q, problem.Op, problem.y), BregmanProximalGradient()
    x = solver.solve(f, problem.g, problem.x0, tau=0.1, xtol=4e-6, niter=35_000, p=p)[0]
    best = lp.BregmanProximalGradient(f, problem.g, problem.x0, niter=500, p=p)
    print(f"{name:30}{solver.reason:>6}{solver.iiter:11}{errors(x)} |{errors(best)}")
    ax.plot(truth.nonzero()[0], truth[truth != 0], "ko", fillstyle="none", label="truth")
    ax.plot(x, label="result")
    ax.set_title(name)
axes[0, 1].legend()
fig.supxlabel("Sample")
plt.show()

###############################################################################
# The data exponent does what the paper says: below 2 on the right it removes most artefacts, and
# among the minimisers the map is the best on the left too. The paper's ranking of the five runs
# does not reproduce. None of them meets the stopping rule within our cap, and at that point the
# constant 1.4 is ahead of the two maps, because a low :math:`p` sharpens spikes sooner.

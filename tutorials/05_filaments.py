r"""
Mixed noise on a filament image
===============================
Six blurred curves, with Gaussian noise on the left and salt and pepper on the right: our own
instance of the paper's image experiment. Its three models use one exponent for both data and
solution: 2, 1.4, or a map that is 2 on the left and 1.4 on the right. All run Algorithm 2 with
:math:`\lambda = 0.1`, the step 0.1 and a relative change of :math:`10^{-4}`.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient

problem = lp.datasets.mixed_image()
truth = problem.truth

###############################################################################
# We cap the runs at 4,000 iterations, and print why each one stopped instead of being warned. The
# bottom row comes from 1,000 iterations with ``tau`` omitted, and is close to the minimisers.

warnings.simplefilter("ignore", lp.ConvergenceWarning)
models = {"Exponent 2": 2, "Exponent 1.4": 1.4, "Variable exponent": problem.p_data}
fig, axes = plt.subplots(2, 4, figsize=(12, 6.8), layout="constrained")


def draw(ax, image, title, top=4):
    ax.imshow(image, cmap="gray", vmin=0, vmax=top)
    ax.set(title=title, xticks=[], yticks=[])


def error(x, part=np.s_[:]):
    return np.linalg.norm((x - truth)[:, part]) / np.linalg.norm(truth[:, part])


draw(axes[0, 0], problem.y, "Data", problem.y.max())
draw(axes[1, 0], truth, "Truth")
print(f"{'':18}{'stop':>6}{'iterations':>11}{'left':>7}{'right':>7}{'whole':>7} | minimiser")
for column, (name, p) in enumerate(models.items(), start=1):
    f, solver = lp.Modular(p, problem.Op, problem.y), BregmanProximalGradient()
    x = solver.solve(f, problem.g, problem.x0, tau=0.1, xtol=1e-4, niter=4000, p=p)[0]
    best = lp.BregmanProximalGradient(f, problem.g, problem.x0, niter=1000, p=p)
    sides = f"{error(x, np.s_[:64]):7.2f}{error(x, np.s_[64:]):7.2f}{error(x):7.2f}"
    print(f"{name:18}{solver.reason:>6}{solver.iiter:11}{sides} |{error(best):7.2f}")
    draw(axes[0, column], x, f"{name}\nstopped early: error {error(x):.2f}")
    draw(axes[1, column], best, f"converged: error {error(best):.2f}")
plt.show()

###############################################################################
# The paper's claim reproduces: the map is the best of the three, by a wide margin over the exponent
# 2 and a narrow one over 1.4. The good pictures owe much to stopping early, though. Each minimiser
# breaks the curves into dots, and is further from the truth than the early iterate.

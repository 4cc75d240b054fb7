r"""
Spikes beside a smooth part
===========================
Our own instance of the paper's second experiment has spikes on the left and a smooth bump on the
right. All four models are Algorithm 2 on

.. math:: \min_x\ \tfrac1q \|Ax - y\|_q^q + \lambda \|x\|_1, \qquad \lambda = 0.005,

with the paper's step 0.5 and relative change of :math:`4 \cdot 10^{-6}`. The data exponent
:math:`q` is 2 or 1.5. The solution exponent is constant, or a map: 1.5 on the spikes and 2 on the
bump.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pyproximal as pp

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient

n = 500
t = np.linspace(0, 1, n)
truth = 1.5 * np.exp(-(((t - 0.75) / 0.08) ** 2))
truth[[50, 110, 180]] = 5, 8, 6
Op = lp.datasets.gaussian_blur(n, 4)
y = Op @ truth + 0.01 * np.random.default_rng(0).standard_normal(n)
p_map = np.interp(t, [0.45, 0.55], [1.5, 2])

###############################################################################
# We cap the runs at 70,000 iterations, and print why each one stopped instead of being warned.
# The last two rows are the minimisers, which the solver finds when ``tau`` is omitted.

warnings.simplefilter("ignore", lp.ConvergenceWarning)
paper = dict(tau=0.5, xtol=4e-6, niter=70_000)
models = {
    "p = 2, q = 2 (ISTA)": (2, 2, paper),
    "Variable p, q = 2": (p_map, 2, paper),
    "p = 1.5, q = 1.5 (Guan-Song)": (1.5, 1.5, paper),
    "Variable p, q = 1.5": (p_map, 1.5, paper),
    "Minimiser, q = 2": (p_map, 2, dict(gaptol=1e-6, niter=5000)),
    "Minimiser, q = 1.5": (p_map, 1.5, dict(gaptol=1e-6, niter=5000)),
}
fig, axes = plt.subplot_mosaic("dd;ab;ce;fg", figsize=(10, 10), layout="constrained")
print(f"{'':30}{'stop':>7}{'iterations':>11}{'error: spikes':>15}{'bump':>7}")
for key, (name, (p, q, options)) in zip("abcefg", models.items(), strict=True):
    solver = BregmanProximalGradient()
    x = solver.solve(lp.Modular(q, Op, y), pp.L1(5e-3), np.zeros(n), p=p, **options)[0]
    left, right = (
        np.linalg.norm((x - truth)[h]) / np.linalg.norm(truth[h]) for h in (t < 0.5, t > 0.5)
    )
    print(f"{name:30}{solver.reason:>7}{solver.iiter:11}{left:15.3f}{right:7.3f}")
    axes[key].plot(x, label="result")
    axes[key].plot(truth, "k:", linewidth=1, label="truth")
    axes[key].set(title=name, xlabel="Sample", ylim=(-0.5, 9))
axes["a"].legend()
axes["d"].plot(y)
axes["d"].set(title="Data and solution exponent", ylabel="Data")
twin = axes["d"].twinx()
twin.plot(p_map, "C1")
twin.set_ylabel("p", color="C1")
plt.show()

###############################################################################
# Both claims of the paper reproduce: the map gives better spikes than ISTA, and less ringing on the
# bump than the constant 1.5. Both come from stopping early. The minimisers, which do not depend on
# :math:`p`, break the bump into spikes, as an L1 penalty must. With :math:`q = 1.5` the fixed step
# never meets the stopping rule within our cap.

r"""
Swapping into a PyProximal script
=================================
We start from an ordinary PyProximal deconvolution and make three small changes. The first keeps
the iterates, the second reaches the same answer sooner, and the third gives a better answer.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyproximal as pp
from pyproximal.optimization.primal import ProximalGradient

import pyproximal_lpvar as lp

problem = lp.datasets.mixed_signal()
Op, y, x0 = problem.Op, problem.y, problem.x0

f, g = pp.L2(Op=Op, b=y), pp.L1(sigma=0.05)
stock = ProximalGradient(f, g, x0, tau=1.0, niter=300, acceleration="fista")

###############################################################################
# **Change the solver's name.** The arguments and the result stay the same.

same = lp.BregmanProximalGradient(f, g, x0, tau=1.0, niter=300, acceleration="fista")
print(f"Largest difference from stock: {abs(same - stock).max():.0e}")

###############################################################################
# **Delete** ``tau`` **and** ``acceleration``. The solver now tunes its own steps, and ``gaptol``
# stops it once the cost is proven to be within that fraction of the optimum.

fast = lp.BregmanProximalGradient(f, g, x0, niter=300, gaptol=1e-6)
print(f"Cost: stock {f(stock) + g(stock):.5f}, fast path {f(fast) + g(fast):.5f}")

###############################################################################
# **Replace** ``L2`` **by** ``Modular``. The right half of these data has impulses, which an
# exponent near 1 ignores. With mixed exponents units matter, so we give the noise level as
# ``scale``, and choose the weight for data in those units.

p = np.where(np.arange(y.size) < y.size // 2, 2.0, 1.1)
robust = lp.BregmanProximalGradient(lp.Modular(p, Op, y, scale=0.02), pp.L1(10.0), x0, niter=300)

fig, axes = plt.subplots(3, 1, figsize=(9, 7), sharex=True, layout="constrained")
results = {"Stock FISTA, L2": stock, "Fast path, L2": fast, "Fast path, Modular": robust}
places = problem.truth.nonzero()[0]
for ax, (name, x) in zip(axes, results.items(), strict=True):
    error = np.linalg.norm(x - problem.truth) / np.linalg.norm(problem.truth)
    print(f"{name:19} relative error {error:.2f}")
    ax.plot(places, problem.truth[places], "ko", fillstyle="none", label="truth")
    ax.plot(x, label="result")
    ax.set(title=f"{name}: error {error:.2f}", ylabel="Amplitude")
axes[0].legend()
axes[-1].set_xlabel("Sample")
plt.show()

###############################################################################
# :doc:`/migrating` lists every place where our solvers differ from stock.

r"""
Changing one import
===================
Two ordinary PyLops scripts get their solver from ``pyproximal_lpvar.dropin``, and keep every
argument and their result. With ``niter=None`` they get the minimiser. Then we improve the first
with an exponent for each sample.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import skimage
from pylops.optimization import sparsity

import pyproximal_lpvar as lp
from pyproximal_lpvar import dropin


def compare(script, count, cost):
    """Run a script in three ways, and name its results by their time and cost."""
    results = {}
    ways = {"PyLops": (sparsity, count), "Drop-in": (dropin, count), "Minimiser": (dropin, None)}
    for name, way in ways.items():
        start = time.perf_counter()
        x = script(*way)
        title = f"{name}: {time.perf_counter() - start:.2f} s, cost {cost(x):.4f}"
        print(title)
        results[title] = x
    return results


###############################################################################
# Sparse deconvolution with ``fista``
# -----------------------------------
# The objective is :math:`\|Ax - y\|^2 / 2 + (\epsilon / 2) \|x\|_1`. With a count, the drop-in
# takes the same steps as PyLops. With ``None`` it goes on until it has the minimiser.

problem = lp.datasets.mixed_signal()
Op, y = problem.Op, problem.y

spikes = compare(
    lambda module, count: module.fista(Op, y, niter=count, eps=0.1)[0],
    300,
    lambda x: np.sum((Op @ x - y) ** 2) / 2 + 0.05 * np.abs(x).sum(),
)

###############################################################################
# Deblurring with ``splitbregman``
# --------------------------------
# Its iteration converges to the minimiser of
# :math:`(\mu / 2) \|Ax - y\|^2 + \sum_k \epsilon_k^2 \|D_k x\|_1`.

truth = skimage.data.camera()[60:220, 170:330] / 255
Blur = lp.datasets.gaussian_blur(truth.shape, 2)
blurred = Blur.matvec(truth.ravel()) + np.random.default_rng(0).normal(0, 0.005, truth.size)
Ds = [pylops.FirstDerivative(truth.shape, axis, kind="backward") for axis in (0, 1)]
settings = dict(niter_inner=5, mu=1.0, epsRL1s=[0.02, 0.02], iter_lim=5)

pictures = compare(
    lambda module, count: module.splitbregman(Blur, blurred, Ds, niter_outer=count, **settings)[0],
    10,
    lambda x: (
        np.sum((Blur.matvec(x) - blurred) ** 2) / 2
        + 0.02**2 * sum(np.abs(D.matvec(x)).sum() for D in Ds)
    ),
)

fig, axes = plt.subplots(1, 4, figsize=(13, 4), layout="constrained")
for ax, (title, x) in zip(axes, ({"Data": blurred} | pictures).items(), strict=True):
    x = x.reshape(truth.shape)
    ax.imshow(x, cmap="gray", vmin=0, vmax=1)
    ax.set_title(f"{title}\n{-10 * np.log10(np.mean((x - truth) ** 2)):.1f} dB")
    ax.set_axis_off()
plt.show()

###############################################################################
# The minimiser has the lowest cost, and yet the blockiest picture: this penalty makes terraces,
# which ten rounds stop short of. That is why a count keeps the script's own path.
#
# Next: an exponent for each sample
# ---------------------------------
# A lower cost does not help if the data term does not suit the noise. The right half of the first
# script's data has impulses, which an exponent near 1 ignores. With mixed exponents units matter,
# so we give the noise level as ``scale``, and choose the weight for data in those units.

p = np.where(np.arange(y.size) < y.size // 2, 2.0, 1.1)
f = lp.Modular(p, Op, y, scale=0.02)
spikes["Variable exponent"] = lp.BregmanProximalGradient(f, pp.L1(10.0), problem.x0)

fig, axes = plt.subplots(4, 1, figsize=(9, 9), sharex=True, layout="constrained")
places = problem.truth.nonzero()[0]
for ax, (title, x) in zip(axes, spikes.items(), strict=True):
    error = np.linalg.norm(x - problem.truth) / np.linalg.norm(problem.truth)
    ax.plot(places, problem.truth[places], "ko", fillstyle="none", label="truth")
    ax.plot(x, label="result")
    ax.set(title=f"{title}; relative error {error:.2f}", ylabel="Amplitude")
axes[0].legend()
axes[-1].set_xlabel("Sample")
plt.show()

###############################################################################
# :doc:`/dropin` lists all twelve functions, and :doc:`/migrating` what our own solvers add.

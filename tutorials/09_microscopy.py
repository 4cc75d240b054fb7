r"""
Blind restoration of a microscopy picture
=========================================
The picture is a quantitative phase image of a cell, which scikit-image ships under CC0. We blur
it, add Gaussian noise, and scatter hot and dead pixels over a disc. Then we let
:func:`~pyproximal_lpvar.restore` work out the noise.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import skimage
from pyproximal.optimization.primaldual import PrimalDual

import pyproximal_lpvar as lp

rng, n = np.random.default_rng(0), 160
truth = skimage.transform.resize(skimage.data.cell()[215:535, 230:550], (n, n))
Op = lp.datasets.gaussian_blur((n, n), 1.5)
disc = np.hypot(*(np.indices((n, n)) - np.array([70, 60])[:, None, None])) < 50
y = Op @ truth + np.where(disc, 0.01, 0.04) * rng.standard_normal((n, n))
hit = disc & (rng.random((n, n)) < 0.2)
y[hit] = rng.integers(0, 2, hit.sum())


def psnr(x):
    return -10 * np.log10(np.mean((x - truth) ** 2))


result = lp.restore(y, Op, prior="tv")
print(f"Data {psnr(y):.1f} dB, restored {psnr(result.x):.1f} dB, weight {result.weight:.1f}")
result.plot()
plt.show()

###############################################################################
# Variable-exponent TV
# --------------------
# Plain TV turns smooth slopes into terraces. A :class:`~pyproximal_lpvar.Modular` of the gradient
# avoids that with an exponent of 1 at edges and 2 elsewhere:
#
# .. math:: R(x) = \sum_i \frac{s}{p_i} \left|\frac{(\nabla x)_i}{s}\right|^{p_i}.
#
# The edges come from the first restoration, and :math:`s` is its mean slope. Stock ``PrimalDual``
# takes both terms. Each prior gets the best of four weights, judged against the truth.

Gradient = pylops.Gradient((n, n), kind="forward")
Stack = pylops.VStack([Op, 0.25 * Gradient])
slope = np.hypot(*(Gradient @ result.x)).mean()
edges = lp.exponent_from_edges(result.x)
data = lp.Modular(result.p, b=y, scale=result.scale)


def solve(p, weight):
    prior = lp.Modular(p, sigma=weight * slope, scale=0.25 * slope, ndim=2)
    terms, tau = pp.VStack([data, prior], nn=[n * n, 2 * n * n]), 0.2 * slope / weight
    x = PrimalDual(pp.Box(), terms, Stack, result.x.ravel(), tau, 0.66 / tau, niter=300)
    return x.reshape(n, n)


weights = result.weight * np.array([0.5, 1, 2, 4])
plain, variable = (max((solve(p, w) for w in weights), key=psnr) for p in (1, edges))
print(f"Plain TV {psnr(plain):.1f} dB, variable-exponent TV {psnr(variable):.1f} dB")

fig, axes = plt.subplot_mosaic("abc;ddd", figsize=(10, 7), layout="constrained")
fig.colorbar(axes["a"].imshow(edges), ax=axes["a"], shrink=0.8)
axes["a"].set(title="Exponent of the prior", xticks=[], yticks=[])
axes["d"].plot(truth[80], "k:", label="Truth")
for key, name, x in (("b", "Plain TV", plain), ("c", "Variable-exponent TV", variable)):
    axes[key].imshow(x, cmap="gray", vmin=0, vmax=1)
    axes[key].set(title=f"{name}: {psnr(x):.1f} dB", xticks=[], yticks=[])
    axes["d"].plot(x[80], label=name)
axes["d"].set(title="The middle row", xlabel="Column", ylabel="Value")
axes["d"].legend()
plt.show()

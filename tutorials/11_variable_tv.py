r"""
Variable-exponent TV, with no step to choose
============================================
Plain TV turns smooth slopes into terraces. A :class:`~pyproximal_lpvar.Modular` of the gradient
avoids that with an exponent of 1 at edges and 2 elsewhere:

.. math:: \min_{x \ge 0}\ \sum_i \frac{|(\mathbf{Op}\,x - y)_i|^{1.1}}{1.1}
    + \lambda \sum_i \frac{s}{p_i} \left|\frac{(\nabla x)_i}{s}\right|^{p_i}.

The picture is a phase image of a cell, which scikit-image ships under CC0. We blur it, cut a frame,
and add noise with impulses, which the data exponent 1.1 all but ignores.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import skimage
from scipy import signal

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primaldual import BregmanPrimalDual

rng, psf, frame = np.random.default_rng(0), skimage.morphology.disk(3) / 29, np.s_[3:-3, 3:-3]
scene = skimage.transform.resize(skimage.data.cell()[245:505, 290:550], (130, 130))
y = signal.convolve(scene, psf, "valid")
y += 0.03 * rng.standard_normal(y.shape)
hit = rng.random(y.shape) < 0.1
y[hit] = rng.random(hit.sum())


def psnr(x):
    return -10 * np.log10(np.mean((x - scene)[frame] ** 2))


###############################################################################
# The call is stock ``PrimalDual``'s, without ``tau`` and ``mu``. The solver tunes a step for each
# block of the stack. It also sees that both blocks are convolutions, and takes the Fourier method.

Op = lp.valid_convolution(y.shape, psf)
Gradient = pylops.Gradient(Op.dims, kind="forward")
Stack, solver = pylops.VStack([Op, Gradient]), BregmanPrimalDual()


def solve(p, weight, slope=1.0):
    prior = lp.Modular(p, sigma=weight * slope, scale=slope, ndim=2)
    terms = pp.VStack([lp.Modular(1.1, b=y), prior], nn=[y.size, Gradient.shape[0]])
    return solver.solve(pp.Box(0), terms, Stack, np.zeros(Op.dims), tol=1e-5)[0]


###############################################################################
# The edges come from the plain result, and :math:`s` is its mean slope. Each prior gets the best of
# three weights, judged against the truth.

weights = 0.15, 0.3, 0.6
plain = max((solve(1, weight) for weight in weights), key=psnr)
edges, slope = lp.exponent_from_edges(plain), np.hypot(*(Gradient @ plain)).mean()
variable = max((solve(edges, weight, slope) for weight in weights), key=psnr)
print(f"The last solve: method {solver.method}, {solver.iiter} iterations")
print(f"Plain TV {psnr(plain):.1f} dB, variable-exponent TV {psnr(variable):.1f} dB")

fig, axes = plt.subplot_mosaic("yabc;dddd", figsize=(12, 6.5), layout="constrained")
axes["y"].imshow(y, cmap="gray", vmin=0, vmax=1)
axes["y"].set(title="Data", xticks=[], yticks=[])
fig.colorbar(axes["a"].imshow(edges[frame]), ax=axes["a"], shrink=0.7)
axes["a"].set(title="Exponent of the prior", xticks=[], yticks=[])
axes["d"].plot(scene[frame][62], "k:", label="Truth")
for key, name, x in (("b", "Plain TV", plain), ("c", "Variable exponent", variable)):
    axes[key].imshow(x[frame], cmap="gray", vmin=0, vmax=1)
    axes[key].set(title=f"{name}: {psnr(x):.1f} dB", xticks=[], yticks=[])
    axes["d"].plot(x[frame][62], label=name)
axes["d"].set(title="The middle row", xlabel="Column", ylabel="Value")
axes["d"].legend()
plt.show()

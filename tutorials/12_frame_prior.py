r"""
The frame prior in your own script
==================================
``restore(prior="frame")`` penalises the cosine transform of every small patch, but less so the
coefficients in which a first restoration, the pilot, has found detail. So it keeps the texture that
TV wipes out. Here we build it from its two public parts. The picture is scikit-image's portrait of
Eileen Collins (NASA, public domain), which we blur by a camera shake and then crop.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import skimage
from scipy import signal

import pyproximal_lpvar as lp

rng, noise, psf, frame = np.random.default_rng(0), 0.01, np.eye(7) / 7, np.s_[3:-3, 3:-3]
scene = skimage.color.rgb2gray(skimage.data.astronaut())[30:196, 145:311]
y = signal.convolve(scene, psf, "valid")
y += noise * rng.standard_normal(y.shape)
Op = lp.valid_convolution(y.shape, psf)


def psnr(x):
    return -10 * np.log10(np.mean((x - scene[frame]) ** 2))


###############################################################################
# The pilot is TV. Here it gets the best of four weights, judged against the truth, so that it is
# also a fair rival.

f, x0 = lp.Modular(2, Op, y, scale=noise), np.zeros(Op.dims)
fits = (lp.BregmanProximalGradient(f, pp.TV(Op.dims, w), x0, niter=150) for w in (5, 10, 20, 40))
pilot = max(fits, key=lambda x: psnr(x[frame]))

###############################################################################
# :func:`~pyproximal_lpvar.sliding_dct` is the transform, and
# :func:`~pyproximal_lpvar.frame_weights` turns the pilot into a weight for each coefficient. The
# factor on them is about 0.25 under a heavy blur, and 0.75 under none. Any data term and any bounds
# can go with it.

Transform = lp.sliding_dct(Op.dims)
weights = lp.frame_weights(Transform, pilot, noise)
terms = pp.VStack(
    [lp.Modular(2, b=y, scale=noise), lp.Modular(2, sigma=0.4 * weights)], nn=[y.size, weights.size]
)
x = lp.BregmanPrimalDual(pp.Box(0, 1), terms, pylops.VStack([Op, Transform]), pilot, niter=100)

results = {
    "Data": y,
    "Tuned TV": pilot[frame],
    "Frame prior": x[frame],
    "restore": lp.restore(y, psf=psf).x,
}
fig, axes = plt.subplots(2, 3, figsize=(11, 7.5), layout="constrained")
panels = {"Truth": scene[frame]} | {f"{name}: {psnr(u):.1f} dB": u for name, u in results.items()}
for ax, (title, image) in zip(axes.flat, panels.items(), strict=False):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
fig.colorbar(axes[1, 2].imshow(weights[0], norm="log"), ax=axes[1, 2], shrink=0.8)
axes[1, 2].set(title="Weights of the first band", xticks=[], yticks=[])
plt.show()

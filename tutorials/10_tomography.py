r"""
Tomography with faulty detectors
================================
A detector that adds an offset to every view draws a stripe in the sinogram, and arcs and streaks in
the image. We give such detectors an exponent near 1 and a large scale, and the healthy ones the
exponent 2. Nobody tells us which are faulty.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import skimage

import pyproximal_lpvar as lp

n, views = 64, 48
truth = skimage.transform.resize(skimage.data.shepp_logan_phantom(), (n, n))

###############################################################################
# The adjoint of PyLops's ``FourierRadon2D`` sums along lines of slope up to one, which covers a
# quarter turn. A second copy, on the transposed image, covers the other quarter. We pad the image
# so that no line is cut.

slopes = np.linspace(-1, 1, views // 2, endpoint=False)
Pad = pylops.Pad((n, n), ((0, 0), (n // 2, n // 2)))
Radon = pylops.signalprocessing.FourierRadon2D(
    np.arange(2.0 * n), np.arange(n) - n / 2, slopes, nfft=2 * n
)
Half = Radon.H @ Pad
Op = pylops.VStack([Half, Half @ pylops.Transpose((n, n), (1, 0))])

rng, noise = np.random.default_rng(0), 0.05
y = (Op @ truth.ravel()).reshape(views, 2 * n) + noise * rng.standard_normal((views, 2 * n))
faulty = np.sort(rng.choice(np.arange(36, 92), 5, replace=False))
y[:, faulty] += rng.choice([-1, 1], 5) * rng.uniform(2, 4, 5)

###############################################################################
# :func:`~pyproximal_lpvar.restore` finds the stripes in the residual of its pilot solve. For
# comparison we fix the exponent at 2, which makes it a least-squares fit with the same prior, and
# give that the best of three weights, judged against the truth.


def error(x):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


robust = lp.restore(y, Op, "tv", lower=0)
fits = (lp.restore(y, Op, "tv", lower=0, p=2, scale=1, weight=w).x for w in (1, 3, 10))
plain = min(fits, key=error)

print("Faulty detectors:", faulty)
print("Found:           ", np.flatnonzero(np.median(robust.p, axis=0) < 1.5))
print(f"Relative error: L2 {error(plain):.3f}, fitted exponents {error(robust.x):.3f}")

fig, axes = plt.subplot_mosaic("aaabbb;ccddee", figsize=(11, 7), layout="constrained")
for key, title, image in (("a", "Sinogram", y), ("b", "Fitted exponent", robust.p)):
    fig.colorbar(axes[key].imshow(image, aspect="auto"), ax=axes[key])
    axes[key].set(title=title, xlabel="Detector", ylabel="View")
images = {
    "Truth": truth,
    f"L2: error {error(plain):.2f}": plain,
    f"Fitted exponents: error {error(robust.x):.2f}": robust.x,
}
for key, (title, image) in zip("cde", images.items(), strict=True):
    axes[key].imshow(image, cmap="gray", vmin=0, vmax=0.6)
    axes[key].set(title=title, xticks=[], yticks=[])
plt.show()

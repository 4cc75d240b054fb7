r"""
Tomography with few views and faulty detectors
==============================================
This scan has few views, and each has its own noise level. Some detectors are dead, and stray rays
leave bright samples called zingers. :func:`~pyproximal_lpvar.invert` is told none of this. The
sinogram comes from scikit-image's projector, on a phantom five times finer than the image that we
solve for.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import skimage
from scipy import ndimage, sparse

import pyproximal_lpvar as lp

rng, n, fine = np.random.default_rng(0), 81, 5
angles = np.linspace(0, 180, 40, endpoint=False)
phantom = np.pad(skimage.data.shepp_logan_phantom(), (2, 3))
truth = skimage.measure.block_reduce(phantom, fine, np.mean)
sinogram = skimage.transform.radon(phantom, angles).T / fine
y = skimage.measure.block_reduce(sinogram, (1, fine), np.mean)

levels = 0.05 * 10 ** rng.random((angles.size, 1))
y += levels * rng.standard_normal(y.shape)
y += (rng.random(y.shape) < 0.02) * rng.uniform(5, 15, y.shape)
dead = np.sort(rng.choice(np.arange(12, 69), 3, replace=False))
y[:, dead] = 0


def snr(x):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(x - truth))


def compare(results):
    images = {"Truth": truth} | {f"{name}: {snr(x):.1f} dB": x for name, x in results.items()}
    _, axes = plt.subplots(1, len(images), figsize=(11, 4), layout="constrained")
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=0.6)
        ax.set(title=title, xticks=[], yticks=[])
    plt.show()


_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
plt.colorbar(ax.imshow(y, cmap="gray", aspect="auto"))
ax.set(title="Sinogram", xlabel="Detector", ylabel="View")
plt.show()

###############################################################################
# The usual method
# ----------------
# Replace what is far from the median of its neighbours, then run a filtered back-projection. The
# threshold, the width of the median and the filter are the best against the truth.

medians = (ndimage.median_filter(y, (1, width)) for width in (3, 5, 7))
cleaned = (np.where(abs(y - m) > limit, m, y) for m in medians for limit in (0.5, 1, 2, 4))
fits = (
    skimage.transform.iradon(data.T, angles, filter_name=name).clip(0)
    for data in cleaned
    for name in ("ramp", "shepp-logan", "hann")
)
usual = max(fits, key=snr)

###############################################################################
# The operator
# ------------
# Our own projector takes each pixel as flat. It splits it in 4 x 4 parts, and shares each part
# between the detectors that its shadow falls on.

down, right = (np.indices((4 * n, 4 * n)).reshape(2, -1) + 0.5) / 4 - n / 2
pixels = np.arange(n * n).reshape(n, n).repeat(4, 0).repeat(4, 1).ravel()
views = []
for angle in np.deg2rad(angles):
    edge = np.clip(right * np.cos(angle) - down * np.sin(angle) + n / 2 - 1 / 8, 0, n - 1.001)
    left, over = edge.astype(int), np.maximum(4 * (edge % 1) - 3, 0)
    entries = np.r_[1 - over, over] / 16, (np.r_[left, left + 1], np.r_[pixels, pixels])
    views.append(sparse.csr_array(entries, (n, n * n)))
Op = pylops.LinearOperator(pylops.MatrixMult(sparse.vstack(views)), dims=(n, n), dimsd=y.shape)

###############################################################################
# One call
# --------
# The penalty is total variation, and attenuation cannot be negative. Keep ``y`` in its shape of
# views by detectors: that is how ``invert`` knows which samples share a view or a detector.

tv = pp.TV((n, n))
result = lp.invert(Op, y, tv, lower=0)
compare({"Cleaned back-projection": usual, "invert": result.x})

###############################################################################
# What it chose
# -------------
# The score is the error on data that the fit had not seen, and it should have a minimum. The
# exponent is 2 for an ordinary sample, and near 1 for an outlier. The scale is the noise level of
# each sample.

result.plot()
plt.show()
print("Dead detectors:", dead)
print("Found:         ", np.flatnonzero(np.median(result.p, axis=0) < 1.5))

###############################################################################
# A detector with a constant offset is found too. Near the axis of rotation it may be kept, because
# there its stripe could come from a true ring in the object.
#
# Adjusting the result
# --------------------
# Pass ``weight``, ``p`` and ``scale`` back, and nothing is left to choose: the call is one solve.
# That is the quick way to try a lighter or a heavier penalty.

chosen = dict(p=result.p, scale=result.scale, lower=0, x0=result.x)
lighter = lp.invert(Op, y, tv, weight=result.weight / 4, **chosen)
heavier = lp.invert(Op, y, tv, weight=result.weight * 4, **chosen)
compare({"Weight / 4": lighter.x, "Weight * 4": heavier.x})

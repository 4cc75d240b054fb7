r"""
Tomography with faulty detectors
================================
A detector that adds an offset to every view draws a stripe in the sinogram, and arcs in the image.
Nobody tells us which are faulty. The sinogram comes from scikit-image's projector, on a phantom
five times finer than the image that we solve for.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import skimage
from scipy import ndimage, sparse

import pyproximal_lpvar as lp

rng, n, fine, noise = np.random.default_rng(0), 81, 5, 0.1
angles = np.linspace(0, 180, 60, endpoint=False)
phantom = np.pad(skimage.data.shepp_logan_phantom(), (2, 3))
truth = skimage.measure.block_reduce(phantom, fine, np.mean)
sinogram = skimage.transform.radon(phantom, angles).T / fine
y = skimage.measure.block_reduce(sinogram, (1, fine), np.mean)
y += noise * rng.standard_normal(y.shape)
faulty = np.sort(rng.choice(np.arange(12, 69, 3), 5, replace=False))
y[:, faulty] += rng.choice([-1, 1], 5) * rng.uniform(2, 4, 5)


def error(x):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


###############################################################################
# The field's method
# ------------------
# Filtered back-projection, after taking out what stands out of the mean view. The width of that
# median and the filter are the best against the truth.

profile = y.mean(axis=0)
fits = (
    skimage.transform.iradon(
        (y - profile + ndimage.median_filter(profile, width)).T, angles, filter_name=name
    ).clip(0)
    for width in (3, 5, 7)
    for name in ("ramp", "shepp-logan", "hann")
)
usual = min(fits, key=error)

###############################################################################
# The operator
# ------------
# Our own projector is a coarser one. It splits each pixel in four, and shares each part between
# the two nearest detectors.

down, right = (np.indices((2 * n, 2 * n)).reshape(2, -1) - n + 0.5) / 2
pixels = np.arange(n * n).reshape(n, n).repeat(2, 0).repeat(2, 1).ravel()
views = []
for angle in np.deg2rad(angles):
    place = np.clip(right * np.cos(angle) - down * np.sin(angle) + n // 2, 0, n - 1.001)
    left, share = place.astype(int), place % 1
    entries = np.r_[1 - share, share] / 4, (np.r_[left, left + 1], np.r_[pixels, pixels])
    views.append(sparse.csr_array(entries, (n, n * n)))
Op = pylops.LinearOperator(pylops.MatrixMult(sparse.vstack(views)), dims=(n, n), dimsd=y.shape)

###############################################################################
# One call
# --------
# :func:`~pyproximal_lpvar.restore` finds the stripes in the residual of its pilot, and gives them
# an exponent near 1 and a large scale.

blind = lp.restore(y, Op, lower=0)
print("Faulty detectors:", faulty)
print("Found:           ", np.flatnonzero(np.median(blind.p, axis=0) < 1.5))

###############################################################################
# Through the solvers
# -------------------
# An L1 fit with TV and a bound needs no map of the faults, and no step.

Stack = pylops.VStack([Op, pylops.Gradient((n, n), kind="forward")])
terms = pp.VStack([lp.Modular(1, b=y), pp.L21(2, 2.0)], nn=[y.size, 2 * n * n])
by_hand = lp.BregmanPrimalDual(pp.Box(0), terms, Stack, np.zeros((n, n)), niter=1000)

fig, axes = plt.subplot_mosaic("aabb;cdef", figsize=(12, 6.5), layout="constrained")
for key, title, image in (("a", "Sinogram", y), ("b", "Exponent from restore", blind.p)):
    fig.colorbar(axes[key].imshow(image, aspect="auto"), ax=axes[key])
    axes[key].set(title=title, xlabel="Detector", ylabel="View")
results = {"Back-projection": usual, "L1 fit and TV": by_hand, "restore": blind.x}
images = {"Truth": truth} | {f"{name}: error {error(x):.2f}": x for name, x in results.items()}
for key, (title, image) in zip("cdef", images.items(), strict=True):
    axes[key].imshow(image, cmap="gray", vmin=0, vmax=0.6)
    axes[key].set(title=title, xticks=[], yticks=[])
plt.show()

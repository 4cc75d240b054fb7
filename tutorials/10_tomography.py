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
# The usual method
# ----------------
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
# :func:`~pyproximal_lpvar.restore` finds the stripes in the residual of a first fit, and gives
# them an exponent near 1 and a large scale.

blind = lp.restore(y, Op, lower=0)
print("Faulty detectors:", faulty)
print("Found:           ", np.flatnonzero(np.median(blind.p, axis=0) < 1.5))

###############################################################################
# With your own model
# -------------------
# Your own model can say more: each detector has an unknown offset, and few offsets are not zero.
# The unknowns are the image and those offsets, with a bound on the first and an L1 norm on the
# second. The primal-dual solver needs no step for that. We set both weights against the truth.

Stripes = pylops.VStack([pylops.Identity(n)] * angles.size)
Gradient = pylops.Gradient((n, n), kind="forward")
Stack = pylops.VStack(
    [pylops.HStack([Op, Stripes]), pylops.HStack([Gradient, pylops.Zero(2 * n * n, n)])]
)
is_offset = np.arange(n * n + n) >= n * n
f = lp.BregmanL1(300.0 * is_offset, lower=np.where(is_offset, -np.inf, 0))
g = pp.VStack([lp.Modular(2, b=y, scale=noise), pp.L21(2, 150.0)], nn=[y.size, 2 * n * n])
by_hand = lp.BregmanPrimalDual(f, g, Stack, np.zeros(is_offset.size), niter=1500)
by_hand = by_hand[~is_offset].reshape(n, n)

fig, axes = plt.subplot_mosaic("aabb;cdef", figsize=(12, 6.5), layout="constrained")
for key, title, image in (("a", "Sinogram", y), ("b", "Exponent from restore", blind.p)):
    fig.colorbar(axes[key].imshow(image, aspect="auto"), ax=axes[key])
    axes[key].set(title=title, xlabel="Detector", ylabel="View")
results = {"Back-projection": usual, "Offsets and TV": by_hand, "restore": blind.x}
images = {"Truth": truth} | {f"{name}: error {error(x):.2f}": x for name, x in results.items()}
for key, (title, image) in zip("cdef", images.items(), strict=True):
    axes[key].imshow(image, cmap="gray", vmin=0, vmax=0.6)
    axes[key].set(title=title, xticks=[], yticks=[])
plt.show()

###############################################################################
# ``restore`` does not know that a fault is the same in every view. It can only set the stripes
# aside, and near the axis of rotation a stripe looks much like a true ring. The two methods that
# know the kind of fault do better.

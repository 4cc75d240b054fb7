r"""
Microscopy from camera counts
=============================
A camera gives integers, with photon noise, a gain, an offset, read noise and a few hot pixels. We
blur each scene on a grid three times finer than the camera's, bin it, and cut a frame from it.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyproximal as pp
import skimage
from scipy import ndimage

import pyproximal_lpvar as lp

rng, gain, offset, frame = np.random.default_rng(0), 2.0, 100, np.s_[10:-10, 10:-10]


def binned(scene):
    return skimage.measure.block_reduce(scene, 3, np.sum)


def record(scene):
    """The counts of a scene in photons, and its truth in counts above the offset."""
    photons = rng.poisson(binned(ndimage.gaussian_filter(scene, 4.5))[frame])
    counts = gain * (photons + 1.5 * rng.standard_normal(photons.shape)) + offset
    counts += (rng.random(counts.shape) < 0.005) * 2 * np.ptp(counts)
    return counts.round().astype(np.uint16), gain * binned(scene)[frame]


point = np.zeros((39, 39))
point[18:21, 18:21] = 1
psf = binned(ndimage.gaussian_filter(point, 4.5)) / 9

###############################################################################
# The usual method
# ----------------
# Richardson-Lucy gets every help: the true offset, a median filter for the hot pixels, a mirrored
# margin, and the iteration count that scores best against the truth.


def richardson_lucy(y, error):
    median = ndimage.median_filter(y, 3).astype(float)
    cleaned = np.where(y - offset > 2 * (median - offset) + 30, median, y) - offset
    padded = np.pad(cleaned.clip(0), 20, "symmetric")
    fits = (
        skimage.restoration.richardson_lucy(padded, psf, n, clip=False)[20:-20, 20:-20]
        for n in (2, 4, 8, 16, 32, 64, 128, 256)
    )
    return min(fits, key=error)


def show(panels, top):
    _, axes = plt.subplots(1, len(panels), figsize=(3 * len(panels), 3.6), layout="constrained")
    for ax, (title, image) in zip(axes, panels.items(), strict=True):
        ax.imshow(image, cmap="magma", vmin=0, vmax=top)
        ax.set(title=title, xticks=[], yticks=[])
    plt.show()


###############################################################################
# Tissue, in one call
# -------------------
# The scene is the density of a stained section of colon glands, which scikit-image ships by
# courtesy of the Center for Microscopy and Molecular Imaging. Under the priors for pictures, the
# result includes the camera's offset, unless you pass it as ``background``.

stain = 1 - skimage.color.rgb2gray(skimage.data.immunohistochemistry())[:510, :510]
y, truth = record(60 * stain**2)
result = lp.restore(y, psf=psf)
result.plot()
plt.show()

###############################################################################
# With your own model
# -------------------
# A first fit with the exponent 1 ignores the hot pixels. Given that fit as ``mean``,
# :func:`~pyproximal_lpvar.fit_noise` lets the variance grow with the brightness. On this fine
# texture, all three methods end about level.

Op = lp.valid_convolution(y.shape, psf)
start = np.pad(ndimage.median_filter(y, 3), 6, "edge")
pilot = lp.BregmanProximalGradient(lp.Modular(1, Op, y), pp.TV(Op.dims, 0.1), start, niter=100)
p, scale = lp.fit_noise(y - Op @ pilot, mean=Op @ pilot)
f, g = lp.Modular(p, Op, y, scale=scale), pp.TV(Op.dims, 0.06 / np.median(scale))
by_hand = lp.BregmanProximalGradient(f, g, pilot, niter=200)[6:-6, 6:-6]


def error(x):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


results = {
    "Data": y - float(offset),
    "Richardson-Lucy": richardson_lucy(y, error),
    "Fitted noise and TV": by_hand - offset,
    "restore": result.x - offset,
}
panels = {f"{name}\nerror {error(x):.3f}": x for name, x in results.items()}
show({"Truth": truth} | panels, truth.max())

###############################################################################
# Beads, and their flux
# ---------------------
# The same call finds that these data are sparse. It then estimates the background, leaves it out of
# ``x``, and undoes the penalty's shrinkage, so that amplitudes can be measured. Beads lie between
# pixels, so we compare after smoothing over one pixel.

beads = np.zeros((300, 300))
beads[tuple(rng.integers(300, size=(2, 45)))] = rng.uniform(1000, 3000, 45)
y, truth = record(beads)
result = lp.restore(y, psf=psf)
print(f"Prior {result.prior}, background {np.mean(result.background):.1f} (true: {offset})")


def smoothed_error(x):
    misfit, whole = (ndimage.gaussian_filter(a, 1) for a in (x - truth, truth))
    return np.linalg.norm(misfit) / np.linalg.norm(whole)


results = {
    "Data": y - float(offset),
    "Richardson-Lucy": richardson_lucy(y, smoothed_error),
    "restore": result.x,
}
panels = {
    f"{name}\nerror {smoothed_error(x):.2f}, flux {x.sum() / truth.sum():.2f}": x
    for name, x in results.items()
}
show({"Truth": truth} | panels, truth.max() / 5)

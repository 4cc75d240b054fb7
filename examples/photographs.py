"""Restore two real frames from a PSF alone, beside scikit-image's deconvolutions.

Those get a mirrored margin, and for impulses a median filter first. On the photograph they get the
setting that scores best against the truth. The clock was really shaken, and has none.
"""

import functools
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage
from scipy import ndimage, signal
from skimage import restoration

import pyproximal_lpvar as lp


def photograph():
    """A truth, its data and their PSF. The frame is cut after blurring."""
    rng, psf = np.random.default_rng(0), skimage.morphology.disk(4) / 49
    scene = skimage.data.coffee()[40:288, 140:468] / 255
    y = signal.convolve(scene, psf[..., None], "valid")
    right = np.arange(y.shape[1])[:, None] >= y.shape[1] // 2
    y += np.where(right, 0.005, 0.02) * rng.standard_normal(y.shape)
    hit = right & (rng.random(y.shape) < 0.1)
    y[hit] = rng.integers(0, 2, hit.sum())
    return scene[4:-4, 4:-4], y, psf


def padded(method, y, psf, setting):
    """A method of scikit-image on each channel, with the frame continued by its mirror image."""
    if y.ndim == 3:
        return np.stack([padded(method, y[..., c], psf, setting) for c in range(3)], axis=-1)
    margins = [(n // 2, n // 2) for n in y.shape]
    x = method(np.pad(y.clip(0), margins, "symmetric"), psf, setting, clip=False)
    return skimage.util.crop(x, margins)


def timed(y, psf, **axes):
    start = time.perf_counter()
    result = lp.restore(y, psf=psf, **axes)
    seconds = time.perf_counter() - start
    print(f"{y.shape}: prior {result.prior}, boundary {result.boundary}, {seconds:.1f} s")
    return result.x


def colour_panels():
    truth, y, psf = photograph()

    def psnr(x):
        return -10 * np.log10(np.mean((x - truth) ** 2))

    median = ndimage.median_filter(y, (3, 3, 1))
    despiked = np.where(np.abs(y - median) > 0.1, median, y)
    lucy = (padded(restoration.richardson_lucy, despiked, psf, n) for n in (3, 6, 12, 25))
    wiener = (padded(restoration.wiener, despiked, psf, b) for b in (0.01, 0.03, 0.1, 0.3))
    images = {
        "Data": y,
        "Richardson-Lucy": max(lucy, key=psnr),
        "Wiener": max(wiener, key=psnr),
        "restore": timed(y, psf, channel_axis=-1),
    }
    return {f"{name}: {psnr(x):.1f} dB": x for name, x in images.items()}


def clock_panels():
    y, psf = skimage.data.clock() / 255, np.ones((1, 37)) / 37
    # Wiener's default penalty, on the Laplacian, rings at the zeros of a line's spectrum.
    wiener = functools.partial(restoration.wiener, reg=np.ones((1, 1)))
    return {
        "Data": y,
        "Richardson-Lucy": padded(restoration.richardson_lucy, y, psf, 50),
        "Wiener": padded(wiener, y, psf, 0.005),
        "restore": timed(y, psf),
    }


def main(path):
    figure, axes = plt.subplots(3, 4, figsize=(14, 8.8), layout="constrained")
    panels = [*colour_panels().items(), *clock_panels().items()]
    panels += [("", clock[90:220, 125:298]) for _, clock in panels[4:]]
    for ax, (title, image) in zip(axes.flat, panels, strict=True):
        ax.imshow(image.clip(0, 1), cmap="gray", vmin=0.35, vmax=1)
        ax.set(title=title, xticks=[], yticks=[])
    credit = (
        "Pictures from scikit-image: Rachel Michetti (CC0), Stefan van der Walt (public domain)."
    )
    figure.supxlabel(credit, fontsize=10)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
    print(f"Saved {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "photographs.png"))

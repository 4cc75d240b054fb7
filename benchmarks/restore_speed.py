"""The time and the memory of `restore` on a blurred photograph, and how they grow."""

from functools import partial

import numpy as np
import scenes
import skimage
from common import hardware, peak_bytes, seconds, table
from scipy import signal

import pyproximal_lpvar as lp

#: The second has ten times the pixels of the first.
SIZES = 162, 512


def frame(size: int) -> scenes.Scene:
    """The middle of a photograph under a Gaussian blur, with 1% of noise."""
    rng = np.random.default_rng(1000)
    psf, image = scenes.point_spread("Gaussian", rng), skimage.data.immunohistochemistry()
    half, start = len(psf) // 2, (len(image) - size) // 2
    whole = np.pad(skimage.color.rgb2gray(image), half, "symmetric")
    whole = whole[start : start + size + 2 * half, start : start + size + 2 * half]
    y = signal.convolve(whole, psf, "valid") + 0.01 * rng.standard_normal((size, size))
    return scenes.Scene("", whole[half:-half, half:-half], y, psf, 0.01)


def row(prior: str) -> list[str]:
    small, large = map(frame, SIZES)
    runs = [partial(lp.restore, s.y, prior=prior, psf=s.psf) for s in (small, large)]
    short, long = (seconds(run, 2) for run in runs)
    arrays = peak_bytes(runs[1]) / large.y.nbytes
    return [f'`"{prior}"`', f"{long:.1f}", f"{long / short:.1f}", f"{arrays:.0f}"]


if __name__ == "__main__":
    print(hardware())
    heads = "Prior", f"Seconds at {SIZES[1]}²", "Over a tenth of the pixels", "Peak, in pictures"
    table(heads, map(row, ("auto", "tv")))

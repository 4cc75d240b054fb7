"""Degraded pictures, signals and beads. No data come from the operator that will invert them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pylops
import skimage
from scipy import ndimage, signal

#: The constants of `restore` were set on the first pictures, with seeds below 2000. Other cuts of
#: the second group informed the choice of prior and the test for coloured noise. The benchmark
#: reports on the second group, with seeds from 2000 on.
TUNING = ("camera", "astronaut", "moon", "gravel", "hubble_deep_field", "text")
REPORTED = (
    "coins",
    "chelsea",
    "coffee",
    "rocket",
    "brick",
    "cell",
    "immunohistochemistry",
    "grass",
    "page",
    "retina",
)
PSFS = ("Gaussian", "disc", "motion")


@dataclass
class Scene:
    """A truth with a peak of about 1, and what is observed of it."""

    name: str
    truth: np.ndarray
    y: np.ndarray
    psf: np.ndarray | None
    #: The root mean square of the noise, without impulses.
    level: float
    #: The arguments besides ``psf`` that describe the data's axes.
    options: dict[str, Any] = field(default_factory=dict)

    def psnr(self, x: np.ndarray) -> float:
        """The peak signal-to-noise ratio of ``x``, in dB."""
        return float(-10 * np.log10(np.mean((x - self.truth) ** 2)))

    def ssim(self, x: np.ndarray) -> float:
        """The structural similarity of ``x``."""
        return skimage.metrics.structural_similarity(self.truth, x, data_range=1, **self.options)


def point_spread(kind: str, rng: np.random.Generator, stretch: float = 1.0) -> np.ndarray:
    """A PSF of unit sum and a random size, integrated over each pixel."""
    size, angle, fine = stretch * rng.uniform(1, 2), rng.uniform(0, 2 * np.pi), 5
    t = (np.arange(27 * fine) - (27 * fine - 1) / 2) / fine
    v, u = np.meshgrid(t, t, indexing="ij")
    along, across = u * np.cos(angle) + v * np.sin(angle), v * np.cos(angle) - u * np.sin(angle)
    psf = {
        "Gaussian": np.exp(-(u**2 + v**2) / (2 * size**2)) * (np.hypot(u, v) < 4 * size),
        "disc": np.hypot(u, v) < 2 * size,
        "motion": (np.abs(across) < 0.5) & (along > -0.5) & (along < 5 * size),
    }[kind]
    psf = psf.reshape(27, fine, 27, fine).sum(axis=(1, 3))
    half = np.abs(np.argwhere(psf) - 13).max()
    return psf[13 - half : 14 + half, 13 - half : 14 + half] / psf.sum()


def cut(name: str, size: int, rng: np.random.Generator, colour: bool = False) -> np.ndarray:
    """A square near the middle of a picture of scikit-image, at the picture's own resolution."""
    image = skimage.util.img_as_float(getattr(skimage.data, name)())
    image = skimage.color.rgb2gray(image) if image.ndim == 3 and not colour else image
    top, left = (int((n - size) * rng.uniform(0.3, 0.7)) for n in image.shape[:2])
    return image[top : top + size, left : left + size]


def grainy(shape: Any, grain: Any, rng: np.random.Generator) -> np.ndarray:
    """Noise of level one, smoothed over a ``grain`` as demosaicing and resampling do."""
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), grain)
    return noise / noise.std()


def add_noise(
    clean: np.ndarray, kind: str, rng: np.random.Generator, level: float | None = None
) -> tuple[np.ndarray, float]:
    """Noisy data and their level. Mixed noise has impulses, on fainter noise, in one region."""
    level = level or float(np.exp(rng.uniform(np.log(0.005), np.log(0.04))))
    if kind == "photon":
        photons = clean.mean() / level**2
        return rng.poisson(photons * np.maximum(clean, 0)) / photons, level
    if kind == "Gaussian":
        return clean + level * rng.standard_normal(clean.shape), level
    if kind == "coloured":
        grain = [rng.uniform(0.5, 0.9)] * 2 + [0] * (clean.ndim - 2)
        return clean + level * grainy(clean.shape, grain, rng), level
    axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in clean.shape[:2]), indexing="ij")
    regions = axes[-1] > 0, sum(a**2 for a in axes) < 0.5, np.sin(3 * np.pi * axes[0]) > 0
    inside = regions[rng.integers(3)].reshape(clean.shape[:2] + (1,) * (clean.ndim - 2))
    y = clean + np.where(inside, rng.uniform(0.003, 0.01), level) * rng.standard_normal(clean.shape)
    hit, ends = inside & (rng.random(y.shape) < rng.uniform(0.05, 0.3)), (min(clean.min(), 0), 1)
    y[hit] = rng.choice(ends, hit.sum()) if rng.random() < 0.5 else rng.uniform(*ends, hit.sum())
    return y, level


def picture(
    seed: int,
    name: str,
    blur: str | None,
    noise: str,
    level: float | None = None,
    size: int = 128,
    colour: bool = False,
) -> Scene:
    """A frame that is cut after blurring, so that the scene outside it contributes."""
    rng = np.random.default_rng(seed)
    psf = point_spread(blur, rng) if blur else None
    half = 0 if psf is None else len(psf) // 2
    whole = cut(name, size + 2 * half, rng, colour)
    clean = (
        whole if psf is None else signal.convolve(whole, psf[..., None] if colour else psf, "valid")
    )
    y, level = add_noise(clean, noise, rng, level)
    truth, options = (
        whole[half : half + size, half : half + size],
        {"channel_axis": -1} if colour else {},
    )
    return Scene(f"{name}, {blur or 'no blur'}, {noise} {level:.1%}", truth, y, psf, level, options)


def spikes(seed: int, noise: str = "Gaussian", baseline: float = 0.0) -> Scene:
    """Forty spikes of either sign in 2,000 samples, cut from a longer trace."""
    rng = np.random.default_rng(seed)
    psf = signal.windows.gaussian(33, rng.uniform(1.5, 4))
    psf, whole = psf / psf.sum(), np.zeros(2032)
    whole[rng.choice(whole.size, 40, replace=False)] = rng.uniform(0.3, 1, 40) * rng.choice(
        [-1, 1], 40
    )
    clean = np.convolve(whole, psf, "valid")
    peak = np.abs(clean).max()
    y, level = add_noise(clean / peak, noise, rng)
    return Scene(
        f"spikes, {noise} {level:.1%}", whole[16:-16], peak * (y + baseline), psf, peak * level
    )


def gather(seed: int) -> Scene:
    """Band-limited events at every depth, in three dips, with 1 to 5% of spikes."""
    rng = np.random.default_rng(seed)
    wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(31), f0=rng.uniform(20, 40))[0]
    t, trace = np.ogrid[:300, :60]
    truth = np.zeros((300, 60))
    for dip, bend in zip(rng.uniform(-1, 1, 3), rng.uniform(0, 0.006, 3), strict=True):
        log = np.convolve(rng.laplace(size=520), wavelet, "same")
        truth += ndimage.map_coordinates(log, [100 + t + dip * trace + bend * trace**2])
    truth /= np.abs(truth).max()
    y = truth + 0.01 * rng.standard_normal(truth.shape)
    y += (rng.random(y.shape) < rng.uniform(0.01, 0.05)) * rng.normal(0, 2, y.shape)
    return Scene("gather", truth, y, None, 0.01)


def beads(
    seed: int,
    photons: float,
    camera: bool = False,
    hot: bool = False,
    shape: tuple[int, ...] = (96, 96),
) -> Scene:
    """Counts of beads, some just outside the frame. In a stack the PSF is longer along z.

    A ``camera`` has a gain, an offset and read noise. The truth is in counts above the offset.
    """
    rng = np.random.default_rng(seed)
    widths = rng.uniform(1.2, 1.8) * np.array([2.0, 1, 1][-len(shape) :])
    grids = np.ogrid[tuple(slice(-int(4 * w), int(4 * w) + 1) for w in widths)]
    psf = np.exp(-sum((g / w) ** 2 for g, w in zip(grids, widths, strict=True)) / 2)
    psf /= psf.sum()
    whole = np.zeros(np.add(shape, psf.shape) - 1)
    places = tuple(
        rng.integers(k // 2 - 2, n - k // 2 + 2, 25)
        for n, k in zip(whole.shape, psf.shape, strict=True)
    )
    whole[places] = photons * rng.uniform(0.5, 1.5, 25)
    y = rng.poisson(np.maximum(signal.convolve(whole, psf, "valid"), 0)).astype(float)
    truth = whole[tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, shape, strict=True))]
    if camera:
        gain = rng.uniform(0.5, 4)
        truth, y = gain * truth, gain * (y + 1.5 * rng.standard_normal(shape)) + 100
    if hot:
        y += (rng.random(shape) < 0.005) * rng.uniform(0.5, 3, shape) * np.ptp(y)
    return Scene(
        f"beads of {photons:g}", truth, np.round(y).clip(0, 65535).astype(np.uint16), psf, 0.0
    )

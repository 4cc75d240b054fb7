"""Degraded pictures and signals, and the tuned rivals that `restore` is measured against."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pylops
import pyproximal as pp
import skimage
from pyproximal.optimization.primaldual import PrimalDual

import pyproximal_lpvar as lp

PICTURES = ("camera", "cell", "hubble_deep_field", "coins", "moon", "astronaut")
REGIONS = ("halves", "disc", "stripes")
RIVAL_NITER = 400


@dataclass
class Scene:
    """A truth with peak 1, and what is observed of it."""

    name: str
    truth: np.ndarray
    Op: pylops.LinearOperator
    y: np.ndarray
    prior: str
    #: The Gaussian noise level outside the impulse region.
    level: float

    def psnr(self, x: np.ndarray) -> float:
        """The peak signal-to-noise ratio of ``x``, in dB."""
        return float(-10 * np.log10(np.mean((x - self.truth) ** 2)))


def picture(name: str, size: int) -> np.ndarray:
    """The central square of a picture of scikit-image, in grey."""
    image = getattr(skimage.data, name)()
    image = skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255
    side = min(*image.shape, 2 * size)
    top, left = (np.array(image.shape) - side) // 2
    image = skimage.transform.resize(image[top : top + side, left : left + side], (size, size))
    return image / image.max()


def region(kind: str, shape: tuple[int, ...]) -> np.ndarray:
    """Where the impulses fall."""
    axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    if kind == "disc":
        return sum(axis**2 for axis in axes) < 0.7**2
    return axes[-1] > 0 if kind == "halves" else np.sin(3 * np.pi * axes[0]) > 0


def scene(
    seed: int, source: str, size: int, mixed: bool = True, blur: bool = True, salt: bool = True
) -> Scene:
    """Draw a blur, a region and noise. ``source`` is a picture, or "spikes" for a sparse signal.

    Impulses are salt and pepper, or else uniform over the same range.
    """
    rng, kind = np.random.default_rng(seed), REGIONS[seed % 3]
    if source == "spikes":
        truth, width = np.zeros(size), rng.uniform(1.5, 4)
        places = rng.choice(size, size // 50, replace=False)
        truth[places] = rng.uniform(0.3, 1, places.size) * rng.choice([-1, 1], places.size)
    else:
        truth, width = picture(source, size), rng.uniform(1, 2)
    Op = lp.datasets.gaussian_blur(truth.shape, width) if blur else pylops.Identity(truth.shape)
    clean = Op @ truth
    peak, share = np.abs(clean).max(), rng.uniform(0.05, 0.3)
    level = np.exp(rng.uniform(np.log(0.01 if mixed else 0.003), np.log(0.05)))
    inside = region(kind, truth.shape) & mixed
    faint = rng.uniform(0.003, 0.01)
    y = clean + peak * np.where(inside, faint, level) * rng.standard_normal(truth.shape)
    hit = inside & (rng.random(truth.shape) < share)
    ends = -peak if source == "spikes" else 0, peak
    y[hit] = rng.choice(ends, hit.sum()) if salt else rng.uniform(*ends, hit.sum())
    name = f"{source} {size}, {level:.1%}" + (f", {share:.0%} in {kind}" if mixed else "")
    return Scene(name, truth, Op, y, "sparse" if source == "spikes" else "tv", level * peak)


class DataTerm(pp.ProxOperator):
    """L2, L1 or Huber by its conjugate ``curvature * y**2 / 2`` on ``|y| <= bound``."""

    def __init__(self, b: np.ndarray, bound: float, curvature: float) -> None:
        super().__init__(None, False)
        self.b, self.bound, self.curvature = b, bound, curvature

    def __call__(self, x: np.ndarray) -> float:
        r = x - self.b
        y = np.clip(r / max(self.curvature, 1e-300), -self.bound, self.bound)
        return float(y @ r - self.curvature * y @ y / 2)

    def proxdual(self, x: np.ndarray, tau: float) -> np.ndarray:
        return np.clip((x - tau * self.b) / (1 + tau * self.curvature), -self.bound, self.bound)


def rival(s: Scene, kind: str, weight: float) -> np.ndarray:
    """The restoration with the data term ``kind``, by stock `PrimalDual`."""
    # All three have slope about one at the noise level, so that their weights are alike.
    bound, curvature = {"L2": (np.inf, 1), "L1": (1, 0), "Huber": (1, 1.345)}[kind]
    b, n, shape = s.y.ravel(), s.y.size, s.truth.shape
    if s.prior == "sparse":
        data = DataTerm(b, bound, curvature * s.level)
        return PrimalDual(pp.L1(weight), data, s.Op, 0 * b, 0.2, 4.9, niter=5 * RIVAL_NITER)
    G, c = pylops.Gradient(shape, kind="forward", edge=False), 0.25
    K = pylops.VStack([s.Op, c * G])
    g = pp.VStack([DataTerm(b, bound, curvature * s.level), pp.L21(2, weight / c)], nn=[n, 2 * n])
    tau = 0.015 / weight**0.5 * (1 + s.level * 20)
    x0 = skimage.filters.median(s.y).ravel()
    return PrimalDual(pp.Box(), g, K, x0, tau, 0.66 / tau, niter=RIVAL_NITER).reshape(shape)


def tuned(score: Callable[[float], float], start: float) -> tuple[float, float]:
    """The best score and its weight: walk uphill by factors of 2, then try the half steps."""
    scores: dict[float, float] = {}

    def best(*steps: float) -> float:
        scores.update({k: score(start * 2**k) for k in steps if k not in scores})
        return max(scores, key=scores.__getitem__)

    k = best(0)
    while abs(k) < 10 and (new := best(k - 1, k + 1)) != k:
        k = new
    k = best(k - 0.5, k + 0.5)
    return scores[k], start * 2**k


def best_rivals(s: Scene, kinds: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    """The PSNR and weight of each rival, tuned against the truth."""
    start = 0.5 if isinstance(s.Op, pylops.Identity) else 0.125
    return {kind: tuned(lambda w, k=kind: s.psnr(rival(s, k, w)), start) for kind in kinds}

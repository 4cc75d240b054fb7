"""Restore the Hubble deep field from blur, Gaussian noise on the left and impulses on the right.

Every method but the blind one gets the weight and the iteration count that score best against the
truth on a 128 x 128 patch.
"""

import itertools
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import skimage
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual

import pyproximal_lpvar as lp

LEFT, RIGHT = 0.02, 0.005  # the Gaussian noise levels of the two halves


def degrade(truth):
    """The blur and the data."""
    rng, Op = np.random.default_rng(0), lp.datasets.gaussian_blur(truth.shape, 1.5)
    right = right_half(truth)
    y = Op @ truth + np.where(right, RIGHT, LEFT) * rng.standard_normal(truth.shape)
    hit = right & (rng.random(truth.shape) < 0.15)
    y[hit] = rng.integers(0, 2, hit.sum())
    return Op, y


def right_half(image):
    return np.broadcast_to(np.arange(image.shape[1]) >= image.shape[1] // 2, image.shape)


def l2_fista(Op, y, weight, niter):
    f, g = pp.L2(Op, y.ravel()), lp.BregmanL1(weight, lower=0)
    return ProximalGradient(f, g, np.zeros(y.size), tau=1.0, niter=niter, acceleration="fista")


def self_tuning(Op, y, weight, niter):
    f = lp.Modular(np.where(right_half(y), 1.1, 2), Op, y, scale=LEFT)
    return lp.BregmanProximalGradient(f, lp.BregmanL1(weight, lower=0), 0 * y, niter=niter)


def l1_tv(Op, y, weight, niter):
    stack = pylops.VStack([Op, 0.25 * pylops.Gradient(y.shape, kind="forward")])
    g = pp.VStack([pp.L1(g=y.ravel()), pp.L21(2, 4 * weight)], nn=[y.size, 2 * y.size])
    x0 = skimage.filters.median(y).ravel()
    return PrimalDual(pp.Box(), g, stack, x0, tau=0.03, mu=22, niter=niter)


def blind(Op, y, weight, niter):
    return lp.restore(y, Op).x


# The sky is not truly sparse, so both sparse fits gain from stopping early.
STOPS = 1, 3, 10, 20, 40
METHODS = {
    "Stock FISTA: L2 fit, sparse": (l2_fista, 0.004 * 2.0 ** np.arange(8), STOPS),
    "Self-tuning: mixed exponents, sparse": (self_tuning, 0.125 * 2.0 ** np.arange(8), STOPS),
    "Stock PrimalDual: L1 fit, TV": (l1_tv, [0.03, 0.05, 0.08, 0.12, 0.2], [200]),
    "restore: told nothing": (blind, [], []),
}


def psnr(x, truth):
    return -10 * np.log10(np.mean((x.reshape(truth.shape) - truth) ** 2))


def main(path):
    truth = skimage.color.rgb2gray(skimage.data.hubble_deep_field())[180:692, 244:756]
    patch = truth[192:320, 192:320]
    (Op, y), small = degrade(truth), degrade(patch)
    panels = {"Truth": truth, f"Data\n{psnr(y, truth):.1f} dB": y}
    print(f"{'':38}{'weight':>8}{'PSNR':>8}{'seconds':>9}")
    for name, (method, *grid) in METHODS.items():
        scores = {pair: psnr(method(*small, *pair), patch) for pair in itertools.product(*grid)}
        weight, niter = max(scores, key=scores.get, default=(None, None))
        start = time.perf_counter()
        x = method(Op, y, weight, niter).reshape(y.shape)
        seconds, score = time.perf_counter() - start, psnr(x, truth)
        chosen = f"{weight:g}" if weight else "own"
        print(f"{name:38}{chosen:>8}{score:8.2f}{seconds:9.2f}")
        panels[f"{name}\n{score:.1f} dB"] = x

    figure, axes = plt.subplots(2, 3, figsize=(11, 8), layout="constrained")
    for ax, (title, image) in zip(axes.T.flat, panels.items(), strict=True):
        ax.imshow(image[128:384, 128:384], cmap="gray", vmin=0, vmax=0.8)
        ax.set(title=title, xticks=[], yticks=[])
    figure.supxlabel("The central 256 x 256 pixels. Picture: NASA, public domain.", fontsize=10)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
    print(f"Saved {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo.png"))

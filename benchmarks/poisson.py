"""The iterations that a `Poisson` solve needs to come within 1e-3 of the least cost.

The rivals are stock ``PrimalDual`` at the best ratio of its steps, and Richardson-Lucy with the L1
weight in its denominator. All start from the same flat picture.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
import skimage
from common import hardware, table
from pyproximal.optimization.primaldual import PrimalDual

import pyproximal_lpvar as lp

GAP, SIZE = 1e-3, 96
#: The iterations of the solve that finds the least cost, and the most that a rival gets.
REFERENCE, MOST = 8000, 20_000
Callback = Callable[[np.ndarray], None]


class Arrived(Exception):
    """The cost is within the gap."""


def iterations(run: Callable[[Callback], Any], cost: Callable, least: float) -> float:
    """Until the gap is reached, or infinity."""
    counter = itertools.count(1)

    def callback(x: np.ndarray) -> None:
        count = next(counter)
        if cost(x) <= (1 + GAP) * least:
            raise Arrived(count)

    try:
        run(callback)
    except Arrived as arrived:
        return arrived.args[0]
    return np.inf


def counts(scene: np.ndarray, peak: float, share: float) -> tuple[Any, np.ndarray, float]:
    """The blur, the counts, and a background that is this ``share`` of the peak."""
    Op = lp.datasets.gaussian_blur(scene.shape, 1.5)
    light = Op.matvec(scene.ravel()).clip(0)
    mean = peak * (light / light.max() + share)
    return Op, np.random.default_rng(0).poisson(mean).astype(float), peak * share


def picture(peak: float, share: float) -> tuple[float, float]:
    Op, b, background = counts(skimage.data.camera()[80:, 200:][:SIZE, :SIZE] / 255, peak, share)
    D, data = pylops.Gradient(Op.dims, kind="forward"), lp.Poisson(b=b, background=background)
    g = pp.VStack([data, pp.L21(2, 0.3 / peak**0.5)], nn=[b.size, D.shape[0]])
    A, f, x0 = pylops.VStack([Op, D]), pp.Box(0), np.full(b.size, b.mean())

    def cost(x: np.ndarray) -> float:
        return g(A.matvec(x))

    def ours(callback: Callback | None) -> np.ndarray:
        return lp.BregmanPrimalDual(f, g, A, x0, niter=REFERENCE, callback=callback)

    def stock(ratio: float, most: float) -> float:
        steps = 0.99 * ratio / 3, 1 / ratio / 3  # the norm of A is 3
        return iterations(
            lambda c: PrimalDual(f, g, A, x0, *steps, niter=int(most), callback=c), cost, least
        )

    least, best = cost(ours(None)), MOST
    for ratio in peak * 2.0 ** np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]):
        best = min(best, stock(ratio, best))
    return iterations(ours, cost, least), best


def stars(peak: float, share: float) -> tuple[float, float]:
    rng, weight = np.random.default_rng(1), 0.05
    scene = (rng.random((SIZE, SIZE)) < 0.005) * rng.uniform(0.1, 1, (SIZE, SIZE))
    Op, b, background = counts(scene, peak, share)
    f, g = lp.Poisson(Op, b, background), lp.BregmanL1(weight, lower=0)
    x0 = np.full(b.size, b.mean())

    def cost(x: np.ndarray) -> float:
        return f(x) + weight * x.sum()

    def ours(callback: Callback | None) -> np.ndarray:
        return lp.BregmanProximalGradient(f, g, x0, niter=REFERENCE, callback=callback)

    def richardson_lucy(callback: Callback) -> None:
        x, sums = x0, Op.rmatvec(np.ones(b.size)) + weight
        for _ in range(MOST):
            x = x * Op.rmatvec(b / np.maximum(Op.matvec(x) + background, 1e-30)).clip(0) / sums
            callback(x)

    least = cost(ours(None))
    return iterations(ours, cost, least), iterations(richardson_lucy, cost, least)


def rows() -> Iterator[list[str]]:
    families = (picture, "a picture, TV", "PrimalDual"), (stars, "stars, L1", "Richardson-Lucy")
    for family, title, rival in families:
        for peak, share in (5, 0), (100, 0), (100, 0.02), (10_000, 0.02):
            ours, theirs = family(peak, share)
            ratio = f"{ours / theirs:.2f}" if theirs < np.inf else f"under {ours / MOST:.2f}"
            found = f"{theirs:,}" if theirs < np.inf else f"over {MOST:,}"
            yield [title, f"{peak:,}", f"{peak * share:g}", f"{ours}", f"{rival}: {found}", ratio]


if __name__ == "__main__":
    print(hardware())
    table(("Problem", "Peak", "Background", "Ours", "Rival", "Ratio"), rows())

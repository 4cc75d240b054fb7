"""Overhead, memory and kernel speed on large arrays. Pass --huge for 4096^2 and 256^3 too."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pylops
import pyproximal as pp
from common import Metered, hardware, peak_bytes, seconds, table

import pyproximal_lpvar as lp
from pyproximal_lpvar.datasets import Problem

NITER = 40


def single(problem: Problem) -> Problem:
    """The problem in float32."""
    arrays = {n: getattr(problem, n).astype("f4") for n in ("truth", "y", "p_data", "p_model")}
    return replace(problem, Op=lp.datasets.gaussian_blur(problem.y.shape, 2, "float32"), **arrays)


def volume(size: int) -> Problem:
    """Sparse points in a cube, with the exponents of the mixed image."""
    rng, shape = np.random.default_rng(0), (size,) * 3
    truth, Op = 4.0 * (rng.random(shape) < 0.002), lp.datasets.gaussian_blur(shape, 2)
    p = np.where(np.arange(size) < size // 2, 2, 1.4) * np.ones(shape)
    return Problem(truth, Op, Op @ truth + 1e-3 * rng.standard_normal(shape), p, p, 1e-3)


def solve(problem: Problem, niter: int = NITER, tau: float | None = None) -> tuple[float, float]:
    """The seconds of a whole matrix-free solve, and those outside the operator."""
    Op = Metered(problem.Op)
    metered = replace(problem, Op=Op)
    whole = seconds(
        lambda: lp.BregmanProximalGradient(
            metered.f, problem.g, problem.x0, tau=tau, niter=niter, p=problem.p_model
        )
    )
    return whole, whole - Op.seconds


def formula(problem: Problem, niter: int, tau: float) -> float:
    """The seconds outside the operator of Algorithm 2, written as plain NumPy."""
    Op, p, q = Metered(problem.Op), problem.p_model, problem.p_data

    def work() -> None:
        x = problem.x0
        for _ in range(niter):
            r = Op @ x - problem.y
            gradient = Op.H @ (np.sign(r) * np.abs(r) ** (q - 1))
            v = np.sign(x) * np.abs(x) ** (p - 1) - tau * gradient
            x = np.sign(v) * np.maximum(np.abs(v) - tau * problem.weight, 0) ** (1 / (p - 1))

    return seconds(work) - Op.seconds


def arrays(problem: Problem, niter: int = 20) -> float:
    """The peak memory of a solve, with its start and the operator's work, in model-sized arrays."""
    return peak_bytes(lambda: solve(problem, niter)) / problem.truth.nbytes


def arrays_of_fourier_method(P: Problem) -> float:
    """The same for a blur that the solver recognises."""
    f, x0 = P.f, P.x0
    return peak_bytes(lambda: lp.BregmanProximalGradient(f, P.g, x0, niter=20)) / x0.nbytes


def arrays_with_tv(P: Problem) -> float:
    """The same for the primal-dual solver with TV and a bound."""
    stack, n = pylops.VStack([P.Op, pylops.Gradient(P.y.shape, kind="forward")]), P.y.size
    g, x0 = pp.VStack([lp.Modular(P.p_data, b=P.y), pp.L21(2, 0.01)], nn=[n, 2 * n]), P.x0
    return peak_bytes(lambda: lp.BregmanPrimalDual(pp.Box(0), g, stack, x0, niter=20)) / x0.nbytes


def prox_in_powers() -> float:
    """The time of a variable-exponent prox over that of one in-place power."""
    rng = np.random.default_rng(0)
    x, p = rng.standard_normal(10**6), rng.uniform(1.1, 2, 10**6)
    f, size, out = lp.Modular(p), np.abs(x), np.empty_like(x)
    return seconds(lambda: f.prox(x, 0.5), 9) / seconds(lambda: np.power(size, p, out=out), 30)


def spread(values: list[float]) -> str:
    """The median, and the range."""
    return f"{np.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def rows() -> Iterator[tuple[str, str]]:
    images = [lp.datasets.mixed_image(seed, 1024) for seed in range(3)]
    for image in (images[0], single(images[0])):  # load the compiled kernels
        solve(image, 12), solve(image, 2, 0.1)
    arrays_of_fourier_method(images[0]), arrays_with_tv(images[0])
    runs = [solve(image) for image in images]
    yield "whole solve over time in the operator", spread([w / (w - o) for w, o in runs])
    yield "peak memory, in model-sized arrays", f"{arrays(images[0]):.1f}"
    yield "the same under the Fourier method", f"{arrays_of_fourier_method(images[0]):.1f}"
    yield "the same for primal-dual with TV", f"{arrays_with_tv(images[0]):.1f}"
    ratios = [formula(image, 60, 0.1) / solve(image, 60, 0.1)[1] for image in images]
    yield "plain NumPy over Algorithm 2, outside the operator", spread(ratios)
    ratios = [solve(image)[0] / solve(single(image))[0] for image in images]
    yield "float64 over float32", spread(ratios)
    for size in (324, 1024):
        small, large = (lp.datasets.mixed_image(0, round(size * k)) for k in (1, 10**0.5))
        name = f"{size}² to {len(large.y)}²"
        ratios = [solve(large, 12)[1] / solve(small, 12)[1] for _ in range(3)]
        yield f"{name}: time outside the operator", spread(ratios)
        growth = arrays(large, 8) * large.y.size / (arrays(small, 8) * small.y.size)
        yield f"{name}: memory", f"{growth:.1f}"
    yield "`Modular.prox` over `np.power`", spread([prox_in_powers() for _ in range(3)])
    if "--huge" in sys.argv:
        yield "peak memory at 4096²", f"{arrays(lp.datasets.mixed_image(0, 4096), 8):.1f}"
        yield "peak memory at 256³", f"{arrays(volume(256), 8):.1f}"


if __name__ == "__main__":
    print(hardware())
    table(("Ratio", "Measured"), rows())

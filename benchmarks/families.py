"""Wall time to a relative gap of 1e-4 on problems that people have, beside the best stock solver.

Our solver is told nothing. The rival is the faster of PyProximal's and PyLops's FISTA at the ideal
step, or for rough data terms and TV stock ``PrimalDual`` at its best ratio of steps. A first run
of each records its objective, and so the iterations that it needs. A second, with nothing
watching, takes just those iterations and is timed, set-up included.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
import skimage
from common import hardware, seconds, table
from pylops import signalprocessing as sp
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual
from scipy import signal

import pyproximal_lpvar as lp

GOAL = 1e-4
#: A solver is given up after this many iterations.
LIMIT = 12_000
SEEDS = 40, 41, 42

Run = Callable[[int, Any], np.ndarray]


@dataclass
class Contest:
    """An objective, and the runs that minimise it for a number of iterations and a callback."""

    objective: Callable[[np.ndarray], float]
    ours: Run
    rivals: dict[str, Run]


def squared_norm(Op: pylops.LinearOperator) -> float:
    return float(np.abs((Op.H @ Op).eigs(1, symmetric=True, tol=1e-3)[0]))


def stock_primal_dual(f: Any, g: Any, Op: Any, x0: np.ndarray, taus: list[float]) -> dict[str, Run]:
    mus = 0.99 / squared_norm(Op) / np.array(taus)
    return {
        f"PrimalDual, tau {tau:.2g}": lambda n, callback, tau=tau, mu=mu: PrimalDual(
            f, g, Op, x0, tau, mu, niter=n, callback=callback
        )
        for tau, mu in zip(taus, mus, strict=True)
    }


def sparse(Op: pylops.LinearOperator, y: np.ndarray, share: float, q: float = 2.0) -> Contest:
    """An L1 penalty at a share of the smallest weight that gives a zero model."""
    y, x0 = y.ravel(), np.zeros(Op.shape[1], y.dtype)
    weight = share * np.abs(Op.rmatvec(np.sign(y) * np.abs(y) ** (q - 1))).max()
    g = pp.L1(weight)

    def objective(x: np.ndarray) -> float:
        return np.sum(np.abs(Op.matvec(x) - y) ** q) / q + weight * np.abs(x).sum()

    def ours(n: int, callback: Any) -> np.ndarray:
        return lp.BregmanProximalGradient(lp.Modular(q, Op, y), g, x0, niter=n, callback=callback)

    if q != 2:
        data = pp.L1(g=y) if q == 1 else lp.Modular(q, b=y)
        taus = [k * np.median(np.abs(y)) / squared_norm(Op) ** 0.5 for k in (0.1, 0.3, 1, 0.03)]
        return Contest(objective, ours, stock_primal_dual(g, data, Op, x0, taus))
    step, f = 1 / squared_norm(Op), pp.L2(Op, y)
    rivals: dict[str, Run] = {
        "PyProximal FISTA": lambda n, callback: ProximalGradient(
            f, g, x0, tau=step, niter=n, acceleration="fista", callback=callback
        ),
        "PyLops FISTA": lambda n, callback: pylops.optimization.sparsity.fista(
            Op, y, niter=n, eps=2 * weight, alpha=step, tol=0, callback=callback
        )[0],
    }
    return Contest(objective, ours, rivals)


def dense_gather(rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Any, np.ndarray]:
    """A 25 Hz Ricker wavelet at 4 ms on dipping layers, with a reflection at every sample."""
    wavelet, _, centre = pylops.utils.wavelets.ricker(0.004 * np.arange(21), f0=25)
    Op, (traces, samples) = sp.Convolve1D(shape, wavelet, offset=centre, axis=-1), shape
    log = rng.laplace(size=samples + traces)
    layers = np.array([log[k // 2 : k // 2 + samples] for k in range(traces)])
    y = Op @ (layers + 0.3 * rng.laplace(size=shape))
    return Op, y / y.std() + 0.05 * rng.standard_normal(shape)


def gather(rng: np.random.Generator, q: float = 2.0) -> Contest:
    Op, y = dense_gather(rng, (32, 512))
    if q == 2:
        return sparse(Op, y, 0.01)
    return sparse(Op, y + (rng.random(y.shape) < 0.02) * rng.normal(0, 10, y.shape), 0.05, q)


def long_trace(rng: np.random.Generator) -> Contest:
    Op, truth = lp.datasets.gaussian_blur(40_000, 7.0), np.zeros(40_000)
    truth[rng.choice(truth.size, 300, replace=False)] = rng.standard_normal(300)
    return sparse(Op, Op @ truth + 0.002 * rng.standard_normal(truth.size), 0.03)


def photograph(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """A PSF, and a blurred and noisy cut of a photograph."""
    picture = (skimage.data.camera, skimage.data.coins, skimage.data.moon)[rng.integers(3)]() / 255
    top, left = rng.integers(50, 140, 2)
    bell = signal.windows.gaussian(13, rng.uniform(1.2, 2))
    psf = np.outer(bell, bell) / bell.sum() ** 2
    y = signal.convolve(picture[top : top + size + 12, left : left + size + 12], psf, "valid")
    return psf, y + 0.01 * rng.standard_normal(y.shape)


def variation(rng: np.random.Generator, q: int) -> Contest:
    psf, y = photograph(rng, 96)
    if q == 1:
        y = np.where(rng.random(y.shape) < 0.1, rng.integers(0, 2, y.shape), y)
    Op, y, weight = lp.valid_convolution(y.shape, psf), y.ravel(), {1: 0.05, 2: 0.002}[q]
    D = pylops.Gradient(Op.dims, kind="forward")
    data, x0 = pp.L1(g=y) if q == 1 else pp.L2(b=y), np.zeros(Op.shape[1])
    K, sizes = pylops.VStack([Op, D]), [y.size, D.shape[0]]
    g = pp.VStack([data, pp.L21(2, weight)], nn=sizes)

    def ours(n: int, callback: Any) -> np.ndarray:
        return lp.BregmanPrimalDual(pp.Box(0), g, K, x0, niter=n, callback=callback)

    taus = [0.1, 0.3, 0.03] if q == 1 else [3, 10, 1]
    return Contest(lambda x: g(K.matvec(x)), ours, stock_primal_dual(pp.Box(0), g, K, x0, taus))


def wavelets(rng: np.random.Generator) -> Contest:
    psf, y = photograph(rng, 128)
    blur = sp.Convolve2D(y.shape, psf, offset=(6, 6))
    return sparse(blur @ sp.DWT2D(y.shape, wavelet="db4", level=3).H, y, 0.001)


def f_k(rng: np.random.Generator) -> Contest:
    _, y = dense_gather(rng, (64, 256))
    kept = np.sort(rng.permutation(64)[:38])
    Op = pylops.Restriction(y.shape, kept, axis=0, dtype=complex) @ sp.FFT2D(y.shape).H
    return sparse(Op, y[kept].astype(complex), 0.01)


def dense(rng: np.random.Generator) -> Contest:
    A = signal.lfilter([1], [1, -0.9], rng.standard_normal((400, 1500)), axis=1)
    truth = rng.standard_normal(1500) * (rng.random(1500) < 0.03)
    return sparse(pylops.MatrixMult(A), A @ truth + rng.standard_normal(400), 0.01)


FAMILIES: dict[str, Callable[[np.random.Generator], Contest]] = {
    "gather": gather,
    "long trace": long_trace,
    "robust gather": lambda rng: gather(rng, 1.1),
    "L1 gather": lambda rng: gather(rng, 1.0),
    "L2-TV": lambda rng: variation(rng, 2),
    "L1-TV": lambda rng: variation(rng, 1),
    "wavelets": wavelets,
    "f-k": f_k,
    "dense": dense,
}


def iterations(run: Run, objective: Callable, goal: float, limit: int) -> tuple[int, float]:
    """The iterations to a cost of ``goal``, looking at every 2% of the way, and the least cost."""
    count, least = 0, np.inf

    def watch(x: np.ndarray) -> None:
        nonlocal count, least
        count += 1
        if count % (1 + count // 50) == 0:
            least = min(least, objective(x))
        if least <= goal:
            raise StopIteration

    with contextlib.suppress(StopIteration):
        run(limit, watch)
    return count, least


def race(contest: Contest) -> tuple[int, float, str, int, float]:
    """Our iterations and seconds, and the name, iterations and seconds of the fastest rival.

    The optimum is the cost of a long run of ours. The rivals check it: one that goes below it by a
    tenth of the goal is an error.
    """
    optimum = contest.objective(contest.ours(4000, None))
    goal, limit, reached = optimum * (1 + GOAL), LIMIT, {}
    for name, run in contest.rivals.items():
        count, least = iterations(run, contest.objective, goal, limit)
        assert least > optimum * (1 - GOAL / 10), f"{name} goes below the supposed optimum"
        reached[name] = max(least, goal), count
        limit = min(limit, count + count // 10)
    best = min(reached.values())
    timed = {
        name: seconds(lambda name=name, n=count: contest.rivals[name](n, None), 1 + (count < 1000))
        for name, (least, count) in reached.items()
        if least == best[0]
    }
    rival = min(timed, key=timed.__getitem__)
    count = iterations(contest.ours, contest.objective, goal, LIMIT)[0]
    return (
        count,
        seconds(lambda: contest.ours(count, None), 3),
        rival,
        reached[rival][1],
        timed[rival],
    )


def rows(names: list[str]) -> Iterator[tuple[object, ...]]:
    for name in names:
        results = [race(FAMILIES[name](np.random.default_rng(seed))) for seed in SEEDS]
        counts, times, rivals, rival_counts, rival_times = zip(*results, strict=True)
        ratios, more = np.divide(rival_times, times), "> " if max(rival_counts) >= LIMIT else ""
        yield (
            name,
            f"{np.median(counts):,.0f}",
            f"{np.median(times):.3f}",
            rivals[0].split(",")[0],
            f"{np.median(rival_counts):,.0f}",
            f"{more}{np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})",
        )


if __name__ == "__main__":
    print(hardware())
    heads = "Family", "Iterations", "Seconds", "Rival", "Its iterations", "Time ratio"
    table(heads, rows(sys.argv[1:] or list(FAMILIES)))

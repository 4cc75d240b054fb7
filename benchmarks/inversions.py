"""`invert` with every default, against misfits whose weight is tuned on the truth.

    python benchmarks/inversions.py [IMPEDANCE.npy]

Run it with OMP_NUM_THREADS=1. The file is a section of impedance, with time along its first axis.
"""

import os
import sys
import time
import warnings
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
from common import hardware, peak_bytes, seconds, table
from inverse_problems import KINDS, NOISES, Problem, impedance, observed, post_stack, reflectors

import pyproximal_lpvar as lp

SEEDS = range(300, 303)


def tuned(problem: Problem, p: float, first: float, **options: object) -> float:
    """The best SNR of one exponent, over weights in steps of root two from the ``first``."""

    @cache
    def snr(k: int) -> float:
        fixed = {"weight": first * 2 ** (k / 2), "p": p, "scale": 1.0}
        return problem.snr(lp.invert(*problem.arguments, **fixed, **options).x)

    best = 0
    for step in (2, 1):
        while (k := max(best, best - step, best + step, key=snr)) != best and abs(k) < 30:
            gain, best = snr(k) - snr(best), k
            if gain < 0.005:
                break
    return snr(best)


def scored(problem: Problem) -> tuple[float, float, bool]:
    """The lead over the rival, the time in solves, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        result = lp.invert(*problem.arguments)
        whole, warned = time.perf_counter() - start, bool(caught)
        chosen = {"weight": result.weight, "p": result.p, "scale": result.scale}
        one = seconds(partial(lp.invert, *problem.arguments, **chosen))
        level = float(np.median(result.scale))
        rival = max(tuned(problem, p, result.weight * level**p) for p in (1, 2))
    return problem.snr(result.x) - rival, whole / one, warned


def _cell(leads: np.ndarray) -> str:
    return f"{leads.mean():+.1f} ({leads.min():+.1f})"


def leads() -> Iterator[list[object]]:
    found = []
    for name, build in KINDS.items():
        found.append([[scored(observed(build, noise, s)) for s in SEEDS] for noise in NOISES])
        lead, solves, _ = np.moveaxis(found[-1], -1, 0)
        yield [name, *map(_cell, lead), f"{np.exp(np.log(solves).mean()):.0f}"]
    lead, solves, warned = np.moveaxis(found, -1, 0)
    yield ["all", *map(_cell, lead.swapaxes(0, 1)), f"{np.exp(np.log(solves).mean()):.0f}"]
    print(f"\n{lead.size} problems: lead {lead.mean():+.2f} ({lead.min():+.2f}) dB;", end=" ")
    print(f"at most {solves.max():.0f} solves; {warned.sum():.0f} warned")


def references(files: list[str]) -> Iterator[list[object]]:
    models = {f"seed {seed}": impedance(np.random.default_rng(seed), 64) for seed in SEEDS}
    models |= {Path(file).name: np.log(np.load(file), dtype=float) for file in files}
    for name, truth in models.items():
        problem, background = post_stack(truth, np.random.default_rng(SEEDS[0]))
        result = lp.invert(*problem.arguments, reference=background)
        best = tuned(problem, 2, result.weight * result.scale.mean() ** 2, reference=background)
        yield [name, *(f"{v:.1f}" for v in (problem.snr(background), problem.snr(result.x), best))]


def resources() -> Iterator[list[object]]:
    for name, build in (*list(KINDS.items())[1:4], ("reflectors, L1", reflectors)):
        call = partial(lp.invert, *observed(build, "outliers", SEEDS[0], 256).arguments)
        result = call()
        one = peak_bytes(partial(call, weight=result.weight, p=result.p, scale=result.scale))
        memory, alone = peak_bytes(call) / one, seconds(call)
        with mock.patch.dict(os.environ, OMP_NUM_THREADS="2"):
            yield [
                name,
                f"{memory:.1f}",
                f"{peak_bytes(call) / one:.1f}",
                f"{alone / seconds(call):.2f}",
            ]


if __name__ == "__main__":
    print(hardware())
    table(["Problem", *NOISES, "Solves"], leads())
    table(
        ["Impedance", "Background", "invert", "Weight tuned on the truth"], references(sys.argv[1:])
    )
    table(["Problem", "Memory, one thread", "two threads", "Speed on two threads"], resources())

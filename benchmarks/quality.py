"""`restore`, told nothing, against L2, L1 and Huber data terms that are tuned on the truth."""

import functools
import warnings
from multiprocessing import Pool

import numpy as np
from common import hardware, seconds, table
from scenes import PICTURES, best_rivals, rival, scene, tuned

import pyproximal_lpvar as lp


def pictures(seed: int, sizes: list[int], **options: bool) -> list[dict]:
    """One scene for each size, cycling through the pictures and the kinds of region."""
    return [
        dict(seed=seed + k + k // 6, source=PICTURES[k % 6], size=size, **options)
        for k, size in enumerate(sizes)
    ]


def signals(seed: int, count: int, **options: bool) -> list[dict]:
    """Sparse signals with 40 spikes."""
    return [dict(seed=seed + k, source="spikes", size=2000, **options) for k in range(count)]


GROUPS = {
    "pictures, salt and pepper": pictures(2000, [128] * 6 + [96, 96, 96, 256, 256, 96, 512]),
    "pictures, impulses of any value": pictures(2100, [128] * 6, salt=False),
    "pictures, Gaussian noise": pictures(2200, [128] * 6, mixed=False),
    "sparse signals, salt and pepper": signals(2300, 12),
    "sparse signals, Gaussian noise": signals(2400, 6, mixed=False),
    "pictures without blur, salt and pepper": pictures(2500, [112] * 6, blur=False),
    "pictures without blur, Gaussian noise": pictures(2600, [112] * 6, blur=False, mixed=False),
}


def score(case: dict) -> tuple[str, dict[str, tuple[float, float]], float, float]:
    """A scene's name, its rivals, and the PSNR of `restore`, blind and with a tuned weight."""
    warnings.simplefilter("ignore", lp.ConvergenceWarning)
    s = scene(**case)
    rivals = best_rivals(s, ("L2", "L1", "Huber") if case.get("mixed", True) else ("L2",))
    restore = functools.partial(lp.restore, s.y, s.Op, s.prior)
    blind = restore()
    best, _ = tuned(lambda weight: s.psnr(restore(weight=weight).x), blind.weight)
    return s.name, rivals, s.psnr(blind.x), best


def time_ratio(case: dict) -> float:
    """The time of `restore` over that of five solves of the L1 rival."""
    s = scene(**case)
    sweep = seconds(lambda: [rival(s, "L1", 0.125 * 2.0**k) for k in range(-2, 3)])
    return seconds(lambda: lp.restore(s.y, s.Op, s.prior)) / sweep


def summary(group: str, results: list) -> tuple[object, ...]:
    """One row of gains over the best rival."""
    rivals = np.array([max(psnr for psnr, _ in result[1].values()) for result in results])
    blind, best = np.array([result[2:] for result in results]).T - rivals
    gains = (f"{gain:+.2f}" for gain in (blind.mean(), blind.min(), best.mean()))
    return group, len(results), *gains, f"{max(map(time_ratio, GROUPS[group][:3])):.2f}"


if __name__ == "__main__":
    print(hardware())
    with Pool() as pool:  # scores only; the timing below runs alone
        pending = {group: pool.map_async(score, cases, 1) for group, cases in GROUPS.items()}
        scores = {group: job.get() for group, job in pending.items()}
    table(
        ("Scene", "Rivals (dB)", "Blind", "Tuned"),
        (
            (name, ", ".join(f"{k} {v[0]:.2f}" for k, v in rivals.items()), f"{a:.2f}", f"{b:.2f}")
            for results in scores.values()
            for name, rivals, a, b in results
        ),
    )
    heads = "Scenes", "Count", "Blind, mean", "Blind, worst", "Tuned, mean", "Time"
    table(heads, (summary(group, results) for group, results in scores.items()))

"""`restore` beside fits that are tuned on the truth, and beside other blind methods.

Name sections to run only those. ``--tuning`` uses the pictures and seeds that set the constants.
"""

import itertools
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import random_scenes
import rivals
import scenes
from common import hardware, table
from scenes import PSFS, Scene
from scipy import signal

import pyproximal_lpvar as lp

TUNING = "--tuning" in sys.argv
NAMES, SEED = (scenes.TUNING, 0) if TUNING else (scenes.REPORTED, 2000)
COLOUR = ("astronaut",) if TUNING else ("chelsea", "coffee", "rocket", "immunohistochemistry")

Scores = dict[str, Any]
#: Over all sections: the calls with a right model, and the warnings that they drew.
ALARMS: Counter[str] = Counter()


def restored(s: Scene, **options: Any) -> tuple[lp.Restoration, Scores]:
    """The result with no argument but the PSF, and its scores."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = lp.restore(s.y, **{"psf": s.psf, **s.options, **options})
    scores = {"name": s.name, "prior": result.prior, "warned": bool(caught)}
    return result, scores | {"ours": s.psnr(result.x), "data": s.psnr(s.y)}


def gathered(score: Callable[..., Scores], cases: Iterable[tuple], right: bool = True) -> Scores:
    """Each score as an array over the cases, which take a seed each."""
    jobs = [(SEED + k, *case) for k, case in enumerate(cases)]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(score, *zip(*jobs, strict=True)))
    for row in rows if "--each" in sys.argv else ():
        print({k: round(float(v), 2) if isinstance(v, float) else v for k, v in row.items()})
    if right:
        ALARMS.update(calls=len(rows), warned=sum(row["warned"] for row in rows))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def spread(gains: np.ndarray) -> str:
    return f"{gains.mean():+.2f} ({gains.min():+.2f})"


def score_picture(seed: int, name: str, blur: str | None, noise: str, level: float) -> Scores:
    s = scenes.picture(seed, name, blur, noise, level)
    (result, scores), tuned = restored(s), rivals.tuned_tv(s)
    other = rivals.unsupervised_wiener(s.y, s.psf) if blur else rivals.non_local_means(s.y)
    return scores | {
        "tuned": s.psnr(tuned),
        "other": s.psnr(other),
        "ssim": [s.ssim(x) for x in (result.x, tuned, other)],
    }


def pictures() -> None:
    pairs, kinds = list(itertools.product(NAMES, PSFS)), itertools.cycle(["Gaussian", "photon"])
    groups = {
        "blur, Gaussian or photon noise": [(*pair, next(kinds), None) for pair in pairs],
        "blur, mixed noise with impulses": [(*pair, "mixed", None) for pair in pairs],
        "blur, coloured noise": [(*pair, "coloured", None) for pair in pairs[::2]],
        "no blur, coloured noise of 4%": [(name, None, "coloured", 0.04) for name in NAMES],
        "no blur, 2 to 8% noise": [
            (name, None, "Gaussian", level) for name in NAMES for level in (0.02, 0.04, 0.08)
        ],
        "no blur, 1% noise": [(name, None, "Gaussian", 0.01) for name in NAMES],
    }

    def row(title: str) -> list[object]:
        r = gathered(score_picture, groups[title])
        gains = (spread(r["ours"] - r[rival]) for rival in ("data", "tuned", "other"))
        return [title, len(r["ours"]), *gains, " / ".join(f"{v:.3f}" for v in r["ssim"].mean(0))]

    heads = (
        "dB over the data",
        "over tuned TV",
        "over Wiener or NL-means",
        "SSIM: ours / TV / other",
    )
    table(("Pictures", "Scenes", *heads), map(row, groups))


def score_wrong_psf(seed: int, name: str, blur: str, stretch: float) -> Scores:
    s = scenes.picture(seed, name, blur, "Gaussian")
    return restored(s, psf=scenes.point_spread(blur, np.random.default_rng(seed), stretch))[1]


def wrong_psf() -> None:
    def row(title: str, stretch: float) -> list[object]:
        r = gathered(score_wrong_psf, itertools.product(NAMES, PSFS, [stretch]), right=False)
        gains = (r["ours"] - r["data"]).reshape(-1, len(PSFS))
        return [title, *map(spread, gains.T), f"{r['warned'].sum()} of {gains.size}"]

    rows = itertools.starmap(row, [("15% too narrow", 0.85), ("15% too wide", 1.15)])
    table(("dB over the data with a PSF", *PSFS, "Warned"), rows)


def score_star(seed: int, name: str, brightness: float, stretch: float) -> Scores:
    """A star between pixels, in the right quarter of a picture whose left half is scored."""
    s = scenes.picture(seed, name, "Gaussian", "Gaussian", 0.01)
    rng, left = np.random.default_rng(seed), np.s_[:, :64]
    star = np.zeros(s.y.shape)
    star[60:62, 105:107] = brightness * s.level * rng.dirichlet(np.ones(4)).reshape(2, 2)
    light = signal.convolve(
        star, scenes.point_spread("Gaussian", np.random.default_rng(seed), stretch), "same"
    )
    plain = lp.restore(s.y, psf=s.psf)
    s.y = s.y + rng.poisson(light.clip(0) / s.level) * s.level
    result, scores = restored(s)
    errors = [np.mean((r.x + r.background - s.truth)[left] ** 2) for r in (plain, result)]
    return scores | {"change": 10 * np.log10(errors[0] / errors[1])}


def stars() -> None:
    def row(brightness: float, stretch: float) -> list[object]:
        r = gathered(score_star, [(name, brightness, stretch) for name in NAMES], right=False)
        title = f"{brightness:g} noise levels, {'exact' if stretch == 1 else 'narrower'} profile"
        return [title, spread(r["change"]), f"{r['warned'].sum()} of {len(NAMES)}"]

    cases = itertools.product([1e4, 1e6], [1, 0.95])
    table(
        ("One star with a flux of", "dB that it adds far away", "Warned"),
        itertools.starmap(row, cases),
    )


def score_colour(seed: int, name: str, blur: str | None) -> Scores:
    s = scenes.picture(seed, name, blur, "Gaussian", 0.02 if blur else 0.05, 96, colour=True)
    apart = [lp.restore(s.y[..., c], psf=s.psf).x for c in range(3)]
    return restored(s)[1] | {"rival": s.psnr(np.stack(apart, axis=-1))}


def score_spikes(seed: int, noise: str) -> Scores:
    s = scenes.spikes(seed, noise)
    return restored(s)[1] | {"rival": s.psnr(rivals.tuned_lasso(s, robust=noise == "mixed"))}


def score_gather(seed: int) -> Scores:
    s = scenes.gather(seed)
    return restored(s)[1] | {"rival": s.psnr(rivals.tuned_median(s))}


def others() -> None:
    groups = [
        ("colour", "the channels apart", score_colour, itertools.product(COLOUR, [*PSFS, None])),
        ("sparse, Gaussian noise", "tuned lasso", score_spikes, [("Gaussian",)] * 20),
        ("sparse, mixed noise", "tuned robust lasso", score_spikes, [("mixed",)] * 10),
        ("gathers with spikes", "tuned median filter", score_gather, [()] * 8),
    ]

    def row(title: str, rival: str, score: Callable[..., Scores], cases: Any) -> list[object]:
        r = gathered(score, cases)
        gains = r["ours"] - r["rival"]
        return [title, len(gains), rival, spread(gains), f"{np.median(gains):+.2f}"]

    table(("Data", "Scenes", "Rival", "dB over it", "Median"), itertools.starmap(row, groups))


def score_beads(seed: int, photons: int, camera: bool, hot: bool, shape: tuple) -> Scores:
    s = scenes.beads(seed, photons, camera, hot, shape)
    if len(shape) == 3 and seed % 2:
        s.y = s.y.astype("f4")
    result, scores = restored(s)
    rival = np.nan if camera else np.linalg.norm(rivals.best_richardson_lucy(s) - s.truth)
    error = np.linalg.norm(result.x - s.truth)
    return scores | {"flux": result.x.sum() / s.truth.sum(), "error": error, "rival": rival}


def beads() -> None:
    photons, seeds = (200, 2000, 30_000), 4
    groups = {
        "photon noise": (False, False, (96, 96)),
        "and hot pixels": (False, True, (96, 96)),
        "gain, offset and read noise": (True, False, (96, 96)),
        "and hot pixels too": (True, True, (96, 96)),
        "3-D, camera, uint16 or float32": (True, False, (24, 40, 40)),
    }

    def row(title: str) -> list[object]:
        r = gathered(score_beads, [(n, *groups[title]) for n in photons for _ in range(seeds)])
        flux, error, rival = (r[k].reshape(-1, seeds).mean(1) for k in ("flux", "error", "rival"))
        ratios = "" if np.isnan(rival).any() else " / ".join(f"{v:.2f}" for v in error / rival)
        return [title, " / ".join(f"{v:.3f}" for v in flux), ratios]

    heads = (
        f"Beads of {' / '.join(map(str, photons))} photons",
        "Flux",
        "Error over Richardson-Lucy",
    )
    table(heads, map(row, groups))


def score_baseline(seed: int) -> Scores:
    flat, raised = (restored(scenes.spikes(seed, baseline=b))[1] for b in (0.0, 2.0))
    return raised | {"ratio": 10 ** ((flat["ours"] - raised["ours"]) / 20)}


def baseline() -> None:
    ratio = gathered(score_baseline, [()] * 12)["ratio"]
    print(
        f"\nA baseline multiplies the error by {ratio.mean():.2f}, and at most {ratio.max():.2f}."
    )


def score_random(seed: int) -> Scores:
    s = random_scenes.case(seed - SEED + (0 if TUNING else random_scenes.FIRST_REPORTED))
    (result, scores), (data, *filtered) = restored(s), rivals.classical(s)
    best = max(map(s.psnr, (data, *filtered)))
    return scores | {
        "ours": s.psnr(result.x + result.background),
        "data": s.psnr(data),
        "rival": best,
    }


def random_cases() -> None:
    r = gathered(score_random, [()] * 400)
    kinds = np.array([name.partition(",")[0] for name in r["name"]])

    def row(kind: str) -> list[object]:
        ours, data, rival = (
            r[k][(kinds == kind) | (kind == "all")] for k in ("ours", "data", "rival")
        )
        counts = np.sum(ours < data - 0.3), np.sum(ours < rival - 1)
        return [kind, ours.size, spread(ours - data), counts[0], spread(ours - rival), counts[1]]

    heads = "dB over the data", "Lose over 0.3 dB", "dB over the filters", "Over 1 dB behind"
    table(("Scene", "Cases", *heads), map(row, [*random_scenes.SCENES, "all"]))


SECTIONS = {
    f.__name__: f for f in (random_cases, pictures, wrong_psf, stars, others, beads, baseline)
}

if __name__ == "__main__":
    print(hardware(), "\nFigures in dB are means, with the worst case in brackets.")
    for section in [word for word in sys.argv[1:] if not word.startswith("--")] or SECTIONS:
        SECTIONS[section]()
    print(f"\nWarnings on {ALARMS['calls']} calls with the right model: {ALARMS['warned']}.")

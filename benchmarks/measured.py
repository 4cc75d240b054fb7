"""`restore`, with every default, on files that instruments measured.

    python benchmarks/measured.py FOLDER [KIND ...]

The kinds are fluorescence, spectra, stars, shake, photographs, sky, stacks and traces.
docs/quality.md tells where the files come from, and how to lay them out. What is missing is
skipped. A picture of each result goes to build/measured.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scipy.io
import skimage
from common import OUTPUT, hardware, table
from scipy import ndimage, optimize, signal

import pyproximal_lpvar as lp

#: A name, the data, the arguments that describe them, and the score of a result.
Case = tuple[str, np.ndarray, dict[str, Any], Callable[[lp.Restoration], str]]
#: The decay of the calcium indicator, and the bins in which spikes are counted, in samples.
DECAY, BIN = 120, 12
#: The frames and photographs that set no constant. Of the shaken ones, those are the last two.
ASIDE = slice(2, None, 3)


def registered_psnr(x: np.ndarray, truth: np.ndarray) -> float:
    """The PSNR inside a rim of 20 pixels, after the best shift and the best linear map of greys."""
    inner = np.s_[20:-20, 20:-20]
    target = truth[inner].ravel()

    def error(shift: np.ndarray) -> float:
        moved = ndimage.shift(x.astype(float), shift, mode="nearest")[inner].ravel()
        return np.log10(np.var(target - np.polyval(np.polyfit(moved, target, 1), moved)))

    first, *_ = skimage.registration.phase_cross_correlation(
        truth[inner], x[inner], upsample_factor=8, normalization=None
    )
    options = {"initial_simplex": first + np.vstack([[0, 0], 0.1 * np.eye(2)]), "maxfev": 20}
    return -10 * optimize.minimize(error, first, method="Nelder-Mead", options=options).fun


def denoising(y: np.ndarray, truth: np.ndarray, r: lp.Restoration) -> str:
    """The gain over the data, beside that of a Gaussian filter that is tuned on the truth."""

    def gain(x: np.ndarray) -> float:
        return 20 * np.log10(np.linalg.norm(y - truth) / np.linalg.norm(x - truth))

    widths, axes = np.geomspace(0.4, 20, 24), range(min(y.ndim, 2))  # not across colours
    tuned = max(gain(ndimage.gaussian_filter(1.0 * y, width, axes=axes)) for width in widths)
    return f"{gain(r.x + r.background):+.2f} dB; Gaussian filter {tuned:+.2f}"


def fluorescence(folder: Path) -> Iterator[Case]:
    for path in sorted(folder.glob("fluorescence/*_one.tif"))[ASIDE]:
        y, mean = map(skimage.io.imread, (path, path.with_stem(path.stem[:-3] + "mean")))
        line = np.polynomial.Polynomial.fit(mean.ravel(), y.ravel(), 1)  # some are scaled apart
        yield path.stem, y, {}, partial(denoising, y, line(1.0 * mean))


def spectra(folder: Path) -> Iterator[Case]:
    """A random tenth of the counts is restored. The rest has independent noise."""
    for path in sorted(folder.glob("spectra/*.spe")):
        section = path.read_text().partition("$DATA:")[2].partition("$")[0]
        counts = np.array(section.split()[2:], float).astype(int)
        y = np.random.default_rng(0).binomial(counts, 0.1)
        yield path.stem, y, {}, partial(denoising, y, (counts - y) / 9)


def stars(folder: Path) -> Iterator[Case]:
    from astropy.io import fits

    def score(y: np.ndarray, r: lp.Restoration) -> str:
        ground = ndimage.median_filter(y, 11)
        above = y - ground
        peaks = (y == ndimage.maximum_filter(y, 7)) & (above > 15 * 1.48 * np.median(abs(above)))
        before, after = (ndimage.uniform_filter(v - ground, 3) for v in (y, r.x + r.background))
        return f"{np.mean(after[peaks] > 0.8 * before[peaks]):.1%} of the stars keep their light"

    for path in sorted(folder.glob("stars/*.fits*")):
        y = np.ma.masked_invalid(fits.getdata(path))
        yield path.name.split(".")[0], y, {}, partial(score, y.filled(0).astype(float))


def shake(folder: Path) -> Iterator[Case]:
    def score(y: np.ndarray, truth: np.ndarray, r: lp.Restoration) -> str:
        return f"{registered_psnr(r.x, truth):.2f} dB, from {registered_psnr(y, truth):.2f}"

    for path in sorted(folder.glob("shake/*.mat"))[-2:]:
        truth, y, psf = map(scipy.io.loadmat(path).get, "xyf")
        # Some copies of the set store the kernel upside down.
        turns = psf, np.flip(psf)
        fits = [registered_psnr(signal.convolve(truth, turn, "same"), y) for turn in turns]
        yield path.stem, y, {"psf": turns[np.argmax(fits)]}, partial(score, y, truth)


def photographs(folder: Path) -> Iterator[Case]:
    for path in sorted(folder.glob("photographs/*_real.*"))[ASIDE]:
        y, truth = map(skimage.io.imread, (path, path.with_stem(path.stem[:-4] + "mean")))
        yield path.stem, y, {"channel_axis": -1}, partial(denoising, y, 1.0 * truth)


def sky(folder: Path) -> Iterator[Case]:
    from astropy.io import fits

    def score(y: np.ndarray, r: lp.Restoration) -> str:
        x, glow = r.x + r.background, ndimage.maximum_filter(ndimage.gaussian_filter(1.0 * y, 2), 7)
        empty = glow < np.quantile(glow, 0.3)
        level, noise = np.median(y[empty]), np.std(y[empty])
        lit = ndimage.binary_dilation(glow > level + 2 * noise, iterations=3)
        flux = np.sum(x[lit] - level) / np.sum(y[lit] - level)
        pit = (level - x.min()) / noise
        return f"noise x{np.std(x[empty]) / noise:.2f}, pit {pit:.1f}, flux {flux:.3f}"

    frames = []
    for psf in sorted(folder.glob("sky/*_psf.fits*")):
        for path in sorted(folder.glob(f"sky/*_{psf.name.split('_psf')[0]}.fits*")):
            frames.append((path.name.split(".")[0], fits.getdata(path), fits.getdata(psf)))
    for path in sorted(folder.glob("sky/*.npz")):
        bands = enumerate(zip(*map(np.load(path).get, ("images", "psfs")), strict=True))
        frames += [(f"{path.stem} band {k}", *band) for k, band in bands]
    for name, y, psf in frames:
        yield name, y, {"psf": psf}, partial(score, y)


def stacks(folder: Path) -> Iterator[Case]:
    def score(truth: Path, r: lp.Restoration) -> str:
        if not truth.exists():
            return f"least over peak {r.x.min() / r.x.max():.3f}"
        return f"correlation {np.corrcoef(r.x.ravel(), skimage.io.imread(truth).ravel())[0, 1]:.2f}"

    for path in sorted(folder.glob("*/kernel.tif")):
        y, psf = skimage.io.imread(path.with_name("data.tif")), skimage.io.imread(path)
        yield path.parent.name, y, {"psf": psf}, partial(score, path.with_name("actual.tif"))


def traces(folder: Path) -> Iterator[Case]:
    def spike_score(spikes: np.ndarray, r: lp.Restoration) -> str:
        moved = [spikes, *(np.roll(r.x, -lag) for lag in range(-4, BIN, 2))]
        binned = np.reshape(moved, (len(moved), -1, BIN)).sum(axis=2)
        return f"correlation {np.corrcoef(binned)[0, 1:].max():.2f}"

    psf = np.r_[np.zeros(5 * DECAY - 1), np.exp(-np.arange(5 * DECAY) / DECAY)]
    for path in sorted(folder.glob("traces/*.calcium.csv")):
        tables = (path, path.with_name(path.name.replace("calcium", "spikes")))
        calcium, spikes = (
            np.genfromtxt(t, delimiter=",", skip_header=1, ndmin=2)[:6000].T for t in tables
        )
        for cell in np.flatnonzero(np.isfinite(calcium + spikes).all(axis=1)):
            yield (
                f"{path.stem} {cell}",
                calcium[cell],
                {"psf": psf},
                partial(spike_score, spikes[cell]),
            )
    for path in sorted(folder.glob("traces/*.txt")):
        if path.stem != "irf":
            y, irf = (np.loadtxt(p, skiprows=10)[:, 1] for p in (path, path.with_stem("irf")))
            yield (
                path.stem,
                y,
                {"psf": irf[irf.argmax() - 100 :][:201]},
                lambda r: "see its picture",
            )


def row(name: str, y: np.ndarray, options: dict[str, Any], score: Any) -> list[object]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        result = lp.restore(y, **options)
        took = time.perf_counter() - start
    figure = result.plot()
    figure.savefig(OUTPUT / "measured" / f"{name}.png")
    plt.close(figure)
    told = "; ".join(str(w.message).split(":")[0] for w in caught)
    return [name, result.prior, f"{took:.0f}", score(result), told]


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    (OUTPUT / "measured").mkdir(parents=True, exist_ok=True)
    every = fluorescence, spectra, stars, shake, photographs, sky, stacks, traces
    kinds = {kind.__name__: kind for kind in every}
    cases = (case for name in sys.argv[2:] or kinds for case in kinds[name](Path(sys.argv[1])))
    print(hardware())
    table(("File", "Prior", "Seconds", "Score", "Warnings"), (row(*case) for case in cases))

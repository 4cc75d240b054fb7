"""Fit the regression by which `restore` tells the spectrum of the noise from that of the scene.

    python benchmarks/fit_spectrum.py [CASES]

It writes restoration/_measuring/spectrum.json. Run it whenever the inputs of the regression change.
For each band of each simulated case, Wiener's filter shows what any guess of the noise would
cost. The coefficients minimise that cost, in which harm counts most.
It takes about a quarter of an hour.
"""

import io
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import random_scenes
import scipy.fft
import skimage
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image
from scenes import grainy
from scipy import ndimage, signal, special

from pyproximal_lpvar.restoration._measuring import model, spectrum
from pyproximal_lpvar.restoration._measuring.patches import radii
from pyproximal_lpvar.restoration._reading.data import read_blur, read_inputs
from pyproximal_lpvar.restoration._reading.scene import Scene

Rng = np.random.Generator
#: The first seed, far from those of `random_scenes.case`, and how many are used.
SEED, CASES = 10**7, 22_000
#: From this case on, the scenes and the noises are those that the others have too seldom.
RARE = 19_000
#: The logarithms of the guesses that are costed, over the true noise.
GUESSES = np.arange(-6, 8.1, 0.5)
#: The error of a deblurred band at each guess, over that of the data.
BLURRED = np.cosh(GUESSES) ** 0.5 / 3
HIDDEN, STEPS, BATCH = 48, 10_000, 256
#: The fits that are averaged, which evens out their chance errors, and the pull to the true noise.
FITS, PULL = 4, 2.0


class Example(NamedTuple):
    """One spectrum of one case."""

    signs: spectrum.Signs
    #: For each band: the logarithm of its noise, and its error at each guess over that of the data.
    noise: np.ndarray
    errors: np.ndarray
    #: The error in the patches' means, which stays.
    rest: float


def leaves(rng: Rng, side: int) -> np.ndarray:
    """Discs of all sizes that hide each other, as in a picture (Lee, Mumford and Huang, 2001)."""
    x, smallest = np.zeros((side, side, 3)), 10 ** rng.uniform(0, 1.2)
    texture = grainy((side, side), rng.uniform(0.5, 3), rng) + 3 * grainy((side, side), 12, rng)
    for radius in smallest / rng.uniform(2e-4, 1, min(int(side**2 / smallest**2 / 4), 600)) ** 0.5:
        at = skimage.draw.disk(rng.uniform(0, side, 2), radius, shape=(side, side))
        shade = rng.random() + 10 ** rng.uniform(-3, -1.3) * texture[at][:, None]
        x[at] = shade * np.exp(rng.normal(0, 0.25, 3))
    return ndimage.gaussian_filter(x, rng.uniform(0.4, 1.5), axes=(0, 1))


def photograph(rng: Rng, side: int) -> np.ndarray:
    """Any part of a picture at any scale, in colour."""
    if rng.random() < 0.4:
        return leaves(rng, side)
    image = skimage.util.img_as_float(getattr(skimage.data, rng.choice(random_scenes.TUNING))())
    image = np.atleast_3d(image) * np.ones(3)
    size = int(np.clip(side * 2 ** rng.uniform(-2, 1.3), 16, min(image.shape[:2])))
    size = min(side, *image.shape[:2]) if rng.random() < 0.4 else size
    top, left = (rng.integers(n - size + 1) for n in image.shape[:2])
    colours = (
        Image.fromarray(c) for c in image[top : top + size, left : left + size].T.astype("f4")
    )
    resized = [colour.resize((side, side), Image.Resampling.BICUBIC) for colour in colours]
    return np.rot90(np.dstack(resized).astype(float), rng.integers(4))


def through_a_camera(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """A photograph without and with noise, after a mosaic, a tone curve, and perhaps JPEG."""
    side = rng.integers(10, 24) * 16
    light = ndimage.gaussian_filter(photograph(rng, side), rng.uniform(0, 2), axes=(0, 1))
    light = (light.clip(0) / light.max() * rng.uniform(0.5, 1.1)) ** 2.2
    mosaic = np.eye(3)[np.tile([[0, 1], [1, 2]], (side // 2, side // 2))]
    gain, widths = 10 ** rng.uniform(-3.7, -2), (rng.uniform(0.5, 0.9), rng.uniform(0.5, 3))
    noise = rng.normal(0, np.sqrt(gain * (light + rng.uniform(0.001, 0.05))))

    def developed(raw: np.ndarray) -> np.ndarray:
        total, count = (
            ndimage.gaussian_filter(v, widths[0], axes=(0, 1)) for v in (raw * mosaic, mosaic)
        )
        colours = (total / count).clip(0, 1) ** (1 / 2.2)
        grey = colours.mean(axis=-1, keepdims=True)
        return 255 * (grey + ndimage.gaussian_filter(colours - grey, widths[1], axes=(0, 1))).clip(
            0, 1
        )

    y = developed(light + noise).round().astype(np.uint8)
    if rng.random() < 0.7:
        Image.fromarray(y).save(file := io.BytesIO(), "jpeg", quality=int(rng.integers(75, 99)))
        y = np.array(Image.open(file))
    clean = developed(light)
    return clean, y


def field(rng: Rng) -> np.ndarray:
    """A smooth random field, or band-limited events, or a block, in data of any size."""
    axes = rng.choice([1, 2, 2, 3])
    shape = tuple(int(n ** (1 / axes)) for n in 10 ** rng.uniform(2.9, 4.3, axes))
    if rng.random() < 0.15:
        return np.pad(np.ones([n // 2 for n in shape]), [(n // 4, n // 4) for n in shape])
    if axes != 2 or rng.random() < 0.5:
        return grainy(shape, rng.uniform(2, 8), rng)
    (t, trace), width = np.indices(shape), rng.uniform(1.3, 3)
    logs = ndimage.gaussian_filter1d(rng.laplace(size=(3, 1200)), width, order=2)
    places = (500 + t + rng.uniform(-1, 1) * trace + rng.uniform(0, 0.005) * trace**2 for _ in logs)
    return sum(ndimage.map_coordinates(log, [at]) for log, at in zip(logs, places, strict=True))


def blocks(rng: Rng) -> np.ndarray:
    """A few boxes, as in a first simulation."""
    axes = rng.integers(1, 4)
    x = np.zeros([int(n ** (1 / axes)) for n in 10 ** rng.uniform(2.8, 4, axes)])
    for _ in range(rng.integers(1, 4)):
        x[tuple(slice(*sorted(rng.choice(n, 2, False))) for n in x.shape)] += rng.uniform(0.3, 1)
    return x


def scene_of(rng: Rng) -> np.ndarray:
    kind = rng.choice(
        ["photograph", "grey", "row", "field", "other"], p=[0.03, 0.37, 0.2, 0.12, 0.28]
    )
    if kind == "field":
        return field(rng)
    if kind == "other":
        return random_scenes.SCENES[rng.choice(list(random_scenes.SCENES))](
            rng, random_scenes.TUNING
        )
    x = photograph(rng, 320 if kind == "row" else int(2 ** rng.uniform(5.5, 8)))
    if kind == "row":
        return ndimage.zoom(x[rng.integers(320), :, 0], 2 ** rng.uniform(-0.5, 3.3))
    return x if kind == "photograph" else x[..., 0]


def resampled(shape: tuple[int, ...], rng: Rng) -> np.ndarray:
    """Noise that was filtered, shifted by part of a sample, or enlarged. A trace may be so much."""
    noise = rng.standard_normal(np.add(shape, 8))
    if rng.random() < 0.4:
        cutoff = 2 ** rng.uniform(-3.5 if len(shape) == 1 else -1.4, -0.4)
        gains = 1 / np.sqrt(1 + (radii(noise.shape) / cutoff) ** rng.uniform(4, 14))
        return scipy.fft.idctn(noise * gains)[tuple(map(slice, shape))]
    zoom = rng.choice([1, 2 ** rng.uniform(0, 3 if len(shape) == 1 else 1)])
    if zoom > 1 and len(shape) == 1 and rng.random() < 0.5:
        return signal.resample(noise[: int(shape[0] / zoom)], shape[0])
    return ndimage.affine_transform(
        noise, [1 / zoom] * len(shape), 3.5, shape, order=rng.choice([1, 3])
    )


def case(rng: Rng, is_rare: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, int | None]:
    """The data without and with noise, the PSF, and the axis of colours."""
    if rng.random() < 0.06:
        clean, y = through_a_camera(rng)
        return (
            (clean, y, None, 2) if rng.random() < 0.75 else (clean[..., 1], y[..., 1], None, None)
        )
    x = rng.choice([scene_of, field, blocks], p=[0.5, 0.3, 0.2])(rng) if is_rare else scene_of(rng)
    axis, psf = 2 if x.shape[-1] == 3 else None, None
    x, axes = (x - x.min()) / (np.ptp(x) or 1), x.ndim - bool(axis)
    if rng.random() < 0.35:
        offsets = np.tensordot(
            np.eye(axes) + rng.normal(0, 0.5, (axes, axes)), np.indices([11] * axes) - 5, 1
        )
        distance = np.linalg.norm(offsets, axis=0) / 2 ** rng.uniform(-0.9, 1.3)
        psf = np.exp(-(distance**2) / 2) if rng.random() < 0.5 else (2 - distance).clip(0, 0.5)
        if axes == 1 and rng.random() < 0.4:
            psf = np.pad(np.exp(-np.arange(200) / rng.uniform(5, 50)), (199, 0))
        kernel = np.atleast_3d(psf) if axis else psf
        x = signal.fftconvolve(
            np.pad(x, [(k // 2,) * 2 for k in kernel.shape], "reflect"), kernel / psf.sum(), "valid"
        )
    level = 10 ** rng.uniform(-2.6 - (rng.random() < 0.15), -0.6)
    kinds = [
        "white",
        "photons",
        "grain",
        "along an axis",
        "by region",
        "by line",
        "impulses",
        "resampled",
    ]
    kind = rng.choice(kinds, p=[0.25, 0.11, 0.2, 0.13, 0.06, 0.05, 0.04, 0.16])
    kind = "resampled" if axes == 1 and rng.random() < 0.15 else kind
    if is_rare:
        kind = rng.choice(["white", "bursts"], p=[0.7, 0.3])
        level *= 1 if kind == "bursts" else 10 ** rng.uniform(-2.5, 0)
    if axis:
        y = x + level * grainy(
            x.shape, np.array([1, 1, 0]) * (kind == "grain") * rng.uniform(0.5, 1), rng
        )
    elif kind == "resampled":
        y = x + level * (noise := resampled(x.shape, rng)) / noise.std()
    else:
        y = random_scenes.observed(x + 1e-6, kind, level, rng)
    if kind in ("grain", "resampled") and rng.random() < 0.4:  # later stages add their own
        y += level * 10 ** rng.uniform(-1.4, -0.3) * rng.standard_normal(y.shape)
    if rng.random() < 0.1:
        x, y = 255 * x, np.round(255 * y)
    return (
        x,
        np.ma.array(y, mask=rng.random(y.shape) < rng.uniform(0, 0.7) * (rng.random() < 0.15)),
        psf,
        axis,
    )


def _cosines(values: np.ndarray, patch: tuple[int, ...]) -> np.ndarray:
    windows = sliding_window_view(values, patch)[tuple(slice(None, None, k // 2) for k in patch)]
    bands = scipy.fft.dctn(windows.astype("f4"), axes=range(-len(patch), 0), norm="ortho")
    return bands.reshape(*bands.shape[: len(patch)], -1)


def _costs(scene: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The error of Wiener's filter in each band at each guess, for these powers in each patch.

    A real filter does not know the scene, so it gains less. Its threshold forgives too low a guess,
    and makes too high a one worse.
    """
    total = scene + noise
    share = noise / total
    least = np.mean(noise * (0.03 + 0.97 * (1 - share) ** 0.7), axis=0)
    missed = (total * (np.minimum(share * np.float32(np.exp(g)), 1) - share) ** 2 for g in GUESSES)
    return least + np.where(GUESSES < 0, 0.6, 1.5)[:, None] * [m.mean(axis=0) for m in missed]


def examples(seed: int) -> list[Example]:
    """Those of one case."""
    truth, y, psf, axis = case(np.random.default_rng(SEED + seed), seed >= RARE)
    inputs = read_inputs(y, None, psf if psf is None else read_blur(psf, y.shape, axis), axis)
    scene, found = Scene(inputs, lambda _: None), []
    channels = model.channels_of(scene)
    white, variances, signs = model.signs_of(scene, channels)
    # A masked sample has the noise that a measurement would have had, and an impulse has none.
    truth, errors = (inputs.inward(v) / scene.unit for v in (truth, np.ma.getdata(y) - truth))
    is_rejected = np.array([c.data.gaps for c in channels]) & inputs.seen
    errors[is_rejected & (np.abs(errors) > 6 * np.median(np.abs(errors)))] = 0
    truth, errors = (model.mixed(v) if white.span > 1 else v for v in (truth, errors))
    patches = channels[0].patches
    for own, error, variance, seen in zip(truth, errors, variances, signs, strict=False):
        if seen is None or not error.any():
            continue
        light, added = (_cosines(v, patches.patch) ** 2 for v in (own, error))
        light = (light + ndimage.uniform_filter(light, 3, axes=range(own.ndim)).clip(0)) / 2
        variance, rows = patches.mean_of(variance).astype("f4"), np.s_[:: 1 + light.size // 50_000]
        light, added, variance = (
            v.reshape(variance.size, -1)[rows] for v in (light, added, variance)
        )
        noise = added.mean(axis=0) / variance.mean() + np.float32(1e-9)
        if psf is None:
            costs, rest = (
                _costs(light, noise * variance) / (noise.sum() * variance.mean()),
                noise[0] / noise.sum(),
            )
        else:  # too low a level now does as much harm as too high a one
            share = noise * (spectrum.passed(psf, patches.patch).ravel() + 0.03)
            costs, rest = np.outer(BLURRED, share / share[1:].sum()), 0
        found.append(Example(seen, np.log(noise[1:]), costs[:, 1:].T.astype("f4"), float(rest)))
    return found


class Batch:
    """Examples with their bands in one array."""

    def __init__(self, group: list[Example]) -> None:
        self.owner = np.repeat(np.arange(len(group)), [len(e.noise) for e in group])
        parts = zip(*((e.signs.floor, e.signs.rows, e.noise, e.errors) for e in group), strict=True)
        floor, rows, self.noise, self.errors = map(np.concatenate, parts)
        white = np.array([e.signs.white for e in group])[self.owner]
        self.signs = spectrum.Signs(floor, white, rows.astype("f4"))
        self.rest = np.array([e.rest for e in group])
        self.best = np.maximum(self.gains(self.noise)[0], 0)

    def gains(self, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The dB of each example, and their derivatives by the guess of each band."""
        place = np.interp(guess - self.noise, GUESSES, np.arange(GUESSES.size)).clip(
            0, GUESSES.size - 1.001
        )
        low, high = (self.errors[np.arange(place.size), place.astype(int) + k] for k in (0, 1))
        total = np.bincount(self.owner, low + place % 1 * (high - low)) + self.rest
        slope = (high - low) / (GUESSES[1] - GUESSES[0]) / total[self.owner]
        return -10 * np.log10(total), -10 / np.log(10) * slope

    def gradient(self, coefficients: list[np.ndarray]) -> list[np.ndarray]:
        """Of a loss that grows with the dB behind the true noise, and faster with those of harm."""
        (first, bias, second), signs = coefficients, self.signs
        guess = spectrum.noise_of(signs, coefficients)
        gains, slopes = self.gains(guess)
        behind, harm = self.best - gains, np.maximum(-gains - 0.05, 0)
        pull = (
            special.expit(4 * behind) / (1 + behind.clip(0) / 4)
            + 6 * (harm > 0) / (1 + harm) ** 0.5
        )
        # A gentle pull to the truth settles the bands whose guess costs nothing.
        counts = np.bincount(self.owner)[self.owner]
        by_guess = -pull[self.owner] * slopes + PULL * np.tanh(guess - self.noise) / counts
        hidden = np.tanh(signs.rows @ first + bias)
        trust, scale = special.expit(hidden @ second).T
        outer = by_guess[:, None] * np.transpose(
            [trust * (1 - trust) * (signs.floor - signs.white), 1 - scale]
        )
        inner = ((outer @ second.T) * (1 - hidden**2)).astype("f4")
        return [signs.rows.T @ inner, inner.sum(axis=0), hidden.T @ outer]


def fitted(training: list[Example], seed: int) -> list[np.ndarray]:
    """By Adam (Kingma and Ba, 2015), with a falling rate and some decay."""
    rng = np.random.default_rng(seed)
    batches = [Batch(training[k : k + BATCH]) for k in range(0, len(training), BATCH)]
    shapes = (training[0].signs.rows.shape[1], HIDDEN), (HIDDEN,), (HIDDEN, 2)
    coefficients = [rng.normal(0, 0.1, shape).astype("f4") for shape in shapes]
    means, squares = ([np.zeros_like(c) for c in coefficients] for _ in range(2))
    for step in range(STEPS):
        gradient = batches[rng.integers(len(batches))].gradient(coefficients)
        rate = 0.015 * min(step / 100, 1 - step / STEPS)
        for own, slope, mean, square in zip(coefficients, gradient, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            own -= rate * (mean / (np.sqrt(square) + 1e-8) + 0.02 * own)
    return coefficients


def write(found: list[Example]) -> None:
    """Fit to nine tenths of the examples, and score on them and on the rest."""
    cut, found = (
        len(found) // 10,
        [found[k] for k in np.random.default_rng(0).permutation(len(found))],
    )
    with ProcessPoolExecutor() as pool:
        first, bias, second = zip(*pool.map(partial(fitted, found[cut:]), range(FITS)), strict=True)
    layers = np.hstack(first), np.hstack(bias), np.vstack(second) / FITS
    coefficients = [layer.astype(float).round(3) for layer in layers]
    text = json.dumps([layer.tolist() for layer in coefficients])
    Path(spectrum.__file__).with_suffix(".json").write_text(text + "\n")
    for title, batch in (("Fitted", Batch(found[-cut:])), ("Kept aside", Batch(found[:cut]))):
        gains = batch.gains(spectrum.noise_of(batch.signs, coefficients))[0]
        print(
            f"{title}: {np.mean(gains < -0.3):.1%} lose, the worst {-gains.min():.1f} dB; "
            f"{np.mean(batch.best - gains > 1):.1%} gain 1 dB less than with the true noise"
        )


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        cases = pool.map(examples, range(int(sys.argv[1]) if sys.argv[1:] else CASES), chunksize=16)
        write([example for own in cases for example in own])

"""Which samples are held out together."""

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Shape

#: Each fit sees four fifths of the data. With fewer, its best weight would not be that of all.
FOLDS = 5
#: Neighbours share their noise if a residual's correlation is above this. A fit leaves white noise
#: with one below about 0.2, and a false alarm costs little.
_SHARED = 0.3
#: They are then held out in runs of the first length. A light fit predicts the noise near the ends
#: of a run, so it is better to score only the middle third of a run of the second length.
RUN, GUARDED_RUN = 8, 12
#: Two samples are conjugates if they differ by this share, which allows for single precision.
_TWINS = 1e-4


def dealt(seen: Array, runs: Shape, rng: np.random.Generator) -> Array:
    """The fold of each sample, or -1 if it is not ``seen``. A block of ``runs`` shares one.

    The blocks are dealt in rounds, each in a random order, so that no fold leaves a wide gap.
    """
    order = np.argsort(runs, kind="stable")
    places = np.ix_(*map(np.arange, seen.shape))
    blocks = np.ravel_multi_index(
        [places[a] // runs[a] for a in order], [-(-seen.shape[a] // runs[a]) for a in order]
    )
    is_used = np.bincount(blocks[seen], minlength=blocks.max() + 1) > 0
    rounds = np.tile(np.arange(FOLDS, dtype=np.int8), (is_used.sum() // FOLDS + 1, 1))
    folds = rng.permuted(rounds, axis=1).reshape(-1)[np.cumsum(is_used) - 1]
    return np.where(seen, folds[blocks], np.int8(-1))


def with_twins(folds: Array, y: Array) -> Array:
    """Put conjugate samples in one fold. In a real picture's spectrum they share their noise."""
    if np.isrealobj(y):
        return folds
    places = np.flatnonzero(folds >= 0)
    places = places[np.argsort(np.abs(y.flat[places]), kind="stable")]
    first, second = places[:-1], places[1:]
    are_twins = np.isclose(y.flat[first], y.flat[second].conj(), rtol=_TWINS, atol=0)
    folds.flat[second[are_twins]] = folds.flat[first[are_twins]]
    return folds


def middles(shape: Shape, runs: Shape) -> Array:
    """The samples in the middle third of their run (Burman, Chow and Nolan, 1994)."""
    inside = np.ones(shape, bool)
    for place, run, n in zip(np.ix_(*map(np.arange, shape)), runs, shape, strict=True):
        guard = run // 3 if run < n else 0
        inside &= (place % run >= guard) & (place % run < run - guard)
    return inside


def shared_axes(residual: Array, seen: Array, least: float = _SHARED) -> list[int]:
    """The axes along which neighbours are alike. It looks at signs, which outliers do not rule."""
    axes, signs = [], np.sign(residual) * seen
    for axis in long_axes(residual.shape):
        along = np.moveaxis(signs, axis, 0)
        products = (along[1:] * along[:-1].conj()).real
        mean = products.sum() / max(np.count_nonzero(products), 1)
        # For Gaussian noise, that gives the correlation of the values.
        if (np.sin(np.pi / 2 * mean) if np.isrealobj(signs) else mean * 4 / np.pi) > least:
            axes.append(axis)
    return axes


def runs_along(axes: list[int], run: int, seen: Array) -> Shape:
    """Runs of that length along these axes, or shorter ones if the folds would get too few."""
    runs = [min(run, n) if axis in axes else 1 for axis, n in enumerate(seen.shape)]
    while np.prod(runs) > max(np.count_nonzero(seen) / (2 * FOLDS), 1):
        runs[int(np.argmax(runs))] //= 2
    return tuple(runs)

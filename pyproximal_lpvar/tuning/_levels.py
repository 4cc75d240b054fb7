"""The noise level of each sample, as a product of factors that groups of samples share."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array, Map, Shape
from pyproximal_lpvar.tuning._lines import LINE

#: The logarithms of sizes, and of the factors that a group may have, around the typical size.
_STEP = 0.125
_SIZES, _FACTORS = _STEP * np.arange(-40, 73), _STEP * np.arange(-20, 57)
#: The share of outliers that the likelihood allows for, and the e-folds over which they spread.
_WILD, _WILD_RANGE = 0.1, 5.0
#: The density of a sample that is far smaller than its level.
_STRAY = 1e-4
#: The samples in a region that shares a level, and the classes of signal that do.
_REGION, _BINS = 100, 12
#: Factors must raise the log-likelihood by the first number, and by the second for each sample.
#: Levels that differ by less than the latter asks, some 15%, gain a fit next to nothing.
_SIGNIFICANT, _WORTHWHILE = 8.0, 0.02
#: The iterations that find how the factors are distributed.
_ROUNDS = 30


def _log_density(is_complex: bool) -> Array:
    """Of each size under each factor: Gaussian noise, and some outliers above it."""

    def gaussian(logs: Array) -> Array:
        return np.exp((1 + is_complex) * (logs - np.exp(2 * logs) / 2))

    logs = _SIZES[:, None] - _FACTORS
    wild = _WILD * (logs > 0.5) / _WILD_RANGE + _STRAY
    return np.log((1 - _WILD) * gaussian(logs) / gaussian(_SIZES).sum() + _STEP * wild)


def _bins(logs: Array) -> Array:
    return np.clip(np.round((logs - _SIZES[0]) / _STEP), 0, _SIZES.size - 1).astype(np.int32)


def _groupings(shape: Shape, signal: Array, usable: Array) -> Iterator[Array]:
    """The group of each usable sample: by lines or planes, by regions, and by the signal."""
    axes = long_axes(shape)
    places = [place.astype(np.int32) for place in np.nonzero(usable)]
    for count in range(1, len(axes)):
        for some in itertools.combinations(axes, count):
            if math.prod(shape) >= LINE * math.prod(lengths := [shape[a] for a in some]):
                yield np.ravel_multi_index([places[a] for a in some], lengths)
    counts = [max(round(n / _REGION ** (1 / len(axes))), 1) for n in shape]
    regions = zip(places, counts, shape, strict=True)
    yield np.ravel_multi_index([(place * (k / n)).astype(int) for place, k, n in regions], counts)
    for values in [np.abs(signal[usable]), *[signal[usable]] * np.isrealobj(signal)]:
        yield np.searchsorted(np.quantile(values, np.arange(1, _BINS) / _BINS), values)


def _factors(groups: Array, bins: Array, density: Array) -> tuple[float, Array]:
    """What factors gain over one level, and each group's, by empirical Bayes.

    Their distribution is itself fitted (Kiefer and Wolfowitz, 1956), so a few bad lines stand out
    while all others keep one level.
    """
    counts = sparse.csr_array((np.ones(bins.size), (groups, bins)), (groups.max() + 1, _SIZES.size))
    logs = counts @ density
    peaks = logs.max(axis=1)
    likelihood, prior = np.exp(logs - peaks[:, None]), np.full(_FACTORS.size, 1 / _FACTORS.size)
    for _ in range(_ROUNDS):
        prior *= (1 / (likelihood @ prior)) @ likelihood / len(logs)
    total = likelihood @ prior
    gain = np.log(total).sum() + peaks.sum() - logs.sum(axis=0).max()
    return float(gain), likelihood @ (prior * _FACTORS) / total


def levels(sizes: Array, usable: Array, is_complex: bool, signal: Array | None = None) -> Map:
    """The standard deviation of noise of these ``sizes``; with no ``signal``, one for them all."""
    usable = usable & (sizes > 0)  # an empty row of the operator fits a zero exactly
    if not (sizes := sizes[usable]).size:
        return 0.0
    typical, density = float(np.median(sizes)), _log_density(is_complex)
    logs, total = np.log(sizes / typical), np.zeros(sizes.size)
    unused = [] if signal is None else list(_groupings(usable.shape, signal, usable))
    while unused:
        bins = _bins(logs - total)
        trials = [_factors(groups, bins, density) for groups in unused]
        best = int(np.argmax([gain for gain, _ in trials]))
        if trials[best][0] < _SIGNIFICANT + _WORTHWHILE * sizes.size:
            break
        total += trials[best][1][unused.pop(best)]
        total -= np.median(total)
    counts = np.bincount(_bins(logs - total), minlength=_SIZES.size)
    likelihood = np.exp((logs := counts @ density) - logs.max())
    level = typical * math.exp(np.average(_FACTORS, weights=likelihood))
    if not total.any():
        return level
    factors = np.zeros(usable.shape)
    factors[usable] = total
    return level * np.exp(factors)

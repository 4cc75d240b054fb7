"""Stein's estimate of a fit's squared error (1981), in units of the noise.

It is the squared residual, plus a price for each degree of freedom. Those are measured by how far
the fit follows a random probe with the spectrum of the noise (Ramani, Blu and Unser, 2008).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy import optimize

from pyproximal_lpvar._arrays.samples import filled
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import OUTLIER
from pyproximal_lpvar.restoration._candidates.estimate import Estimate
from pyproximal_lpvar.restoration._measuring.term import Term

#: The size of the probe, in units of the noise. Under an operator it is well above a solve's own
#: error. Without one it is smaller, or it would lift noise over the threshold of the shrinkage.
_PROBE = 0.3, 0.1
#: Under an operator, small data get several probes: about so many samples of them, and no more than
#: so many probes. One would leave the choice to chance.
_PROBED, _MOST_PROBES = 96**2, 3
#: Errors count as they do in the model, down to frequencies of which a blur passes this power.
#: Below that, the estimate would be mostly chance.
_DIM = 0.02
#: The noise that a model holds below that counts by this share. It may come with a gain in detail.
_HIDDEN = 0.12
#: This share of the samples counts as very quiet.
_QUIET = 0.25
#: The range of the factor by which a residual corrects the variance, and that of the share of the
#: noise in the residual over which it comes to be trusted with a rise.
_EXCESS, _LEFT = (0.3, 1.6), (0.7, 0.9)
#: The price of a degree of freedom: Stein's 2, and a margin since the level errs low. It does so
#: most if the noise is coloured, and least if it is white.
_PRICES = 2.8, 2.1
#: That between accounts of different kinds. A blur hides their difference, so parsimony counts.
_PARSIMONY = 4.0
#: The degrees of freedom of an event or an edge under a blur: one for its size, more for its place.
ENTRY = 2.5
#: A candidate with a smaller share in a mean is not worth its solve.
_LEAST_SHARE = 0.12


def parsimony(estimate: Estimate, freedom: float, term: Term) -> float:
    """The risk of the fit to the inliers of ``term``. Large errors count linearly."""
    errors = np.abs((estimate.fit - term.scene.y) / term.maps.scale)[term.inliers]
    small, price = (
        np.minimum(errors, OUTLIER),
        _PARSIMONY if term.scene.has_operator else _PRICES[1],
    )
    return float(np.sum(small * (2 * errors - small), dtype=float)) + price * freedom


class Trial(NamedTuple):
    """A candidate's fits to the data and to each probe of them, and what they show."""

    fits: list[Estimate]
    #: The weighted residual, and then the noise in the part of the model that the data do not show.
    errors: Array
    #: The price of the degrees of freedom, with the same weights.
    cost: float
    #: How the fit responds to each probe.
    response: Array

    @property
    def estimate(self) -> Estimate:
        """The fit to the data."""
        return self.fits[0]

    @property
    def risk(self) -> float:
        """Up to a constant."""
        return float(np.vdot(self.errors, self.errors).real) + self.cost


class Judge:
    """The risk of pictures under one data term."""

    def __init__(self, term: Term) -> None:
        scene, axes = term.scene, range(1, term.level.ndim)
        self.term, self._size = term, _PROBE[not scene.has_operator]
        self._price = np.interp(term.noise.flatness(scene), (0.3, 1), _PRICES)
        # A bright or noisy place has no more say than another, and nor has a very quiet one.
        usual = np.quantile(term.inlier_scale, _QUIET, tuple(axes), keepdims=True)
        self._weights = term.inliers / np.maximum(term.maps.scale, usual.astype(scene.real))
        count = np.clip(_PROBED // term.level.size, 1, _MOST_PROBES) if scene.has_operator else 1
        probes = np.array([_like_the_noise(term, seed) for seed in range(count)]) * term.inliers
        for c in np.flatnonzero(term.noise.is_counted):
            # A sample without photons has no noise, and one with a photon has much (Hudson, 1978).
            own = term.noise.cameras[c, 0] * (term.clean[c] - term.clean[c].min())
            probes[:, c] *= np.sqrt(own) / term.level[c]
        changes = (filled(probe * term.inlier_scale, term.inliers) * self._size for probe in probes)
        #: The term of the data, and those of data with a small random change.
        self.terms = [term, *(replace(term, background=term.background - c) for c in changes)]
        self._probe = probes * (term.inlier_scale * self._weights)
        kernels = scene.kernels / np.abs(scene.kernels).sum(tuple(axes), keepdims=True)
        lengths = np.maximum(term.level.shape[1:], kernels.shape[1:])
        passed = np.abs(scipy.fft.fftn(kernels, lengths, axes)).astype(scene.real)
        self._shown = passed / (passed**2 + _DIM) * (1 + _DIM)
        self._hidden = np.sqrt((1 - (passed * self._shown) ** 2).clip(0))
        self._shown_probe = self._filtered(self._probe, self._shown)

    def _filtered(self, values: Array, factors: Array) -> Array:
        if self.term.scene.has_operator:
            values = scipy.fft.fftn(values, factors.shape[1:], range(1 - factors.ndim, 0), "ortho")
        return (values * factors).astype(np.result_type(values, float)).reshape(-1)

    def trial(self, fits: list[Estimate], sharpens: bool) -> Trial:
        """From the fits to the `terms`, by a candidate that ``sharpens`` or not."""
        scene, (estimate, *probed) = self.term.scene, fits
        moves = [(other.x - estimate.x) / self._size for other in probed]
        response = np.array(list(map(scene.fit, moves))) * self._weights
        cost = np.vdot(self._shown_probe, self._filtered(response, self._shown)).real / len(moves)
        errors = self._filtered((estimate.fit - scene.y) * self._weights, self._shown)
        if scene.has_operator:
            share = (_HIDDEN if sharpens else 1) / len(moves)
            noise = np.array([move[scene.frame] for move in moves]) * self._weights * share**0.5
            errors = np.append(errors, self._filtered(noise, self._hidden))
        return Trial(fits, errors, self._price * float(cost), response)

    def leverage(self, trial: Trial) -> Array:
        """How far the fit follows each sample. The sum is its degrees of freedom."""
        unit = np.maximum(self._weights * self.term.maps.scale, 1e-9)
        return np.mean(trial.response * self._probe, axis=0).real / unit**2

    def excess(self, trial: Trial) -> float:
        """The factor on the variance of the noise that a fit's residual calls for.

        It is more than one only if the fit takes so little that no texture can hide in the rest.
        """
        term, total = self.term, np.sum(np.abs(self._probe) ** 2) + 1e-30
        errors = np.abs((trial.estimate.fit - term.scene.y) * self._weights)
        found = np.sum(np.minimum(errors, OUTLIER) ** 2) * len(self._probe)
        left = np.sum(np.abs(self._probe - trial.response) ** 2)
        factor = float(np.clip(found / (left + 1e-30), *_EXCESS))
        return min(factor, factor ** float(np.interp(left / total, _LEFT, (0, 1))))


def _like_the_noise(term: Term, seed: int) -> Array:
    """Random numbers with its spectrum, in units of its level."""
    shape, colour, span = term.level.shape, term.noise.colour(term.scene), term.noise.span
    signs = np.random.default_rng(seed).choice(np.array([-1, 1], term.scene.real), shape)
    sides = zip(colour.shape[1:], shape[1:], strict=True)
    bands = np.ix_(np.arange(shape[0]) % len(colour), *(np.arange(n) * k // n for k, n in sides))
    axes = range(1, len(shape))
    found = (
        scipy.fft.dctn(signs, axes=axes, norm="ortho") * np.sqrt(colour, dtype=signs.dtype)[bands]
    )
    found = scipy.fft.idctn(found, axes=axes, norm="ortho")
    return scipy.fft.idct(found, axis=0, norm="ortho") if span > 1 else found


def blended(trials: dict[str, Trial], shares: dict[str, float]) -> Trial:
    """The trial of their weighted mean."""

    def mean(values: Sequence[Any]) -> Any:
        return sum(share * own for share, own in zip(shares.values(), values, strict=True))

    fits, *rest = zip(*(trials[name] for name in shares), strict=True)
    means = [own[0].at(mean([e.x for e in own])) for own in zip(*fits, strict=True)]
    return Trial(means, *map(mean, rest))


def best_shares(trials: dict[str, Trial]) -> dict[str, float]:
    """The weighted mean with the least risk."""
    residuals = np.array([trial.errors for trial in trials.values()])
    gram, costs = (residuals.conj() @ residuals.T).real, [t.cost for t in trials.values()]
    unit, count = np.ptp(gram) + np.ptp(costs) + 1e-30, len(trials)
    gram, costs = (gram - gram.min()) / unit, (costs - np.min(costs)) / unit
    shares = optimize.minimize(
        lambda a: (a @ gram @ a + costs @ a, 2 * gram @ a + costs),
        np.full(count, 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints=optimize.LinearConstraint(np.ones(count), 1, 1),
        tol=1e-14,
    ).x
    if shares.min() >= _LEAST_SHARE:
        return dict(zip(trials, (shares / shares.sum()).tolist(), strict=True))
    least = list(trials)[shares.argmin()]
    return best_shares({name: trial for name, trial in trials.items() if name != least})

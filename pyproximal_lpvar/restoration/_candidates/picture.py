"""A picture: a weighted mean of candidates that all keep the levels of the data."""

import functools
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import Noise
from pyproximal_lpvar.restoration._candidates import frame, linear, shrinkage, tv
from pyproximal_lpvar.restoration._candidates.estimate import WEIGHT, Estimate, nothing, unchanged
from pyproximal_lpvar.restoration._measuring.term import Term

#: Each takes a start, a strength, and the most iterations or ``None`` for a quick trial.
CANDIDATES: dict[str, Callable[[Estimate, float, int | None], Estimate]] = {
    "data": lambda start, *_: unchanged(replace(start.term, floors=())),
    "filter": linear.fit,
    "shrinkage": shrinkage.fit,
    "tv": tv.fit,
    "frame": frame.fit,
}
#: The share of gaps from which it pays to weigh each sample.
_UNEVEN = 0.01
#: Above this size, the frame prior adds too little to the shrinkage of even noise for its time.
_LARGE = 256**2
#: The range of the strength of TV as a pilot. A smooth scene takes more than the noise alone calls
#: for, but the frame prior cannot bring back what its pilot has lost.
_PILOT = 1.0, 4.0
#: Between these widths of a blur, a pilot takes between so many chunks of iterations.
_PILOT_CHUNKS = (12, 24), (1.25, 2.5)


def offered(term: Term, prior: str) -> list[str]:
    """The candidates that can be worth their time."""
    scene = term.scene
    if prior == "tv":
        return ["tv"]
    if scene.has_operator:
        return ["frame", "tv", "filter", "data"] if prior == "auto" else ["frame"]
    if prior == "frame":
        return ["shrinkage", "frame"]
    # Shrinkage keeps even edges better than TV, but along a trace. It cannot weigh single samples.
    is_even = term.inliers.mean() > 1 - _UNEVEN and np.all(term.lines == 1) and not scene.maps
    is_dear = is_even and scene.y.size > _LARGE
    rest = ["frame", "tv"] if not scene.is_picture else [] if is_dear else ["frame"]
    return ["shrinkage", "filter", "data", *rest]


def of_pilot(strengths: dict[str, float]) -> float:
    """The strength of TV as a pilot."""
    return float(np.clip(strengths["tv"], *_PILOT))


def pilot(term: Term, strengths: dict[str, float]) -> Estimate:
    """A first estimate: by TV, or without an operator by shrinkage."""
    scene = term.scene
    if not (scene.blur and scene.has_operator):
        return shrinkage.fit(unchanged(term), strengths["shrinkage"], None)
    chunks = float(np.interp(max(scene.blur.widths), *_PILOT_CHUNKS))
    weights = of_pilot(strengths) * tv.local_weights(term)
    return replace(tv.solved(unchanged(term), weights, None, chunks), warm={})


def from_pilot(
    start: Estimate, names: Collection[str], strengths: dict[str, float], niter: int | None
) -> dict[str, Estimate]:
    """The estimate of each named candidate."""
    fit = functools.cache(lambda name, start: CANDIDATES[name](start, strengths[name], niter))
    # The filter falls back on the best of the others.
    fallback = fit("frame", start) if "filter" in names and start.term.scene.has_operator else start
    return {
        n: start if n == "shrinkage" else fit(n, fallback if n == "filter" else start)
        for n in names
    }


def screened(term: Term) -> Term:
    """The term once an absolute misfit has shown the impulses that hide each other."""

    def l1_fit(term: Term) -> tuple[Array, float]:
        gain = term.scene.gain
        estimate = tv.solved(unchanged(term), WEIGHT * gain, None, 3)
        return estimate.fit, gain / 2 * term.level.size  # about so many samples are fitted exactly

    return term.screened_by(l1_fit)


def fit(term: Term, shares: dict[str, float], strengths: dict[str, float], niter: int) -> Estimate:
    """Fit a pilot, measure the outliers again, and take the mean of the candidates from there."""
    if len(term.level) > term.noise.span == 1:
        # Together, the brightest channel would set the steps and the stop for all.
        own = (term.with_samples((slice(c, c + 1),)) for c in range(len(term.level)))
        parts = [fit(channel, shares, strengths, niter) for channel in own]
        maps = ((e.x, e.term.level, e.term.clean, *e.term.found) for e in parts)
        x, level, clean, p, scale = map(np.concatenate, zip(*maps, strict=True))
        term = replace(term, level=level, clean=clean, found=Noise(p, scale))
        return replace(nothing(term), x=x, settled=all(part.settled for part in parts))
    start = pilot(term, strengths)
    if term.found.p[term.scene.seen].min(initial=2) < 2:
        start = replace(start, term=term.given(start.fit))
    found = from_pilot(start, shares, strengths, niter)
    x = sum((share * found[name].x for name, share in shares.items()), np.zeros_like(start.x))
    return replace(start.at(x), settled=all(estimate.settled for estimate in found.values()))

"""The picture with the least risk: the strength and the share of each candidate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyproximal_lpvar.restoration._candidates import picture, tv
from pyproximal_lpvar.restoration._candidates.estimate import unchanged
from pyproximal_lpvar.restoration._candidates.risk import (
    ENTRY,
    Judge,
    Trial,
    best_shares,
    blended,
    parsimony,
)
from pyproximal_lpvar.restoration._measuring.psf_error import PsfError, contrast
from pyproximal_lpvar.restoration._measuring.term import Term

#: The factor between two strengths that are tried, the most such steps up and down from one, and
#: how many of them may gain nothing.
_LADDERS = {"tv": (2.0, 4, 1, 0), "filter": (4.0, 9, 5, 1), "shrinkage": (1.7, 1, 0, 0)}
#: Shrinkage that keeps this share of the data gets no stronger. Such detail may raise the level.
_BUSY = 0.4
#: A smaller difference in risk is none.
_TIE = 1.0
#: The strengths of TV in the fits that must all show an error of the PSF. A heavier fit, or one
#: that has not settled, leaves thin lines in its residual under the right PSF too.
_LOOKS = 0.5, 0.25, 0.25
#: Coloured noise shows that the data were processed, which also leaves errors in the frequencies
#: where the scene hides them. By its flatness, they are these multiples of the least level.
_PROCESSED = (0.6, 0.8), (17.0, 0.0)


class Picture(NamedTuple):
    """A choice, with the trials of all candidates."""

    shares: dict[str, float]
    strengths: dict[str, float]
    trials: dict[str, Trial]
    #: That of the weighted mean, and its degrees of freedom.
    trial: Trial
    freedom: float
    #: Those of each candidate.
    freedoms: dict[str, float]


def _tried(judge: Judge, name: str, strength: float, last: Trial | None) -> Trial:
    """A quick fit to the data and to the probed data, which goes on from the ``last``."""
    starts = list(map(unchanged, judge.terms))
    if last:
        starts = [replace(e, x=o.x, warm=o.warm) for e, o in zip(starts, last.fits, strict=True)]
    fits = [picture.CANDIDATES[name](start, strength, None) for start in starts]
    return judge.trial(fits, name != "data")


def first_look(term: Term) -> tuple[Trial, float, PsfError]:
    """A first fit, and what it shows: a factor on the noise's variance, and the PSF's error."""
    scene, judge = term.scene, Judge(term)
    if not (scene.blur and scene.has_operator):
        trial = _tried(judge, "shrinkage", 1.0, None)
        return trial, 1.0 if "scale" in scene.maps else judge.excess(trial), PsfError()
    trial, errors = _tried(judge, "tv", _LOOKS[0], None), []
    least = float(scene.least.min() * np.interp(term.noise.flatness(scene), *_PROCESSED))
    for strength in _LOOKS:
        trial = _tried(judge, "tv", strength, trial)
        maps = (
            trial.estimate.fit - scene.y,
            term.level,
            judge.leverage(trial),
            contrast(term.clean, scene.blur),
        )
        errors.append(PsfError.of(*(m[term.inliers] for m in maps)).at_most(scene.gain))
        if errors[-1] == PsfError() or "scale" in scene.maps:
            return trial, 1.0, PsfError(level=least)
    fraction, level = max(errors)  # the lighter fits absorb much of it
    return trial, 1.0, PsfError(fraction, max(level, least))


def _ladder(judge: Judge, name: str, first: Trial | None) -> dict[float, Trial]:
    """Step up from a strength of one while the risk falls, or else down."""
    step, ups, downs, patience = _LADDERS[name]
    found, best = {1.0: _tried(judge, name, 1.0, first)}, 1.0
    if name == "shrinkage" and judge.leverage(found[1.0]).mean() > _BUSY:
        ups = 0
    for factor, most in ((step, ups), (1 / step, downs)):
        strength, misses = 1.0, 0
        for _ in range(most * (best == 1)):
            last, strength = found[strength] if name == "tv" else first, strength * factor
            found[strength] = _tried(judge, name, strength, last)
            best, misses = (
                (strength, 0)
                if found[strength].risk < found[best].risk - _TIE
                else (best, misses + 1)
            )
            if misses > patience:
                break
    return found


def best_picture(
    term: Term, names: list[str], first: Trial | None, strengths: dict[str, float] | None = None
) -> Picture:
    """Of the named candidates, at these ``strengths`` or else at the best."""
    judge, trials, is_blurred = Judge(term), {}, term.scene.has_operator
    fixed, strengths = strengths, strengths or dict.fromkeys(picture.CANDIDATES, 1.0)
    if fixed and is_blurred:
        pilot = _tried(
            judge, "tv", picture.of_pilot(fixed), first or _tried(judge, "tv", 1.0, None)
        )
    elif fixed:
        trials["shrinkage"] = pilot = _tried(judge, "shrinkage", fixed["shrinkage"], None)
    else:
        name = "tv" if is_blurred else "shrinkage"
        ladder = _ladder(judge, name, first)
        strengths[name], trials[name] = min(ladder.items(), key=lambda rung: rung[1].risk)
        pilot = ladder[picture.of_pilot(strengths)] if is_blurred else trials[name]
    for name in sorted(set(names) - set(trials), key=lambda name: name == "filter"):
        start = pilot
        if name == "filter" and is_blurred:
            start = trials.get("frame") or _tried(judge, "frame", strengths["frame"], pilot)
        if fixed or name not in _LADDERS:
            trials[name] = _tried(judge, name, strengths[name], start)
        else:
            ladder = _ladder(judge, name, start)
            strengths[name], trials[name] = min(ladder.items(), key=lambda rung: rung[1].risk)
    trials = {name: trials[name] for name in names}
    mean = blended(trials, shares := best_shares(trials))
    freedom = max(float(judge.leverage(mean).sum()), 1.0)
    if is_blurred and "tv" in trials:
        # The risk cannot see how sharp an edge is. A few of them are the simpler account.
        steps = pilot.estimate
        if (edges := ENTRY * tv.edges(steps)) < freedom and parsimony(
            steps, edges, term
        ) < parsimony(mean.estimate, freedom, term):
            mean, shares, freedom = pilot, {"tv": 1.0}, edges
    freedoms = {name: max(float(judge.leverage(own).sum()), 1.0) for name, own in trials.items()}
    return Picture(shares, strengths, trials, mean, freedom, freedoms)

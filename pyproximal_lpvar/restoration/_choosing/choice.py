"""From a data term to a plan: a boundary, a picture, and then whatever else earns its place."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar.noise import FEWEST, OUTLIER
from pyproximal_lpvar.restoration._candidates import frame, picture, sparse, stars
from pyproximal_lpvar.restoration._candidates.estimate import WEIGHT, Estimate
from pyproximal_lpvar.restoration._candidates.events import labelled
from pyproximal_lpvar.restoration._candidates.risk import ENTRY, blended, parsimony
from pyproximal_lpvar.restoration._choosing import boundary, floor, pictures
from pyproximal_lpvar.restoration._choosing.plan import Plan, Request
from pyproximal_lpvar.restoration._choosing.sample import sample_of
from pyproximal_lpvar.restoration._measuring.term import Term

#: The degrees of freedom of an event without a blur: more than the largest peaks of noise gain
#: (Foster and George, 1994).
_SPIKE = 7.0
#: Those of a background that is uneven, and so lost to ``x``: under a blur, where a few dots on it
#: can pass for a faint picture, and without one.
_TREND = 50, 12
#: Those by which points on smooth light must beat points on a mere background.
_LIGHT = 13.0
#: Events are tried this much wider: as a share of the blur's resolution, and at least in samples.
_WIDER = 0.2, 0.5
#: A point then fits worse by more than this chi-square, which its choice of place alone gains.
_SHARP = 2.0
#: A trial of events gives up if its first look has more than this many for each degree of freedom
#: of the picture, and for each sample. Most of those would not remain. Bright stars take longer.
_PATIENCE = 4.0, 0.1, 0.3
#: To reject spikes, a picture must be better by this share of its risk, or of their energy.
_AT_STAKE = 0.75
#: Events must stand out from their background by so many degrees of freedom, times the root of the
#: number of samples. Otherwise that is a faint picture, with nothing on it.
_FAINT = 0.5
#: A difference in risk is clear from this multiple of the risk's own deviation on.
_CLEAR = 0.5


def choose(whole: Term, request: Request) -> Plan:
    """Make the choices that a request leaves open."""
    scene = whole.scene
    whole = replace(whole, floors=floor.proposed(whole) if request.finds_floor else ())
    term, can_choose = sample_of(whole), np.count_nonzero(scene.seen) >= FEWEST
    finds_boundary = bool(scene.blur and request.boundary == "auto" and can_choose)
    term = term if request.boundary == "auto" else term.with_boundary(request.boundary)
    names = picture.offered(whole, request.prior)
    # A wavelet hides the levels of a picture.
    is_hidden = request.prior == "auto" and (scene.has_wavelet or not can_choose)
    if request.prior != "sparse" and not is_hidden:
        if finds_boundary:
            term = term.with_boundary(
                boundary.of_picture(term.without_bright_stars().with_psf_error())
            )
        plan = _picture_or_events(term, request, names)
    else:
        plan = _events(term, request)
    if (plan.prior == "sparse" or plan.has_points) and finds_boundary and boundary.has_margin(term):
        other = term.with_boundary(boundary.of_events(term))
        if plan.prior == "sparse" or other.scene.boundary == plan.boundary:
            return plan._replace(boundary=other.scene.boundary)
        # Under the wrong boundary, the light may have stood in for points.
        second = _picture_or_events(other, request, names)
        return second if second.prior == "sparse" else plan
    return plan


def checked(whole: Term, plan: Plan, request: Request) -> Plan:
    """The plan that tiles share, unless the data of this one clearly call for another."""
    floors = floor.that_hold(plan.applied_to(whole).floors, whole)
    plan = plan._replace(floors=_floors(replace(whole, floors=floors)))
    if request.prior != "auto" or request.weight or plan.has_points:
        return plan
    if plan.prior == "sparse":
        own = choose(whole, request)
        return plan if own.prior == "sparse" else own
    term = picture.screened(plan.applied_to(sample_of(whole))).with_psf_error(plan.error_in(whole))
    best = pictures.best_picture(
        term, sorted({*plan.shares, "data", "frame"}), None, plan.strengths
    )
    is_beaten = best.trial.risk < blended(best.trials, plan.shares).risk - _chance(best, term)
    return plan._replace(shares=best.shares) if is_beaten else plan


def _chance(best: pictures.Picture, term: Term) -> float:
    """The least difference in risk that is clear. Few photons make it larger."""
    errors = np.abs((best.trial.estimate.fit - term.scene.y) / term.maps.scale)[term.inliers]
    return _CLEAR * float(np.std(np.minimum(errors, OUTLIER) ** 2)) * errors.size**0.5


def _floors(term: Term) -> tuple[float, ...]:
    return tuple(float(bound) * term.scene.unit for bound in term.floors)


def _events(term: Term, request: Request) -> Plan:
    return Plan("sparse", term.scene.boundary, request.weight, _floors(term), {}, {})


def _picture_or_events(first: Term, request: Request, names: list[str]) -> Plan:
    scene, is_open = first.scene, request.prior == "auto"
    if request.prior == "tv" and request.weight:
        return Plan("tv", scene.boundary, request.weight, _floors(first), {}, {})
    first = picture.screened(first)
    dim = first.without_bright_stars()
    look, excess, error = pictures.first_look(dim.with_psf_error())
    term, dim = first.scaled(excess).with_psf_error(), dim.scaled(excess).with_psf_error(error)
    best = pictures.best_picture(dim, names, look)
    if (
        np.isfinite(term.floors).any() and not scene.has_operator
    ):  # under a blur, ringing fits better
        free = pictures.best_picture(
            replace(dim, floors=()), list(best.shares), look, best.strengths
        )
        if free.trial.risk < best.trial.risk - _chance(best, dim):
            best, term = free, replace(term, floors=())
    tv_share = best.shares.get("tv", 0.0)
    prior = "tv" if tv_share > 0.5 else "frame"
    usual = WEIGHT * scene.gain / term.typical * scene.norm / scene.unit
    usual = usual * best.strengths["tv"] if prior == "tv" else frame.usual_weight(scene)
    weight = request.weight or usual
    strengths = {name: own * weight / usual for name, own in best.strengths.items()}
    shares = {} if request.prior == "tv" else best.shares
    psf_error = error.fraction, error.level * scene.unit
    plan = Plan(
        prior, scene.boundary, weight, _floors(term), shares, strengths, False, excess, psf_error
    )
    if not is_open:
        return plan
    chance = _chance(best, dim)
    if has_stars := not np.array_equal(dim.scene.seen, scene.seen):
        best = pictures.best_picture(term, ["frame"], None, best.strengths)
    # Without a blur, spikes that are rejected may be the signal. Then the picture must do better.
    spikes = scene.seen & ~term.inliers & (not scene.has_operator)
    at_stake = np.sum(np.abs((scene.y - term.clean) / term.level)[spikes] ** 2, dtype=float)
    margin = _AT_STAKE * min(at_stake / scene.seen.sum(), 1)
    accounts = (best.trial, best.freedom), *((best.trials[n], f) for n, f in best.freedoms.items())
    least = min(parsimony(trial.estimate, freedom, term) for trial, freedom in accounts)
    risks = {"picture": least * (1 + margin) - chance}
    most = max(_PATIENCE[0] * best.freedom, _PATIENCE[1 + has_stars] * scene.y.size)
    risks |= _risks_of_events(term, most + spikes.sum())
    if "both" in risks and has_stars:  # points lose nothing, and spare the picture their ringing
        risks["both"] = min(risks["both"], risks.pop("picture"))
    match min(risks, key=risks.__getitem__):
        case "events":
            return _events(term, request)
        case "both":
            return plan._replace(prior="frame", shares={"frame": 1.0}, has_points=True)
    return plan


def _risks_of_events(term: Term, most: float) -> dict[str, float]:
    """That of events on a background, and that of points on smooth light."""
    scene, risks = term.scene, {}
    found = [sparse.quick(sparse.no_events(term), most)]
    can_be_both = scene.has_operator and np.isrealobj(scene.y) and "upper" not in scene.maps
    if can_be_both and (both := stars.separated(term, most=most)):
        points, freedom = both
        freedom += _LIGHT + ENTRY * sparse.entries(points)
        risks["both"] = parsimony(points, freedom, term)
        found.append(replace(points, term=term))  # they may need no light
    each = [_risk_of_events(sparse.with_background(e), term) for e in found if e and e.x.any()]
    return risks | {"events": min(each, default=np.inf)}


def _risk_of_events(events: Estimate, term: Term) -> float:
    """They also pay the chi-square that they lack to prove that they are points.

    A few dots fit the data of a faint galaxy as well as smooth light does, and cost less. But they
    fit no worse if they are widened.
    """
    scene, axes = term.scene, long_axes(events.x.shape, 1)
    if parsimony(events.at(0 * events.x), 0, events.term) < parsimony(
        events, scene.seen.sum() ** 0.5 * _FAINT, events.term
    ):
        return np.inf
    width = max(_WIDER[0] * scene.resolution, _WIDER[1])
    wider = sparse.rescaled(replace(events, x=ndimage.gaussian_filter(events.x, width, axes=axes)))
    loss = parsimony(wider, 0, events.term) - parsimony(events, 0, events.term)
    counted = events.x if scene.has_operator else events.x[term.inliers]
    freedom = (ENTRY if scene.has_operator else _SPIKE) * np.count_nonzero(counted)
    freedom += max(_SHARP * labelled(events.x)[1] - loss, 0)
    found = np.atleast_1d(events.term.background - term.background)
    is_uneven = np.ptp(found.real.reshape(len(found), -1), axis=1).any()
    return parsimony(events, freedom + _TREND[not scene.has_operator] * is_uneven, term)

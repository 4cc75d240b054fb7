"""The way of data that are in memory: measure, choose, solve, check and report."""

from dataclasses import replace

from pyproximal_lpvar._numerics.errors import ConvergenceWarning
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar.noise import check_enough
from pyproximal_lpvar.restoration._candidates import picture, sparse, stars, tv
from pyproximal_lpvar.restoration._candidates.estimate import Estimate
from pyproximal_lpvar.restoration._check import warnings_for
from pyproximal_lpvar.restoration._choosing.choice import choose
from pyproximal_lpvar.restoration._choosing.plan import Plan, Request
from pyproximal_lpvar.restoration._measuring.term import Term
from pyproximal_lpvar.restoration._reading.data import Inputs
from pyproximal_lpvar.restoration._reading.scene import Scene
from pyproximal_lpvar.restoration._report import report
from pyproximal_lpvar.restoration.result import Restoration

#: Each warning's text and category, by the fault that it names.
Warnings = dict[str, tuple[str, type[Warning]]]


def planned(inputs: Inputs, request: Request, progress: Progress) -> tuple[Term, Plan]:
    """The data term of these data, and the plan that they call for."""
    if not {"p", "scale"} <= set(inputs.maps):
        check_enough(inputs.seen, "y")
    progress.stage("noise", 0)
    scene = Scene(inputs, progress.tick)
    term = Term.of(scene.cropped() if request.boundary in ("auto", "unknown") else scene)
    progress.stage("prior", 0)
    return term, choose(term, request)


def solved(term: Term, plan: Plan, request: Request) -> tuple[Restoration, Warnings]:
    """The result, and what is wrong with it."""
    term = plan.applied_to(term)
    estimate = _estimate(term, plan, request)
    found: list[tuple[str, type[Warning]]] = []
    if not estimate.settled:
        text = f"the model is still moving after niter={request.niter} iterations; raise niter"
        found.append((text, ConvergenceWarning))
    if request.weight is None:
        texts = warnings_for(estimate, term, plan.prior == "sparse")
        found += [(text, UserWarning) for text in texts]
    return report(estimate, plan), {pair[0].partition(":")[0]: pair for pair in found}


def _estimate(term: Term, plan: Plan, request: Request) -> Estimate:
    scene = term.scene
    weight = plan.weight and plan.weight * scene.unit / scene.norm
    if plan.prior == "sparse":
        return sparse.fit(term, weight, request.debias, request.niter)
    if weight and not plan.shares:
        return tv.plain(picture.screened(term), weight, request.niter)
    points = stars.plain(term.with_psf_error()) if plan.has_points else None
    rest = term if points is None else replace(term, background=term.background + scene.fit(points))
    rest = picture.screened(rest).with_psf_error(plan.error_in(term))
    light = picture.fit(rest, plan.shares, plan.strengths, request.niter)
    x = light.x if points is None else light.x + points
    return replace(light, x=x, term=replace(light.term, background=term.background))

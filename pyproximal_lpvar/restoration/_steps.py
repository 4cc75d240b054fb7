"""The five steps, for data that are in memory: all the data, a sample of them, or a tile."""

from dataclasses import replace

from pyproximal_lpvar._numerics.errors import ConvergenceWarning
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar.noise import check_enough
from pyproximal_lpvar.restoration._check import warnings_for
from pyproximal_lpvar.restoration._choice import Plan, Request, choose
from pyproximal_lpvar.restoration._inputs.data import Inputs
from pyproximal_lpvar.restoration._inputs.scene import Scene
from pyproximal_lpvar.restoration._noise import floor
from pyproximal_lpvar.restoration._noise.data_term import DataTerm
from pyproximal_lpvar.restoration._noise.impulses import screen
from pyproximal_lpvar.restoration._noise.model import NoiseModel
from pyproximal_lpvar.restoration._report import report
from pyproximal_lpvar.restoration.result import Restoration

#: Each warning's text and category, by the fault that it names.
Warnings = dict[str, tuple[str, type[Warning]]]


def measured_and_chosen(
    inputs: Inputs, request: Request, progress: Progress
) -> tuple[Plan, DataTerm]:
    """The plan that these data call for, and their own data term."""
    request.check_boundary(inputs)
    if not {"p", "scale"} <= set(inputs.maps):
        check_enough(inputs.seen, "y")
    progress.stage("noise", 0)
    scene = Scene(inputs, progress.tick)
    data = screen(scene)
    term = DataTerm.of(scene, data, NoiseModel.of(scene, data))
    del data
    term = replace(term, floors=floor.bounds(term) if request.finds_floor else ())
    progress.stage("prior", 0)
    return choose(term, request), term


def term_under(plan: Plan, inputs: Inputs, progress: Progress) -> DataTerm:
    """The data term that a plan gives other data than those that it was made from."""
    scene = Scene(inputs, progress.tick, plan.unit)
    data = screen(scene)
    term = DataTerm.of(scene, data, plan.noise)
    # The sample may have missed a place that lies under its floor.
    return replace(term, floors=floor.that_hold(plan.floors, term))


def solved(term: DataTerm, plan: Plan) -> tuple[Restoration, Warnings]:
    """The result, and what is wrong with it."""
    term = term.with_boundary(plan.boundary)
    estimate = plan.prior.solve(term, plan.weight, plan.request.niter)
    found: list[tuple[str, type[Warning]]] = []
    if not estimate.settled:
        text = f"the model is still moving after niter={plan.request.niter} iterations; raise niter"
        found.append((text, ConvergenceWarning))
    if plan.request.weight is None:
        texts = warnings_for(estimate, term.with_psf_error(), plan.prior.name == "sparse")
        found += [(text, UserWarning) for text in texts]
    return report(estimate, plan.prior), {pair[0].partition(":")[0]: pair for pair in found}

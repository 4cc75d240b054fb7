"""`restore` under an operator that is no convolution: the priors as penalties for `tuning`."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pylops

from pyproximal_lpvar._numerics.errors import without_warnings
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman import BregmanL1
from pyproximal_lpvar.exponents import frame_weights
from pyproximal_lpvar.noise import FEWEST
from pyproximal_lpvar.operators import sliding_dct
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._candidates.frame import PATCH
from pyproximal_lpvar.restoration._candidates.tv import differences
from pyproximal_lpvar.restoration._choosing.plan import Request
from pyproximal_lpvar.restoration._measuring.patches import patch_of
from pyproximal_lpvar.restoration._reading.data import Inputs
from pyproximal_lpvar.restoration._report import as_bound
from pyproximal_lpvar.restoration.result import Restoration
from pyproximal_lpvar.tuning._choice import STAGES, Choice, choose
from pyproximal_lpvar.tuning._inputs import read, read_fixed
from pyproximal_lpvar.tuning._objective import Objective
from pyproximal_lpvar.tuning._setting import Setting

#: An amplitude of so many times its own noise keeps half its penalty when it is refitted.
_CLEAR = 2.0
#: The frame prior's weight where the search for it begins, and the least. Wiener's is 1, but a
#: pilot understates the variances.
_FRAME_WEIGHT, _LIGHTEST = 0.5, 0.25


class _Priors:
    """The objective of each prior, for a model with its channels first."""

    def __init__(self, inputs: Inputs, tick: Callable[[int], object]) -> None:
        self._inputs, self._tick, maps = inputs, tick, inputs.maps
        self._y = np.ma.array(inputs.y - maps.get("background", 0), mask=~inputs.seen)
        self._Op = pylops.LinearOperator(inputs.Op, dims=inputs.frame, dimsd=inputs.y.shape)
        self._given = {name: m for name, m in maps.items() if name in ("lower", "upper")}
        self._given["x0"] = np.zeros(inputs.frame, inputs.model.dtype)
        probe = np.random.default_rng(0).standard_normal(self._Op.shape[1])
        #: The length of a typical column of the operator.
        self._gain = float(np.linalg.norm(self._Op.matvec(probe)) / np.linalg.norm(probe))

    def _objective(self, Op: Any, penalty: Any, A: Any, given: dict[str, Any]) -> Objective:
        objective = read(Op, self._y, penalty, A, given)[0]
        objective.tick = self._tick
        return objective

    def variation(self) -> Objective:
        """Isotropic TV, whose edges the channels share."""
        A, ndim = differences(self._inputs.frame, np.result_type(self._inputs.model.dtype, float))
        return self._objective(self._Op, Modular(1, ndim=ndim), A, self._given)

    def sparsity(self) -> Objective:
        """The L1 norm. A background that is not given is one more unknown, with no penalty."""
        can_find = np.isrealobj(self._y) and self._y.count() >= FEWEST and self._gain > 0
        if "background" in self._inputs.maps or not can_find:
            return self._objective(self._Op, BregmanL1(), None, self._given)
        level = pylops.MatrixMult(np.full((self._y.size, 1), self._gain / self._y.size**0.5))
        Op = pylops.LinearOperator(pylops.HStack([self._Op, level]), dimsd=self._y.shape)
        last = {"lower": -np.inf, "upper": np.inf, "x0": 0.0}

        def extended(values: Any, last: float) -> Array:
            return np.append(np.broadcast_to(values, self._inputs.frame), last)

        given = {name: extended(values, last[name]) for name, values in self._given.items()}
        return self._objective(Op, BregmanL1(extended(1.0, 0.0)), None, given)

    def frame(self, first: Objective, noise: float, pilot: Array) -> Objective:
        """An empirical Wiener filter, from a pilot by TV."""
        shape = self._inputs.frame
        transform = sliding_dct(shape, (1, *patch_of(shape[1:], PATCH[0])), pilot.dtype)
        weights = frame_weights(transform, pilot.reshape(shape), noise / self._gain)
        return first.with_penalty(Modular(2, sigma=weights.reshape(-1)), transform)

    def refit(self, first: Objective, noise: float, pilot: Array) -> Objective:
        """The L1 norm, lighter where a pilot is large (Candès, Wakin and Boyd, 2008)."""
        l1 = first.penalty
        sigma = l1.sigma / (1 + np.abs(pilot) * (self._gain / (_CLEAR * noise)))
        return first.with_penalty(BregmanL1(sigma, None, l1.lower, l1.upper), None)

    def split(self, x: Array) -> tuple[Array, Any]:
        """The model, and the background."""
        size, background = self._Op.shape[1], self._inputs.maps.get("background", 0.0)
        if x.size > size:
            background = float(x[-1]) * self._gain / self._y.size**0.5
        return x[:size].reshape(self._inputs.frame), background


class _Plan(NamedTuple):
    """A prior, and how to solve with it."""

    prior: str
    #: The setting of the first solve, and the weight that the result reports.
    setting: Setting
    weight: float
    #: What builds the objective of a second solve from the first, and the weight of that.
    refine: Callable[[Array], Objective] | None = None
    second_weight: float = 0.0


def inverted(inputs: Inputs, request: Request, show: bool | None) -> Restoration:
    """Choose from held-out data whatever the request leaves open, and solve."""
    with Progress("restore", show, STAGES, "stages") as progress:
        priors = _Priors(inputs, progress.tick)
        choice = _first_choice(priors, inputs, request, progress)
        plan, choice = _plan(priors, choice, request), choice._replace(judge=None)
    with without_warnings() if plan.refine else nullcontext():
        x = choice.objective.solved(plan.setting, None, show, request.niter).x
    if plan.refine:
        second = plan.refine(x)
        start = second.start._replace(x=x)
        x = second.solved(plan.setting.at(plan.second_weight), start, show, request.niter).x
    # A light weight is all that faint noise calls for.
    if request.weight is None and choice.path and not choice.path.rises[1]:
        choice.warn_of_no_minimum(x)
    whole = choice.objective.whole(x, x.dtype).reshape(-1)
    return _result(inputs, plan, *priors.split(whole), choice.objective.residual(x))


def _plan(priors: _Priors, choice: Choice, request: Request) -> _Plan:
    objective, setting = choice.objective, choice.setting
    noise, weight = float(np.median(setting.scale)), request.weight or setting.weight
    if objective.A is None and request.debias:
        refit = partial(priors.refit, objective, noise)
        second = request.weight or max(_refined(choice, refit, weight)[0], weight)
        return _Plan("sparse", setting.at(weight), weight, refit, second)
    if objective.A is not None and request.prior != "tv":
        frame = partial(priors.frame, objective, noise)
        found, is_better = _refined(choice, frame, _FRAME_WEIGHT)
        if is_better or request.prior == "frame":
            weight = request.weight or max(found, _LIGHTEST)
            return _Plan("frame", setting, weight, frame, weight)
    return _Plan("sparse" if objective.A is None else "tv", setting.at(weight), weight)


def _result(inputs: Inputs, plan: _Plan, x: Array, background: Any, residual: Array) -> Restoration:
    def of_data(values: Any, dtype: np.dtype) -> Array:
        return inputs.outward(np.full(inputs.y.shape, values, dtype))

    hidden, data = ~inputs.outward(inputs.seen), inputs.data
    return Restoration(
        inputs.outward(x.astype(inputs.model.dtype)),
        of_data(plan.setting.p, data.real),
        of_data(plan.setting.scale, data.real),
        float(plan.weight),
        np.ma.array(of_data(inputs.y, data.dtype), mask=hidden),
        plan.prior,
        None,
        of_data(background, data.dtype) if np.ndim(background) else background,
        np.ma.array(of_data(residual, data.dtype), mask=hidden),
        inputs.channel_axis,
        as_bound(inputs.maps.get("lower", -np.inf), inputs),
    )


def _first_choice(priors: _Priors, inputs: Inputs, request: Request, progress: Progress) -> Choice:
    """Between events and a picture. A given weight has no say, or it could change the prior."""
    builders = {"sparse": [priors.sparsity], "auto": [priors.variation, priors.sparsity]}
    is_tiny = request.prior == "auto" and min(inputs.seen.sum(), math.prod(inputs.frame)) < FEWEST
    name = "sparse" if is_tiny else request.prior
    objectives = [build() for build in builders.get(name, [priors.variation])]
    weight = request.weight if request.prior in ("sparse", "tv") else None
    fixed = read_fixed(inputs.maps.get("p"), inputs.maps.get("scale"), weight, inputs.seen)
    return choose(objectives, inputs.y, fixed, 0, progress)


def _refined(
    choice: Choice, build: Callable[[Array], Objective], first: float
) -> tuple[float, bool]:
    """The weight of a prior that is built from a pilot, and whether it predicts better."""
    if (judge := choice.judge) is None:
        return first, False
    setting, seen = choice.setting, judge.objective.seen
    before = judge.losses(setting).mean()
    objectives = [(o := build(x)).with_data(o.y, seen) for x in judge.models(setting)]
    path = judge.under(objectives).search(setting.at(first))
    return path.weight, bool(path.scores[path.best] < before)

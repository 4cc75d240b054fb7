"""The inputs of a restoration, in units in which the data and the operator have size one."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pylops
from scipy import ndimage

from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.operator import BoundOperator, as_operator
from pyproximal_lpvar._arrays.samples import filled, samples_and_model
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar.bregman import BregmanBox

#: No noise level counts as less than this fraction of the data's spread.
FLOOR = 2e-3
_POWER_STEPS = 12


class Scene:
    """Clean data ``y``, an operator ``Op`` between flat arrays, and bounds."""

    def __init__(self, y: Input, Op: Any, lower: Input, upper: Input) -> None:
        Op = as_operator(Op)
        data, self.seen, zero = samples_and_model(y, Op, "y")
        if Op is not None and data.size != Op.shape[0]:
            raise ValueError(
                f"y has shape {data.shape} but Op returns shape {Op.dimsd}; "
                "restore one right-hand side at a time"
            )
        self.model, self.data = Layout.of(zero, "the model"), Layout.of(data, "y")
        self._operator = BoundOperator(Op, self.model, self.data)
        #: Called after each iteration of each solve.
        self.tick: Callable[[], object] = lambda: None

        calm = ndimage.median_filter(filled(data.real, self.seen), 3)
        spreads = (np.abs(calm - np.median(calm)).mean(), np.abs(data).mean(), 1)
        #: The sizes of the data and of the operator, in the caller's units.
        self.unit = float(next(spread for spread in spreads if spread > 0))
        self.norm, self.gain = self._measure()
        self.y = data / self.unit
        #: The data without isolated impulses.
        self.calm = self.y if data.dtype.kind == "c" else calm / self.unit
        self.Op = pylops.FunctionOperator(
            lambda x: self._operator.forward(self.model.cast(x)) / self.norm,
            lambda r: self._operator.adjoint(r) / self.norm,
            data.size,
            zero.size,
            dtype=data.dtype,
        )
        box = BregmanBox(-np.inf if lower is None else lower, np.inf if upper is None else upper)
        checked = box._bind(self.model, self.model.cast(zero))
        #: The bounds in the caller's units.
        self.limits = checked.lower, checked.upper

    def _measure(self) -> tuple[float, float]:
        """The operator's norm, and the fraction of that by which it scales white noise."""
        x = self.model.cast(np.random.default_rng(0).standard_normal(self.model.size))
        image = self._operator.forward(x)
        white = float(np.linalg.norm(image) / np.linalg.norm(x))
        if not 0 < white < np.inf:
            raise ValueError(f"Op scales a random model by {white}; it must be finite and not zero")
        x, norm = x + 3, white  # the top singular vector of a blur is nearly constant
        for _ in range(_POWER_STEPS):
            image = self._operator.forward(x / np.linalg.norm(x)) / white
            norm = max(norm, white * float(np.linalg.norm(image)))
            x = self._operator.adjoint(image) / white
        return norm, white / norm

    def bounds(self) -> tuple[Any, Any]:
        """The bounds in this scene's units."""
        low, high = (limit * (self.norm / self.unit) for limit in self.limits)
        return low, high

    def stuck(self) -> Array:
        """Scattered samples that jump to one and the same value, as salt or pepper do."""
        values, found = self.y.real, np.zeros(self.y.shape, bool)
        jump = np.where(self.seen, values - self.calm.real, 0)
        large, width = np.quantile(np.abs(jump), 0.9), 15 if np.squeeze(jump).ndim == 1 else 5
        for side in (jump > large, jump < -large):
            levels, counts = np.unique(values[side], return_counts=True)
            second, first = np.sort(np.append(counts, [0, 0]))[-2:]
            if first > max(3 * second, 2):
                at = self.seen & (values == levels[counts.argmax()])
                at &= ndimage.uniform_filter(at.astype(float), width) < 0.7
                if 2 * np.count_nonzero(jump[at]) > np.count_nonzero(at):
                    found |= at
        return found

    @cached_property
    def quiet(self) -> Array:
        """Where the data are too smooth to hold any noise."""
        smooth = np.abs(ndimage.laplace(filled(self.y.real, self.seen))) < FLOOR
        smooth &= np.abs(ndimage.laplace(filled(self.y.imag, self.seen))) < FLOOR
        return ndimage.uniform_filter(smooth.astype(float), 15) > 0.8

    def fit(self, x: Array) -> Array:
        """The data that the flat model ``x`` predicts."""
        return self.data.wrap(self.Op.matvec(x))

    def map_of(self, value: Input, name: str, check: Callable[[Input, str], Input]) -> Array:
        """A caller's map, checked, with one value for each sample."""
        flat = self.data.spread(check(value, name), name)
        return self.data.wrap(np.full(self.data.size, flat, self.data.real))

"""What has been measured of a problem's operators, and how to know them again."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays.operator import BoundOperator
from pyproximal_lpvar._numerics.typing import Array

#: About this many entries of an image are kept, beside its length.
_SAMPLE = 256
#: Images that differ by less than this times the precision differ by rounding.
_ROUNDING = 100


def _mark(image: Array) -> tuple[Array, Array]:
    stride = (image.size // _SAMPLE) | 1
    return image[::stride].copy(), np.asarray(np.linalg.norm(image))


def _forms(operators: Sequence[BoundOperator]) -> list[Any]:
    sides = (side for operator in operators for side in (operator.model, operator.data))
    return [(side.size, side.dims, side.columns, side.dtype) for side in sides]


@dataclass(eq=False)
class Survey:
    """Measurements by name. Solves that share it add to it, but change no entry."""

    entries: dict[str, Any] = field(default_factory=dict)
    _forms: list[Any] | None = None
    _marks: list[tuple[Array, Array]] = field(default_factory=list)

    def dot_test(self, operators: Sequence[BoundOperator]) -> float:
        """The largest error in a dot test, whose images also mark the operators."""
        errors, marks = [], []
        for operator in operators:
            if operator.Op is not None:
                x, image = operator.probe()
                errors.append(operator.mismatch(x, image))
                marks.append(_mark(image))
        self._forms, self._marks = _forms(operators), marks
        return max(errors, default=0.0)

    def is_of(self, operators: Sequence[BoundOperator]) -> bool:
        """Whether these act as the surveyed ones did, at one application of each.

        Being the same objects does not tell: an operator may have been changed in place, and a
        term such as ``TV`` brings one of its own.
        """
        if not operators:
            return False
        comm, applied = operators[0].model.comm, [K for K in operators if K.Op is not None]
        if comm.any(self._forms != _forms(operators) or len(applied) != len(self._marks)):
            return False
        differs = False
        for operator, mark in zip(applied, self._marks, strict=True):
            for new, old in zip(_mark(operator.probe()[1]), mark, strict=True):
                allowed = _ROUNDING * operator.data.eps * np.abs(old).max(initial=0)
                differs |= not np.all(np.abs(new - old) <= allowed)
        return not comm.any(differs)

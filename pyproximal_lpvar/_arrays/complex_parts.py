"""Operators between real and complex arrays.

Those of PyLops with a real type drop an imaginary part, or raise an error that names no cause.
"""

from typing import Any

import numpy as np
import pylops

from pyproximal_lpvar._numerics.typing import Array


class RealPart(pylops.LinearOperator):
    """The real part of what an operator returns. Its adjoint gets real arrays only."""

    def __init__(self, Op: Any) -> None:
        super().__init__(Op, np.dtype(float), clinear=False)

    def _matvec(self, x: Array) -> Array:
        return self.Op.matvec(x).real

    def _rmatvec(self, y: Array) -> Array:
        return self.Op.rmatvec(y.real)


class OnEachPart(pylops.LinearOperator):
    """An operator of a real type, on the real and the imaginary part in turn."""

    def __init__(self, Op: Any) -> None:
        super().__init__(Op, np.dtype(complex))

    def _matvec(self, x: Array) -> Array:
        return np.array(self.Op.matvec(x.real)) + 1j * self.Op.matvec(x.imag)

    def _rmatvec(self, y: Array) -> Array:
        return np.array(self.Op.rmatvec(y.real)) + 1j * self.Op.rmatvec(y.imag)


def for_complex(Op: Any) -> Any:
    """``Op`` in a form that takes complex arrays."""
    is_real = np.dtype(Op.dtype).kind != "c" and getattr(Op, "clinear", True)
    return OnEachPart(Op) if is_real else Op

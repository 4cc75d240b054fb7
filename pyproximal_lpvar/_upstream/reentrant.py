"""Which objects of PyLops and PyProximal several threads may call at once.

The others may keep a buffer or a warm start between calls, as FFTW's plans and a user's own do.
"""

from collections.abc import Iterable
from typing import Any

from pyproximal_lpvar._upstream.functionals import parts

#: The operators that only count their calls, and those that only combine others.
_OPERATORS = {
    *("LinearOperator", "_AdjointLinearOperator", "_TransposedLinearOperator"),
    *("_ScaledLinearOperator", "_ProductLinearOperator", "_SumLinearOperator"),
    *("VStack", "HStack", "BlockDiag", "MatrixMult", "Identity", "Diagonal", "Restriction"),
    *(
        "Pad",
        "Transpose",
        "Sum",
        "Roll",
        "Flip",
        "Real",
        "Zero",
        "FilterBank",
        "RealPart",
        "OnEachPart",
    ),
    *("FirstDerivative", "SecondDerivative", "Gradient", "Laplacian"),
    *("Convolve1D", "_Convolve1Dshort", "_Convolve1Dlong", "Convolve2D", "ConvolveND"),
    *("DCT", "DWT", "DWT2D", "DWTND"),
    *(f"_FFT{axes}_{engine}" for axes in ("", "2D", "ND") for engine in ("numpy", "scipy")),
}
_PENALTIES = {
    *("L1", "L2", "L21", "L21_plus_L1", "Euclidean", "Huber", "Nuclear", "Box", "VStack"),
    *("Modular", "BregmanL1", "BregmanBox", "_PostcompositionOperator"),
}


def _is_among(names: set[str], thing: Any) -> bool:
    package = type(thing).__module__.partition(".")[0]
    return package in ("pylops", "pyproximal", "pyproximal_lpvar") and type(thing).__name__ in names


def _is_known(Op: Any) -> bool:
    held = (getattr(Op, "Op", None), *getattr(Op, "args", ()), *getattr(Op, "ops", ()))
    is_plain = _is_among(_OPERATORS, Op) and getattr(Op, "nproc", 1) == 1
    return is_plain and all(_is_known(inner) for inner in held if hasattr(inner, "matvec"))


def is_reentrant(operators: Iterable[Any], penalty: Any) -> bool:
    """Whether the operators and the penalty are all known to keep nothing between calls."""
    return all(Op is None or _is_known(Op) for Op in operators) and all(
        _is_among(_PENALTIES, part) and getattr(part, "Op", None) is None for part in parts(penalty)
    )

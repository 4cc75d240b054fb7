"""What a stock solver makes of a functional: what its steps cost, and where they lead."""

from typing import Any

import numpy as np
import pyproximal as pp
from pyproximal.proximal.Simplex import _Simplex

from pyproximal_lpvar._upstream import functionals

#: What stock's bisections cost, in iterations of ours.
_BISECTION = 2
#: The same for an inner solve that runs to its tolerance, for a dense solve, and for one with a
#: factorisation that is kept.
INNER_SOLVE, _DENSE_SOLVE, _FACTORISED_SOLVE = 30, 30, 3
#: What an SVD of the model costs, in iterations without one.
_SVD = 30


def why_not_minimised(part: Any) -> str | None:
    """Why stock's iterates do not head for a minimiser of this part's value."""
    if isinstance(part, pp.Huber):
        return "the prox of Huber is not that of its value, so the limit depends on the step"
    if isinstance(part, pp.L2Convolve) and not functionals.is_periodic(part):
        return "the prox of L2Convolve on a padded grid is not that of its value"
    if isinstance(part, pp.Sum) and part.use_original_tau:
        return "the prox of a Sum with use_original_tau is not that of its value"
    if functionals.is_asymmetric(part):
        return "the operator of Quadratic is not symmetric, so its steps are not those of its value"
    if isinstance(part, pp.L1) and callable(part.sigma):
        return "the threshold changes with the iteration"
    return None if functionals.has_true_value(part) else "a conjugate f.H has no value of its own"


def is_zero(functional: Any) -> bool:
    """Whether it is one of the usual ways to write no term at all."""
    if multiple := functionals.as_multiple(functional):
        return is_zero(multiple[1])
    if isinstance(functional, pp.Box):
        return bool(np.all(np.isinf(functional.lower)) and np.all(np.isinf(functional.upper)))
    if isinstance(functional, pp.Quadratic):
        return functional.Op is None and functional.b is None
    is_weighted = isinstance(functional, pp.L1 | pp.L21 | pp.TV | pp.L2 | pp.Nuclear)
    return is_weighted and not np.any(functional.sigma) and getattr(functional, "q", None) is None


def solves_directly(functional: Any) -> bool:
    """Whether its prox solves with an explicit matrix, and so is exact at any condition number."""
    return any(_has_system(part) and part.Op.explicit for part in functionals.parts(functional))


def _has_system(part: Any) -> bool:
    return isinstance(part, pp.L2 | pp.Quadratic) and part.Op is not None and part.b is not None


def with_shared_work(work: float, *terms: Any) -> float:
    """The ``work`` of a stock round in iterations of ours, if both pay for the terms' SVDs."""
    parts = (part for term in terms for part in functionals.parts(term))
    shared = _SVD * sum(isinstance(part, pp.Nuclear | pp.NuclearBall) for part in parts)
    return (work + shared) / (1 + shared)


def work(functional: Any, has_transform: bool = False) -> float:
    """The inner iterations of its prox, in iterations of ours.

    If the problem ``has_transform``, ours apply that too, and an inner solve is half of one.
    """
    total = 0.0
    for part in functionals.parts(functional):
        count = getattr(part, "niter", 0)
        count = count(0) if callable(count) else count
        if _has_system(part) and count and part.Op.explicit:
            is_kept = getattr(part, "densesolver", None) == "factorize"
            total += _FACTORISED_SOLVE if is_kept else _DENSE_SOLVE
        elif _has_system(part) and count:
            # LSQR on the normal equations applies the operator four times a step.
            is_legacy = getattr(part, "solver", "legacy") == "legacy"
            total += (count + 1) * (1 + is_legacy) / (1 + has_transform)
        elif isinstance(part, _Simplex | pp.L1Ball):
            total += _BISECTION
        elif isinstance(part, pp.TV):
            total += count
    return total


def data_types(functional: Any) -> list[Any]:
    """The types of the arrays that its prox and its gradient compute with."""
    found: list[Any] = []
    for part in functionals.parts(functional):
        if isinstance(part, pp.L2) and hasattr(part, "OpTb"):
            found.append(part.OpTb.dtype)
            continue
        held = (
            getattr(part, name, None)
            for name in ("b", "g", "q", "v", "center", "sigma", "lower", "upper")
        )
        found += [value.dtype for value in held if isinstance(value, np.ndarray | np.generic)]
        found += [complex] * isinstance(part, pp.L2Convolve)
    return found

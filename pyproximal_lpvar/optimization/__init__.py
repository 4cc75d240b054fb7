"""The solvers: functions in `primal`, classes in `cls_primal`, and their `callback` objects."""

from pyproximal_lpvar.optimization import callback, cls_primal, primal

__all__ = ["callback", "cls_primal", "primal"]

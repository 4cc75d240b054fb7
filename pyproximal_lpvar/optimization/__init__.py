"""The solvers: functions in `primal` and `primaldual`, classes beside them, and callbacks."""

from pyproximal_lpvar.optimization import callback, cls_primal, cls_primaldual, primal, primaldual

__all__ = ["callback", "cls_primal", "cls_primaldual", "primal", "primaldual"]

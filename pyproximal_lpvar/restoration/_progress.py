"""The progress bar of `restore`, and what ``show=True`` prints."""

import numpy as np

from pyproximal_lpvar._numerics.progress import Bar
from pyproximal_lpvar.restoration.result import Restoration


class Progress(Bar):
    """A bar over the stages or the tiles, with the iterations so far."""

    def __init__(self, show: bool | None, total: int, unit: str) -> None:
        layout = f"{{desc}} |{{bar}}| {unit} {{n_fmt}}/{{total_fmt}} [{{elapsed}}{{postfix}}]"
        super().__init__(show, total=total, bar_format=layout, miniters=0)
        self._count, self._iterations, self._title = 0, 0, "restore"

    def stage(self, name: str, count: int) -> None:
        """Begin the work that follows so many stages or tiles."""
        self._count, self._title = count, f"restore: {name}"
        self.tick(0)

    def tick(self, iterations: int) -> None:
        """Count iterations."""
        self._iterations += iterations
        self.update(self._count, f"{self._iterations} iterations", self._title)


def summary(result: Restoration) -> str:
    """What was chosen. It reads no store, and computes nothing of a lazy result."""
    facts = {"prior": result.prior, "boundary": result.boundary, "weight": f"{result.weight:.3g}"}
    if isinstance(result.lower, float | np.ndarray):
        facts["lower bound"] = f"{np.min(result.lower):.3g}"
    elif result.lower is not None:
        facts["lower bound"] = "as given"
    if isinstance(result.x, np.ndarray):
        facts["mean background"] = f"{np.mean(result.background):.3g}"
        facts["median noise"] = f"{np.median(result.scale):.3g}"
        facts["outliers"] = f"{np.mean(result.p < 1.5):.1%}"
    return "restore: " + ", ".join(f"{name} {value}" for name, value in facts.items() if value)

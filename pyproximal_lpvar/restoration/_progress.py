"""What ``show=True`` prints."""

from typing import Any, Self

import numpy as np
from tqdm.auto import tqdm

from pyproximal_lpvar.restoration.result import Restoration

STAGES = ("noise", "prior", "solve")


class Progress:
    """A bar over the stages, with the iterations of the present one."""

    def __init__(self, show: bool) -> None:
        layout = "{desc} |{bar}| stage {n_fmt}/{total_fmt} [{elapsed}{postfix}]"
        self._bar = tqdm(desc="restore", total=len(STAGES), bar_format=layout, disable=not show)
        self._stage = -1
        self._show, self._iterations, self._summary = show, 0, ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._bar.close()
        if self._show and self._summary:
            print(self._summary)

    def stage(self, name: str) -> None:
        """Begin a stage, unless a later one is under way."""
        if STAGES.index(name) <= self._stage:
            return
        self._stage, self._iterations = STAGES.index(name), 0
        self._bar.n = self._stage + 1
        self._bar.set_description_str(f"restore: {name}")

    def tick(self, iterations: int) -> None:
        """Count iterations."""
        self._iterations += iterations
        self._bar.set_postfix_str(f"{self._iterations} iterations")

    def tell(self, result: Restoration) -> None:
        """Say what was chosen."""
        choices = f"prior {result.prior}" + (
            f", boundary {result.boundary}" if result.boundary else ""
        )
        self._bar.set_postfix_str(choices)
        self._summary = (
            f"restore: {choices}, weight {result.weight:.3g}, "
            f"mean background {np.mean(result.background):.3g}, "
            f"median noise {np.median(result.scale):.3g}, outliers {np.mean(result.p < 1.5):.1%}"
        )

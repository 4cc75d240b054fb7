"""What `restore` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.typing import Array


@dataclass(frozen=True, eq=False)
class Restoration:
    """The result of :func:`restore`."""

    #: The restored model.
    x: Array
    #: The exponent of each sample of the data.
    p: Array
    #: The scale of each sample, in the units of the data.
    scale: Array
    #: The weight of the prior.
    weight: float
    _data: Array = field(repr=False)

    def plot(self) -> Any:
        """Draw the data, both maps and the restoration, and return the Matplotlib figure.

        Of a volume it shows the middle slice, and of complex values the modulus.
        """
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("plot needs Matplotlib; install the extra 'plot'") from error

        panels = {"Data": self._data, "Exponent p": self.p, "Scale": self.scale, "Restored": self.x}
        lines = np.squeeze(self.x).ndim < 2
        grid, size = ((4, 1), (9, 8)) if lines else ((2, 2), (9, 7.5))
        figure, axes = plt.subplots(*grid, figsize=size, layout="constrained")
        for ax, (title, values) in zip(axes.flat, panels.items(), strict=True):
            shown = np.squeeze(np.abs(values) if np.iscomplexobj(values) else values)
            while shown.ndim > 2:
                shown = shown[len(shown) // 2]
            spacing = "log" if title == "Scale" else "linear"
            if shown.ndim < 2:
                ax.plot(shown, linewidth=0.8)
                ax.set(xlabel="Sample", yscale=spacing)
            else:
                colours = "gray" if title in ("Data", "Restored") else "viridis"
                figure.colorbar(ax.imshow(shown, cmap=colours, norm=spacing), ax=ax)
            ax.set_title(title)
        return figure

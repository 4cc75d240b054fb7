"""What `invert` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import figures
from pyproximal_lpvar._numerics.typing import Array, Shape


@dataclass(frozen=True, eq=False)
class Inversion:
    """The result of :func:`invert`."""

    #: The model, in the shape ``Op.dims``.
    x: Array
    #: The weight of the penalty.
    weight: float
    #: The exponent of each sample of the data: 2 for an ordinary one, and near 1 for an outlier.
    p: Array
    #: The noise level of each sample, in the units of the data. An outlier's is about its
    #: own size, and that of a faulty line is so large that it has no effect.
    scale: Array
    #: The weights that were tried under these maps, from the lightest on; none if it was given.
    weights: Array
    #: The mean error at each of them on data that the fit had not seen, in the units of the data.
    scores: Array
    #: The shape of the data with their rows and columns, which a flat ``y`` does not show.
    _dimsd: Shape = field(repr=False)

    def plot(self) -> Any:
        """Draw the model, the score against the weight, and both maps; return the figure.

        Of a volume it shows the middle slice, and of complex values the modulus.
        """
        figure = figures.new((11, 7.5))
        model, path, *maps = figure.subplots(2, 2).flat
        panels = {"Model": self.x, "Exponent p": self.p, "Scale": self.scale}
        for ax, (title, values) in zip((model, *maps), panels.items(), strict=True):
            shown = figures.middle(values if ax is model else values.reshape(self._dimsd)).squeeze()
            shown = np.abs(shown) if np.iscomplexobj(shown) else shown
            figures.draw(ax, shown, title)
            for image in ax.images:
                ax.set_aspect("auto" if max(shown.shape) > 1.5 * min(shown.shape) else "equal")
                image.set_clim(*self._range(title, shown))
        path.plot(self.weights, self.scores, "o-")
        path.axvline(self.weight, color="C1", label=f"weight {self.weight:.3g}")
        path.set(title="Score", xlabel="Weight", ylabel="Error on held-out data", xscale="log")
        path.set_xticks(ticks := self.weights[:: len(self.weights) // 6 + 1])
        path.set_xticklabels([f"{weight:.3g}" for weight in ticks])
        path.minorticks_off()
        path.legend()
        return figure

    def _range(self, title: str, shown: Array) -> tuple[float, float]:
        """Colours in which a few large values do not hide the rest."""
        if title == "Exponent p":
            return 1, 2
        if title == "Scale":
            levels = self.scale[self.p == self.p.max()]
            return levels.min() / 2, 2 * levels.max()
        low, high = np.quantile(shown, [0.001, 0.999])
        return (low, high) if low < high else (shown.min(), shown.max())

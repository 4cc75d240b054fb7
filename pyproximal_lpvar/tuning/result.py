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
    #: The noise level of each sample, in the units of the data. An outlier's is its own size.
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
            figures.draw(ax, np.abs(shown) if np.iscomplexobj(shown) else shown, title)
        path.plot(self.weights, self.scores, "o-")
        path.axvline(self.weight, color="C1", label=f"weight {self.weight:.3g}")
        path.set(title="Score", xlabel="Weight", ylabel="Error on held-out data", xscale="log")
        path.tick_params(axis="x", which="minor", labelbottom=False)
        path.legend()
        return figure

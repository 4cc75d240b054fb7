"""What `restore` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import figures
from pyproximal_lpvar._arrays.containers import as_array
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.restoration._reading.source import computed


@dataclass(frozen=True, eq=False)
class Restoration:
    """The result of :func:`restore`."""

    #: The restored model. Under the sparse prior it excludes the background.
    x: Array
    #: The exponent of each sample of the data.
    p: Array
    #: The noise level of each sample, in the units of the data. An outlier's is its own size.
    scale: Array
    #: The weight of the prior.
    weight: float
    _data: Array = field(repr=False)
    # Pickles of the first release lack what follows, and get these defaults.
    #: ``"sparse"``, ``"tv"`` if that has most of a picture's mean, and otherwise ``"frame"``.
    #: It is ``None`` in a result stored before it was recorded.
    prior: str | None = None
    #: What was taken to lie outside the frame; ``None`` unless the operator is a convolution.
    boundary: str | None = None
    #: The background that is added to ``Op @ x``: a number, or a map if it varies.
    background: float | Array = 0.0
    _residual: Array | None = field(default=None, repr=False)
    _channel_axis: int | None = field(default=None, repr=False)
    #: The lower bound on ``x``, in a form that ``lower`` takes; ``None`` if there was none, or in a
    #: result stored before it was recorded.
    lower: float | Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A lazy result stays lazy. Any other is stored whole, so that it needs no other file."""
        state = dict(vars(self))
        if isinstance(self.x, np.ndarray):
            given = {n: state[n] for n in ("_data", "lower") if np.ndim(state.get(n, 0))}
            state |= {name: as_array(values) for name, values in computed(given).items()}
        return state

    def plot(self) -> Any:
        """Draw the data, both maps, the restoration and the residual; return the figure.

        Of a volume it shows the middle slice, and of complex values the modulus. Of a lazy
        result it computes only the chunks that it draws from.
        """
        panels = {"Data": self._data, "Exponent p": self.p, "Scale": self.scale, "Restored": self.x}
        if self._residual is not None:
            panels["Residual / scale"] = self._residual
        panels = computed({t: figures.middle(v, self._channel_axis) for t, v in panels.items()})
        panels = {title: as_array(values) for title, values in panels.items()}
        if self._residual is not None:
            panels["Residual / scale"] = panels["Residual / scale"] / panels["Scale"]
        restored = self._image(panels["Restored"], True)
        lines = restored.ndim < 2
        grid, size = ((len(panels), 1), (9, 9)) if lines else ((2, 3), (13, 7.5))
        figure = figures.new(size)
        axes = [figure.add_subplot(*grid, k + 1) for k in range(len(panels))]
        for ax, (title, values) in zip(axes, panels.items(), strict=True):
            shown = self._image(values, title in ("Data", "Restored"))
            if shown.ndim == 3:
                low, high = restored.min(), restored.max()
                ax.imshow(np.clip((shown - low) / (high - low or 1), 0, 1))
                ax.set_title(title)
            else:
                figures.draw(ax, shown, title)
        return figure

    def _image(self, values: Array, in_colour: bool) -> Array:
        """A line, a plane, or ``in_colour`` perhaps a plane of three channels."""
        values = np.abs(values) if np.iscomplexobj(values) else values
        axis = self._channel_axis
        channels = values[None] if axis is None else np.moveaxis(values, axis, 0)
        shown = channels.reshape(len(channels), *(n for n in channels.shape[1:] if n > 1))
        if in_colour and len(shown) == 3 and shown.ndim == 3:
            return np.moveaxis(shown, 0, -1)
        return shown.mean(axis=0)

"""The panels that results draw of themselves."""

from typing import Any

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array

#: How each kind of panel is coloured, if not in grey.
_STYLES: dict[str, dict[str, Any]] = {
    "Exponent p": {"vmin": 1, "vmax": 2},
    "Scale": {"norm": "log"},
    "Residual / scale": {"cmap": "RdBu_r", "vmin": -4, "vmax": 4},
}


def new(size: tuple[float, float]) -> Any:
    """An empty figure of that size in inches."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plot needs Matplotlib; run pip install matplotlib") from error
    return plt.figure(figsize=size, layout="constrained")


def middle(values: Any, channel_axis: int | None = None) -> Any:
    """The middle plane of a volume, with all its axes and channels. It reads nothing else."""
    across = [axis for axis in long_axes(values.shape) if axis != channel_axis][:-2]
    sides = enumerate(values.shape)
    return values[tuple(slice(n // 2, n // 2 + 1) if a in across else slice(n) for a, n in sides)]


def draw(ax: Any, values: Array, title: str) -> None:
    """A real line or plane, in the style that goes with its title."""
    if values.ndim < 2:
        ax.plot(values, linewidth=0.8)
        ax.set(xlabel="Sample", yscale="log" if title == "Scale" else "linear")
    else:
        aspect = "equal" if max(values.shape) < 3 * min(values.shape) else "auto"
        image = ax.imshow(values, aspect=aspect, **_STYLES.get(title, {"cmap": "gray"}))
        ax.figure.colorbar(image, ax=ax)
    ax.set_title(title)

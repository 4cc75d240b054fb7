"""The part of the data on which the candidates are tried."""

import numpy as np

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.noise import FEWEST
from pyproximal_lpvar.restoration._measuring.term import Term
from pyproximal_lpvar.restoration._reading import sample

#: Trials run on about this many samples, or on so many widths of the PSF each way, if that is more.
_SAMPLES, _WIDTHS = 96**2, 6
#: The least gap between two blocks, over which a filter would mix them.
_GAP = 8
#: The noise levels from which a place counts as lit. A brighter one draws the sample no more.
_LIT = 3.5


def _light(term: Term) -> Array:
    """How far each place stands out. Stars count little, so a small galaxy outweighs them."""
    values = term.clean.real
    heights = np.abs(values - np.median(values, range(1, values.ndim), keepdims=True)) / term.level
    return np.mean(np.minimum(heights, _LIT) * term.scene.seen, axis=0)


def sample_of(term: Term) -> Term:
    """Blocks along the border, and the one with most extended light."""
    scene = term.scene
    widths = (
        scene.blur.widths[1:] if scene.has_operator and scene.blur else (_GAP,) * (scene.y.ndim - 1)
    )
    axes = min(len(long_axes(scene.y.shape, 1)), 2)
    size = max(_SAMPLES // len(scene.y), (_WIDTHS * max(widths)) ** axes)
    runs = sample.blocks(scene.y.shape[1:], widths, size, 3)
    if any(len(along) > 1 for along in runs):
        runs = sample.moved_to(runs, widths, _light(term))
    runs, gaps = sample.with_gaps(runs, widths)
    part = term.with_samples((slice(None), *np.ix_(*(np.r_[*along] for along in runs))), gaps)
    return part if np.count_nonzero(part.scene.seen) >= FEWEST else term

"""The prior ``"frame"``: an empirical Wiener filter (Ghael, Sayeed and Baraniuk, 1997).

It penalises the squares of a sliding DCT, with a weight for each coefficient from a pilot. An L1
norm with such weights scores no better, and weights from its own result score worse.
"""

from dataclasses import replace

import numpy as np

from pyproximal_lpvar.exponents import frame_weights
from pyproximal_lpvar.operators import sliding_dct
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._candidates import analysis
from pyproximal_lpvar.restoration._candidates.estimate import Estimate
from pyproximal_lpvar.restoration._measuring.patches import in_patch, patch_of
from pyproximal_lpvar.restoration._reading.scene import Scene

#: The weight under the heaviest blur, and under none. Wiener's is 1, but a pilot understates the
#: variances, and the more so the more a blur has hidden.
_WEIGHTS = 0.25, 0.75
#: Along a trace the pilot's errors have no neighbours to even them out.
_TRACE_WEIGHTS = 0.75, 1.0
#: The samples in a patch, under an operator and without one. Time and memory grow with them.
PATCH = 16, 9
#: The first dual step over the typical weight, under an operator and without one.
_STEP = 1.0, 0.5
#: The data term is white, so the weights carry this power of the noise's colour. The pilot holds
#: some of that noise, and so shows the rest.
_COLOUR = 0.4


def usual_weight(scene: Scene) -> float:
    """The weight at a strength of one."""
    return float(np.interp(scene.gain, (0, 1), _WEIGHTS if scene.is_picture else _TRACE_WEIGHTS))


def fit(pilot: Estimate, strength: float, niter: int | None) -> Estimate:
    """At a multiple of the `usual_weight`."""
    term, scene = pilot.term, pilot.term.scene
    patch = term.noise.span, *patch_of(scene.shape[1:], PATCH[not scene.has_operator])
    transform = sliding_dct(scene.shape, patch, scene.dtype)
    colour = in_patch(term.noise.colour(scene).mean(axis=0), patch[1:]).flat[1:]
    spectrum = colour**_COLOUR if patch[0] == 1 and colour.size else 1.0
    level = scene.extended(term.inlier_scale / term.lines)
    weights = frame_weights(transform, pilot.x, level, spectrum=spectrum).reshape(-1)
    weights *= strength * usual_weight(scene)
    step = _STEP[not scene.has_operator] * float(np.exp(np.log(weights).mean()))
    start = replace(pilot, warm={})
    return analysis.solved(
        start, Modular(2, sigma=weights), transform, step, niter, 0.5, is_quadratic=True
    )

"""Statistical rules for the weight of TV, each judged against the best weight on one grid."""

import numpy as np
import scenes
from scipy import signal

import pyproximal_lpvar as lp

#: Multiples of the weight that `restore` chooses.
GRID = 2 ** np.arange(-3, 3.1, 0.5)
#: The probe for the degrees of freedom, in units of the noise.
NUDGE = 0.3


def losses(seed: int, name: str, blur: str | None) -> dict[str, float]:
    """The PSNR at each rule's weight, minus that at the best one."""
    s = scenes.picture(seed, name, blur, "Gaussian", None if blur else 0.04, size=96)
    psf = np.ones((1, 1)) if s.psf is None else s.psf
    options = {"prior": "tv", "psf": s.psf, "boundary": "unknown" if blur else "auto"}
    chosen = lp.restore(s.y, **options)
    inner = tuple(slice(k // 2, n - k // 2) for k, n in zip(psf.shape, s.y.shape, strict=True))
    signs = np.random.default_rng(0).choice([-1, 1], s.y.shape)
    scores: dict[str, list[float]] = {}
    for weight in GRID * chosen.weight:
        x, nudged = (
            lp.restore(y, weight=weight, p=chosen.p, scale=chosen.scale, **options).x
            for y in (s.y, s.y + NUDGE * chosen.scale * signs)
        )
        residual = (signal.convolve(x, psf, "valid") - s.y[inner]) / chosen.scale[inner]
        response = signal.convolve(nudged - x, psf, "valid") / chosen.scale[inner]
        power = np.abs(np.fft.fft2(residual)) ** 2
        for key, value in {
            "PSNR": s.psnr(x),
            "unbiased risk estimate": np.sum(residual**2 + 2 * response * signs[inner] / NUDGE),
            "whiteness of the residual": np.sum(power**2) / power.sum() ** 2,
            "discrepancy principle": abs(np.log(np.mean(residual**2))),
        }.items():
            scores.setdefault(key, []).append(value)
    psnr = scores.pop("PSNR")
    picks = {"evidence, as in `restore`": len(GRID) // 2}
    picks |= {rule: int(np.argmin(values)) for rule, values in scores.items()}
    return {rule: psnr[k] - max(psnr) for rule, k in picks.items()}

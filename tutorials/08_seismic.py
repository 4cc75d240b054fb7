r"""
Seismic deconvolution with bursts and dead traces
=================================================
A seismic section is a sparse reflectivity :math:`x` convolved with a wavelet. This one also has
bursts of strong noise, and traces that recorded nothing. We find the bursts from the residual of a
first fit, and mask the dead traces.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp

import pyproximal_lpvar as lp

rng = np.random.default_rng(0)
nt, nx, dt, noise = 250, 80, 0.004, 0.03
truth, traces = np.zeros((nt, nx)), np.arange(nx)
for k, strength in enumerate((1.0, -0.7, 0.6, -0.9, 0.8)):
    depth = 40 * (k + 1) + 9 * np.sin(traces / 14 + 0.6 * k) + 8 * (traces > 50)
    truth[depth.astype(int), traces] = strength

wavelet, _, centre = pylops.utils.wavelets.ricker(dt * np.arange(21), f0=25)
Op = pylops.signalprocessing.Convolve1D((nt, nx), wavelet, offset=centre, axis=0)
y = Op @ truth + noise * rng.standard_normal((nt, nx))
for start, trace in zip(rng.integers(nt - 12, size=70), rng.integers(nx, size=70), strict=True):
    y[start : start + 12, trace] += 2 * rng.standard_normal(12)
dead = np.isin(traces, rng.choice(nx, 5, replace=False))
y[:, dead] = np.nan
y = np.ma.masked_invalid(y)

###############################################################################
# A masked sample has weight zero in every data term. The L2 fit gets the best of several weights,
# judged against the truth. The robust fit uses no truth: a pilot with an exponent near 1 leaves the
# bursts in its residual, and :func:`~pyproximal_lpvar.fit_noise` turns that into maps.


def solve(f, weight):
    return lp.BregmanProximalGradient(f, pp.L1(weight), np.zeros((nt, nx)), niter=300, p=1.5)


def error(x):
    return np.linalg.norm((x - truth)[:, ~dead]) / np.linalg.norm(truth[:, ~dead])


plain = min((solve(lp.Modular(2, Op, y), weight) for weight in (0.1, 0.3, 1, 2)), key=error)
pilot = solve(lp.Modular(1.1, Op, y), 1.5)
p, scale = lp.fit_noise(y - Op @ pilot)
robust = solve(lp.Modular(p, Op, y, scale=scale), 2 / np.median(scale))

print(f"Noise level: true {noise}, fitted {np.median(scale):.3f}")
for name, x in (("L2", plain), ("Pilot", pilot), ("Fitted exponents", robust)):
    print(f"{name:17} relative error on live traces {error(x):.3f}")

fig, axes = plt.subplots(1, 4, figsize=(12, 5), sharey=True, layout="constrained")
panels = {
    "Data (dead traces in grey)": y,
    "Data exponent": p,
    f"L2: error {error(plain):.2f}": plain,
    f"Fitted exponents: error {error(robust):.2f}": robust,
}
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    style = dict(cmap="viridis") if image is p else dict(cmap="seismic", vmin=-1, vmax=1)
    shown = ax.imshow(
        image, aspect="auto", extent=(0, nx, nt * dt, 0), interpolation="none", **style
    )
    ax.set(title=title, xlabel="Trace", facecolor="gray")
    fig.colorbar(shown, ax=ax, location="bottom")
axes[0].set_ylabel("Time (s)")
plt.show()

###############################################################################
# The bursts give the L2 fit an error above 1: larger weights would help it only by erasing the
# reflectors too.
#
# The dead traces stay empty, because neither the operator nor the penalty links one trace to the
# next. Filling them takes a prior that does, such as sparsity in a transform across traces.

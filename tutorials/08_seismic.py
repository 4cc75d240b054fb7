r"""
Seismic deconvolution with bursts and dead traces
=================================================
A seismic section is a sparse reflectivity convolved with a wavelet. We make this one on a time axis
that is four times finer and longer than the record, so reflectors lie between samples and outside
it. It also has bursts of strong noise, and traces that recorded nothing.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
from scipy import ndimage

import pyproximal_lpvar as lp

rng = np.random.default_rng(0)
nt, nx, dt, fine, noise = 250, 60, 0.004, 4, 0.03
earth, traces = np.zeros((fine * (nt + 60), nx)), np.arange(nx)
for k, strength in enumerate((0.7, 1.0, -0.7, 0.6, -0.9, 0.8, -0.6)):
    depth = 28 + 42 * k + 9 * np.sin(traces / 11 + 0.6 * k) + 8 * (traces > 38)
    earth[(fine * depth).astype(int), traces] = strength
record = np.s_[fine * 30 : fine * (nt + 30) : fine]

source = pylops.utils.wavelets.ricker(dt / fine * np.arange(61), f0=25)[0]
wavelet = source[::fine, None]
y = ndimage.convolve1d(earth, source, axis=0)[record] + noise * rng.standard_normal((nt, nx))
for start, trace in zip(rng.integers(nt - 12, size=50), rng.integers(nx, size=50), strict=True):
    y[start : start + 12, trace] += 2 * rng.standard_normal(12)
dead = np.isin(traces, rng.choice(nx, 4, replace=False))
y = np.ma.array(y, mask=np.broadcast_to(dead, y.shape))

###############################################################################
# The record's grid cannot hold a reflector between two samples. So we compare reflectivities after
# smoothing them over one sample, on the live traces.

truth = fine * ndimage.gaussian_filter1d(earth, fine, axis=0)[record]


def error(x):
    misfit = ndimage.gaussian_filter1d(x, 1, axis=0) - truth
    return np.linalg.norm(misfit[:, ~dead]) / np.linalg.norm(truth[:, ~dead])


###############################################################################
# The usual method
# ----------------
# Replace what is far from the median of its neighbouring traces, then run a sparse-spike
# deconvolution by FISTA. The threshold and the weight are the best against the truth.

Same = pylops.signalprocessing.Convolve1D((nt, nx), wavelet[:, 0], offset=15, axis=0)
filled = y.filled(0)
median = ndimage.median_filter(filled, (1, 5))
despiked = [np.where(abs(filled - median) > limit, median, filled) for limit in (0.3, 0.6, 1)]
fits = (
    pylops.fista(Same, data.ravel(), niter=200, eps=eps)[0].reshape(nt, nx)
    for data in despiked
    for eps in (0.2, 0.6, 1.8)
)
usual = min(fits, key=error)

###############################################################################
# One call
# --------
# A signed PSF is taken for a wavelet, and gets the sparse prior.

blind = lp.restore(y, psf=wavelet)

###############################################################################
# With your own model
# -------------------
# :func:`~pyproximal_lpvar.valid_convolution` also solves for the reflectors just outside the
# record. A first fit with the exponent 1 leaves the bursts in its residual, and
# :func:`~pyproximal_lpvar.fit_noise` turns that into maps. A masked sample has weight zero.

Op = lp.valid_convolution((nt, nx), wavelet)
pilot = lp.BregmanProximalGradient(lp.Modular(1, Op, y), pp.L1(2.0), np.zeros(Op.dims), niter=300)
p, scale = lp.fit_noise(y - Op @ pilot)
f, g = lp.Modular(p, Op, y, scale=scale), pp.L1(2 / np.median(scale))
robust = lp.BregmanProximalGradient(f, g, pilot, niter=300)[15:-15]

results = {"Despiking and FISTA": usual, "restore": blind.x, "Fitted exponents": robust}
panels = {"Data (dead traces in grey)": y} | {
    f"{name}: error {error(x):.2f}": x for name, x in results.items()
}
print(*list(panels)[1:], sep="\n")
fig, axes = plt.subplots(1, 4, figsize=(13, 5), sharey=True, layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    where = dict(aspect="auto", extent=(0, nx, nt * dt, 0), interpolation="none")
    shown = ax.imshow(image, cmap="seismic", vmin=-1, vmax=1, **where)
    ax.set(title=title, xlabel="Trace", facecolor="gray")
fig.colorbar(shown, ax=axes, label="Amplitude")
axes[0].set_ylabel("Time (s)")
plt.show()

###############################################################################
# Despiking wins here, with its two settings taken from the truth, because it borrows from the
# neighbouring traces. Our two fits look at one trace at a time, and lose what lies under a burst.
#
# The dead traces stay empty, because neither the operator nor the penalty links one trace to the
# next. Filling them takes a prior that does, such as sparsity in a transform across traces.

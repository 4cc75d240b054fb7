r"""
Seismic interpolation and impedance inversion
=============================================
:func:`~pyproximal_lpvar.invert` takes your operator, your data and your penalty. It chooses the
weight of the penalty and finds the bad samples by how well a fit to some of the data predicts the
rest. Here it fills the gaps of a gather, and then turns a stacked section into impedance.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
from pylops.avo.poststack import PoststackLinearModelling
from scipy import ndimage

import pyproximal_lpvar as lp

rng, dt = np.random.default_rng(0), 0.004


def snr(x, truth):
    return f"{20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(x - truth)):.1f} dB"


def ricker(t, frequency=20):
    square = (np.pi * frequency * t) ** 2
    return (1 - 2 * square) * np.exp(-square)


def draw(ax, title, image, **style):
    """Draw an array of shape (time, trace)."""
    extent = 0, image.shape[1], len(image) * dt, 0
    ax.set(title=title, xlabel="Trace", ylabel="Time (s)", facecolor="lightblue")
    ax.label_outer()
    return ax.imshow(image, aspect="auto", extent=extent, interpolation="none", **style)


###############################################################################
# Missing and bad traces
# ----------------------
# The gather has three straight events and a curved one. A third of its traces are missing. Of the
# others, three are very noisy and some have bursts, and we do not tell ``invert`` which.

nt, nx = 128, 60
t, offset = dt * np.arange(nt)[:, None], np.arange(nx)
arrivals = 0.06 + 0.001 * offset, 0.22 - 0.0012 * offset, 0.27 + 0.002 * offset
arrivals += (np.hypot(0.38, 0.004 * offset),)
gather = sum(a * ricker(t - at) for a, at in zip((1, -0.7, 0.6, 0.8), arrivals, strict=True))

kept = np.sort(rng.choice(nx, 2 * nx // 3, replace=False))
y = gather[:, kept] + 0.05 * rng.standard_normal((nt, kept.size))
y[:, rng.choice(kept.size, 3, replace=False)] += rng.standard_normal((nt, 3))
for start, trace in rng.integers((nt - 10, kept.size), size=(12, 2)):
    y[start : start + 10, trace] += 2 * rng.standard_normal(10)

###############################################################################
# Such events are sparse in the f-k domain, so the model is the spectrum and the penalty is its L1
# norm. This links each trace to the others, which is what fills the gaps: with a penalty that looks
# at one trace at a time, they would stay empty.

R = pylops.Restriction((nt, nx), kept, axis=1, dtype=complex)
F = pylops.signalprocessing.FFT2D((nt, nx), nffts=(nt, 2 * nx))
result = lp.invert(R @ F.H, y, pp.L1())
filled = (F.H @ result.x).real


def with_gaps(values):
    whole = np.full((nt, nx), np.nan)
    whole[:, kept] = values
    return whole


fig, axes = plt.subplots(1, 4, figsize=(12, 4.5), layout="constrained")
panels = {
    "Truth": gather,
    "Data (gaps in blue)": with_gaps(y),
    f"invert: {snr(filled, gather)}": filled,
}
for ax, (title, image) in zip(axes[:3], panels.items(), strict=True):
    draw(ax, title, image, cmap="gray", vmin=-1, vmax=1)
fig.colorbar(
    draw(axes[3], "Noise level found", with_gaps(result.scale), norm="log", cmap="inferno")
)
plt.show()

###############################################################################
# The last panel is ``result.scale``, the noise level of each sample. It is high on the bad traces
# and under the bursts, so these count for little in the fit. If you know that a sample is bad, pass
# ``y`` as a masked array, and it is ignored.
#
# Impedance from a stacked section
# --------------------------------
# The model is the logarithm of the impedance, in folded layers with a fault. We make the data on a
# time axis four times finer than the record, so the interfaces lie between samples. Most of the
# noise has the band of the wavelet, the rest is white, and its level differs from trace to trace.

nt, nx, fine = 120, 50, 4
trace = np.arange(nx)
depth = np.arange(fine * nt)[:, None] / fine - 5 * np.sin(trace / 9) - 6 * (trace > 30)
impedance = np.array([4.0, 4.8, 4.3, 5.6, 6.3, 5.0, 6.6, 7.4])
earth = np.log(impedance)[np.digitize(depth, [16, 30, 41, 57, 70, 79, 96])]
truth = earth.reshape(nt, fine, nx).mean(axis=1)

source = ricker(dt / fine * np.arange(-15 * fine, 15 * fine + 1))
wavelet = source[::fine]
section = PoststackLinearModelling(source / 2, fine * nt, nx) @ earth
section = section.reshape(nt, fine, nx).mean(axis=1)
noise = ndimage.convolve1d(rng.standard_normal((nt, nx)), wavelet, axis=0)
noise = noise / noise.std() + 0.3 * rng.standard_normal((nt, nx))
y = section + 0.01 * rng.uniform(0.5, 2, nx) * noise

###############################################################################
# The wavelet has no low frequencies, so the data say nothing about the trend. That comes from a
# smooth background, which in practice you have from wells or velocities. With ``reference``, the
# total variation acts on the difference from it, and what the data cannot see stays close to it.

background = ndimage.gaussian_filter(truth, 10)
Op = PoststackLinearModelling(wavelet / 2, nt, nx)
result = lp.invert(Op, y, pp.TV((nt, nx)), reference=background)

fig, axes = plt.subplots(1, 4, figsize=(12, 4.5), layout="constrained")
draw(axes[0], "Data", y, cmap="gray", vmin=-0.15, vmax=0.15)
models = {"Background": background, "invert": result.x}
panels = {"Truth": truth} | {
    f"{name}: {snr(x - truth.mean(), truth - truth.mean())}": x for name, x in models.items()
}
for ax, (title, image) in zip(axes[1:], panels.items(), strict=True):
    shown = draw(ax, title, np.exp(image), vmin=3.8, vmax=7.6)
fig.colorbar(shown, label="Impedance (km/s g/cm³)")
plt.show()

###############################################################################
# These two signal-to-noise ratios leave out the mean of the model, which would inflate both.
#
# Noise in the band of the wavelet looks like signal, so the weight tends to come out too light, and
# far too light if the noise has no white part. If the layers look grainy, call ``invert`` again
# with the ``p`` and ``scale`` of the result and a multiple of its ``weight``.
#
# For a sparse reflectivity in place of the impedance, ``lp.restore(y, psf=wavelet[:, None])`` is
# enough: it takes a signed PSF for a wavelet, and gives it the sparse prior. In a model of your
# own, :func:`~pyproximal_lpvar.valid_convolution` also solves for the reflectors just outside the
# record.

r"""
MRI from undersampled k-space with spikes
=========================================
A fast scan records only some lines of k-space, the Fourier transform of the image. A spark in the
scanner adds a spike to one sample, which draws stripes over the whole image.
:func:`~pyproximal_lpvar.invert` takes complex data and a complex model as they are.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import skimage

import pyproximal_lpvar as lp

rng, n = np.random.default_rng(0), 100
modulus = skimage.measure.block_reduce(skimage.data.shepp_logan_phantom(), 4, np.mean)
down, right = np.indices((n, n)) / n - 0.5
truth = modulus * np.exp(1j * (2 * right + 4 * down**2))


def snr(x):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(x - truth))


###############################################################################
# The scan
# --------
# We keep two lines in five: those at the centre of k-space, and a random choice of the others.

centre = np.arange(n // 2 - 6, n // 2 + 7)
others = rng.choice(np.setdiff1d(np.arange(n), centre), 2 * n // 5 - centre.size, replace=False)
lines = np.union1d(centre, others)
F = pylops.signalprocessing.FFT2D((n, n), ifftshift_before=True, fftshift_after=True)
R = pylops.Restriction((n, n), lines, axis=0, dtype=complex)
Op = R @ F

clean = Op @ truth
clean += 0.01 * (rng.standard_normal(clean.shape) + 1j * rng.standard_normal(clean.shape))
y, spikes = clean.copy(), rng.choice(clean.size, 20, replace=False)
y.flat[spikes] += rng.uniform(1, 3, spikes.size) * np.exp(2j * np.pi * rng.random(spikes.size))

###############################################################################
# One call
# --------
# Zero filling takes the missing lines for zeros, and is the adjoint of the operator. We also show
# it without the spikes, which is the best that removing them beforehand could do. ``invert`` gets
# the data with the spikes, and total variation as its penalty.

result = lp.invert(Op, y, pp.TV((n, n)))
outliers = np.flatnonzero(result.p < 1.5)
print(f"Spikes found: {np.isin(spikes, outliers).sum()} of {spikes.size}")
print(f"Other samples taken for outliers: {np.setdiff1d(outliers, spikes).size} of {y.size}")

fig, axes = plt.subplots(2, 3, figsize=(11, 7.5), layout="constrained")
for ax in axes.flat:
    ax.set(xticks=[], yticks=[])
axes[0, 0].imshow(abs(R.H @ y), norm="log", vmin=0.01)
axes[0, 0].set_title("k-space (missing lines in white)")
results = {"Zero filling": Op.H @ y, "Zero filling, no spikes": Op.H @ clean, "invert": result.x}
images = {"Truth": truth} | {f"{name}: {snr(x):.1f} dB": x for name, x in results.items()}
for ax, (title, image) in zip((axes[0, 1], *axes[1]), images.items(), strict=True):
    ax.imshow(abs(image), cmap="gray", vmin=0, vmax=0.6)
    ax.set_title(title)
phase = np.where(abs(result.x) > 0.1, np.angle(result.x), np.nan)
fig.colorbar(axes[0, 2].imshow(phase, cmap="coolwarm", vmin=-1.5, vmax=1.5), label="Radians")
axes[0, 2].set_title("Phase from invert")
plt.show()

###############################################################################
# A real image
# ------------
# The model is complex here because the adjoint of the operator makes it so. If you know that your
# image is real, say so with a real start such as ``x0=np.zeros((n, n))``, or with a bound such as
# ``lower=0``. Either makes the model real, which halves the unknowns. This phantom has a phase, so
# neither suits it.

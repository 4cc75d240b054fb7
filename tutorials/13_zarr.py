"""
From Zarr to Zarr
=================
A stack on disk is restored tile by tile, and written back without ever being whole in memory.
This one is small, so that it runs in seconds. A large one needs the same three lines.
"""

import tempfile
from pathlib import Path

import dask
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import pyproximal_lpvar as lp

###############################################################################
# In place of a microscope: hollow cells, under a PSF that is longer along z, in camera counts.

rng, shape = np.random.default_rng(0), (20, 112, 112)
grid = np.indices((28, 120, 120))
centres = rng.uniform((10, 10, 10), (18, 110, 110), (14, 3))
radii = [np.linalg.norm(grid - centre[:, None, None, None], axis=0) for centre in centres]
cells = 20 + 400 * np.exp(-((np.min(radii, axis=0) - 9) ** 2) / 2)
psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 4), (1.8, 1.2, 1.2))
frame = np.s_[4:-4, 4:-4, 4:-4]
counts = rng.poisson(ndimage.convolve(cells, psf / psf.sum())[frame]).astype("u2")

folder = tempfile.TemporaryDirectory()
raw, restored, noise = (Path(folder.name) / f"{name}.zarr" for name in ("raw", "x", "noise"))
da.from_array(counts, chunks=(20, 56, 56)).to_zarr(raw)

###############################################################################
# ``restore`` reads a sample, measures the noise and chooses the prior. Its maps are lazy, in the
# chunks of the data. Computing two of them together solves each tile once.

result = lp.restore(da.from_zarr(raw), psf=psf)
print(result.prior, result.x)
dask.compute(result.x.to_zarr(restored, compute=False), result.scale.to_zarr(noise, compute=False))

###############################################################################
# Four tiles meet in the middle of this plane.

panels = {"Truth": cells[frame], "Data": counts, "Restored": da.from_zarr(restored).compute()}
fig, axes = plt.subplots(1, 3, figsize=(11, 4.2), layout="constrained")
for ax, (title, stack) in zip(axes, panels.items(), strict=True):
    error = np.linalg.norm(stack - cells[frame]) / np.linalg.norm(cells[frame])
    ax.imshow(stack[shape[0] // 2], cmap="magma", vmin=0, vmax=450)
    ax.set_title(f"{title}: relative error {error:.2f}")
    ax.set_axis_off()
plt.show()
folder.cleanup()

###############################################################################
# Dask's threads did the work here. :doc:`/large` tells how to use processes, or a cluster.

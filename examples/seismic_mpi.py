"""Deconvolve a 3-D seismic volume whose inlines are split over MPI ranks.

Run it with ``mpiexec -n 2 python examples/seismic_mpi.py``. No rank ever holds the whole volume.
"""

import argparse

import numpy as np
import pylops
import pylops_mpi
import pyproximal as pp
from mpi4py import MPI

import pyproximal_lpvar as lp

COMM = MPI.COMM_WORLD
NOISE = 0.02


def scattered(part: np.ndarray) -> pylops_mpi.DistributedArray:
    """One flat array from each rank's part."""
    sizes = COMM.allgather(part.size)
    whole = pylops_mpi.DistributedArray(sum(sizes), local_shapes=[(n,) for n in sizes])
    whole[:] = part.ravel()
    return whole


def build(shape: tuple[int, int, int]) -> tuple[lp.Modular, pylops_mpi.DistributedArray]:
    """The data term and the true reflectivity: folded layers, with bursts on every fifth trace."""
    inlines = np.array_split(np.arange(shape[0]), COMM.Get_size())[COMM.Get_rank()]
    truth = np.zeros((inlines.size, *shape[1:]))
    i, k = np.ogrid[: inlines.size, : shape[1]]
    for layer, strength in enumerate((1.0, -0.7, 0.5, -0.9, 0.8)):
        depth = (layer + 1) / 6 + 0.03 * np.sin(0.15 * inlines[i] + layer) * np.cos(0.1 * k)
        truth[i, k, (depth * shape[2]).astype(int)] = strength

    wavelet, _, centre = pylops.utils.wavelets.ricker(0.004 * np.arange(21), f0=30)
    local = pylops.signalprocessing.Convolve1D(truth.shape, wavelet, offset=centre, axis=-1)
    data = local @ truth
    noisy = np.broadcast_to(((inlines[i] + k) % 5 == 0)[..., None], truth.shape)
    for row, inline in enumerate(inlines):
        rng = np.random.default_rng(inline)  # the same data on any number of ranks
        bursts = noisy[row] & (rng.random(shape[1:]) < 0.05)
        data[row] += np.where(bursts, 2, NOISE) * rng.standard_normal(shape[1:])

    p = scattered(np.where(noisy, 1.2, 2.0))
    f = lp.Modular(p, pylops_mpi.MPIBlockDiag([local]), scattered(data), scale=NOISE)
    return f, scattered(truth)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", type=int, nargs=3, default=(48, 48, 256))
    f, truth = build(tuple(parser.parse_args().shape))
    x0 = scattered(np.zeros(truth.local_shape))
    x = lp.BregmanProximalGradient(f, pp.L1(2 / NOISE), x0, p=1.5, niter=200, show=True)
    error = float(np.ravel((x - truth).norm() / truth.norm())[0])
    if COMM.Get_rank() == 0:
        print(f"relative error of the reflectivity: {error:.3f}")

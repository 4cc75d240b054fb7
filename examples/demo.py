"""Fill the gaps of a seismic gather that has bad traces and bursts, with nothing to tune.

Least squares gets the same operator and penalty, and the weight that is best against the truth.
"""

import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp

import pyproximal_lpvar as lp

NT, NX, DT = 160, 90, 0.004


def record():
    """The true gather, the traces that were recorded, and their data."""
    rng = np.random.default_rng(0)
    t, offset = DT * np.arange(NT)[:, None], np.arange(NX)
    events = (
        (1.0, 0.06 + 0.001 * offset),
        (-0.7, 0.26 - 0.0012 * offset),
        (0.6, 0.3 + 0.002 * offset),
        (0.8, np.hypot(0.48, 0.0035 * offset)),
    )
    truth = sum(amplitude * ricker(t - arrival) for amplitude, arrival in events)
    kept = np.sort(rng.choice(NX, 2 * NX // 3, replace=False))
    y = truth[:, kept] + 0.05 * rng.standard_normal((NT, kept.size))
    y[:, rng.choice(kept.size, 3, replace=False)] += rng.standard_normal((NT, 3))
    for start, trace in rng.integers((NT - 10, kept.size), size=(20, 2)):
        y[start : start + 10, trace] += 2 * rng.standard_normal(10)
    return truth, kept, y


def ricker(t, frequency=20):
    square = (np.pi * frequency * t) ** 2
    return (1 - 2 * square) * np.exp(-square)


def snr(x, truth):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(x - truth))


def least_squares(Op, y):
    """The minimisers of an L2 fit with an L1 penalty, from a heavy weight to a light one."""
    x = np.zeros(Op.shape[1], complex)
    for eps in np.abs(Op.H @ y).max() * np.geomspace(1, 0.01, 15):
        x = pylops.fista(Op, y.ravel().astype(complex), x, niter=150, eps=eps, alpha=1.0)[0]
        yield x.reshape(Op.dims)


def main(path):
    truth, kept, y = record()
    R = pylops.Restriction((NT, NX), kept, axis=1, dtype=complex)
    F = pylops.signalprocessing.FFT2D((NT, NX), nffts=(NT, 2 * NX))

    start = time.perf_counter()
    result = lp.invert(R @ F.H, y, pp.L1())
    print(f"invert chose the weight {result.weight:.3g} in {time.perf_counter() - start:.0f} s")

    fits = ((F.H @ x).real for x in least_squares(R @ F.H, y))
    images = {
        "Data: a third of the traces missing,\nbad traces and bursts": (R.H @ y).real,
        "Least squares, same penalty,\nbest weight using the truth": max(
            fits, key=lambda x: snr(x, truth)
        ),
        "lp.invert,\nnothing tuned": (F.H @ result.x).real,
    }
    panels = {"Truth": truth}
    for name, image in images.items():
        panels[title := f"{name}\nSNR {snr(image, truth):.1f} dB"] = image
        print(title.replace("\nSNR", ": SNR").replace("\n", " "))

    figure, axes = plt.subplots(1, 4, figsize=(13, 5.2), layout="constrained")
    where = dict(aspect="auto", extent=(0, NX, NT * DT, 0), interpolation="none")
    for ax, (title, image) in zip(axes, panels.items(), strict=True):
        ax.imshow(image, cmap="RdBu_r", vmin=-1, vmax=1, **where)
        ax.set(title=title, xlabel="Trace", ylabel="Time (s)")
        ax.label_outer()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"Saved {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo.png"))

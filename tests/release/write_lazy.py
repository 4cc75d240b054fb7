"""Record the tasks that the lazy results of a release hold, with one tile and its result each.

Dask's own objects are left out, since their pickles differ from version to version.

    PYTHONPATH=<checkout of the release> python tests/release/write_lazy.py <release>
"""

import pickle
import sys
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
from scipy import ndimage

import pyproximal_lpvar as lp
from pyproximal_lpvar.restoration import _lazy, _tiles


def record_format_3(latest):
    solve = _lazy._Task.__call__

    def recorded(task, *blocks, block_id):
        latest[:] = task, blocks, block_id, solve(task, *blocks, block_id=block_id)
        return latest[-1]

    _lazy._Task.__call__ = recorded


def record_format_4(latest):
    solve = _tiles.Job.solve

    def recorded(job, arrays, inner, progress):
        outcome = solve(job, arrays, inner, progress)
        task = partial(_lazy._solved, list(arrays), inner, job, _lazy._Warner("warner"))
        latest[:] = task, tuple(arrays.values()), None, outcome[0]
        return outcome

    _tiles.Job.solve = recorded


if __name__ == "__main__":
    rng, calls, latest, release = np.random.default_rng(0), {}, [], sys.argv[1]
    {"f87dba8": record_format_3, "67e252a": record_format_4}[release](latest)
    t, psf = np.arange(600), np.hanning(9) / 4
    waves, events = np.sin(t / 15).clip(0), 3.0 * (t % 50 == 20)
    colours = np.sin(np.indices((32, 32, 3)).sum(axis=0) / 9) / 8
    cases = {
        "events": (ndimage.convolve(events, psf) + 1, 0, dict(psf=psf)),
        "periodic": (waves, 0, dict(psf=psf, boundary="periodic", prior="tv", upper=1 + 0 * t)),
        "colours": (colours, (0.8, 0.8, 0), dict(channel_axis=-1)),
    }
    for name, (clean, grain, options) in cases.items():
        noise = ndimage.gaussian_filter(rng.standard_normal(clean.shape), grain)
        y = da.from_array((clean + 0.02 * noise / noise.std()).astype("f4"), {0: len(clean) // 2})
        lp.restore(y, **options).x.blocks[1].compute()
        calls[name] = tuple(latest)
    Path(__file__).with_name(f"{release}-lazy.pickle").write_bytes(pickle.dumps(calls, protocol=4))

"""Record the tasks that lazy results of release f87dba8 hold, with one tile and its result each.

Dask's own objects are left out, since their pickles differ from version to version.

    PYTHONPATH=<checkout of f87dba8> python tests/release/write_lazy.py
"""

import pickle
from pathlib import Path

import dask.array as da
import numpy as np
from scipy import ndimage

import pyproximal_lpvar as lp
from pyproximal_lpvar.restoration._lazy import _Task

if __name__ == "__main__":
    rng, calls, latest, solve = np.random.default_rng(0), {}, [], _Task.__call__

    def recorded(task, *blocks, block_id):
        latest[:] = task, blocks, block_id, solve(task, *blocks, block_id=block_id)
        return latest[-1]

    _Task.__call__ = recorded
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
    Path(__file__).with_name("f87dba8-lazy.pickle").write_bytes(pickle.dumps(calls, protocol=4))

"""Record what a release promises: its public surface, and objects that users may have pickled.

Run it with the release's package on the path, and give it the release's name:

    PYTHONPATH=<checkout of the release> python tests/release/write_snapshot.py 8b61d4f
"""

import importlib
import inspect
import json
import pickle
import pkgutil
import sys
from pathlib import Path

import numpy as np
import pyproximal as pp

import pyproximal_lpvar as lp

POINT = np.linspace(-1.0, 2.0, 6)


def parameters(function):
    """The name and kind of each parameter, and whether a call may leave it out."""
    return [
        [p.name, p.kind.name, p.default is not p.empty or p.kind.name.startswith("VAR")]
        for p in inspect.signature(function).parameters.values()
    ]


def surface():
    """Every public module, name and member, with the parameters of those that can be called."""
    found = {}
    paths = [info.name for info in pkgutil.walk_packages(lp.__path__, "pyproximal_lpvar.")]
    for path in ["pyproximal_lpvar", *(path for path in paths if "._" not in path)]:
        module, found[path] = importlib.import_module(path), None
        for name in getattr(module, "__all__", ()):
            thing = getattr(module, name)
            own = inspect.isfunction(thing) or inspect.isfunction(getattr(thing, "__init__", None))
            found[f"{path}:{name}"] = parameters(thing) if own else None
            if inspect.isclass(thing) and not issubclass(thing, BaseException):
                for key, member in inspect.getmembers(thing):
                    if not key.startswith("_"):
                        signature = parameters(member) if inspect.isfunction(member) else None
                        found[f"{path}:{name}.{key}"] = signature
    return found


def objects():
    rng = np.random.default_rng(0)
    b = np.ma.array(rng.standard_normal(5), mask=[0, 0, 1, 0, 0])
    stored = {
        "Modular": lp.Modular(rng.uniform(1.2, 2, 5), rng.standard_normal((5, 6)), b, 2.0, 0.5),
        "BregmanL1": lp.BregmanL1(rng.random(6), 0.1, lower=-0.5),
        "BregmanBox": lp.BregmanBox(0, 1),
        "lifted": lp.as_bregman(pp.L21(2, 0.3)),
        "ModularGeometry": lp.ModularGeometry(rng.uniform(1.2, 2, 6), 2.0),
        "Restoration": lp.restore(np.arange(24) // 8 + 0.1 * rng.standard_normal(24), prior="tv"),
        "Noise": lp.fit_noise(rng.standard_normal(20)),
    }
    if hasattr(lp, "sliding_dct"):
        blurred = np.convolve(np.arange(64) % 16 == 5, [0.25, 0.5, 0.25], "same") + 3
        colours = np.ma.masked_greater(rng.random((12, 12, 3)), 0.99)
        stored |= {
            "frame prior": lp.Modular(2, lp.sliding_dct(6, 3), sigma=rng.random((2, 4))),
            "valid blur": lp.Modular(1.5, lp.valid_convolution(5, [0.5, 0.5]), b),
            "events": lp.restore(blurred + 0.01 * rng.standard_normal(64), psf=[1, 2, 1]),
            "colours": lp.restore(colours, channel_axis=-1),
        }
    if hasattr(lp, "dropin"):
        trace = np.repeat([1.0, 3.0, 2.0, 4.0], 40) + 0.05 * rng.standard_normal(160)
        stored |= {
            "bounded": lp.restore(trace, prior="tv", lower=np.linspace(0, 1, 160)),
            "tiled": lp.restore(trace, prior="tv", lower=0.5, tile=80),
        }
    stored["Modular"](POINT)  # as after a solve
    return stored


def values(thing):
    """What a user can get out of a stored object."""
    if isinstance(thing, lp.Restoration):
        found = [thing.x, thing.p, thing.scale, thing.weight]
        if getattr(thing, "prior", None) is None:
            return found
        found += [thing.background, *map(ord, f"{thing.prior} {thing.boundary}")]
        return found if getattr(thing, "lower", None) is None else [*found, thing.lower]
    if isinstance(thing, lp.ModularGeometry):
        return [thing(POINT), thing.to_dual(POINT), thing.to_primal(POINT)]
    if isinstance(thing, tuple):
        return [thing.p, thing.scale]
    last = thing.grad(POINT) if thing.hasgrad else thing.bregman_prox(POINT, 0.7, 1.5)
    return [thing(POINT), thing.prox(POINT, 0.7), last]


if __name__ == "__main__":
    stem = Path(__file__).parent / sys.argv[1]
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface().items()]
    stem.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    stored = {name: (thing, values(thing)) for name, thing in objects().items()}
    stem.with_suffix(".pickle").write_bytes(pickle.dumps(stored, protocol=4))

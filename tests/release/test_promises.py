"""Programs and pickles of every release keep working."""

import json
import pickle
import pkgutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import OLDER_PYLOPS
from numpy.testing import assert_allclose
from release.write_snapshot import parameters, values

import pyproximal_lpvar as lp

releases = pytest.mark.parametrize("release", ["8b61d4f", "5b2ddb9", "f87dba8"])
HERE = Path(__file__).parent


@releases
def test_every_name_argument_and_position_still_exists(release):
    for name, promised in json.loads((HERE / f"{release}.json").read_text()).items():
        thing = pkgutil.resolve_name(name)
        # A drop-in has the signature of the installed function, and the records are of PyLops 2.9.
        if promised is None or ("dropin" in name and OLDER_PYLOPS):
            continue
        today = parameters(thing)
        by_name = {entry[0]: entry for entry in today}
        for position, (key, kind, optional) in enumerate(promised):
            assert key in by_name, (name, key)
            if kind == "POSITIONAL_OR_KEYWORD":
                assert today[position][:2] == [key, kind], (name, key)
            assert by_name.pop(key)[2] or not optional, (name, key)
        assert all(optional for _, _, optional in by_name.values()), name


@releases
def test_pickles_load_and_give_the_same_values(release):
    pytest.importorskip("pylops", "2.9", reason="the pickle holds an operator of that version")
    stored = pickle.loads((HERE / f"{release}.pickle").read_bytes())
    assert {"Modular", "BregmanL1", "ModularGeometry", "Restoration"} <= set(stored)
    for name, (thing, expected) in stored.items():
        for copy in (thing, pickle.loads(pickle.dumps(thing))):
            for value, old in zip(values(copy), expected, strict=True):
                assert_allclose(value, old, atol=1e-8, err_msg=name)
        if isinstance(thing, lp.Restoration):
            assert repr(thing).startswith("Restoration(x=")
            plt.close(thing.plot())


@pytest.mark.parametrize("name", ["events", "periodic", "colours"])
@pytest.mark.parametrize("release", ["f87dba8", "67e252a"])
def test_the_tiles_of_a_stored_lazy_result_are_solved(release, name):
    stored = pickle.loads((HERE / f"{release}-lazy.pickle").read_bytes())
    task, blocks, block_id, expected = pickle.loads(pickle.dumps(stored[name]))
    found = task(*blocks, block_id=block_id) if block_id else task(*blocks)
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    assert np.std(found["x"] - expected["x"]) < 0.02  # the level of the noise

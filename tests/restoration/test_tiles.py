"""Tiles and Dask, against the solve in one piece."""

import os
import pickle
import warnings

import dask
import dask.array as da
import numpy as np
import pylops
import pytest
import scenes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import pyproximal_lpvar as lp
from pyproximal_lpvar.restoration._tiling import grid
from pyproximal_lpvar.restoration._tiling.job import Job

PICTURE = scenes.picture(0, "astronaut", "motion", "Gaussian", 0.02, size=96)


def stack():
    rng, psf = np.random.default_rng(0), ndimage.gaussian_filter(np.pad([[[1.0]]], 2), 0.8)
    truth = ndimage.gaussian_filter(rng.random((10, 20, 56)), 1.5) * 5
    y = ndimage.convolve(truth, psf / psf.sum()) + rng.normal(0, 0.02, truth.shape)
    return scenes.Scene("stack", truth, y, psf, 0.02)


def bordered(mode):
    s = scenes.picture(0, "camera", "disc", "Gaussian", 0.01, size=80)
    if mode == "wrap":  # a scene that does not jump where it wraps
        s.truth = np.pad(s.truth[:40, :40], (0, 40), "symmetric")
    s.y = ndimage.convolve(s.truth, s.psf, mode=mode) + np.random.default_rng(0).normal(
        0, 0.01, s.y.shape
    )
    return s


SCENES = {
    "impulses": (lambda: scenes.picture(1, "astronaut", "Gaussian", "mixed", size=96), 48),
    "coloured noise": (lambda: scenes.picture(2, "coffee", None, "coloured", 0.04, 80, True), 40),
    "stack": (stack, (10, 20, 28)),
    "zero": (lambda: bordered("constant"), 40),
    "periodic": (lambda: bordered("wrap"), (40, 80)),
}


@pytest.mark.parametrize("name", SCENES)
def test_tiles_score_as_the_whole_does(name):
    build, tile = SCENES[name]
    s = build()
    whole, tiled = (lp.restore(s.y, psf=s.psf, tile=t, **s.options) for t in (None, tile))
    assert (tiled.prior, tiled.boundary, tiled.weight) == (
        whole.prior,
        whole.boundary,
        whole.weight,
    )
    assert s.psnr(tiled.x) > s.psnr(whole.x) - 0.1
    axis = int(np.argmax(s.y.shape))
    seam = (slice(None),) * axis + (slice(s.y.shape[axis] // 2 - 3, s.y.shape[axis] // 2 + 3),)
    errors = [np.mean((r.x - s.truth)[seam] ** 2) for r in (tiled, whole)]
    assert 10 * np.log10(errors[0] / errors[1]) < 0.2


def test_stars_keep_their_flux_and_their_background():
    s = scenes.beads(0, 2000, camera=True, shape=(64, 96))
    tiled = lp.restore(s.y, psf=s.psf, tile=(64, 48))
    assert (tiled.prior, tiled.lower) == ("sparse", 0)
    assert tiled.x.sum() == pytest.approx(s.truth.sum(), rel=0.02)
    assert_allclose(tiled.background, 100, atol=0.5)


def long_trace():
    rng, box = np.random.default_rng(0), np.ones(5) / 5
    truth = np.repeat(rng.uniform(1, 2, 80), 50)
    return truth, ndimage.convolve(truth, box) + rng.normal(0, 0.02, 4000), box


@pytest.mark.parametrize("lazy", [False, True])
def test_maps_and_tiles_without_data(lazy):
    truth, y, psf = long_trace()
    mask = np.zeros(4000, bool)
    mask[200:1300], y[1700:2800], y[3200:] = True, 0, 3
    data, scale = np.ma.array(y, mask=mask), np.where(mask, np.nan, 0.02)
    data = da.from_array(data, 700, asarray=False) if lazy else data
    upper = np.where(np.arange(4000) < 3800, 9, 2.99)
    result = lp.restore(data, None, "tv", psf=psf, scale=scale, upper=upper, weight=40, tile=500)
    x = np.asarray(result.x)
    assert_allclose(x[1400:1600], truth[1400:1600], atol=0.1)
    assert_allclose(x[1750:2750], 0, atol=0.01)
    assert_allclose(x[3300:3700], 3, atol=0.01)
    assert np.all((x >= -0.01) & (x <= upper))


def with_a_gap(lazy):
    """The tiles from 1500 to 2500 hold no data, nor does their overlap."""
    gap = (np.arange(4000) >= 1000) & (np.arange(4000) < 3000)
    y = np.ma.array(long_trace()[1], mask=gap)
    return da.from_array(y, 500, asarray=False) if lazy else y, gap


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("is_map", [False, True])
@pytest.mark.parametrize(("name", "bound", "slack"), [("lower", 3, 0), ("upper", 0.5, 9)])
def test_a_tile_without_data_keeps_its_bounds(name, bound, slack, is_map, lazy):
    y, gap = with_a_gap(lazy)
    given = {name: np.where(gap, bound, slack) if is_map else bound}
    x = lp.restore(y, prior="tv", weight=20, tile=500, **given).x
    assert_array_equal(x[1500:2500], bound)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("is_map", [False, True])
@pytest.mark.parametrize("prior", ["tv", "sparse"])
def test_a_tile_without_data_keeps_the_given_maps(prior, is_map, lazy):
    y, gap = with_a_gap(lazy)
    maps = dict(p=1.7, scale=0.3, background=0.9)
    given = {name: np.where(gap, v, 1.1 * v) if is_map else v for name, v in maps.items()}
    result = lp.restore(y, prior=prior, weight=20, tile=500, **given)
    for name, value in maps.items():
        assert_array_equal(
            np.broadcast_to(np.asarray(getattr(result, name)), 4000)[1500:2500], value
        )


def test_a_tile_that_ignores_its_few_samples_says_so():
    y = with_a_gap(False)[0]
    y[1750] = 7.0
    with pytest.warns(UserWarning, match="fewer than 16 samples"):
        lp.restore(y, prior="tv", weight=20, tile=500)


def test_a_tile_without_data_has_the_background_of_the_rest():
    rng = np.random.default_rng(0)
    y = 100 + 50 * (rng.random(4000) < 0.01) + rng.normal(0, 1, 4000)
    result = lp.restore(np.ma.array(y, mask=with_a_gap(False)[1]), prior="sparse", tile=500)
    assert_allclose(result.background, 100, atol=0.5)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("lower", np.nan, "lower has 1 NaN"), ("lower", 10, "bounds cross"), ("p", 0, "at least 1")],
)
def test_a_tile_without_data_refuses_a_bad_map(name, value, message, monkeypatch):
    monkeypatch.setattr(grid, "SIZE", 400)  # so that the sample misses the bad value
    bad = {name: np.where(np.arange(4000) == 2000, value, 1)}
    result = lp.restore(with_a_gap(True)[0], prior="tv", weight=20, upper=9, tile=500, **bad)
    with pytest.raises(ValueError, match=message):
        result.x[1500:2500].compute()


def test_large_mapped_data_are_cut_unasked(tmp_path, monkeypatch, capsys):
    truth, y, psf = long_trace()
    np.save(tmp_path / "y.npy", y)
    mapped = np.load(tmp_path / "y.npy", mmap_mode="r")
    monkeypatch.setattr(grid, "SIZE", 1400)
    result = lp.restore(mapped, pylops.signalprocessing.Convolve1D(4000, psf, 2), show=True)
    assert "tiles 3/3" in capsys.readouterr().err
    assert np.shares_memory(result._data, mapped)
    assert np.std(result.x - truth) < 0.02
    assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(Op=np.eye(40), tile=10), "Op cannot be cut.*tile=None"),
        (dict(Op=np.eye(40), y=da.ones(40)), "Op cannot be cut.*NumPy"),
        (dict(tile=(4, 4)), "one for each axis"),
        (dict(tile=0), "tile must be at least 1"),
        (dict(tile="yes"), "tile must be 'auto'"),
        (dict(tile=10, scale=np.ones(7)), r"scale has shape \(7,\)"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        lp.restore(**dict(y=np.arange(40.0)) | change)


@pytest.mark.parametrize("chunks", [48, (7, 96)])
def test_dask_is_lazy_and_solves_each_tile_once(chunks, monkeypatch):
    solve, calls = Job.solve, []
    monkeypatch.setattr(Job, "solve", lambda *args: calls.append(1) or solve(*args))
    y = da.from_array(PICTURE.y.astype("f4"), chunks)
    result = lp.restore(y, None, "tv", psf=PICTURE.psf, tile=48)
    assert not calls
    assert {(a.chunks, a.dtype) for a in (result.x, result.p, result.scale)} == {
        (y.chunks, y.dtype)
    }
    x, _, _ = dask.compute(result.x, result.p, result.scale)
    assert len(calls) == 4
    assert_array_equal(x, lp.restore(y.compute(), None, "tv", psf=PICTURE.psf, tile=48).x)


def test_only_a_bounded_sample_is_read_before_compute(monkeypatch):
    read = []

    def block(block_id=None):
        read.append(block_id)
        return np.random.default_rng(block_id[0]).standard_normal(1000)

    monkeypatch.setattr(grid, "SIZE", 4000)
    lp.restore(da.map_blocks(block, chunks=((1000,) * 500,), meta=np.empty(0)), prior="frame")
    assert 0 < len(read) < 40


@pytest.mark.parametrize("lazy", [False, True])
def test_a_warning_from_many_tiles_comes_once(lazy):
    y = da.from_array(PICTURE.y, 48) if lazy else PICTURE.y
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.asarray(lp.restore(y, None, "tv", psf=PICTURE.psf, tile=48, upper=0.2).x)
    assert ["cannot fit" in str(w.message) for w in caught].count(True) == 1


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_that_loses_a_worker_gives_the_same_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker, options = tmp_path / "ended", dict(psf=PICTURE.psf, tile=32, upper=0.3)

    def end_a_worker_once(block, block_id=None):
        if block_id == (1, 1) and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    y = da.from_array(PICTURE.y, 32)
    with pytest.warns(UserWarning, match="cannot fit"):
        expected = lp.restore(PICTURE.y, None, "tv", **options).x
    local = dict(host="127.0.0.1", dashboard_address=None, local_directory=str(tmp_path))
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        warnings.catch_warnings(record=True) as caught,
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
    ):
        warnings.simplefilter("always")
        x = lp.restore(y, None, "tv", **options).x
        x = x.map_blocks(end_a_worker_once, meta=np.empty((0, 0))).compute()
    assert marker.exists()
    assert_allclose(x, expected, atol=1e-6)
    assert ["cannot fit" in str(w.message) for w in caught].count(True) == 1

"""NumPy, Dask, Zarr and xarray, as data and as maps: the same tiles, read no more than needed."""

import pickle
import subprocess
import sys
import tracemalloc
import warnings

import dask
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
import zarr
from dask.callbacks import Callback
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import pyproximal_lpvar as lp
from pyproximal_lpvar.restoration._tiling import grid
from pyproximal_lpvar.restoration._tiling.job import Job

CONTAINERS = {
    "numpy": lambda a: a,
    "dask": lambda a: da.from_array(a, 23, asarray=False),
    "zarr": lambda a: zarr.array(a, chunks=(23,) * a.ndim),
    "xarray": xr.DataArray,
    "dask in xarray": lambda a: xr.DataArray(da.from_array(a, 23)),
}
LAZY = ("dask", "dask in xarray")
containers = pytest.mark.parametrize("container", CONTAINERS)
FIXED = dict(prior="tv", weight=20, p=2, scale=0.05)


def blocks(*shape):
    rng = np.random.default_rng(0)
    steps = rng.uniform(1, 2, [-(-n // 8) for n in shape])[
        np.ix_(*(np.arange(n) // 8 for n in shape))
    ]
    return steps + rng.normal(0, 0.05, shape)


def maps_of(result):
    return dask.compute(result.x, result.p, result.scale, result.background)


@pytest.fixture
def solves(monkeypatch):
    """The arrays that each tile was given. No tile is solved, and all maps are one."""
    given = []

    def solve(job, arrays, inner, progress):
        given.append(arrays)
        return np.ones(arrays["y"][job.source.per_axis(inner, slice(None))].shape, job.dtype), {}

    monkeypatch.setattr(Job, "solve", solve)
    return given


@pytest.mark.parametrize("boundary", ["zero", "periodic"])
@containers
def test_all_containers_are_cut_alike(container, boundary):
    # The last tile is shorter than the overlap.
    psf = np.ones(5) / 5
    y = ndimage.convolve(blocks(1210), psf, mode="wrap" if boundary == "periodic" else "constant")
    options = dict(FIXED, psf=psf, boundary=boundary, tile=600)
    x = lp.restore(CONTAINERS[container](y), **options).x
    assert isinstance(x, da.Array if container in LAZY else np.ndarray)
    assert container not in LAZY or x.chunksize == (23,)
    assert_array_equal(x, lp.restore(y, **options).x)


RANGES = dict(p=(1.5, 2), scale=(0.04, 0.06), background=(0, 0.1), lower=(1, 1.2), upper=(1.6, 2))


@pytest.mark.parametrize("data", ["numpy", "dask", "zarr"])
@containers
def test_maps_of_any_shape_in_any_container(container, data, solves):
    y, rng = blocks(30, 70, 2), np.random.default_rng(1)
    shapes = {(4200,): y.shape, (1, 4200): y.shape, (30, 70): (30, 70, 1), (2,): (1, 1, 2)}
    shapes |= {(30, 1, 1): (30, 1, 1)}
    maps = {n: rng.uniform(*RANGES[n], shape) for n, shape in zip(RANGES, shapes, strict=True)}
    whole = {
        n: np.broadcast_to(m.reshape(shapes[m.shape]), y.shape).copy() for n, m in maps.items()
    }
    options = dict(prior="tv", weight=20, channel_axis=-1, tile=(30, 40))
    lp.restore(y, **whole, **options)
    given = {name: CONTAINERS[container](values) for name, values in maps.items()}
    dask.compute(lp.restore(CONTAINERS[data](y), **given, **options).x, scheduler="synchronous")
    assert len(solves) == 4
    for found in solves[2:]:
        (expected,) = (s for s in solves[:2] if np.array_equal(s["y"], found["y"]))
        for name in maps:
            assert_array_equal(np.broadcast_to(found[name], found["y"].shape), expected[name])


@pytest.mark.parametrize("tile", [None, (24, 30)])
@containers
def test_maps_give_the_same_result_in_any_container(container, tile):
    y, rng, wrap = blocks(24, 60), np.random.default_rng(1), CONTAINERS[container]
    shapes = [(), (1440,), (24, 1), (24, 60), (1, 60)]
    maps = {n: np.asarray(rng.uniform(*RANGES[n], s)) for n, s in zip(RANGES, shapes, strict=True)}
    options = dict(prior="tv", weight=20, tile=tile)
    found = lp.restore(wrap(y), **{name: wrap(m) for name, m in maps.items()}, **options)
    for values, expected in zip(
        maps_of(found), maps_of(lp.restore(y, **maps, **options)), strict=True
    ):
        assert_allclose(values, expected, rtol=1e-6)
    assert_allclose(found.lower, maps["lower"])


@containers
def test_flat_data_take_a_map_in_their_true_shape(container, solves):
    y = blocks(1200)
    upper = CONTAINERS[container]((y + 1).reshape(30, 40))
    lp.restore(y, upper=upper, tile=500, **FIXED)
    assert [np.array_equal(tile["upper"], tile["y"] + 1) for tile in solves] == [True] * 3


def test_a_shape_of_a_map_means_the_same_whole_and_in_tiles():
    y, p = blocks(40, 40), np.linspace(1.5, 2, 40)
    whole, tiled = (lp.restore(y, **FIXED | dict(p=p, tile=tile)) for tile in (None, (40, 20)))
    assert_array_equal(tiled.p, whole.p)


@pytest.mark.parametrize("tile", [None, (24, 30)])
@pytest.mark.parametrize("container", ["numpy", "dask"])
def test_a_map_keeps_its_mask(container, tile):
    p = CONTAINERS[container](np.ma.array(np.full((1, 60), 1.5), mask=np.arange(60) < 9))
    result = lp.restore(blocks(24, 60), **FIXED | dict(p=p, tile=tile))
    assert_array_equal(result.p[5], np.where(np.arange(60) < 9, 2, 1.5))


@containers
def test_a_result_is_shown_plotted_and_pickled(container, solves, capsys):
    y, wrap = blocks(24, 60), CONTAINERS[container]
    result = lp.restore(wrap(y), lower=wrap(np.zeros(y.shape)), tile=30, show=True, **FIXED)
    assert "lower bound" in capsys.readouterr().out
    assert repr(result).startswith("Restoration(x=")
    copy = pickle.loads(pickle.dumps(result))
    assert len(solves) == (0 if container in LAZY else 2)
    for each in (result, copy):
        plt.close(figure := each.plot())
        assert_array_equal(figure.axes[0].images[0].get_array(), y)
    assert len(solves) == (4 if container in LAZY else 2)


def test_a_pickle_outlives_the_store(tmp_path, solves):
    y = blocks(24, 60)
    store = zarr.create_array(tmp_path / "y.zarr", data=y)
    stored = pickle.dumps(lp.restore(store, tile=30, **FIXED))
    store[:] = 0
    plt.close(figure := pickle.loads(stored).plot())
    assert_array_equal(figure.axes[0].images[0].get_array(), y)


def test_a_summary_computes_no_lazy_bound(solves, capsys):
    first = lp.restore(da.from_array(blocks(4000), 1000), **FIXED)
    counts = []
    for show in (False, True):
        solves.clear()
        lp.restore(blocks(4000), lower=first.x, tile=2000, show=show, **FIXED)
        counts.append(len(solves))
    assert counts[0] == counts[1]
    assert "lower bound as given" in capsys.readouterr().out


@pytest.mark.parametrize("colours", [(), (3,)])
def test_a_plot_solves_only_the_tiles_that_it_draws(colours, solves):
    y = blocks(12, 10, 16, *colours)
    options = dict(FIXED, tile=(4, 10, 8), channel_axis=-1 if colours else None)
    plt.close(figure := lp.restore(da.from_array(y, (4, 10, 8, *colours)), **options).plot())
    assert len(solves) == 2
    expected = np.clip(y[6] - 1, 0, 1) if colours else y[6]
    assert_allclose(figure.axes[0].images[0].get_array(), expected)


def test_maps_that_are_stored_together_solve_each_tile_once(tmp_path, solves):
    result = lp.restore(da.from_array(blocks(4000), 1000), **FIXED)
    maps = {"x": result.x, "scale": result.scale}
    dask.compute(*(m.to_zarr(tmp_path / name, compute=False) for name, m in maps.items()))
    assert len(solves) == 4


@pytest.mark.parametrize("container", ["numpy", "zarr", "dask"])
@pytest.mark.parametrize("name", ["scale", "background", "lower"])
def test_a_lazy_result_does_not_spread_a_map(name, container, monkeypatch):
    monkeypatch.setattr(grid, "SIZE", 1 << 14)
    y = da.random.default_rng(0).normal(1, 0.05, (2048, 2048), chunks=128)
    options = FIXED | {name: CONTAINERS[container](np.full((2048, 1), 0.05))}
    lp.restore(y[:128, :128], **FIXED)  # imports and compiles
    tracemalloc.start()
    try:
        lp.restore(y, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < y.nbytes / 4


class Held(Callback):
    """The most samples that the scheduler holds between two tasks."""

    most = 0

    def _posttask(self, key, result, graph, state, worker):
        arrays = (a for a in state["cache"].values() if isinstance(a, np.ndarray))
        self.most = max(self.most, sum(a.size for a in arrays))


@pytest.mark.parametrize("chunks", [25, 80, 200], ids=["merged", "as tiles", "split"])
def test_memory_does_not_grow_with_a_lazy_input(chunks, solves, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "SIZE", 1 << 13)
    held = []
    for n in (200, 600):
        y = da.random.default_rng(0).normal(1, 0.05, (1, n, n), chunks=chunks)[0] * 2
        with dask.config.set(scheduler="synchronous"):
            x = lp.restore(y, **FIXED).x
            with Held() as watch:
                x.to_zarr(tmp_path / f"{n}.zarr")
        assert x.chunks == y.chunks
        held.append(watch.most)
    assert max(held) <= max(chunks**2, 2 * grid.SIZE)


def test_a_lazy_result_that_feeds_another_is_solved_once(solves):
    first = lp.restore(da.from_array(blocks(4000), 1000), **FIXED)
    second = lp.restore(first.x, **FIXED)
    solves.clear()
    second.x.compute()
    assert len(solves) == 8


def test_chunks_of_no_length_and_of_unknown_length():
    y = da.from_array(blocks(4000), ((2000, 0, 1999, 1),))
    x = lp.restore(y, **FIXED).x
    assert x.chunks == y.chunks
    assert_array_equal(x, lp.restore(blocks(4000), tile=2000, **FIXED).x)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        lp.restore(y[y > 0])


def warnings_of_two_computes(x, **options):
    counts = []
    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            x.compute(**options)
        counts.append([w.category for w in caught].count(lp.ConvergenceWarning))
    return counts


@pytest.mark.parametrize("chunks", [1000, 4000])
@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_each_compute_warns_once(scheduler, chunks):
    x = lp.restore(da.from_array(blocks(4000), chunks), niter=1, **FIXED).x
    assert warnings_of_two_computes(x, scheduler=scheduler) == [1, 1]


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("processes", [False, True])
def test_each_compute_on_a_cluster_warns_once(processes, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = dict(host="127.0.0.1", dashboard_address=None, local_directory=str(tmp_path))
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local |= dict(n_workers=2, threads_per_worker=1, processes=processes, protocol="tcp://")
    scale = zarr.create_array(tmp_path / "scale.zarr", data=np.full((40, 100), 0.05))
    options = FIXED | dict(scale=scale, niter=1)
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        stored = da.from_zarr(zarr.create_array(tmp_path / "y.zarr", data=blocks(4000)))
        persisted = stored.rechunk(1000).persist()
        for y in (stored, da.from_zarr(tmp_path / "y.zarr", chunks=1000), persisted, 2 * persisted):
            assert warnings_of_two_computes(lp.restore(y, **options).x) == [1, 1]
        outlived = client.run_on_scheduler(
            lambda dask_scheduler: set(dask_scheduler.task_metadata) - set(dask_scheduler.tasks)
        )
        assert not [key for key in outlived if "restore" in key]


def test_neither_dask_nor_xarray_is_imported():
    script = (
        "import sys, pyproximal_lpvar as lp;"
        "lp.restore(lp.datasets.mixed_signal().y, prior='tv', weight=1, tile=500);"
        "assert not {'dask', 'xarray', 'zarr'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)

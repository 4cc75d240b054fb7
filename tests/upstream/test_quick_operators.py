"""The twins of operators, against the originals."""

import copy
import functools
import pickle

import numpy as np
import pylops
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from pylops import signalprocessing as sp

from pyproximal_lpvar._numerics.filters import Grid
from pyproximal_lpvar._upstream.quick_operators import quick_operator

TYPES = "f4", "f8", "c8", "c16"


def drawn(rng):
    dims = tuple(rng.integers(1, 12, rng.integers(1, 4)).tolist())
    axis, dtype = int(rng.integers(len(dims))), rng.choice(TYPES)
    h = rng.standard_normal((*rng.integers(1, 8, len(dims)), 2)) @ [1, 1j]
    if np.dtype(kind := rng.choice(TYPES)).kind == "f":
        h = h.real
    h, taps = h.astype(kind), h.astype(kind).ravel()[:5]
    options = dict(edge=rng.random() < 0.3, kind=rng.choice(["forward", "backward", "centered"]))
    options |= dict(sampling=rng.choice([1, 0.3]), dtype=dtype)
    blur = sp.ConvolveND(dims, h, rng.integers(h.shape), range(len(dims)), dtype=dtype)
    slope = pylops.FirstDerivative(dims, axis, order=rng.choice([3, 5]), **options)
    return [
        blur,
        sp.Convolve1D(dims, taps, rng.integers(min(taps.size, dims[axis])), axis, dtype=dtype),
        sp.Convolve1D(300, rng.standard_normal(150), 20, dtype=dtype),
        slope,
        pylops.SecondDerivative(dims, axis, **options),
        pylops.Gradient(dims, **options),
        pylops.VStack([2 * blur @ slope, slope.T - blur.H]),
        pylops.BlockDiag([blur, blur]),
    ]


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize("seed", range(60))
def test_products_have_stocks_values_and_types(seed):
    rng = np.random.default_rng(seed)
    for Op in drawn(rng):
        quick = quick_operator(Op)
        for name, size in (("matvec", Op.shape[1]), ("rmatvec", Op.shape[0])):
            for dtype in rng.choice([*TYPES, "i8"], 2):
                x = rng.normal(0, 9, (size, 2)) @ [1, 1j]
                x = (x if np.dtype(dtype).kind == "c" else x.real).astype(dtype)
                try:
                    stock = getattr(Op, name)(x)
                except (TypeError, IndexError, ValueError) as error:  # a type, or too short an axis
                    with pytest.raises(type(error)):
                        getattr(quick, name)(x)
                    continue
                allowed = 1e-5 * np.abs(stock).max()
                assert_allclose(getattr(quick, name)(x), stock, 0, allowed, strict=True)


def test_a_convolution_keeps_its_transform(monkeypatch):
    h, x = np.arange(12.0).reshape(3, 4), np.sin(np.arange(80.0))
    Op = sp.Convolve2D((8, 10), h, (1, 1))
    quick = quick_operator(pylops.Identity(80) @ Op)
    quick.matvec(x)
    monkeypatch.setattr(Op, "convolve", None)
    assert_allclose(quick.matvec(x), scipy.signal.convolve(x.reshape(8, 10), h, "same").ravel())


@pytest.mark.parametrize("again", [copy.deepcopy, lambda Op: pickle.loads(pickle.dumps(Op))])
def test_a_twin_can_be_copied(again):
    Op, x = 2 * pylops.Gradient((4, 5), kind="forward"), np.sin(np.arange(20.0))
    assert_allclose(again(quick_operator(Op)).matvec(x), Op.matvec(x))


@pytest.mark.parametrize("seed", range(20))
def test_a_separable_kernel_needs_no_transform(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    dims = tuple(rng.integers(16, [120, 70, 20])[: 2 + seed % 2].tolist())
    unit = 1j if seed % 3 == 0 else 1
    h = unit * functools.reduce(
        np.multiply.outer, (rng.normal(size=rng.integers(2, 16)) for _ in dims)
    )
    Op = sp.ConvolveND(dims, h, rng.integers(h.shape), range(len(dims)), dtype=h.dtype)
    x, quick = rng.standard_normal(Op.shape[1]).astype(h.dtype), quick_operator(Op)
    wanted = Op.matvec(x), Op.rmatvec(x)
    quick.rmatvec(quick.matvec(x))
    monkeypatch.setattr(Op, "convolve", None)
    monkeypatch.setattr(Op, "correlate", None)
    monkeypatch.setattr(Grid, "convolved", None)
    assert_allclose((quick.matvec(x), quick.rmatvec(x)), wanted, 0, 1e-11)

"""`invert` solves the problem that it states, for arguments in every form."""

import pickle
import threading

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.sparse
import xarray as xr
from helpers import cvx_modular, cvx_solve
from inverse_problems import k_space, observed, reflectors, tomography
from numpy.testing import assert_allclose, assert_array_equal

import pyproximal_lpvar as lp
from pyproximal_lpvar._numerics import progress
from pyproximal_lpvar._upstream.reentrant import is_reentrant
from pyproximal_lpvar.tuning import _judge


def sensing(seed=0, shape=(80, 120)):
    rng = np.random.default_rng(seed)
    Op, truth = rng.standard_normal(shape), np.zeros(shape[1])
    truth[rng.choice(shape[1], 5, replace=False)] = rng.uniform(1, 2, 5)
    y = Op @ truth + 0.1 * rng.standard_normal(shape[0])
    y[::27] += 20
    return Op, y, truth


def chosen(result):
    return {"weight": result.weight, "p": result.p, "scale": result.scale}


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def scan():
    problem = observed(tomography, "outliers", 0, 32)
    return problem, lp.invert(*problem.arguments)


@pytest.mark.parametrize("bounds", [{}, {"lower": 0.0, "upper": 1.5}])
@pytest.mark.parametrize("kind", ["l1", "difference", "l2", "tv", "stack"])
def test_it_minimises_the_stated_objective(kind, bounds):
    (Op, y, _), u = sensing(shape=(60, 30)), cp.Variable(30)
    D = pylops.FirstDerivative(30, kind="forward")
    proxg, A, penalty = {
        "l1": (pp.L1(3.0), None, 3 * cp.norm1(u)),
        "difference": (pp.L1(), D, cp.norm1(cp.diff(u))),
        "l2": (pp.L2(), None, cp.sum_squares(u) / 2),
        "tv": (pp.TV((30,), 2.0), None, 2 * cp.norm1(cp.diff(u))),
        "stack": (
            pp.VStack([pp.L1(), pp.L1(0.5)], nn=[30, 30]),
            pylops.VStack([pylops.Identity(30), D]),
            cp.norm1(u) + cp.norm1(cp.diff(u)) / 2,
        ),
    }[kind]
    p, scale = np.where(np.arange(60) % 27 == 0, 1.25, 2), np.linspace(0.1, 0.3, 60)
    objective = cvx_modular((Op @ u - y) / scale, p) + 7 * penalty
    least, _ = cvx_solve(objective, u, [u >= 0, u <= 1.5] if bounds else [])
    result = lp.invert(Op, y, proxg, A, weight=7, p=p, scale=scale, **bounds)
    u.value = result.x
    assert objective.value == pytest.approx(least, rel=1e-2)
    assert not bounds or 0 <= result.x.min() < result.x.max() <= 1.5
    assert result.weights.size == result.scores.size == 0


def test_the_choices_give_the_same_model_in_one_solve(scan):
    problem, result = scan
    counts = []
    for options in ({}, chosen(result)):
        problem.Op.reset_count()
        assert_array_equal(lp.invert(*problem.arguments, **options).x, result.x)
        counts.append(problem.Op.matvec_count)
    assert counts[1] < counts[0] / 4 and counts[0] < 20 * counts[1]


def test_the_path_has_its_lowest_score_at_the_weight(scan):
    _, result = scan
    assert_allclose(result.weights[1:] / result.weights[:-1], 2)
    assert abs(np.log2(result.weights[result.scores.argmin()] / result.weight)) <= 1


def test_a_given_weight_leaves_the_maps_as_they_were(scan):
    problem, result = scan
    heavier = lp.invert(*problem.arguments, weight=8 * result.weight)
    assert_array_equal(heavier.scale, result.scale)
    assert problem.proxg(problem.A @ heavier.x.ravel()) < problem.proxg(
        problem.A @ result.x.ravel()
    )


@pytest.mark.parametrize("given", [{"p": 1.25}, {"scale": 0.3}, {"p": 1, "scale": 1e-3}])
def test_given_maps_are_kept_and_the_rest_is_chosen(given):
    Op, y, truth = sensing()
    result = lp.invert(Op, y, pp.L1(), **given)
    assert all(np.all(getattr(result, name) == value) for name, value in given.items())
    assert error(result.x, truth) < 0.05


@pytest.mark.parametrize(("data", "gain", "sigma"), [(1e9, 1, 1), (1e-9, 1e6, 1), (1, 1, 1e4)])
def test_it_follows_the_units(scan, data, gain, sigma):
    problem, result = scan
    other = lp.invert(gain * problem.Op, data * problem.y, pp.L21(2, sigma), gain * problem.A)
    assert error(other.x * gain / data, result.x) < 0.01
    assert other.weight * data * sigma == pytest.approx(result.weight, rel=0.05)
    assert np.median(other.scale) / data == pytest.approx(np.median(result.scale), rel=0.05)


def test_shapes_and_types_follow_the_arguments(scan):
    problem, result = scan
    y = problem.y.astype("f4").ravel()
    flat = lp.invert(problem.Op, y, problem.proxg, problem.A)
    assert (flat.x.shape, flat.x.dtype) == ((32, 32), "f4")
    assert flat.p.shape == flat.scale.shape == y.shape
    assert error(flat.x, result.x) < 0.01
    plt.close(flat.plot())


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator])
def test_any_operator_and_container_gives_the_same_model(form):
    Op, y, _ = sensing()
    y = np.round(100 * y)
    held = xr.DataArray(y.astype("i2"))
    held.data.flags.writeable = False
    assert error(lp.invert(form(Op), held, pp.L1()).x, lp.invert(Op, y, pp.L1()).x) < 0.02


def test_masked_samples_are_ignored_whatever_they_hold():
    Op, y, truth = sensing()
    mask = np.arange(y.size) % 7 == 0
    holes, junk = (np.ma.array(np.where(mask, fill, y), mask=mask) for fill in (np.nan, 1e9))
    result = lp.invert(Op, holes, pp.L1())
    assert_array_equal(lp.invert(Op, junk, pp.L1()).x, result.x)
    assert error(result.x, truth) < 0.05
    given = chosen(result) | {"scale": np.where(mask, np.nan, result.scale)}
    assert error(lp.invert(Op, holes, pp.L1(), **given).x, result.x) < 1e-3


def test_the_seed_only_deals_the_folds():
    Op, y, truth = sensing()
    first, second = (lp.invert(Op, y, pp.L1(), seed=seed) for seed in (1, 2))
    assert first.weight != second.weight
    assert max(error(first.x, truth), error(second.x, truth)) < 0.05


@pytest.mark.parametrize("real", [{}, {"lower": 0}, {"x0": np.zeros((32, 32))}])
def test_complex_data_under_a_transform_of_a_real_type(real):
    """With a bound, a fit misses the centre of k-space by much. That is no outlier."""
    problem = observed(k_space, "white", 0, 32)
    truth = np.abs(problem.truth)
    y = problem.y + problem.Op @ (truth - problem.truth)
    result = lp.invert(problem.Op, y, pp.L21(2), pylops.Gradient((32, 32), kind="forward"), **real)
    assert result.x.dtype == (float if real else complex)
    assert result.p[0, 0] == 2
    assert error(result.x, truth) < 0.1


@pytest.mark.parametrize("real", [False, True])
def test_real_data_of_a_complex_model(real):
    rng, F = np.random.default_rng(0), pylops.signalprocessing.FFT(256, real=real)
    truth = np.cos(2 * np.pi * 9 / 256 * np.arange(256) + 1)
    R = pylops.Restriction(256, np.sort(rng.choice(256, 120, replace=False)))
    result = lp.invert(R @ F.H, R @ truth + 0.1 * rng.standard_normal(120), pp.L1())
    assert error(F.H @ result.x, truth) < 0.08


def test_a_result_pickles_as_plain_arrays(scan):
    _, result = scan
    stored = pickle.dumps(result)
    assert b"pylops" not in stored and b"pyproximal." not in stored
    for name, value in vars(pickle.loads(stored)).items():
        assert type(value) in (np.ndarray, float, tuple)
        assert_array_equal(value, getattr(result, name))


@pytest.mark.parametrize("shape", [(24,), (4, 6), (2, 3, 4)])
def test_the_plot_shows_the_model_the_path_and_the_maps(shape):
    y = np.arange(24.0).reshape(shape) * 1j
    figure = lp.invert(pylops.Identity(shape), y, pp.L1(), weight=1, p=2, scale=1).plot()
    assert [ax.get_title() for ax in figure.axes[:4]] == ["Model", "Score", "Exponent p", "Scale"]
    plt.close(figure)


def test_progress_is_shown_unasked_only_to_a_watcher(monkeypatch, capsys):
    Op, y, _ = sensing()
    monkeypatch.setattr(progress, "DELAY", 0.0)
    for is_watched, show, drawn in [(True, None, True), (False, None, False), (True, False, False)]:
        monkeypatch.setattr(progress, "is_watched", lambda value=is_watched: value)
        lp.invert(Op, y, pp.L1(), show=show)
        out, err = capsys.readouterr()
        assert (out, "invert: noise" in err) == ("", drawn)
    lp.invert(Op, y, pp.L1(), show=True)
    assert "outliers 3.8%" in capsys.readouterr().out


def test_threads_change_nothing_and_spare_a_users_own_operator(monkeypatch):
    problem, callers = observed(reflectors, "outliers", 0, 32), set()
    alone = lp.invert(*problem.arguments)
    monkeypatch.setattr(_judge, "_THREADED", 0)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    continued = _judge.continued

    def watched(*arguments):
        callers.add(threading.current_thread())
        return continued(*arguments)

    monkeypatch.setattr(_judge, "continued", watched)
    own = pylops.FunctionOperator(problem.Op.matvec, problem.Op.rmatvec, *problem.Op.shape)
    lp.invert(own, problem.y, problem.proxg)
    assert callers == {threading.current_thread()}
    assert_allclose(lp.invert(*problem.arguments).x, alone.x, atol=1e-6)
    assert len(callers) > 2


def test_a_part_with_state_keeps_the_folds_in_one_thread():
    F, own = pylops.signalprocessing.FFT(8), pylops.FunctionOperator(np.negative, np.negative, 8)
    assert is_reentrant([2 * pylops.Restriction(8, [1]) @ F.H, None], pp.VStack([pp.L1()], nn=[8]))
    assert not is_reentrant([pylops.VStack([F, (2 * own).H])], pp.L1())
    assert not is_reentrant([F], pp.L2(Op=F, b=np.ones(8)))
    assert not is_reentrant([F], type("L1", (pp.L1,), {})())


def never(_):
    raise AssertionError("a solve has begun")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.ones(79)}, r"y has shape \(79,\) but Op returns shape \(80,\)"),
        ({"y": np.ones((80, 2))}, "one right-hand side at a time"),
        ({"y": np.full(80, np.nan)}, "y .*NaN"),
        ({"y": np.ma.array(np.ones(80), mask=np.arange(80) > 9)}, "it has 10 usable samples"),
        ({"Op": None}, "Op is None"),
        ({"Op": np.zeros((80, 120))}, "Op .*not zero"),
        ({"A": np.eye(7)}, r"A takes shape \(7,\)"),
        ({"proxg": pp.L0()}, "L0 that is not convex"),
        ({"proxg": pp.Euclidean(-1.0)}, "not convex"),
        ({"proxg": pp.L1(lambda count: 1.0)}, "changes with the iteration"),
        ({"proxg": pp.L1}, "instance"),
        ({"proxg": None}, "proxg is None"),
        ({"proxg": pp.TV((5, 5))}, "TV of shape"),
        ({"x0": np.ones(7)}, "x0 has shape"),
        ({"reference": np.full(120, np.inf)}, "reference"),
        ({"lower": 1, "upper": 0}, "lower"),
        ({"lower": 0, "x0": np.ones(120) * 1j}, "real model"),
        ({"weight": -1}, "weight"),
        ({"p": 0.5}, "p must"),
        ({"scale": np.ones(7)}, "scale has shape"),
        ({"scale": 0}, "scale must"),
        ({"seed": "a"}, "seed"),
        (
            {
                "Op": pylops.Restriction(120, np.arange(80)) @ pylops.signalprocessing.FFT(120),
                "y": np.ones(80) * 1j,
            },
            "dtype=complex",
        ),
    ],
)
def test_bad_input_is_refused_before_any_solve(changes, message, monkeypatch):
    monkeypatch.setattr("pyproximal_lpvar.optimization._loop.solver.Loop._advance", never)
    Op, y, _ = sensing()
    with pytest.raises((TypeError, ValueError), match=message):
        lp.invert(**{"Op": Op, "y": y, "proxg": pp.L1()} | changes)


@pytest.mark.parametrize("call", [lp.invert, lambda Op, y, _: lp.restore(y, Op)])
def test_a_wrong_adjoint_draws_one_warning(call, recwarn):
    Op, y, _ = sensing()
    call(pylops.FunctionOperator(Op.dot, lambda v: 2 * v @ Op, *Op.shape), y, pp.L1())
    assert sum("dot test" in str(warning.message) for warning in recwarn) == 1


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_scale_under_the_mask_has_no_say(unit):
    Op, y, truth = sensing(shape=(120, 50))
    mask = np.arange(120) % 5 < 3
    holes, scale = np.ma.array(unit * y, mask=mask), np.where(mask, np.nan, 0.1 * unit)
    assert error(lp.invert(Op, holes, pp.L1(), scale=scale).x / unit, truth) < 0.1


def test_a_few_exact_rows_do_not_set_the_others_aside():
    rng, scale = np.random.default_rng(0), np.where(np.arange(80) < 15, 1e-5, 0.3)
    Op, truth = rng.standard_normal((80, 50)), rng.standard_normal(50)
    y = Op @ truth + scale * rng.standard_normal(80)
    assert error(lp.invert(Op, y, pp.L1(), p=1, scale=scale, weight=1).x, truth) < 0.1

"""What `test_mpi.py` runs on every rank. Each case compares with the same problem in serial."""

import contextlib
import io
import sys
import warnings

import numpy as np
import pylops
import pylops_mpi
import pyproximal as pp
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from pylops_mpi import DistributedArray, Partition
from pylops_mpi.proximal import MPIProxOperator
from pylops_mpi.proximal.proximal import MPIL2, MPIL21

import pyproximal_lpvar as lp
from pyproximal_lpvar._arrays.ranks import Communicator
from pyproximal_lpvar.optimization._methods.accelerated import Accelerated
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient

COMM = MPI.COMM_WORLD
RANK, SIZE = COMM.Get_rank(), COMM.Get_size()
SOLVERS = lp.ModularProximalGradient, lp.BregmanProximalGradient


def split(whole, sizes):
    """``whole`` scattered in parts of these sizes, or broadcast if there are none."""
    if sizes is None:
        return DistributedArray.to_dist(whole, partition=Partition.BROADCAST)
    array = DistributedArray(whole.size, local_shapes=[(n,) for n in sizes], dtype=whole.dtype)
    array[:] = np.split(whole, np.cumsum(sizes))[RANK]
    return array


class Case:
    """An operator in both forms, with uneven parts, and arrays to go with it."""

    def __init__(self, kind):
        rng = np.random.default_rng(0)
        self.rows = [20 + 3 * k for k in range(SIZE)]
        self.columns = [7 + 2 * k for k in range(SIZE)]
        if kind == "halo":
            self.rows = self.columns = [16] * SIZE
            taps, n = np.array([0.15, 0.7, 0.15]), 16 * SIZE
            halo = pylops_mpi.MPIHalo(dims=(n,), halo=1, proc_grid_shape=(SIZE,))
            mine = pylops.signalprocessing.Convolve1D(16 + (RANK > 0) + (RANK < SIZE - 1), taps, 1)
            self.Op = halo.H @ pylops_mpi.MPIBlockDiag([mine]) @ halo
            self.serial = pylops.signalprocessing.Convolve1D(n, taps, 1)
        else:
            widths = self.columns if kind == "diagonal" else [9] * SIZE
            shapes = zip(self.rows, widths, strict=True)
            blocks = [pylops.MatrixMult((rng.random(s) + 6 * np.eye(*s)) / 16) for s in shapes]
            if kind == "diagonal":
                self.Op = pylops_mpi.MPIBlockDiag([blocks[RANK]])
                self.serial = pylops.BlockDiag(blocks)
            else:
                self.Op, self.serial = pylops_mpi.MPIVStack([blocks[RANK]]), pylops.VStack(blocks)
                self.columns = None
        m, n = self.serial.shape
        self.b, self.q = rng.standard_normal(m), rng.uniform(1.6, 2, m)
        self.q[: self.rows[0]] = 2 if SIZE > 1 else self.q  # ranks must not differ in their route
        self.x0, self.p = np.zeros(n), rng.uniform(1.6, 2, n)
        self.weights = rng.uniform(0.02, 0.1, n)
        self.f = lp.Modular(self.q, self.serial, self.b)

    def data(self, whole):
        return split(whole, self.rows)

    def model(self, whole):
        return split(whole, self.columns)

    def shared_f(self):
        return lp.Modular(self.data(self.q), self.Op, self.data(self.b))

    def penalties(self):
        """Pairs of a distributed penalty and its serial reference."""
        plain = (
            None,
            pp.L1(0.05),
            pp.Box(-0.2, 0.4),
            0.1 * pp.Huber(1.0),
            lp.Modular(1.3, sigma=0.1),
        )
        yield from ((g, g) for g in (*plain, pp.L2(sigma=0.1), pp.L1(self.weights)))
        yield from ((MPIProxOperator(g), g) for g in plain[1:3])
        yield lp.BregmanL1(self.model(self.weights), lower=0), lp.BregmanL1(self.weights, lower=0)


CASES = [Case(kind) for kind in ("diagonal", "stack", "halo")]


def iterates():
    for c in CASES:
        for solve in SOLVERS:
            for shared, g in c.penalties():
                for extra in ({}, dict(backtracking=True, acceleration="fista")):
                    options = dict(tau=0.25, niter=6, **extra)
                    x = solve(c.shared_f(), shared, c.model(c.x0), p=c.model(c.p), **options)
                    expected = solve(c.f, g, c.x0, p=c.p, **options)
                    assert_allclose(x.asarray(), expected, atol=1e-10, rtol=0)
            x0 = c.model(c.x0)
            x = solve(MPIL2(c.Op, c.data(c.b), x0=x0), pp.L1(0.05), x0, tau=0.25, p=c.p)
            expected = solve(pp.L2(c.serial, c.b), pp.L1(0.05), c.x0, tau=0.25, p=c.p)
            assert_allclose(x.asarray(), expected, atol=1e-10, rtol=0)


def fast_path():
    for c in CASES:
        for solve in SOLVERS:
            for shared, g in list(c.penalties())[1::4]:
                x = solve(c.shared_f(), shared, c.model(c.x0), p=c.model(c.p), niter=250)
                assert_allclose(x.asarray(), solve(c.f, g, c.x0, p=c.p, niter=500), atol=1e-5)


def primal_dual():
    for c in CASES:
        for q in (c.q, 1.0):
            shared, serial = lp.Modular(q, b=c.data(c.b)), lp.Modular(q, b=c.b)
            options = dict(tau=0.5, mu=0.5, niter=8, returny=True, p=c.p)
            x, y = lp.BregmanPrimalDual(pp.L1(0.05), shared, c.Op, c.model(c.x0), **options)
            expected = lp.BregmanPrimalDual(pp.L1(0.05), serial, c.serial, c.x0, **options)
            assert_allclose(np.r_[x.asarray(), y.asarray()], np.concatenate(expected), atol=1e-10)
            ours = lp.BregmanPrimalDual(pp.L1(0.05), shared, c.Op, c.model(c.x0), gaptol=1e-2)
            whole, f = lp.Modular(q, c.Op, c.data(c.b)), lp.Modular(q, c.serial, c.b)
            least = lp.BregmanProximalGradient(f, pp.L1(0.05), c.x0, gaptol=1e-6)
            for x in (
                ours,
                lp.BregmanProximalGradient(whole, pp.L1(0.05), c.model(c.x0), tol=1e-4),
            ):
                cost, optimum = (f(u) + 0.05 * abs(u).sum() for u in (x.asarray(), least))
                assert cost < 1.01 * optimum


def poisson():
    g = lp.BregmanL1(0.05, lower=0)
    for c in CASES:
        rng = np.random.default_rng(1)
        b = rng.poisson(c.serial @ (20 * (rng.random(c.x0.size) < 0.4))).astype(float)
        for background in (0 * b, rng.random(b.size)):
            f, terms = lp.Poisson(c.serial, b, background), (c.data(b), c.data(background))
            shared, x0, point = lp.Poisson(c.Op, *terms), c.model(c.x0), c.model(c.p)
            assert shared(point) == pytest.approx(f(c.p))
            assert_allclose(shared.grad(point).asarray(), f.grad(c.p), atol=1e-10)
            least = lp.BregmanProximalGradient(f, g, c.x0, gaptol=1e-6)
            for x in (
                lp.BregmanProximalGradient(shared, g, x0, gaptol=1e-2),
                lp.BregmanPrimalDual(g, lp.Poisson(None, *terms), c.Op, x0, tol=1e-4),
            ):
                assert f(x.asarray()) + g(x.asarray()) < 1.01 * (f(least) + g(least))
    solver = BregmanProximalGradient()
    with warnings.catch_warnings(action="ignore"):
        solver.solve(lp.Poisson(c.Op, c.data(b)), pp.Box(0, 0), x0)
    assert solver.reason == "infeasible"


def total_variation():
    """As pylops-mpi's users write it. The rows do not divide evenly over the ranks."""
    dims, rng = (7, 6), np.random.default_rng(0)
    sizes = [6 * len(rows) for rows in np.array_split(range(7), SIZE)]
    y, zero, gains = rng.standard_normal(42), np.zeros(42), rng.uniform(0.5, 2, 42)
    G, serial = pylops_mpi.MPIGradient(dims, kind="forward"), pylops.Gradient(dims, kind="forward")
    b, x0 = split(y, sizes), split(zero, sizes)
    D = pylops_mpi.MPIBlockDiag([pylops.Diagonal(split(gains, sizes).local_array)])
    both, data = pylops_mpi.MPIStackedVStack([D, 0.3 * G]), np.r_[y, np.zeros(84)]
    stacked = pylops_mpi.StackedDistributedArray([b, G.matvec(x0)])
    stack, weights = pylops.VStack([pylops.Diagonal(gains), 0.3 * serial]), rng.uniform(0, 0.4, 84)
    problems = [
        ((MPIL2(b=b), MPIL21(2, 0.2), G), (pp.L2(b=y), pp.L21(2, 0.2), serial)),
        (
            (MPIL2(D, b, x0=x0), MPIProxOperator(pp.L1(0.2)), G),
            (lp.Modular(2, np.diag(gains), y), pp.L1(0.2), serial),
        ),
        ((MPIL2(b=b), lp.BregmanL1(weights), G), (pp.L2(b=y), pp.L1(weights), serial)),
        (
            (None, MPIProxOperator(pp.L1()).precomposition(1.0, -stacked), both),
            (None, pp.L1(g=data), stack),
        ),
    ]
    for ours, theirs in problems:
        x, dual = lp.BregmanPrimalDual(*ours, x0, returny=True)
        assert_allclose(x.asarray(), lp.BregmanPrimalDual(*theirs, zero), atol=2e-3)
        assert isinstance(dual, pylops_mpi.StackedDistributedArray)
    x = lp.BregmanPrimalDual(*problems[0][0], x0, 0.3, 0.3, niter=20)
    assert_allclose(x.asarray(), lp.BregmanPrimalDual(*problems[0][1], zero, 0.3, 0.3, niter=20))
    x = lp.BregmanProximalGradient(MPIL2(both, stacked, x0=x0), pp.L1(0.1), x0)
    whole = lp.BregmanProximalGradient(pp.L2(stack, data), pp.L1(0.1), zero)
    assert_allclose(x.asarray(), whole, atol=1e-3)


def constraints():
    """A bound that only one rank violates, and one that nothing can meet."""
    sizes = [len(part) for part in np.array_split(range(9), SIZE)]
    y, gains = np.r_[np.zeros(8), 3.0], np.linspace(1, 2, 9)
    D = pylops_mpi.MPIBlockDiag([pylops.Diagonal(split(gains, sizes).local_array)])
    x = lp.BregmanPrimalDual(MPIL2(b=split(y, sizes)), pp.Box(-1, 1), D, split(0 * y, sizes))
    assert_allclose(x.asarray(), y / 6, atol=1e-5)
    solver = lp.optimization.cls_primaldual.BregmanPrimalDual()
    with warnings.catch_warnings(action="ignore"):
        solver.solve(pp.Box(0, 1), pp.Box(1.1, 3), D, split(0 * y, sizes))
    assert solver.reason == "infeasible"


def warnings_as_errors():
    c = CASES[0]
    warnings.simplefilter("error", lp.ConvergenceWarning)
    for g, options in (
        (pp.L1(0.05), dict(niter=2, tol=1e-12)),
        (pp.L1(0.05), dict(niter=2, gaptol=1e-20)),
        (pp.L1(0.05), dict(tau=1e-9, tol=1e-3)),
        (pp.Huber(1.0), dict(tau=0.1)),
    ):
        with pytest.raises(lp.ConvergenceWarning):
            lp.BregmanProximalGradient(c.shared_f(), g, c.model(c.x0), **options)


def functionals():
    c = CASES[0]
    x, f = c.model(c.p), c.shared_f()
    assert_allclose(f(x), c.f(c.p))
    assert_allclose(f.grad(x).asarray(), c.f.grad(c.p))
    assert_allclose(f.prox(x, 0.5).asarray(), c.f.prox(c.p, 0.5), atol=1e-9)
    g, serial = lp.Modular(x), lp.Modular(c.p)
    assert_allclose(g.proxdual(x, 0.5).asarray(), serial.proxdual(c.p, 0.5))
    u = lp.BregmanL1(0.3).bregman_prox(x, 1.0, lp.ModularGeometry(x))
    assert_allclose(u.asarray(), (c.p - 0.3) ** (1 / (c.p - 1)))


def stopping():
    for c in CASES:
        for rule in (dict(tol=1e-4), dict(rtol=0.999), dict(xtol=1e-2), dict(gaptol=0.3)):
            shared, serial = BregmanProximalGradient(), BregmanProximalGradient()
            shared.solve(c.shared_f(), pp.L1(0.05), c.model(c.x0), tau=0.25, niter=5000, **rule)
            serial.solve(c.f, pp.L1(0.05), c.x0, tau=0.25, niter=5000, **rule)
            assert shared.reason == serial.reason == next(iter(rule))
            assert_allclose(shared.cost, serial.cost)
            assert_allclose(
                [shared.gap or 0, shared.residual_norm], [serial.gap or 0, serial.residual_norm]
            )
    stop = lp.DiscrepancyCallback(1e9 if RANK == SIZE - 1 else 0)
    solver = BregmanProximalGradient([stop])
    with contextlib.redirect_stdout(io.StringIO()) as text:
        solver.solve(c.shared_f(), None, c.model(c.x0), show=True)
    assert (solver.reason, solver.iiter) == ("callback", 1)
    assert bool(text.getvalue()) == (RANK == 0)


def bad_input():
    c = CASES[0]

    def spoiled(whole, value):
        return np.append(whole[:-1], value)

    def solve(f=None, g=None, x0=c.x0, **options):
        lp.BregmanProximalGradient(f or c.shared_f(), g, c.model(x0), **options)

    for attempt, message in (
        (lambda: lp.Modular(2, c.Op, c.data(spoiled(c.b, np.nan))), "b has 1 NaN"),
        (lambda: lp.Modular(c.data(spoiled(c.q, 0.5))), "at least 1"),
        (lambda: solve(x0=spoiled(c.x0, np.inf)), "x0 has 1 NaN"),
        (lambda: solve(p=c.model(spoiled(c.p, 3))), "solution exponent"),
        (lambda: solve(f=lp.Modular(c.data(spoiled(c.q, 1)), c.Op), tau=1), "needs a gradient"),
        (lambda: solve(f=MPIL2(b=c.model(spoiled(c.x0, np.nan)))), "b has 1 NaN"),
        (lambda: solve(g=pp.L1(-1.0 if RANK == SIZE - 1 else 1.0)), "non-negative"),
        (lambda: solve(g=lp.BregmanBox(c.model(spoiled(c.x0, 2)), 1)), "bounds cross"),
        (lambda: solve(g=pp.L21(1)), "cannot be distributed"),
        (lambda: solve(f=c.f), "distribute both"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            attempt()
    with pytest.raises(lp.DivergenceError):
        solve(f=lp.Modular(2, c.Op, c.data(c.b)), tau=1e3, niter=50)


def communication():
    c, calls = CASES[0], []
    solver, reduce = BregmanProximalGradient(), Communicator._reduce
    x, y = solver.setup(c.shared_f(), pp.L1(0.05), c.model(c.x0), p=1.7, tol=0, xtol=0, gaptol=0)
    Communicator._reduce = lambda *args: calls.append(1) or reduce(*args)
    DistributedArray.asarray = lambda *_: pytest.fail("an array was gathered")
    trial, trials = Accelerated._try, []
    Accelerated._try = lambda *args: trials.append(1) or trial(*args)
    solver.run(x, y, 200)
    assert len(trials) <= len(calls) <= 3 * len(trials)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    COMM.Barrier()
    if RANK == 0:
        print(f"passed on {SIZE} ranks")

"""Nine problems like those of the tutorials of PyLops and PyProximal, on generated data.

Each has the call of the stock solver that such a tutorial makes, and the same problem for ours.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pylops
import pyproximal as pp
import skimage
from pylops import signalprocessing as sp
from pylops.avo.poststack import PoststackLinearModelling
from pylops.avo.prestack import PrestackLinearModelling
from pylops.utils import seismicevents, wavelets
from scipy import ndimage

Rng = np.random.Generator


@dataclass
class Workload:
    """A stock call, and the solver class and arguments with which we minimise its objective."""

    #: The name of the stock function, and its arguments.
    stock: str
    arguments: dict[str, Any]
    objective: Callable[[np.ndarray], float]
    solver: str
    problem: tuple[Any, ...]
    price: np.ndarray | None = None


def lasso(Op: Any, y: np.ndarray, share: float, niter: int) -> Workload:
    y = y.ravel()
    weight = share * np.abs(Op.rmatvec(y)).max()
    f, g = pp.L2(Op=Op, b=y), pp.L1(weight)
    arguments = {"Op": Op, "y": y, "niter": niter, "eps": 2 * weight}
    problem = f, g, np.zeros(Op.shape[1])
    return Workload("fista", arguments, lambda x: f(x) + g(x), "forward-backward", problem)


def split_bregman(
    Op: Any, y: np.ndarray, x0: np.ndarray, counts: tuple[int, int, int], mu: float, **regs: Any
) -> Workload:
    y, x0 = y.ravel(), x0.ravel()
    rows = [Op, *regs["RegsL1"], *regs.get("RegsL2", [])]
    parts = [pp.L2(b=y, sigma=mu), *(pp.L1(eps**2) for eps in regs["epsRL1s"])]
    parts += [pp.L2(sigma=eps) for eps in regs.get("epsRL2s", [])]
    g, A = pp.VStack(parts, nn=[row.shape[0] for row in rows]), pylops.VStack(rows)
    arguments = {"Op": Op, "y": y, "x0": x0, "mu": mu, "tol": 1e-4, **regs}
    arguments |= dict(zip(("niter_outer", "niter_inner", "iter_lim"), counts, strict=True))
    return Workload("splitbregman", arguments, lambda x: g(A @ x), "primal-dual", (None, g, A, x0))


def primal_dual(f: Any, g: Any, A: Any, x0: np.ndarray, niter: int, z: Any = None) -> Workload:
    def objective(x: np.ndarray) -> float:
        return g(A.matvec(x)) + (f(x) if z is None else z @ x)

    arguments = {"proxf": f, "proxg": g, "A": A, "x0": x0, "z": z, "niter": niter}
    arguments |= {
        "tau": 1.0 if z is not None else 0.95 / 8**0.5,
        "mu": 1 / 8 if z is not None else 0.95 / 8**0.5,
    }
    return Workload("PrimalDual", arguments, objective, "primal-dual", (f, g, A, x0), z)


def ricker(dt: float, f0: float, half: int = 31) -> np.ndarray:
    return wavelets.ricker(dt * np.arange(half), f0)[0]


def interpolation(rng: Rng) -> Workload:
    t, x, slowness = 0.004 * np.arange(80), 2.0 * np.arange(70) - 70, np.linspace(-1e-3, 1e-3, 40)
    starts, angles = tuple(rng.uniform(0.08, 0.24, 3)), tuple(rng.uniform(-50, 50, 3))
    gather = seismicevents.linear2d(x, t, 1400, starts, angles, (1, -2, 0.5), ricker(0.004, 20))[1]
    kept = pylops.Restriction(gather.shape, np.sort(rng.permutation(70)[:35]), axis=0)
    return lasso(kept @ sp.Radon2D(t, x, slowness, engine="numba"), kept @ gather, 0.002, 50)


def radon_filter(rng: Rng) -> Workload:
    t, x, bends = 0.004 * np.arange(100), 2.0 * np.arange(121) - 120, np.linspace(-3e-4, 6e-4, 61)
    Op = sp.Radon2D(t, x, bends, kind="parabolic", interp=False, engine="numba")
    events = np.zeros(Op.dims)
    events[rng.integers(15, 45, 4), rng.integers(20, 80, 4)] = 1, -2, 0.5, 1
    gather = ndimage.convolve1d(Op @ events, ricker(0.004, 30))
    return lasso(Op, gather + rng.normal(0, 0.02, gather.shape), 0.02, 15)


def migration(rng: Rng) -> Workload:
    x, z, t = 4.0 * np.arange(81), 4.0 * np.arange(60), 0.004 * np.arange(200)
    sources, receivers = (np.array([np.linspace(40, 280, n), np.full(n, 15)]) for n in (10, 11))
    Op = pylops.waveeqprocessing.Kirchhoff(
        z, x, t, sources, receivers, 1000.0, ricker(0.004, 20), 30, mode="analytic", engine="numba"
    )
    reflectivity = np.zeros((81, 60))
    reflectivity[:, rng.integers(20, 35)], reflectivity[:, rng.integers(40, 55)] = -1, 0.5
    return lasso(Op, Op @ reflectivity, 0.002, 100)


def deblurring(rng: Rng) -> Workload:
    top, left = rng.integers(40, 160, 2)
    picture = skimage.data.camera()[top : top + 240 : 2, left : left + 268 : 2].astype(float)
    psf = np.exp(-0.1 * np.arange(-7, 8)[:, None] ** 2 - 0.03 * np.arange(-12, 13) ** 2)
    Op = sp.Convolve2D(picture.shape, psf / psf.sum(), offset=(7, 12))
    y = Op @ picture + rng.normal(0, 0.5, picture.shape)
    regs = [pylops.FirstDerivative(picture.shape, axis) for axis in (0, 1)]
    return split_bregman(Op, y, 0 * y, (10, 5, 5), 1.5, RegsL1=regs, epsRL1s=[0.5, 0.5])


def layers(rng: Rng, depth: int, width: int) -> np.ndarray:
    """The logarithm of an impedance, in folded layers."""
    log = np.repeat(rng.normal(0, 0.08, depth), rng.integers(5, 30, depth))
    folds = 15 + 15 * np.sin(np.arange(width) / 60 + rng.uniform(0, 6))
    return (
        8 + log[np.arange(depth)[:, None] + folds.astype(int)] + np.linspace(0, 0.5, depth)[:, None]
    )


def blocky(Op: Any, model: np.ndarray, rng: Rng, counts: tuple[int, int, int]) -> Workload:
    y = Op.matvec(model.ravel())
    y += 0.1 * y.std() * rng.standard_normal(y.size)
    smooth = ndimage.gaussian_filter(model, (30, *[0] * (model.ndim - 2), 10))
    down = pylops.FirstDerivative(model.shape, axis=0, kind="forward")
    across = pylops.SecondDerivative(model.shape, axis=-1)
    regs = {"RegsL1": [down], "epsRL1s": [0.1], "RegsL2": [across], "epsRL2s": [0.5]}
    return split_bregman(Op, y, smooth, counts, 1.0, **regs)


def post_stack(rng: Rng) -> Workload:
    Op = PoststackLinearModelling(ricker(0.004, 20, 41) / 2, 550, (267,))
    return blocky(Op, layers(rng, 550, 267), rng, (5, 10, 5))


def pre_stack(rng: Rng) -> Workload:
    impedance = layers(rng, 260, 40)
    model = np.stack([impedance, 1.2 * impedance - 2.3, 0.3 * impedance + 5], axis=1)
    Op = PrestackLinearModelling(ricker(0.004, 20, 41), np.linspace(0, 40, 21), 0.5, 260, (40,))
    return blocky(Op, model, rng, (3, 3, 5))


def phantom(size: int) -> np.ndarray:
    return skimage.transform.resize(skimage.data.shepp_logan_phantom(), (size, size))


def tomography(rng: Rng) -> Workload:
    picture, angles = phantom(182), np.linspace(0, np.pi, 153)[1:-1]

    @numba.njit
    def line(x: np.ndarray, r: float, angle: float) -> np.ndarray:
        return (r - 91 - (x - 91) * np.cos(angle)) / np.sin(angle) + 91

    axis = np.arange(182.0)
    Op = sp.Radon2D(axis, axis, angles, kind=line, centeredh=False, interp=False, engine="numba").H
    y = Op @ picture + rng.normal(0, 0.3, Op.dimsd)
    regs = [pylops.FirstDerivative((182, 182), k, edge=True, kind="backward") for k in (0, 1)]
    return split_bregman(Op, y, 0 * picture, (3, 4, 20), 1.5, RegsL1=regs, epsRL1s=[2.0, 2.0])


def mri(rng: Rng) -> Workload:
    picture, turn = phantom(256), np.linspace(0, 1, 200_000)
    spiral = 127 * turn**2 * np.exp(1j * (2 * np.pi * 40 * turn + rng.uniform(0, 6)))
    places = np.round(spiral.real).astype(int) % 256 * 256 + np.round(spiral.imag).astype(int) % 256
    Op = pylops.Restriction(256**2, np.unique(places), dtype=complex) @ sp.FFT2D((256, 256))
    Op = pylops.FunctionOperator(Op.matvec, Op.rmatvec, *Op.shape, dtype=complex)  # flat, for L2
    y = Op.matvec(picture.ravel()) + rng.normal(0, 0.02, (Op.shape[0], 2)) @ [1, 1j]
    G = pylops.Gradient((256, 256), edge=True, kind="forward", dtype=complex)
    f, g = pp.L2(Op=Op, b=y, niter=1, warm=True), pp.L21(2, 0.04)
    return primal_dual(f, g, G, np.zeros(256**2, complex), 100)


def segmentation(rng: Rng) -> Workload:
    side, classes = 209, 6
    picture = skimage.transform.resize(skimage.data.camera(), (side, side))
    picture = picture + rng.normal(0, 0.05, picture.shape)
    price = 20 * (picture.ravel() - np.linspace(0, 1, classes)[:, None]) ** 2
    G = pylops.BlockDiag([pylops.Gradient((side, side), kind="forward")] * classes)
    f = pp.Simplex(price.size, 1, price.shape, 0, maxiter=20, call=False, engine="numba")
    g = pp.VStack([pp.L21(2, 0.25)] * classes, nn=[2 * side**2] * classes)
    return primal_dual(f, g, G, np.zeros(price.size), 10, price.ravel())


WORKLOADS: dict[str, Callable[[Rng], Workload]] = {
    "interpolation": interpolation,
    "Radon filter": radon_filter,
    "migration": migration,
    "deblurring": deblurring,
    "post-stack": post_stack,
    "pre-stack": pre_stack,
    "tomography": tomography,
    "MRI": mri,
    "segmentation": segmentation,
}

r"""
Deconvolving a dim picture
==========================
With a few photons in each pixel, noise is far from Gaussian: it grows with the brightness, and many
pixels count nothing. :class:`~pyproximal_lpvar.Poisson` is the data term for such counts. We
compare it with a least-squares fit under the same penalty, and with Richardson-Lucy.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import skimage
from matplotlib.colors import PowerNorm
from pyproximal.optimization.primaldual import PrimalDual

import pyproximal_lpvar as lp

rng, truth, background = np.random.default_rng(0), np.zeros((128, 128)), 0.05
for place, photons in enumerate(np.geomspace(0.5, 10, 16)):
    centre = 16 + 32 * np.array(divmod(place, 4)) + rng.uniform(-3, 3, 2)
    truth[skimage.draw.ellipse(*centre, *rng.uniform(7, 12, 2), rotation=place)] = photons
Op = lp.datasets.gaussian_blur(truth.shape, 1.5)
counts = rng.poisson((Op @ truth).clip(0) + background)

###############################################################################
# The solve
# ---------
# Stack the data term with total variation, and keep the picture from being negative. The solver
# needs no step, and may start from zeros.

D = pylops.Gradient(truth.shape, kind="forward")
A, positive, x0 = pylops.VStack([Op, D]), pp.Box(lower=0), np.zeros(truth.size)


def with_tv(data, weight):
    return pp.VStack([data, pp.L21(2, weight)], nn=[counts.size, D.shape[0]])


poisson = lp.Poisson(b=counts.ravel(), background=background)
x = lp.BregmanPrimalDual(positive, with_tv(poisson, 0.3), A, x0)

###############################################################################
# Against the alternatives
# ------------------------
# Each method gets the weight, or the number of iterations, that comes nearest to the truth.
# Richardson-Lucy lowers the same data term, but has no penalty, so only stopping early keeps the
# noise out. Least squares has about the same error as ``Poisson``, since the bright spots make up
# most of that error. But it takes the dim spots to be as noisy as the bright ones, and so smooths
# them away. The titles tell how much of its light the top row of spots keeps.


def error(x):
    return np.linalg.norm(x.ravel() - truth.ravel()) / np.linalg.norm(truth)


def best_with_tv(data, weights):
    solves = (lp.BregmanPrimalDual(positive, with_tv(data, w), A, x0, niter=150) for w in weights)
    return min(solves, key=error)


def richardson_lucy(niter):
    x, sums = np.ones(truth.shape), Op.H @ np.ones(truth.shape)
    for _ in range(niter):
        x = x * (Op.H @ (counts / (Op @ x + background))).clip(0) / sums
        yield x


results = {
    "Counts": counts,
    "Richardson-Lucy": min(richardson_lucy(50), key=error),
    "L2 and TV": best_with_tv(pp.L2(b=counts.ravel() - background), [0.4, 0.8, 1.6]),
    "Poisson and TV": best_with_tv(poisson, [0.15, 0.3, 0.6]),
}


def title(name, x):
    dim = truth[:32] > 0
    kept = x.reshape(truth.shape)[:32][dim].sum() / truth[:32].sum()
    return f"{name}\nerror {error(x):.2f}, dim light {kept:.0%}"


panels = {"Truth": truth} | {title(name, x): x for name, x in results.items()}
_, axes = plt.subplots(1, len(panels), figsize=(14, 3.4), layout="constrained")
for ax, (text, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image.reshape(truth.shape), cmap="magma", norm=PowerNorm(0.5, 0, truth.max()))
    ax.set(title=text, xticks=[], yticks=[])
plt.show()

###############################################################################
# The cost over time
# ------------------
# Stock ``PrimalDual`` takes ``Poisson`` too, but needs steps. Their product is set by the norm of
# ``A``, which is 3, and their ratio decides its speed. The cost of Richardson-Lucy soon rises,
# since it knows nothing of the penalty.

g = with_tv(poisson, 0.3)
least = g(A @ lp.BregmanPrimalDual(positive, g, A, x0, niter=1500))


def history(solve, **options):
    """The seconds and the cost at each iteration."""
    log, start = [], time.perf_counter()
    solve(positive, g, A, x0, callback=lambda x: log.append((time.perf_counter(), x)), **options)
    return [now - start for now, _ in log], [g(A @ x) / least - 1 for _, x in log]


def by_richardson_lucy(*terms, callback, niter):
    for x in richardson_lucy(niter):
        callback(x.ravel())


runs = {"BregmanPrimalDual, no steps": history(lp.BregmanPrimalDual, niter=150)}
for tau in 0.3, 3:
    runs[f"PrimalDual, tau={tau}"] = history(PrimalDual, tau=tau, mu=0.99 / 9 / tau, niter=300)
runs["Richardson-Lucy"] = history(by_richardson_lucy, niter=200)
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, (seconds, excess) in runs.items():
    ax.semilogy(seconds, excess, label=name)
ax.set(xlabel="Seconds", ylabel="Cost over its minimum, less 1", ylim=(1e-5, 10))
ax.legend()
plt.show()

"""The seconds of 100 iterations at 600 x 600, set-up included, plain and compiled.

Then a first call in a new process. It uses only what every release has, so that a checkout of one
can run it too.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable

import numpy as np
import pylops
import pyproximal as pp
import skimage
from common import hardware, seconds, table

import pyproximal_lpvar as lp

SIDE, NITER = 600, 100
FIRST_CALL = """
import time, numpy as np, pyproximal as pp, pyproximal_lpvar as lp
side = {side}
y, start = np.random.default_rng(0).random(side**2), time.perf_counter()
lp.BregmanProximalGradient(pp.L2(b=y), pp.TV((side, side), 0.1), 0 * y, niter={niter})
print(time.perf_counter() - start)
"""


def solves(dtype: str) -> dict[str, Callable[[], object]]:
    rng, n = np.random.default_rng(0), SIDE**2
    Op, x0 = lp.datasets.gaussian_blur((SIDE, SIDE), 2, dtype), np.zeros(n, dtype)
    picture = skimage.transform.resize(skimage.data.camera(), (SIDE, SIDE))
    y = Op.matvec(picture.ravel()) + 0.01 * rng.standard_normal(n)
    A = pylops.VStack([Op, pylops.Gradient((SIDE, SIDE), kind="forward", dtype=dtype)])
    g = pp.VStack([pp.L2(b=y), pp.L21(2, 0.002)], nn=[n, 2 * n])
    spikes = Op.matvec(4.0 * (rng.random(n) < 0.01)) + 0.01 * rng.standard_t(2, n)
    f = lp.Modular(rng.uniform(1.1, 2, n), Op, spikes)
    return {
        "L2-TV with a bound": lambda: lp.BregmanPrimalDual(pp.Box(0), g, A, x0, niter=NITER),
        "L1, exponents 1.1 to 2": lambda: lp.BregmanProximalGradient(
            f, pp.L1(0.01), x0, niter=NITER
        ),
    }


def timed(solve: Callable[[], object], is_compiled: bool) -> str:
    os.environ["PYPROXIMAL_LPVAR_FAST"] = str(int(is_compiled))
    return f"{seconds(solve, 2):.2f}"


def first_call(side: int, **switch: str) -> float:
    """The seconds of a TV denoising in a new process, with nothing in Numba's cache."""
    code = FIRST_CALL.format(side=side, niter=NITER)
    env = {name: value for name, value in os.environ.items() if name != "PYPROXIMAL_LPVAR_FAST"}
    with tempfile.TemporaryDirectory() as cache:
        env |= {"NUMBA_CACHE_DIR": cache, **switch}
        return float(subprocess.check_output([sys.executable, "-c", code], env=env))


def first_call_ratio(side: int) -> str:
    times = [(first_call(side), first_call(side, PYPROXIMAL_LPVAR_FAST="0")) for _ in range(3)]
    return f"{np.divide(*np.min(times, axis=0)):.2f}"


if __name__ == "__main__":
    print(hardware())
    double, single = solves("float64"), solves("float32")
    rows = ([k, timed(v, False), timed(v, True), timed(single[k], True)] for k, v in double.items())
    table(("Seconds", "NumPy", "with `fast`", "and in float32"), rows)
    rows = ([f"{side} x {side}", first_call_ratio(side)] for side in (300, 1000, 2000))
    table(("A first call", "Time with `fast` over time without"), rows)

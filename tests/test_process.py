"""A solve leaves the caller's process as it found it."""

import subprocess
import sys

import pytest

SCRIPT = """
import mmap, numpy as np, pylops, pyproximal as pp, pyproximal_lpvar as lp
resident = lambda: int(open("/proc/self/statm").read().split()[1]) * mmap.PAGESIZE
y = np.random.default_rng(0).standard_normal(512**2)
G = pylops.Gradient((512, 512), kind="forward")
lp.BregmanPrimalDual(pp.L2(b=y), pp.L21(2, 0.1), G, 0 * y, niter=5)
before = resident()
large, small = zip(*[(np.ones(12 << 17), np.ones(1 << 17)) for _ in range(30)])
del large
print((resident() - before) >> 20)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it is glibc that adapts to freed blocks")
def test_memory_that_the_caller_frees_after_a_solve_returns_to_the_system():
    held = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stdout
    assert int(held) < 100  # megabytes, of 30 that are alive and 360 that were freed

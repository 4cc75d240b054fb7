"""The progress bar."""

import os
import subprocess
import sys

SCRIPT = """
import sys
import pyproximal as pp
import pyproximal_lpvar as lp
from pyproximal_lpvar._numerics import progress

y = lp.datasets.mixed_signal().y
for tile in (None, 500):
    lp.restore(y, prior="tv", weight=1, show=True, tile=tile)
progress.DELAY, sys.stderr.isatty = 0, lambda: True
lp.restore(y, prior="tv", weight=1)
lp.BregmanProximalGradient(pp.L2(b=y), pp.L1(0.01), 0 * y, niter=5)
"""


def test_tqdm_disable_silences_every_bar():
    environment = {**os.environ, "TQDM_DISABLE": "1"}
    command = [sys.executable, "-c", SCRIPT]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")

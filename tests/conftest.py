import matplotlib
import pytest

from pyproximal_lpvar._numerics import blocks

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _no_work_done_yet():
    """Whether a test meets compiled kernels must not depend on the tests before it."""
    blocks._entries.clear()

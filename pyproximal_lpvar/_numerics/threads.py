"""How many threads SciPy's FFTs get."""

import contextlib
import os
import threading
from collections.abc import Iterator

import scipy.fft

#: Below this many entries, starting threads costs more than they save.
THREADED = 1 << 18


def thread_count(ranks: int = 1) -> int:
    """``OMP_NUM_THREADS`` if it is set, otherwise the usable cores, up to eight.

    Ranks share cores, and so do the threads of a scheduler. They get one each.
    """
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if limit.isdigit() and int(limit) > 0:
        return int(limit)
    if ranks > 1 or threading.current_thread() is not threading.main_thread():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


@contextlib.contextmanager
def threaded(size: int, ranks: int = 1) -> Iterator[None]:
    """Lend the threads to the FFTs of arrays of this size."""
    if size < THREADED:
        yield
        return
    with scipy.fft.set_workers(max(thread_count(ranks), scipy.fft.get_workers())):
        yield

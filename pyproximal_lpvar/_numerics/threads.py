"""How many threads SciPy's FFTs get."""

import contextlib
import os
import threading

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


def threaded(size: int, ranks: int = 1) -> contextlib.AbstractContextManager[None]:
    """Lend the threads to the FFTs of arrays of this size."""
    if size < THREADED:
        return contextlib.nullcontext()
    return scipy.fft.set_workers(max(thread_count(ranks), scipy.fft.get_workers()))

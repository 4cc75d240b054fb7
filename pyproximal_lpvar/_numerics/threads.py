"""Run entrywise kernels in cache-sized blocks, on several threads."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.fft

#: Entries in a block: few enough for a kernel's temporaries to stay in cache, and enough for a
#: NumPy call to outlast the hand-over of the interpreter lock between threads.
BLOCK = 1 << 16

#: Below this many entries, starting threads costs more than they save.
THREADED = 4 * BLOCK

_default: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def thread_count() -> int:
    """``OMP_NUM_THREADS`` if it is set, otherwise the usable cores, up to eight."""
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if limit.isdigit() and int(limit) > 0:
        return int(limit)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _default.get() or min(cores or 1, 8)


@contextlib.contextmanager
def threaded(size: int, ranks: int = 1) -> Iterator[None]:
    """Lend the threads to SciPy's FFTs. Ranks share cores, so they default to one thread each."""
    if size < THREADED:
        yield
        return
    token = _default.set(1 if ranks > 1 else None)
    try:
        with scipy.fft.set_workers(max(thread_count(), scipy.fft.get_workers())):
            yield
    finally:
        _default.reset(token)


@functools.lru_cache(maxsize=1)
def _pool(workers: int, pid: int) -> ThreadPoolExecutor:
    # Keyed on the process too, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="pyproximal_lpvar")


def blockwise(kernel: Callable[..., Any], *args: Any) -> Any:
    """Call ``kernel`` on matching blocks of the last axis of each array in ``args``.

    The first argument sets the length; anything but an array is passed on whole. The numbers that
    the kernel returns are added in block order, so sums do not depend on the thread count.
    """
    size = args[0].shape[-1]
    if size <= BLOCK:
        return kernel(*args)
    errors = np.geterr()
    starts = range(0, size, BLOCK)
    results: list[Any] = [None] * len(starts)
    queue = iter(enumerate(starts))

    def work() -> None:
        with np.errstate(**errors):
            for index, start in queue:
                part = (..., slice(start, start + BLOCK))
                results[index] = kernel(
                    *(a[part] if isinstance(a, np.ndarray) else a for a in args)
                )

    helpers = thread_count() - 1 if size >= THREADED else 0
    futures = []
    with contextlib.suppress(RuntimeError):  # at interpreter exit a pool takes no more work
        for _ in range(helpers):
            futures.append(_pool(helpers, os.getpid()).submit(work))
    work()
    for future in futures:
        # A helper that has not started has nothing left to do.
        if not future.cancel():
            future.result()
    return None if results[0] is None else np.sum(results, axis=0).tolist()

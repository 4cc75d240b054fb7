"""Instruments that the benchmarks share."""

import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pylops
import scipy.sparse

OUTPUT = Path(__file__).parent.parent / "build"
#: The forms in which a matrix reaches a solver.
FORMS: dict[str, Callable[[np.ndarray], pylops.LinearOperator]] = {
    "dense": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
    "sparse": lambda A: pylops.MatrixMult(scipy.sparse.csr_array(A), dtype=A.dtype),
    "matrix-free": lambda A: pylops.FunctionOperator(
        A.dot, A.conj().T.dot, *A.shape, dtype=A.dtype
    ),
}


def conditioned(
    rng: np.random.Generator, shape: tuple[int, int], condition: float, is_complex: bool = False
) -> np.ndarray:
    """A matrix of norm one. Its singular values fall evenly in the logarithm, or in two groups."""
    rank = min(shape)
    parts = [1, 1j] if is_complex else [1]
    U, V = (np.linalg.qr(rng.standard_normal((n, rank, len(parts))) @ parts)[0] for n in shape)
    values = np.geomspace(1, 1 / condition, rank)
    if rng.random() < 0.3:
        values = np.where(np.arange(rank) < rng.integers(1, rank), 1, 1 / condition)
    return U * values @ V.conj().T


class Metered(pylops.LinearOperator):
    """An operator that counts its applications, and the time inside them."""

    def __init__(self, Op: pylops.LinearOperator) -> None:
        self.inner, self.count, self.seconds = Op, 0, 0.0
        super().__init__(dtype=Op.dtype, dims=Op.dims, dimsd=Op.dimsd)

    def _apply(self, product: Callable[[Any], Any], x: Any) -> Any:
        start = time.perf_counter()
        y = product(x)
        self.count, self.seconds = self.count + 1, self.seconds + time.perf_counter() - start
        return y

    def _matvec(self, x: Any) -> Any:
        return self._apply(self.inner._matvec, x)

    def _rmatvec(self, x: Any) -> Any:
        return self._apply(self.inner._rmatvec, x)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest wall time of ``work``."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that ``work`` holds at once through Python's and NumPy's allocators."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def hardware() -> str:
    """The processor, NumPy's SIMD level and the versions."""
    info, name = Path("/proc/cpuinfo"), platform.processor()
    if info.exists():
        lines = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        name = next(lines, f":{name}").split(":")[1].strip()
    simd = np.show_config(mode="dicts")["SIMD Extensions"]
    level = (simd.get("found") or simd["baseline"] or ["none"])[-1]
    versions = ", ".join(f"{n} {version(n)}" for n in ("numpy", "scipy", "pylops", "pyproximal"))
    return f"{name}, {os.cpu_count()} cores, SIMD {level}; {versions}"


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, row by row."""
    print(f"\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)

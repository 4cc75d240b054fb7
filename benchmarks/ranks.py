"""Two MPI ranks against one, at one thread a rank, on the seismic example."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import hardware, peak_bytes, seconds, table

SHAPE, NITER, ROUNDS = (64, 64, 256), 40, 7


def worker(inlines: int) -> None:
    """Print the seconds of a solve, and the most array memory that any rank needs for it."""
    sys.path.insert(0, str(Path(__file__).parent.parent / "examples"))
    import pyproximal as pp
    import seismic_mpi as example

    import pyproximal_lpvar as lp

    def solve(f: lp.Modular, truth: object) -> None:
        x0 = example.scattered(np.zeros(truth.local_shape))
        lp.BregmanProximalGradient(f, pp.L1(2 / example.NOISE), x0, p=1.5, niter=NITER)

    shape = (inlines, *SHAPE[1:])
    memory = max(example.COMM.allgather(peak_bytes(lambda: solve(*example.build(shape)))))
    problem = example.build(shape)
    example.COMM.Barrier()
    elapsed = max(example.COMM.allgather(seconds(lambda: solve(*problem))))
    if example.COMM.Get_rank() == 0:
        print(elapsed, memory)


def launch(ranks: int, inlines: int) -> subprocess.Popen:
    """Start `worker` under mpiexec."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which("mpiexec", path=path), "-n", str(ranks), sys.executable, __file__]
    env = {**os.environ, "OMP_NUM_THREADS": "1"}
    return subprocess.Popen([*command, str(inlines)], stdout=subprocess.PIPE, text=True, env=env)


def measure(*jobs: subprocess.Popen) -> np.ndarray:
    """The largest time and memory among jobs that run side by side."""
    return np.array([job.communicate(timeout=900)[0].split() for job in jobs], float).max(axis=0)


def one_round() -> list[np.ndarray]:
    """One rank, two ranks, and as a control two halves that never communicate."""
    one, two = measure(launch(1, SHAPE[0])), measure(launch(2, SHAPE[0]))
    return [one, two, measure(launch(1, SHAPE[0] // 2), launch(1, SHAPE[0] // 2))]


if __name__ == "__main__" and len(sys.argv) > 1:
    worker(int(sys.argv[1]))
elif __name__ == "__main__":
    print(hardware())
    times, memory = np.array([one_round() for _ in range(ROUNDS)]).T

    def speed_up(row: int) -> str:
        each = times[0] / times[row]
        return f"{np.median(each):.2f} (rounds: {each.min():.2f} to {each.max():.2f})"

    rows = (
        ("speed-up of 2 ranks", speed_up(1)),
        ("speed-up of 2 separate halves", speed_up(2)),
        ("memory of a rank, 2 over 1", f"{memory[1].max() / memory[0].max():.2f}"),
    )
    table(("Ratio", "Measured"), rows)

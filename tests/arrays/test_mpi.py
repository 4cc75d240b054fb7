import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CASES = (
    "iterates",
    "fast_path",
    "primal_dual",
    "poisson",
    "total_variation",
    "constraints",
    "functionals",
    "stopping",
    "bad_input",
    "warnings_as_errors",
    "communication",
)


def mpiexec(ranks, *arguments):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # With "-m mpi4py", an exception on one rank ends them all.
    command = [shutil.which("mpiexec", path=path), "-n", str(ranks), sys.executable, "-m", "mpi4py"]
    env = {**os.environ, "OMP_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "580"}
    done = subprocess.run(
        [*command, *arguments], capture_output=True, text=True, timeout=600, env=env
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("case", CASES)
def test_on_real_processes(case, ranks):
    assert f"passed on {ranks} ranks" in mpiexec(
        ranks, Path(__file__).parent / "mpi_cases.py", case
    )


def test_the_seismic_example_gives_one_answer_on_any_ranks():
    script = ROOT / "examples" / "seismic_mpi.py"
    one, three = (mpiexec(n, script, "--shape", "7", "6", "200").split()[-1] for n in (1, 3))
    assert float(one) == pytest.approx(float(three), abs=0.01)
    assert float(one) < 0.5


def test_the_package_never_imports_mpi():
    code = (
        "import sys, pyproximal_lpvar as lp;"
        "lp.BregmanProximalGradient(lp.Modular(2, b=[1]), None, [0]);"
        "sys.exit(any(name in sys.modules for name in ('mpi4py', 'pylops_mpi')))"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=300).returncode == 0

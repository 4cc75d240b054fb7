"""How often a solve that is given only a tolerance ends right, and whether it says so if not.

    python benchmarks/trust.py [minimisers models] [--count=N]

The problems with a known minimiser take turns with the three solvers. The models go to the
primal-dual one, and are checked against CVXPY.
"""

import sys
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import minimisers
import models
from common import hardware, table
from minimisers import RULES, SOLVERS

PROBLEMS, MODELS = 10_000, 3_280
#: The tests use lower seeds, and so did the work on the solvers.
FIRST_SEED = 100_000
#: A result is right if its cost, and each constraint, is met to this share.
RIGHT = 0.01
VERDICTS = "Right, no warning", "Warned", "Wrong in silence", "False certificate", "Crashed"


def of_minimiser(rule: str, seed: int) -> str:
    result = minimisers.outcome(seed, rule, SOLVERS[seed % len(SOLVERS)])
    if result.reason == "gaptol" and result.excess > RULES[rule]:
        return "False certificate"
    if result.warned:
        return "Warned"
    return "Right, no warning" if result.excess <= RIGHT else "Wrong in silence"


def of_model(seed: int) -> str:
    try:
        result = models.outcome(seed)
    except Exception as error:
        print(f"seed {seed}: {error!r}", file=sys.stderr)
        return "Crashed"
    if result.warned:
        return "Warned"
    return "Right, no warning" if max(result.error, result.breach) <= RIGHT else "Wrong in silence"


def row(title: str, verdict: Callable[[int], str], count: int) -> list[str]:
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(verdict, seeds, chunksize=20))
    for seed, found in zip(seeds, verdicts, strict=True):
        if found in VERDICTS[2:]:
            print(f"{found}: {title}, seed {seed}", file=sys.stderr)
    counts = Counter(verdicts)
    return [title, *(f"{counts[name]:,}" for name in VERDICTS)]


if __name__ == "__main__":
    print(hardware())
    count = next((int(a.split("=")[1]) for a in sys.argv if a.startswith("--count=")), None)
    rows = {
        "minimisers": [
            (
                f"known minimisers, `{rule}={limit:g}`",
                partial(of_minimiser, rule),
                count or PROBLEMS,
            )
            for rule, limit in RULES.items()
        ],
        "models": [(f"{len(models.MODELS)} models, any rule", of_model, count or MODELS)],
    }
    chosen = [name for name in rows if name in sys.argv] or rows
    table(("Problems", *VERDICTS), (row(*one) for name in chosen for one in rows[name]))

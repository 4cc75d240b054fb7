"""How often a solve that is given only a tolerance ends right, and whether it says so if not.

The problems take turns with the three solvers. The argument is their number.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from common import hardware, table
from minimisers import RULES, SOLVERS, outcome

PROBLEMS = 10_000
#: The tests use lower seeds.
FIRST_SEED = 100_000
#: A cost is right if it exceeds the optimum by at most this share.
RIGHT = 0.01
VERDICTS = "Right, no warning", "Warned", "Wrong in silence", "False certificate"


def verdict(rule: str, seed: int) -> str:
    result = outcome(seed, rule, SOLVERS[seed % len(SOLVERS)])
    if result.reason == "gaptol" and result.excess > RULES[rule]:
        return "False certificate"
    if result.warned:
        return "Warned"
    return "Right, no warning" if result.excess <= RIGHT else "Wrong in silence"


def row(rule: str, count: int) -> list[str]:
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(partial(verdict, rule), seeds, chunksize=20))
    for seed, found in zip(seeds, verdicts, strict=True):
        if found in VERDICTS[2:]:
            print(f"{found}: {rule}, seed {seed}", file=sys.stderr)
    counts = Counter(verdicts)
    return [f"`{rule}={RULES[rule]:g}`", *(f"{counts[name]:,}" for name in VERDICTS)]


if __name__ == "__main__":
    print(hardware())
    count = int(sys.argv[1]) if sys.argv[1:] else PROBLEMS
    table(("Rule", *VERDICTS), (row(rule, count) for rule in RULES))

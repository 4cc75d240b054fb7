"""How often a solve ends right, and whether it says so if not.

    python benchmarks/trust.py [minimisers models infeasible counted dropins] [--count=N] [--seed=N]

The problems with a known minimiser take turns with the three solvers. The models go to the
primal-dual one, and are checked against CVXPY. Each drop-in is checked against stock.
"""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import awkward
import calls
import counts
import minimisers
import models
from common import hardware, table
from minimisers import RULES, SOLVERS

#: The tests use lower seeds, and so did the work on the solvers.
FIRST_SEED = 1_000_000
#: A result is right if its cost, and each constraint, is met to this share.
RIGHT = 0.01
SOLVES = "Right, no warning", "Warned", "Wrong in silence", "False certificate"
PROOFS = "Called infeasible", "Warned", "Wrong in silence"
CALLS = "Over 1% better", "As good", "Warned", "Worse in silence"
COUNTED = "Within 1e-6", "Within 1e-3", "Further"
#: The verdicts whose seeds are printed.
FAULTS = "Wrong in silence", "False certificate", "Worse in silence", "Further", "Crashed"
#: The catalogues of feasible models, with the number of seeds for each.
FEASIBLE = {
    "models": (models.MODELS, 3_280),
    "models on offsets up to 1e8": (awkward.OFFSETS, 840),
    "models whose blocks differ in their units": (awkward.UNITS, 440),
    "ill-conditioned equalities": (awkward.EQUALITIES, 400),
}


def of_minimiser(rule: str, seed: int) -> str:
    result = minimisers.outcome(seed, rule, SOLVERS[seed % len(SOLVERS)])
    if result.reason == "gaptol" and result.excess > RULES[rule]:
        return "False certificate"
    if result.warned:
        return "Warned"
    return "Right, no warning" if result.excess <= RIGHT else "Wrong in silence"


def of_model(title: str, seed: int) -> str:
    result = models.outcome(seed, FEASIBLE[title][0] if title in FEASIBLE else awkward.INFEASIBLE)
    if result.reason == "infeasible":
        return "False certificate" if title in FEASIBLE else "Called infeasible"
    if result.warned:
        return "Warned"
    return SOLVES[0] if max(result.error, result.violation) <= RIGHT else "Wrong in silence"


def of_counts(seed: int) -> str:
    result = counts.outcome(seed)
    if result.warned:
        return "False certificate" if result.reason == "infeasible" else "Warned"
    is_right = result.error <= RIGHT and result.violation <= RIGHT
    return SOLVES[0] if is_right else "Wrong in silence"


def of_call(sizes: dict[int, float], seed: int) -> str:
    logging.getLogger("pylops").setLevel(logging.ERROR)  # stock's fista reports each early stop
    result = calls.outcome(seed, sizes)
    if result.warned or result.is_worse:
        return "Warned" if result.warned else "Worse in silence"
    return "Over 1% better" if result.ratio < 1 - RIGHT else "As good"


def of_counted_call(sizes: dict[int, float], seed: int) -> str:
    logging.getLogger("pylops").setLevel(logging.ERROR)
    distance = calls.distance(seed, sizes)
    return COUNTED[0] if distance <= 1e-6 else COUNTED[1] if distance <= 1e-3 else COUNTED[2]


def guarded(verdict: Callable[[int], str], seed: int) -> str:
    try:
        return verdict(seed)
    except Exception as error:
        print(f"seed {seed}: {error!r}", file=sys.stderr)
        return "Crashed"


def row(title: str, verdict: Callable[[int], str], seeds: range, names: Sequence[str]) -> list[str]:
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(partial(guarded, verdict), seeds, chunksize=5))
    for seed, found in zip(seeds, verdicts, strict=True):
        if found in FAULTS:
            print(f"{found}: {title}, seed {seed}", file=sys.stderr)
    tally = Counter(verdicts)
    return [title, *(f"{tally[name]:,}" for name in names)]


#: For each table its verdicts, and for each row a title, the verdict of a seed and the seeds.
TABLES = {
    "minimisers": (
        SOLVES,
        [
            (f"known minimisers, `{rule}={limit:g}`", partial(of_minimiser, rule), 10_000)
            for rule, limit in RULES.items()
        ],
    ),
    "models": (
        SOLVES,
        [
            (f"{len(catalogue)} {title}", partial(of_model, title), count)
            for title, (catalogue, count) in FEASIBLE.items()
        ]
        + [("models of counts, with `Poisson`", of_counts, 1_200)],
    ),
    "infeasible": (PROOFS, [("infeasible models", partial(of_model, "infeasible"), 240)]),
    "counted": (
        COUNTED,
        [
            ("24 to 600 unknowns", partial(of_counted_call, calls.SIZES), 720),
            ("2,400 unknowns or more", partial(of_counted_call, calls.LARGE), 180),
        ],
    ),
    "dropins": (
        CALLS,
        [
            ("24 to 600 unknowns", partial(of_call, calls.SIZES), 720),
            ("2,400 unknowns or more", partial(of_call, calls.LARGE), 180),
        ],
    ),
}


def option(name: str) -> int | None:
    return next((int(a.split("=")[1]) for a in sys.argv if a.startswith(f"--{name}=")), None)


if __name__ == "__main__":
    print(hardware())
    first = option("seed") or FIRST_SEED
    for name in [name for name in TABLES if name in sys.argv] or TABLES:
        verdicts, rows = (*TABLES[name][0], "Crashed"), TABLES[name][1]
        found = (
            row(title, verdict, range(first, first + (option("count") or count)), verdicts)
            for title, verdict, count in rows
        )
        table(("Problems", *verdicts), found)

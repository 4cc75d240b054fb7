"""The self-tuning solver beside its peers, each at its best setting: cost to a given objective gap.

A first run of each method records its objective, and so the iterations that it needs. A second,
with nothing watching, takes just those iterations and is timed.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal as pp
import scipy.sparse
import skglm
from common import OUTPUT, hardware, peak_bytes, seconds, table
from pyproximal.optimization.primal import AndersonProximalGradient, ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual

import pyproximal_lpvar as lp
from pyproximal_lpvar.datasets import Problem

SEEDS = {"spikes": range(20, 25), "mixed_signal": range(20, 25), "mixed_image": range(20, 23)}
#: The iterations after which a method is given up.
LIMIT = {"spikes": 20_000, "mixed_signal": 20_000, "mixed_image": 8000}
GOAL = 1e-4

Method = Callable[[Problem, int, Any], object]


class PlainModular(pp.ProxOperator):
    """The data term as a stock user would write it, so that peers pay for none of our checks."""

    def __init__(self, P: Problem) -> None:
        super().__init__(P.Op, True)
        self.y, self.q = P.y.ravel(), P.p_data.ravel()

    def __call__(self, x: np.ndarray) -> float:
        return float(np.sum(np.abs(self.Op.matvec(x) - self.y) ** self.q / self.q))

    def grad(self, x: np.ndarray) -> np.ndarray:
        r = self.Op.matvec(x) - self.y
        return self.Op.rmatvec(np.sign(r) * np.abs(r) ** (self.q - 1))


def ours(solve: Any, **fixed: Any) -> Method:
    return lambda P, n, callback: solve(
        P.f, P.g, P.x0, niter=n, callback=callback, **{"p": P.p_model, **fixed}
    )


def stock(solve: Any, quadratic: bool, **fixed: Any) -> Method:
    def run(P: Problem, n: int, callback: Any) -> object:
        f = pp.L2(P.Op, P.y) if quadratic else PlainModular(P)
        return solve(f, P.g, P.x0.ravel(), niter=n, callback=callback, **fixed)

    return run


def primal_dual(tau: float) -> Method:
    def run(P: Problem, n: int, callback: Any) -> object:
        data = lp.Modular(P.p_data.ravel(), b=P.y.ravel())
        return PrimalDual(
            P.g, data, P.Op, P.x0.ravel(), tau, 0.99 / tau, niter=n, callback=callback
        )

    return run


def pylops_fista(P: Problem, n: int, callback: Any) -> object:
    options = dict(niter=n, eps=2 * P.weight, alpha=1.0, tol=0, callback=callback)
    return pylops.optimization.sparsity.fista(P.Op, P.y, **options)


def methods(name: str) -> dict[str, list[Method]]:
    """Each method, in the settings to choose its best from. The blur has norm one."""
    quadratic = name == "spikes"
    tau = 0.5 if quadratic else 0.1
    steps = (1.0,) if quadratic else (0.3, 0.1)
    return {
        "self-tuning": [ours(lp.BregmanProximalGradient)],
        "self-tuning, Algorithm 1": [ours(lp.ModularProximalGradient)],
        "stock FISTA": [
            stock(ProximalGradient, quadratic, tau=1.0 if quadratic else None, acceleration="fista")
        ],
        "PrimalDual": [primal_dual(tau) for tau in (30, 100, 10, 300, 3)],
        "Anderson": [
            stock(AndersonProximalGradient, quadratic, tau=step, nhistory=10, safeguard=safe)
            for step in steps
            for safe in (True, False)
        ],
        **({"pylops.fista": [pylops_fista]} if quadratic else {}),
        "Algorithm 2, fixed step": [ours(lp.BregmanProximalGradient, tau=tau)],
        "Algorithm 1, fixed step": [ours(lp.ModularProximalGradient, tau=tau)],
    }


def objective(P: Problem, x: np.ndarray) -> float:
    return PlainModular(P)(x.ravel()) + P.weight * np.abs(x).sum()


def matrix(P: Problem) -> scipy.sparse.csc_array:
    dense = P.Op.todense()
    return scipy.sparse.csc_array(np.where(np.abs(dense) > 1e-14, dense, 0))


def clarabel(P: Problem) -> tuple[np.ndarray, float]:
    """The minimiser, and Clarabel's own time without CVXPY's."""
    x, q = cp.Variable(P.y.size), P.p_data
    r = matrix(P) @ x - P.y
    data = cp.sum_squares(r[q == 2]) / 2
    if (q != 2).any():
        data += cp.sum(cp.power(cp.abs(r[q != 2]), 1.4)) / 1.4
    problem = cp.Problem(cp.Minimize(data + P.weight * cp.norm1(x)))
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    return x.value, problem.solver_stats.solve_time


def optimum(P: Problem) -> float:
    """By Clarabel; for an image, the lower of two long runs of different methods."""
    if P.y.ndim == 1:
        return objective(P, clarabel(P)[0])
    runs = primal_dual(30), ours(lp.BregmanProximalGradient)
    return min(objective(P, run(P, 5000, None)) for run in runs)


@dataclass
class Record:
    """One method on one problem."""

    gaps: list[float]
    reached: bool
    time: float = np.nan
    memory: float = np.nan

    @property
    def iterations(self) -> int:
        return len(self.gaps)


def follow(method: Method, P: Problem, least: float, goal: float, limit: int) -> Record:
    """Run until the gap is below ``goal``. Long runs are looked at on every 1% of the way."""
    gaps: list[float] = []

    def watch(x: np.ndarray) -> None:
        look = len(gaps) % (1 + len(gaps) // 100) == 0
        gaps.append(objective(P, x) / least - 1 if look else gaps[-1])
        if not gaps[-1] > goal:
            raise StopIteration

    with contextlib.suppress(StopIteration, np.linalg.LinAlgError, lp.DivergenceError):
        method(P, limit, watch)
    return Record(gaps, bool(gaps) and gaps[-1] <= goal)


def race(
    settings: list[Method], P: Problem, least: float, limit: int, goal: float = GOAL
) -> Record:
    """The record of the setting that needs the fewest iterations."""
    tried = []
    for method in settings:
        tried.append((follow(method, P, least, goal, limit), method))
        limit = tried[-1][0].iterations if tried[-1][0].reached else limit
    record, method = min(
        tried, key=lambda t: (0, t[0].iterations) if t[0].reached else (1, np.nanmin(t[0].gaps))
    )
    niter = record.iterations
    record.time = seconds(lambda: method(P, niter, None), 3 if record.iterations < 1500 else 1)
    record.memory = peak_bytes(lambda: method(P, min(niter, 150), None))
    return record


def ratios(values: list[float], reached: bool = True) -> str:
    return f"{'' if reached else '> '}{np.median(values):.1f} (worst {min(values):.1f})"


def contest(name: str, ax: Any) -> Iterator[tuple[object, ...]]:
    """The rows of one problem. A method that fails on the first seed is not run on the others."""
    problems = [getattr(lp.datasets, name)(seed) for seed in SEEDS[name]]
    optima, fast = [optimum(P) for P in problems], None
    for index, (label, settings) in enumerate(methods(name).items()):
        records = []
        for P, least in zip(problems, optima, strict=True):
            records.append(race(settings, P, least, LIMIT[name]))
            if not records[0].reached:
                break
        fast, reached = fast or records, all(r.reached for r in records)
        pairs, more = list(zip(records, fast, strict=False)), "" if reached else "> "
        yield (
            name.replace("_", " "),
            label,
            f"{more}{np.median([r.iterations for r in records]):,.0f}",
            f"{more}{np.median([r.time for r in records]):.3f}",
            f"{max(r.memory for r in records) / 1e6:.1f}",
            ratios([r.time / f.time for r, f in pairs], reached),
        )
        gaps = np.fmin.accumulate(records[0].gaps).clip(GOAL / 3)
        times = np.linspace(0, records[0].time, len(gaps) + 1)[1:]
        colour = f"C{list(methods('spikes')).index(label)}"
        ax.loglog(times, gaps, colour, label=label, linewidth=1.2 if index else 2.5)
    ax.axhline(GOAL, color="gray", linestyle=":")
    ax.set(title=name.replace("_", " "), xlabel="Seconds", ylim=(GOAL / 3, 10))


def high_accuracy() -> Iterator[tuple[object, ...]]:
    """Spikes to a gap of 1e-8. The peers get their sparse matrix for nothing."""
    times: dict[str, list[float]] = {"self-tuning": [], "skglm": [], "Clarabel": []}
    for seed in SEEDS["spikes"]:
        P = lp.datasets.spikes(seed)
        A, runs = scipy.sparse.csc_matrix(matrix(P)), [clarabel(P) for _ in range(3)]
        least = objective(P, runs[0][0])
        times["Clarabel"].append(min(time for _, time in runs))
        record = race([ours(lp.BregmanProximalGradient)], P, least, 20_000, 1e-8)
        times["self-tuning"].append(record.time if record.reached else np.inf)
        for tol in 10.0 ** -np.arange(5, 14):  # the loosest that suffices; this compiles it too
            lasso = skglm.Lasso(P.weight / P.y.size, tol=tol, fit_intercept=False, max_iter=500)
            if reached := objective(P, lasso.fit(A, P.y).coef_) <= least * (1 + 1e-8):
                break
        fit = seconds(lambda lasso=lasso, A=A, P=P: lasso.fit(A, P.y), 3)
        times["skglm"].append(fit if reached else np.inf)
    for label, values in times.items():
        yield (
            label,
            f"{np.median(values):.3f}",
            ratios(list(np.divide(values, times["self-tuning"]))),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # peers overflow at settings that then lose
    print(hardware())
    figure, axes = plt.subplots(1, 3, figsize=(12, 4.4), sharey=True, layout="constrained")
    heads = "Problem", "Method", "Iterations", "Seconds", "MB", "Time ratio"
    table(heads, (row for name, ax in zip(SEEDS, axes, strict=True) for row in contest(name, ax)))
    table(("Spikes to 1e-8", "Seconds", "Time ratio"), high_accuracy())
    axes[0].set_ylabel("Relative objective gap")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "peers.png", dpi=90)

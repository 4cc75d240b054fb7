"""The paper's convergence study at full length: iterations to a relative gap of 1e-4."""

import pyproximal as pp
from common import hardware, table

import pyproximal_lpvar as lp
from pyproximal_lpvar.optimization.cls_primal import (
    BregmanProximalGradient,
    ModularProximalGradient,
)

LIMIT = 500_000
P = lp.datasets.spikes()
F = pp.L2(P.Op, P.y)
METHODS = (
    ("ISTA", "17,768", BregmanProximalGradient, dict(tau=0.5)),
    ("Bredies, p = 1.7", "500,000", ModularProximalGradient, dict(tau=0.5, p=1.7, guard=False)),
    ("Guan-Song, p = 1.7", "5,352", BregmanProximalGradient, dict(tau=0.5, p=1.7)),
    ("Algorithm 1", "37,850", ModularProximalGradient, dict(tau=0.5, p=P.p_model)),
    ("Algorithm 2", "12,849", BregmanProximalGradient, dict(tau=0.5, p=P.p_model)),
    ("self-tuning", "", BregmanProximalGradient, dict(p=P.p_model)),
)


def until(Solver: type, options: dict, goals: list[float]) -> list[str]:
    """The iterations at which the cost first passes each of the falling ``goals``."""
    solver, cells = Solver(), []
    x, y = solver.setup(F, P.g, P.x0, **options)
    for goal in goals:
        while solver.cost[-1] > goal and solver.iiter < LIMIT:
            x, y = solver.step(x, y)
        more = "> " if solver.cost[-1] > goal else ""
        cells.append(f"{more}{solver.iiter:,}")
    return cells


if __name__ == "__main__":
    print(hardware())
    ista = BregmanProximalGradient().solve(F, P.g, P.x0, tau=0.5, niter=20_000)[3][-1]
    least = BregmanProximalGradient().solve(F, P.g, P.x0, niter=5000, gaptol=1e-9)[3][-1]
    print(f"ISTA after 20,000 iterations is {ista / least - 1:.1e} above the optimum")
    goals = [ista * (1 + 1e-4), least * (1 + 1e-4)]
    table(
        ("Method", "Paper", "To the paper's reference", "To the optimum"),
        ((name, paper, *until(Solver, options, goals)) for name, paper, Solver, options in METHODS),
    )

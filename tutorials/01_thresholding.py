r"""
Thresholding functions
======================
This page shows how the two algorithms of the paper differ from ISTA. For an L1 penalty, a step of
each acts on every entry alone. Let :math:`s` be the step
times the gradient, :math:`t` the step times the weight, :math:`p'` the conjugate exponent and
:math:`j_p(x) = \operatorname{sign}(x)|x|^{p-1}`. An entry :math:`x` then becomes

.. math::
    \text{ISTA:}\quad & \operatorname{soft}_t(x - s), \\
    \text{Algorithm 1:}\quad & \text{the point of } [x - j_{p'}(s + t),\ x - j_{p'}(s - t)]
    \text{ nearest to } 0, \\
    \text{Algorithm 2:}\quad & j_{p'}(\operatorname{soft}_t(j_p(x) - s)).

We draw them with the paper's values :math:`s = 0.3` and :math:`t = 0.4`.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyproximal_lpvar as lp

x = np.linspace(-2, 2, 2001)
s, t = np.full_like(x, 0.3), 0.4
l1 = lp.BregmanL1()


def algorithm_1(p):
    return l1.modular_prox(x, s, t, lp.ModularGeometry(p))


def algorithm_2(p):
    geometry = lp.ModularGeometry(p)
    return l1.bregman_prox(geometry.to_dual(x) - s, t, geometry)


###############################################################################
# At :math:`p = 1.3`, Algorithm 1 is still a shifted identity, with a narrower dead zone than
# ISTA's. Algorithm 2 is curved: it leaves zero slowly, and moves large entries further.

curves = {
    "ISTA": l1.prox(x - s, t),
    "Algorithm 1": algorithm_1(1.3),
    "Algorithm 2": algorithm_2(1.3),
}
fig, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
ax.plot(x, x, ":", color="gray", label="no change")
for name, u in curves.items():
    ax.plot(x, u, label=name)
    print(f"{name:12} gives zero for x from {x[u == 0].min():6.3f} to {x[u == 0].max():.3f}")
ax.set(xlabel="Entry before the step", ylabel="Entry after the step", title="p = 1.3")
ax.legend()
plt.show()

###############################################################################
# As :math:`p` rises to 2, both turn into ISTA's soft thresholding.

fig, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, step, name in zip(axes, (algorithm_1, algorithm_2), ("1", "2"), strict=True):
    for p in (1.2, 1.4, 1.6, 1.8, 2):
        ax.plot(x, step(p), label=f"p = {p}")
    ax.set(xlabel="Entry before the step", title=f"Algorithm {name}")
    print(f"Algorithm {name} at p = 2 is within {abs(step(2) - curves['ISTA']).max():.0e} of ISTA")
axes[0].set_ylabel("Entry after the step")
axes[0].legend()
plt.show()

"""The prior ``"sparse"``."""

import numpy as np
from pyproximal.optimization.primaldual import PrimalDual

from pyproximal_lpvar._numerics.typing import Array
from pyproximal_lpvar.bregman import BregmanL1
from pyproximal_lpvar.noise import Noise
from pyproximal_lpvar.optimization.cls_primal import BregmanProximalGradient
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._prior import Prior
from pyproximal_lpvar.restoration._scene import Scene

#: The relative change of the cost, per iteration, that counts as settled.
_SETTLED = 1e-8


class Sparsity(Prior):
    """The L1 norm: by the fast path, or by stock `PrimalDual` for a data term without gradient."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.x = np.zeros(scene.model.size, scene.model.dtype)
        self._dual = np.zeros(scene.y.size, scene.y.dtype)
        spike = self.x.copy()
        spike[spike.size // 2] = 1
        # If a spike shows in one sample only, it looks just like an impulse.
        self.sees_outliers = bool(np.count_nonzero(scene.Op.matvec(spike)) > 1)

    def solve(self, noise: Noise, weight: float, niter: int) -> bool:
        scene = self.scene
        if noise.p.min() == 1:
            data = Modular(noise.p, b=scene.y, sigma=scene.seen, scale=noise.scale)
            unit = float(np.median(noise.scale))
            self._primal_dual(data, weight, niter - niter // 10, unit)
            old = self.x
            self._primal_dual(data, weight, niter // 10 or 1, unit)
            return bool(np.linalg.norm(self.x - old) <= 1e-2 * np.linalg.norm(old))
        f = Modular(noise.p, scene.Op, scene.y, scene.seen, noise.scale)
        g, tol = BregmanL1(weight, None, *scene.bounds()), max(_SETTLED, 8 * scene.model.eps)
        solver = BregmanProximalGradient()
        x, y = solver.setup(f, g, self.x, p=1.5, tol=tol)
        while solver.iiter < niter and solver.reason is None:
            x, y = solver.step(x, y)
            scene.tick()
        self.x = x
        return solver.reason is not None

    def _primal_dual(self, data: Modular, weight: float, niter: int, unit: float) -> None:
        scene = self.scene
        tau = unit * float(np.abs(scene.calm).max() or 1)
        x, self._dual = PrimalDual(
            BregmanL1(weight, None, *scene.bounds()),
            data,
            scene.Op,
            self.x,
            tau=tau,
            mu=0.85 / tau,
            y0=self._dual,
            niter=niter,
            callback=lambda _: scene.tick(),
            returny=True,
        )
        self.x = scene.model.cast(x)

    def pilot(self, trusted: Array) -> None:
        if not self.sees_outliers:
            return
        data = Modular(1, b=self.scene.y, sigma=trusted)
        for factor in (0.45, 0.9, 1.8):
            self._primal_dual(data, factor * self.scene.gain, 400, 1.0)
            # A fit with too many entries absorbs the noise, and leaves nothing to learn from.
            if 2 * np.count_nonzero(self.x) < trusted.sum() or self.scene.quiet.mean() > 0.5:
                break

    def choose_weight(self, noise: Noise) -> float:
        """A multiple of the standard deviation that noise alone gives each entry's gradient.

        A blur makes neighbouring entries compete, so that a lower multiple suppresses as much.
        """
        scene = self.scene
        usual = scene.seen & (noise.p >= np.median(noise.p[scene.seen]))
        level = float(np.exp(np.log(noise.scale[usual]).mean()))
        weight = (0.3 + 1.4 * scene.gain) * scene.gain / level
        self.solve(noise, weight, 100)
        return weight

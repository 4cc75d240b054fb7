"""The prior ``"tv"``."""

import copy
import math

import numpy as np
import pylops
import pyproximal as pp
from pyproximal.optimization.primaldual import PrimalDual
from scipy import ndimage
from scipy.sparse.linalg import lsqr

from pyproximal_lpvar._numerics.typing import Array, Map
from pyproximal_lpvar.bregman import BregmanL1
from pyproximal_lpvar.noise import Noise
from pyproximal_lpvar.proximal import Modular
from pyproximal_lpvar.restoration._prior import Prior
from pyproximal_lpvar.restoration._scene import Scene

#: The gradient's factor in the stacked operator. The data's dual is the larger one, and this gives
#: it the longer step.
_BALANCE = 0.25
#: The primal step, and the change over one chunk of iterations that counts as settled, in units of
#: the model's mean slope.
_STEP, _SETTLED, _CHUNK = 0.06, 0.03, 25
#: The chosen weight makes ``weight * TV(x)`` this multiple of the degrees of freedom.
_EVIDENCE = 2.2
#: The twin's data differ by this multiple of the noise level.
_NUDGE = 0.3


class TotalVariation(Prior):
    """Isotropic TV, by stock `PrimalDual`, which needs no inner solve for it."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        shape = tuple(n for n in scene.model.shape if n > 1) or (1,)
        self._axes, self._y = len(shape), scene.y
        self._gradient = pylops.Gradient(shape, kind="forward", dtype=scene.y.dtype)
        self._stack = pylops.VStack([scene.Op, _BALANCE * self._gradient], dtype=scene.y.dtype)
        self._dual = np.zeros(self._stack.shape[0], scene.y.dtype)
        self.x = scene.model.cast(lsqr(scene.Op, scene.calm.ravel(), iter_lim=4)[0])

    def _slope(self) -> float:
        """The mean length of the model's gradient, kept away from zero."""
        total = Modular(1, ndim=self._axes)(self._gradient.matvec(self.x))
        return max(total / self.x.size, 1e-2)

    def solve(self, noise: Noise, weight: float, niter: int) -> bool:
        return self._iterate(noise, self.scene.seen / weight, niter, _SETTLED)

    def _iterate(self, noise: Noise, sigma: Array, niter: int, settled: float) -> bool:
        scene, n = self.scene, self.x.size
        data = Modular(noise.p, b=self._y, sigma=sigma, scale=noise.scale)
        variation = Modular(1, sigma=1 / _BALANCE, ndim=self._axes)
        terms = pp.VStack([data, variation], nn=[scene.y.size, self._axes * n])
        box = pp.Box(*scene.bounds()) if self.x.dtype.kind == "f" else BregmanL1(0.0)
        squared_norm = 1.15 + 4 * self._axes * _BALANCE**2  # power iteration errs on the low side
        for done in range(0, niter, _CHUNK):
            slope, old = self._slope(), self.x
            x, self._dual = PrimalDual(
                box,
                terms,
                self._stack,
                old,
                tau=_STEP * slope,
                mu=1 / (_STEP * slope * squared_norm),
                y0=self._dual,
                niter=min(_CHUNK, niter - done),
                callback=lambda _: scene.tick(),
                returny=True,
            )
            self.x = scene.model.cast(x)
            allowed = settled * slope * math.sqrt(n) * min(1, (niter - done) / _CHUNK)
            if np.linalg.norm(self.x - old) <= allowed:
                return True
        return False

    def pilot(self, trusted: Array) -> None:
        ones = np.ones(self.scene.y.shape, self.scene.model.real)
        weight = 0.7 * self.scene.gain**1.3
        self._iterate(Noise(ones, ones), trusted / weight, 500, 4 * _SETTLED)

    def bias(self) -> Map:
        """TV rounds off sharp features, by more the less the operator blurs them."""
        scene = self.scene
        if scene.data.shape != scene.model.shape:
            return 0.0
        fit = scene.fit(self.x)
        fit = ndimage.median_filter(np.abs(fit) if fit.dtype.kind == "c" else fit, 3)
        return scene.gain**2 / 3 * ndimage.morphological_gradient(fit, 3)

    def choose_weight(self, noise: Noise) -> float:
        """Fixed-point steps in the manner of MacKay's evidence rule.

        The degrees of freedom are the fit's response to random nudges, which a twin solve gets.
        """
        scene = self.scene
        signs = np.random.default_rng(0).choice([-1, 1], scene.y.shape) * scene.seen
        signs *= noise.p >= np.median(noise.p)
        twin = copy.copy(self)
        twin._y = scene.y + (_NUDGE * signs * noise.scale).astype(scene.model.real)
        weight = _EVIDENCE * 0.5 * scene.gain / self._slope()
        for _ in range(3):
            for solver in (self, twin):
                solver._iterate(noise, scene.seen / weight, 2 * _CHUNK, 0.0)
            freedom = np.sum(scene.fit(twin.x - self.x).real * signs / noise.scale) / _NUDGE
            aim = _EVIDENCE * max(float(freedom), 1) / (self.x.size * self._slope())
            factor = min(max(aim / weight, 1 / 8), 8) ** 0.9
            weight *= factor
            if 0.7 < factor < 1.4:
                break
        return weight

"""What the patches of one channel tell about its noise, before any model is fitted.

Signal, however oscillatory, fills few of the principal directions of the patches. White noise
fills all of them alike. So the weakest directions show the noise, and the covariance predicts each
sample from its neighbours.
"""

import math

import numpy as np
import scipy.fft
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

from pyproximal_lpvar._arrays.samples import long_axes
from pyproximal_lpvar._numerics.patches import sliding_products
from pyproximal_lpvar._numerics.typing import Array

#: The width of a patch, by the number of axes: a few dozen samples.
_WIDTHS = {1: 12, 2: 7}
#: A statistic of patches comes from at most about this many of them.
MOST = 20_000


class Patches:
    """The principal directions of the patches of ``values``, from the weakest up."""

    def __init__(self, values: Array) -> None:
        width = _WIDTHS.get(len(long_axes(values.shape)), 4)
        self.shape = tuple(max(min(width, n // 2), 1) for n in values.shape)
        windows = sliding_window_view(values, self.shape)
        places = windows.shape[: values.ndim]
        count = math.prod(places)
        chosen = np.unravel_index(
            np.random.default_rng(0).choice(count, min(count, MOST), False), places
        )
        rows = windows[chosen].reshape(len(chosen[0]), -1).astype(np.result_type(values, float))
        rows -= rows.mean()
        # Limit each patch's energy, or one bright star would decide all the directions.
        energy = np.var(rows, axis=1, keepdims=True)
        if limit := np.quantile(energy, 0.9):
            rows *= np.sqrt(limit / np.maximum(energy, limit))
        covariance = rows.T @ rows.conj() / len(rows)
        # A patch and its mirror image are equally likely.
        self._variances, self._directions = np.linalg.eigh(
            covariance + covariance[::-1, ::-1].conj()
        )

    def energy(self, values: Array, rank: int) -> Array:
        """The local mean square in one quarter of the directions, of which 0 is the weakest."""
        quarter = max(len(self._variances) // 4, 1)
        margins = [((k - 1) // 2, k // 2) for k in self.shape]
        start = min(rank * quarter, len(self._variances) - 1)
        kernels = self._directions[:, start : start + quarter].T.conj().reshape(-1, *self.shape)
        bands = np.abs(sliding_products(values - values.mean(), kernels))
        return np.pad(np.square(bands, out=bands).mean(axis=0, dtype=float), margins, "edge")

    def _stencil(self, floor: float) -> Array:
        """The inverse covariance, summed over the patches that hold a sample, which weighs 1."""
        inverse = 1 / np.maximum(self._variances, floor**2)
        inverse[-1] = inverse[-1] if inverse.size == 1 else 0  # the mean is free
        directions = self._directions.T.reshape(-1, *self.shape)
        stencil = sum(
            w * scipy.signal.correlate(d, d, method="fft")
            for w, d in zip(inverse, directions, strict=True)
        )
        return stencil / inverse.sum()

    def predict(self, values: Array, gaps: Array, floor: float) -> tuple[Array, Array]:
        """``values`` with the ``gaps`` filled, and each sample as all the others predict it."""
        stencil = self._stencil(floor).astype(values.dtype)
        margins, mean = [(k - 1, k - 1) for k in self.shape], values.mean()

        # What lies outside is one more gap.
        x, unknown = (
            np.pad(values - mean, margins, "edge"),
            np.pad(gaps, margins, constant_values=True),
        )
        inside = tuple(
            slice(k - 1, k - 1 + n) for k, n in zip(self.shape, values.shape, strict=True)
        )
        lengths = [
            scipy.fft.next_fast_len(n + k - 1, True)
            for n, k in zip(x.shape, self.shape, strict=True)
        ]
        forward, inverse = (
            (scipy.fft.fftn, scipy.fft.ifftn)
            if x.dtype.kind == "c"
            else (scipy.fft.rfftn, scipy.fft.irfftn)
        )
        response, same = (
            forward(stencil, lengths),
            tuple(slice(k - 1, k - 1 + n) for k, n in zip(self.shape, x.shape, strict=True)),
        )

        def error(u: Array) -> Array:
            return inverse(forward(u, lengths) * response, lengths)[same]

        residual = -error(x) * unknown
        direction, size = residual, np.vdot(residual, residual).real
        for _ in range(2 * max(self.shape)):  # conjugate gradients
            image = error(direction) * unknown
            if not (curvature := np.vdot(direction, image).real) > 0:
                break
            x, residual = x + size / curvature * direction, residual - size / curvature * image
            size, last = np.vdot(residual, residual).real, size
            direction = residual + size / last * direction
        return x[inside] + mean, (x - error(x))[inside] + mean

"""What `restore` is measured against: fits that are tuned on the truth, and blind filters."""

from collections.abc import Callable, Iterator

import numpy as np
import pylops
import pyproximal as pp
from scenes import Scene
from scipy import ndimage
from skimage import restoration

import pyproximal_lpvar as lp


def tuned(run: Callable[[float], np.ndarray], s: Scene, start: float) -> np.ndarray:
    """The best result: walk uphill by factors of 2 from ``start``, then try the half steps."""
    results: dict[float, np.ndarray] = {}

    def best(*steps: float) -> float:
        results.update({k: run(start * 2**k) for k in steps if k not in results})
        return max(results, key=lambda k: s.psnr(results[k]))

    k = best(0)
    while abs(k) < 10 and (new := best(k - 1, k + 1)) != k:
        k = new
    return results[best(k - 0.5, k + 0.5)]


class Huber(pp.ProxOperator):
    """Huber's function of ``x - b``, with a slope of at most 1."""

    def __init__(self, b: np.ndarray, knee: float) -> None:
        super().__init__(None, False)
        self.b, self.knee = b, knee

    def __call__(self, x: np.ndarray) -> float:
        size = np.abs(x - self.b)
        inner = np.minimum(size, self.knee)
        return float(np.sum(inner * (size - inner / 2)) / self.knee)

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return x - tau * np.clip((x - self.b) / (self.knee + tau), -1, 1)


def _operator(s: Scene) -> tuple[pylops.LinearOperator, tuple[slice, ...]]:
    """The operator that treats the borders rightly, and where the frame lies in its model."""
    psf = np.ones((1,) * s.y.ndim) if s.psf is None else s.psf
    frame = tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, s.y.shape, strict=True))
    return lp.valid_convolution(s.y.shape, psf.astype("f4")), frame


def _data_terms(s: Scene) -> dict[str, pp.ProxOperator]:
    """All three have a slope of about 1 at the noise level, so that their weights are alike."""
    y = s.y.ravel().astype("f4")
    return {
        "L2": pp.L2(b=y, sigma=1 / s.level),
        "L1": pp.L1(g=y),
        "Huber": Huber(y, 1.345 * s.level),
    }


def tuned_tv(s: Scene) -> np.ndarray:
    """TV with the best of the L2, L1 and Huber data terms and the best weight."""
    Op, frame = _operator(s)
    D = pylops.Gradient(Op.dims, kind="forward", dtype="f4")
    x0 = np.pad(ndimage.median_filter(s.y, 3), [(part.start,) * 2 for part in frame], "edge")

    def run(data: pp.ProxOperator, weight: float) -> np.ndarray:
        g = pp.VStack([data, pp.L21(2, weight)], nn=[s.y.size, D.shape[0]])
        return lp.BregmanPrimalDual(None, g, pylops.VStack([Op, D]), x0.astype("f4"), niter=150)[
            frame
        ]

    start = 0.5 if s.psf is None else 0.06
    fits = (tuned(lambda w, data=data: run(data, w), s, start) for data in _data_terms(s).values())
    return max(fits, key=s.psnr)


def tuned_lasso(s: Scene, robust: bool = False) -> np.ndarray:
    """The L1 prior at the best weight, with the L2 data term or if ``robust`` the best of three."""
    Op, frame = _operator(s)
    terms = _data_terms(s)

    def run(data: pp.ProxOperator, weight: float) -> np.ndarray:
        return lp.BregmanPrimalDual(pp.L1(weight), data, Op, np.zeros(Op.dims), niter=1200)[frame]

    names = terms if robust else ["L2"]
    return max((tuned(lambda w, n=n: run(terms[n], w), s, 0.2) for n in names), key=s.psnr)


def tuned_median(s: Scene) -> np.ndarray:
    """Replace what lies beyond a threshold from the median, at the best window and threshold."""
    medians = [ndimage.median_filter(s.y, box) for box in ((1, 3), (3, 1), (3, 3), (1, 5))]
    fits = (tuned(lambda t, m=m: np.where(np.abs(s.y - m) > t, m, s.y), s, 0.3) for m in medians)
    return max(fits, key=s.psnr)


def _padded(method: Callable[[np.ndarray], np.ndarray], y: np.ndarray, width: int) -> np.ndarray:
    """Apply a method that knows no borders to a frame that is continued by its mirror image."""
    return method(np.pad(y, width, "symmetric"))[(slice(width, -width),) * y.ndim]


def unsupervised_wiener(y: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """scikit-image's, which is blind."""
    return _padded(
        lambda u: restoration.unsupervised_wiener(u, psf, clip=False, rng=0)[0],
        y,
        2 * max(psf.shape),
    )


def wiener(y: np.ndarray, psf: np.ndarray, balance: float) -> np.ndarray:
    """scikit-image's."""
    return _padded(lambda u: restoration.wiener(u, psf, balance, clip=False), y, 2 * max(psf.shape))


def richardson_lucy(y: np.ndarray, psf: np.ndarray, niter: int) -> np.ndarray:
    """scikit-image's."""
    return _padded(
        lambda u: restoration.richardson_lucy(u.clip(0), psf, niter, clip=False),
        y,
        2 * max(psf.shape),
    )


def best_richardson_lucy(s: Scene, niter: int = 3000) -> np.ndarray:
    """The iterate nearest to the truth, with the borders treated rightly."""
    Op, frame = lp.valid_convolution(s.y.shape, s.psf), _operator(s)[1]
    reach = np.maximum(Op.H @ np.ones(s.y.shape), 1e-9)
    x = np.full(Op.dims, s.y.mean())
    best = x[frame]
    for _ in range(niter):
        x = x * np.maximum(Op.H @ (s.y / np.maximum(Op @ x, 1e-9)), 0) / reach
        best = max(best, x[frame], key=s.psnr)
    return best


def non_local_means(y: np.ndarray) -> np.ndarray:
    """scikit-image's, at its own estimate of the noise and the settings that its manual gives."""
    level = restoration.estimate_sigma(y)
    return restoration.denoise_nl_means(y, 5, 6, h=0.6 * level, sigma=level)


def classical(s: Scene) -> Iterator[np.ndarray]:
    """The data with their gaps filled, and then many filters of them, and of their median."""
    seen = ~np.ma.getmaskarray(s.y)
    total, weight = (ndimage.gaussian_filter(v, 1) for v in (np.ma.filled(s.y, 0), 1.0 * seen))
    y = np.where(seen, np.ma.getdata(s.y), total / (weight + 1e-12))
    for data in (y, ndimage.median_filter(y, 3)):
        yield data
        if s.psf is None:
            for width, weight in np.geomspace((0.3, 0.002), (9, 0.6), 14):
                yield ndimage.gaussian_filter(data, width)
                yield restoration.denoise_tv_chambolle(data, weight)
        else:
            for balance in np.geomspace(1e-5, 1e3, 20):
                x = restoration.wiener(np.pad(data, 16, "symmetric"), s.psf, balance, clip=False)
                yield x[(np.s_[16:-16],) * y.ndim]
